"""Every way of building an implicit graph gives the graph of a direct oracle, however awkward the numbers."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.linalg import hadamard
from scipy.spatial.distance import cdist

import dsgpu
from dsgpu import InputError, implicit
from support import oracle

N = 120


def weights(g):
    return oracle.host(g @ np.eye(g.n))


def without_diagonal(a):
    return a * ~np.eye(len(a), dtype=bool)


def with_code(x, code, columns=1):
    x = x.copy()
    x[: N // 4, :columns] = code
    return x


AWKWARD = {
    "plain": lambda x: x,
    "offset": lambda x: x + 1e9,
    "repeats": lambda x: x[np.arange(N) % 40],
    "many repeats": lambda x: x[np.arange(N) % 10],
    "missing-value code": lambda x: with_code(x, 999999999),
    "huge code": lambda x: with_code(x, -1e100),
    "rows that are all code": lambda x: with_code(x, 1e20, x.shape[1]),
}


def points_of(name, dimensions):
    return AWKWARD[name](np.random.default_rng(0).normal(size=(N, dimensions)))


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("dimensions", [3, 12])
@pytest.mark.parametrize(("scale", "gamma"), [(1, None), (2.0**530, 10), (2.0**-560, None)])
def test_an_adaptive_kernel_is_that_of_the_true_neighbours(name, dimensions, scale, gamma):
    x = points_of(name, dimensions)
    d = cdist(x, x)
    s = np.sort(d, axis=1)[:, 7]
    s = np.where(s > 0, s, np.where(d > 0, d, np.inf).min(axis=1))
    true = without_diagonal(np.exp(-(gamma or 1) * d * d / np.outer(s, s)))
    assert np.allclose(weights(implicit.kernel(x * scale, neighbors=7, gamma=gamma)), true, 1e-10, 1e-299)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("kernel", "metric"), [("rbf", "sqeuclidean"), ("laplacian", "cityblock")])
@pytest.mark.parametrize("octaves", [0, 520, -500])
def test_a_kernel_of_one_width_does_not_depend_on_the_unit_of_length(name, kernel, metric, octaves):
    x = points_of(name, 12)
    d = cdist(x, x, metric)
    gamma = 2.0 ** (-3 - octaves * (2 if kernel == "rbf" else 1))
    found = weights(implicit.kernel(x * 2.0**octaves, gamma=gamma, kernel=kernel))
    assert np.allclose(found, without_diagonal(np.exp(-d / 8)), 1e-10, 1e-299)
    found = weights(implicit.kernel(x * 2.0**octaves, gamma="median", kernel=kernel))
    assert np.allclose(found, without_diagonal(np.exp(-d / np.median(d[np.triu_indices(N, 1)]))), 1e-10, 1e-299)


def test_times_in_nanoseconds_keep_their_differences():
    steps = np.arange(30)[:, None]
    found = weights(implicit.kernel(1_700_000_000_000_000_000 + steps, gamma=0.1))
    assert np.allclose(found, without_diagonal(np.exp(-0.1 * (steps - steps.T) ** 2)), 1e-12, 0)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("scale", [1, 0.1, 1e200, 1e-200])
def test_cosines_are_right_where_they_cancel(form, scale, device):
    rng, axes = np.random.default_rng(0), hadamard(8)
    whole = np.r_[rng.integers(1, 4, (20, 4)) @ axes[:4], rng.integers(1, 4, (20, 4)) @ axes[4:]]
    x = whole * scale
    exact = np.vectorize(Fraction)(x) / Fraction(scale)
    dots = (exact @ exact.T).astype(float)
    true = without_diagonal(dots / np.sqrt(np.outer(dots.diagonal(), dots.diagonal()))).clip(0, None)
    found = weights(implicit.kernel(form(x), kernel="cosine").to(device))
    assert np.allclose(found, true, 1e-4, 1e-21) and not found[true == 0].any()


@pytest.mark.parametrize("scale", [1, 1e160, 1e-170])
def test_a_projection_by_cosine_does_not_depend_on_the_scale(scale):
    table = np.random.default_rng(0).random((12, 5))
    member, group = np.indices(table.shape).reshape(2, -1)
    frame = pd.DataFrame({"member": member, "group": group, "weight": table.ravel() * scale})
    true = without_diagonal(1 - cdist(table, table, "cosine"))
    assert np.allclose(weights(implicit.projection(frame, weighting="cosine")), true, 1e-12, 1e-15)


@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
def test_a_product_and_chunks_keep_any_scale_and_add_up_repeats(scale):
    a = np.random.default_rng(0).random((20, 4))
    true = without_diagonal(a @ a.T) * scale**2
    assert np.allclose(weights(implicit.product(a * scale)), true, 1e-12, 1e-14 * scale**2)
    src, dst = np.nonzero(true)
    assert np.allclose(weights(implicit.chunks(lambda: [(src, dst, true[src, dst] / 2)] * 2, 20)), true, 1e-12, 0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: implicit.product(np.full((5, 2), 1e-200)), "underflows"),
        (lambda: implicit.product(np.full((5, 2), 1e200)), "overflow"),
        (lambda: implicit.kernel(with_code(points_of("plain", 3), 1.7e308), neighbors=3), "missing value"),
        (lambda: implicit.product(sp.coo_array(([1.0], ([0], [0])), (2**31, 1))), "above the limit"),
        (lambda: implicit.product(sp.coo_array(([1.0], ([0], [0])), (1, 2**31))), "above the limit"),
        (lambda: implicit.kernel(sp.coo_array(([1.0], ([0], [0])), (2**31, 1))), "above the limit"),
        (lambda: dsgpu.Graph.from_biadjacency(sp.coo_array(([1.0], ([0], [0])), (2**31, 1))), "above the limit"),
    ],
)
def test_a_graph_that_float64_or_memory_cannot_hold_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        weights(build())


def test_pagerank_does_not_depend_on_the_scale_of_its_restarts():
    g = dsgpu.generators.grid(5)
    for scale in (1e308, 5e-324):
        assert np.allclose(dsgpu.pagerank(g, personalization=np.full(5, scale)), dsgpu.pagerank(g))

"""Each vectorised CPU form against the body that both devices share, and the threads that run them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsgpu import implicit
from dsgpu.core.rows import Csr
from dsgpu.graph import adjacency_of
from dsgpu.implicit.pieces import Edges, Tile
from dsgpu.linalg.krylov import advance, combine, inner_products
from dsgpu_kernels import blocks, rows, sampling
from dsgpu_kernels.host.gaussian import exponentiate
from dsgpu_kernels.launch import Kernel, Lanes
from support.families import small_graphs


def shared_products(matrix, x, own, base=None, factors=None, gain=-1.0):
    out, none = np.empty((matrix.height, x.shape[1])), x[:0]
    matrix.launch(rows.products, matrix.data, x, own, *(none if a is None else a for a in (base, factors)), gain, out)
    return out


@pytest.mark.parametrize("width", [4, 8])
@given(g=small_graphs(directed=True), seed=st.integers(0, 99))
def test_wide_products(width, g, seed):
    graph, rng = adjacency_of(g).loopless, np.random.default_rng(seed)
    (x, base), factors = rng.normal(size=(2, g.n, width)), rng.normal(size=(g.n, 3))
    assert np.allclose(
        graph.rows.apply(x, own=x, base=base, factors=factors), shared_products(graph.rows, x, x, base, factors)
    )
    expected = [shared_products(matrix, x, x) for matrix in (graph.rows, graph.columns)]
    assert np.allclose(graph.laplacian_products(x), expected)
    sums = np.empty((1, 1, 2, width))
    blocks.inner_products(1, Lanes(1), x[None], base, x, sums)
    assert np.allclose(inner_products(x[None], base, x), sums[0])


@given(st.integers(1, 9), st.integers(0, 99))
def test_tiles_and_lists(n, seed):
    rng, vertices = np.random.default_rng(seed), np.arange(n, dtype=np.int32)
    a, x = rng.random((n, n)) * ~np.eye(n, dtype=bool), rng.normal(size=(n, 8))
    matrix = Csr.from_dense(a)
    for piece in (Tile(vertices, vertices, a), Edges(matrix.row_ids, matrix.indices, matrix.data)):
        sums, products = np.zeros((2, 1, n, 8)), np.zeros((2, n, 8))
        piece.add_differences(x[None], *sums)
        piece.add_products(x, *products)
        assert np.allclose(sums[:, 0], [shared_products(side, x, x) for side in (matrix, matrix.transposed())])
        assert np.allclose(products, [a @ x, a.T @ x])


@pytest.mark.parametrize("width", [4, 8])
@given(n=st.integers(1, 9), seed=st.integers(0, 99))
def test_wide_combinations(width, n, seed):
    rng = np.random.default_rng(seed)
    given_blocks, factors = rng.normal(size=(4, n, width)), rng.normal(size=(4, width))
    wide, shared = np.empty((2, n, width))
    combine(factors, *given_blocks, wide)
    blocks.combine(n, factors, *given_blocks, shared)
    assert np.allclose(wide, shared)
    above, below = rng.integers(-1, 3, (2, width)).astype(float)
    advance(*given_blocks[:2], -1.0, above, below, wide)
    blocks.advance(n, *given_blocks[:2], -1.0, above, below, shared)
    assert np.allclose(wide, shared)


def test_every_element_is_done_once_when_a_launch_returns_even_with_several_launchers():
    def count(element, visits):
        visits[element] += 1

    kernel = Kernel(count)

    def launches(size):
        visits = np.zeros(size, np.int64)
        for done in range(1, 50):
            kernel(size, visits)
            assert (visits == done).all()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(launches, [1, 100_001, 131_072, 300_007]))


def test_the_vectorised_exp_is_exact_to_rounding():
    x = np.r_[np.linspace(-750, 1, 100_001), -np.geomspace(1e-300, 1e300, 1000), 0, -np.inf]
    found = x.copy()
    exponentiate(found, -690.0)
    assert np.allclose(found, np.exp(x) * (x > -690), rtol=1e-15, atol=0)


@pytest.mark.parametrize("n", [5, 16, 288, 300])
@pytest.mark.parametrize("dimensions", [1, 16, 70])
def test_expanded_distances(n, dimensions):
    source = implicit.kernel(np.random.default_rng(0).normal(size=(n, dimensions)), gamma=0.1)._source
    for columns in (slice(0, 256), slice(256, 512)):
        tails, heads = source._points[:256], source._points[columns]
        shared = np.empty((len(tails), len(heads)))
        sampling.exponents(shared.size, tails, heads, 0.1, True, shared)
        assert np.allclose(source._expanded(slice(0, 256), columns), shared, rtol=0, atol=1e-12)

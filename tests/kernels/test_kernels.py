"""Each vectorised CPU form against the body that both devices share, and the threads that run them."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from dsgpu import implicit
from dsgpu.core.rows import Csr
from dsgpu.core.sorting import sorted_rows
from dsgpu.graph import adjacency_of
from dsgpu.implicit.kinds.cloud import CloudPart, fused_products, tiled_products
from dsgpu.implicit.streaming.pieces import Edges, Tile
from dsgpu.linalg.krylov.vectors import advance, combine, inner_products
from dsgpu_kernels import blocks, points, rows
from dsgpu_kernels.host import pieces as on_cpu
from dsgpu_kernels.launch import Kernel, Lanes
from support import oracle, unformed
from support.families import small_graphs


def shared_products(matrix, x, own, base=None, factors=None, gain=-1.0):
    out, none = np.empty((matrix.height, x.shape[1])), x[:0]
    for start in range(0, x.shape[1], 4):
        matrix.launch(
            rows.products, matrix.data, x, own, *(none if a is None else a for a in (base, factors)), gain, start, out
        )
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
    x = np.r_[0, np.sqrt(np.linspace(0, 750, 5000)), np.geomspace(1e-150, 1e150, 100)]
    found = implicit.kernel(np.outer(x, [1, 0, 0, 0]), gamma=1) @ np.eye(len(x), 1)
    assert np.allclose(found[1:, 0], (np.exp(-(x**2)) * (x**2 < 690))[1:], rtol=1e-15, atol=0)


@pytest.mark.parametrize("n", [5, 64, 300, 700])
@pytest.mark.parametrize(
    ("dimensions", "options"), [(1, {"gamma": 0.1}), (16, {"kernel": "laplacian"}), (70, {"neighbors": 3}), (300, {})]
)
def test_tiles_and_fused_products_of_points(n, dimensions, options):
    rng = np.random.default_rng(0)
    source = implicit.kernel(rng.normal(size=(n, dimensions)), **options)._source
    cloud, x = source.cloud, source._in_blocks(rng.normal(size=(n, 11)))
    settings = cloud.points, cloud.scale, cloud.squared
    tile = next(cloud.tiles(0)).weight
    points.tile_weights(tile.size, *settings, 0, 0, shared := np.empty_like(tile))
    assert np.allclose(tile, shared, 1e-13, 0)
    for subtract, precision, atol in ((0, np.float64, 1e-11), (1, np.float64, 1e-11), (1, np.float32, 1e-3)):
        shared = tiled_products(CloudPart(cloud, 1, 2), x, bool(subtract), 690)
        (fused,) = fused_products(CloudPart(cloud, 1, 2), 1, x.astype(precision), bool(subtract), False)
        assert np.allclose(fused, shared, 0, atol)


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("kind", ["points", "in memory"])
def test_float32_products_are_within_the_margin_that_they_claim(kind, offset, monkeypatch):
    monkeypatch.setattr("dsgpu.core.adjacency._FLOAT32_FROM", 0)
    g, a = unformed.of_points(unformed.blobs(300, 5, np.random.default_rng(0)) + offset, 0.1)
    graph, spectrum = g._source if kind == "points" else adjacency_of(a), oracle.Spectrum(a)
    quick, margin = graph.approximation((spectrum.whiten**2 @ a.sum(axis=1)).sum(), 0.002)
    x = np.pad(spectrum.whiten.T, ((0, 0), (0, 5))).copy(order="C")
    found = np.hstack([quick.laplacian_products(block.copy())[0] for block in np.hsplit(x, 38)])
    assert 0 < np.linalg.norm(x.T @ (found - oracle.laplacian(a) @ x), 2) <= margin
    assert graph.approximation(1e12, 0.002) == (graph, 0)


@pytest.mark.parametrize("subtract", [False, True])
def test_scattered_sums_are_exact_in_any_order(subtract):
    rng = np.random.default_rng(0)
    ends, x = rng.integers(0, 9, (2, 5000), np.int32), rng.normal(size=(9, 8))
    weight = rng.lognormal(size=5000) * 10.0 ** (-30.0 * ends.max(axis=0))
    found, true = np.zeros((2, 2, 9, 8)), np.zeros((2, 9, 8))
    for sums, order in zip(found, (np.arange(5000), rng.permutation(5000)), strict=True):
        Edges(ends[0, order], ends[1, order], weight[order])._scatter(x, *sums, subtract=subtract)
    (on_cpu.exchange_edges if subtract else on_cpu.multiply_edges)(weight, *ends, x, *true)
    assert np.array_equal(*found) and np.allclose(found[0], true, 1e-10, 0)


@given(st.integers(1, 5000), st.integers(1, 5000), st.integers(1, 3000), st.integers(1, 4), st.integers(0, 99))
def test_the_radix_sort_agrees_with_scipy_at_any_number_of_threads(height, width, count, threads, seed):
    rng = np.random.default_rng(seed)
    row, column = ((size * rng.random(count) ** 4).astype(np.int32) for size in (height, width))
    data = rng.random(count)
    true = scipy.sparse.csr_array((data, (row, column)), (height, width))
    with mock.patch("dsgpu.core.sorting.thread_count", lambda: threads):
        indptr, indices, sums = sorted_rows(row, column, data, height, width)
    assert (
        np.array_equal(indptr, true.indptr) and np.array_equal(indices, true.indices) and np.allclose(sums, true.data)
    )
    assert np.array_equal(sums, sorted_rows(row, column, data, height, width)[2])

"""How large graphs and their blocks lie in memory, forced here on small ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import dsgpu
from dsgpu.core import adjacency, blocks, indexing
from dsgpu.core import column_panels as column_panels
from dsgpu.core.components import lift_components
from dsgpu.graph import adjacency_of
from support import oracle
from support.families import small_graphs


@pytest.mark.parametrize("width", [4, 8])
@given(g=small_graphs(max_n=14), panel=st.integers(1, 7), seed=st.integers(0, 99))
def test_products_by_panels_are_those_of_the_matrix(width, g, panel, seed):
    graph = adjacency_of(g).loopless
    x = np.random.default_rng(seed).normal(size=(g.n, width))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(column_panels, "_PANEL", panel)
        patch.setattr(column_panels, "_RUN_LENGTH", 0.01)
        layout = column_panels.ColumnPanels.of(graph.rows, graph.directed).in_float32()
    a = oracle.matrix(g)
    expected = [side.sum(axis=1)[:, None] * x - side @ x for side in (a, a.T)]
    assert np.allclose(layout.laplacian_products(x), expected, rtol=0, atol=1e-5 * a.sum())
    assert graph.m == 0 or g.n <= panel or len(layout.indptr) > g.n + 1


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("narrow_panel", "panels"), [(256, 2), (1, 4)], ids=["narrow", "wide"])
def test_a_certificate_by_panels_holds_whatever_the_slices_and_the_memory(directed, narrow_panel, panels, monkeypatch):
    monkeypatch.setattr(adjacency, "_FLOAT32_FROM", 0)
    monkeypatch.setattr(column_panels, "_PANEL", 150)
    monkeypatch.setattr(column_panels, "_NARROW_PANEL", narrow_panel)
    monkeypatch.setattr(blocks, "_ALIGNED_FROM", 0)
    g = dsgpu.generators.geometric(500, 0.6, directed=directed, rng=0)
    assert len(adjacency_of(g)._panels.in_float32().indptr) == panels * g.n + 1
    plain = dsgpu.sparsify(g, 0.5, rng=0)
    monkeypatch.setattr(blocks, "_RECYCLED_FROM", 0)
    monkeypatch.setattr(indexing, "_LEAST_SHARE", 16)
    monkeypatch.setattr(indexing, "thread_count", lambda: 3)
    result = dsgpu.sparsify(g, 0.5, rng=0)
    oracle.assert_certified(g, result, 0.5)
    assert result.error == plain.error
    assert np.array_equal(result.graph.weight, plain.graph.weight)


def test_memory_is_recycled_only_when_no_view_of_it_is_left():
    shape, double = (1 << 16, 4), np.dtype(np.float64)
    with blocks.recycling():
        block = blocks.aligned(shape, double)
        address = block.ctypes.data
        view = block[5:].T[1]
        del block
        other = blocks.aligned(shape, double)
        assert not np.shares_memory(view, other)
        del view
        assert blocks.aligned(shape, double).ctypes.data == address


@given(g=small_graphs(max_n=14))
def test_the_components_of_a_lift_are_those_of_the_formed_one(g):
    a = sp.csr_array(oracle.matrix(g))
    count, label = connected_components(sp.block_array([[None, a], [a.T, None]]), directed=False)
    found, found_count = lift_components(adjacency_of(g).loopless)
    assert found_count == count
    assert np.array_equal(found, label)


@given(size=st.integers(0, 40), count=st.integers(0, 60), threads=st.integers(1, 5), seed=st.integers(0, 99))
def test_gathers_and_searches_in_slices_are_those_of_numpy(size, count, threads, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=size + 1).astype(rng.choice([np.float32, np.float64]))
    positions = rng.integers(0, size + 1, count, rng.choice([np.int32, np.int64]))
    ordered = np.sort(rng.integers(0, size + 1, size))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(indexing, "_LEAST_SHARE", 3)
        patch.setattr(indexing, "thread_count", lambda: threads)
        found = indexing.picked(values, positions), indexing.marked(values > 0), indexing.ranks(ordered, positions)
    expected = values[positions], np.flatnonzero(values > 0), np.searchsorted(ordered, positions)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("place", [0, -1])
@pytest.mark.parametrize("outside", [9, -10])
def test_a_gather_refuses_a_position_out_of_range_in_any_slice(threads, place, outside, monkeypatch):
    monkeypatch.setattr(indexing, "_LEAST_SHARE", 3)
    monkeypatch.setattr(indexing, "thread_count", lambda: threads)
    positions = np.arange(9)
    positions[place] = outside
    with pytest.raises(IndexError):
        indexing.picked(np.ones(9), positions)

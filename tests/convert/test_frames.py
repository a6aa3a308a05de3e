"""Frames of every library, labels that could be taken for positions, and the graphs that people build of points."""

import warnings

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist, pdist

import dsgpu
from dsgpu import DsgpuWarning, Graph, InputError, distributed, implicit
from dsgpu import generators as gen
from support import oracle, unformed
from support.families import labelled_edges

pytestmark = pytest.mark.filterwarnings("error::dsgpu.DsgpuWarning")
rng = np.random.default_rng
NAMES = ["ant", "bee", "cat", "dog"]
FLOWS = np.array([[0, 2, 5, 1], [3, 0, 1, 1], [7, 4, 0, 2], [1, 1, 6, 0]], float)
KINDS = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


def dense(g):
    """Of an implicit graph."""
    return oracle.host(g @ np.eye(g.n))


def edge_frame(g):
    frame = g.to_pandas()
    return frame.assign(source="v" + frame.source.astype(str), target="v" + frame.target.astype(str), note=frame.index)


@pytest.mark.parametrize("kind", KINDS)
def test_any_frame_of_edges_is_sparsified_and_given_back(kind):
    frame = KINDS[kind](plain := edge_frame(gen.gravity(80, rng=0)))
    result = dsgpu.sparsify(frame, 0.7, rng=0)
    oracle.assert_certified(Graph.from_pandas(plain), result, 0.7)
    small = result.apply(frame)
    assert type(small) is type(frame)
    assert labelled_edges(Graph.from_pandas(small))[2] == pytest.approx(labelled_edges(result.graph)[2])
    with pytest.raises(InputError, match="not the graph"):
        result.apply(KINDS[kind](plain.assign(weight=plain.weight + 1)))


@pytest.mark.parametrize("kind", KINDS)
def test_any_frame_holds_points_memberships_or_a_matrix(kind):
    points = pd.DataFrame({"x": [0, 1, 0], "y": [0, 0.5, 2]})
    assert np.allclose(dense(implicit.kernel(KINDS[kind](points), gamma=0.5)), unformed.of_points(points, 0.5)[1])
    table = pd.DataFrame({"red": [1, 1, 1, 0], "blue": [1, 1, 0, 1]})
    assert np.allclose(dense(implicit.product(KINDS[kind](table))), unformed.of_factors(table.to_numpy())[1])
    pairs = KINDS[kind](pd.DataFrame({"group": [10, 10, 10, 20, 20, 20, 20], "member": [1, 2, 3, 1, 2, 4, 4]}))
    g = implicit.projection(pairs)
    assert g.labels.tolist() == [1, 2, 3, 4] and np.allclose(dense(g), unformed.of_factors(table.to_numpy())[1])
    with pytest.raises(InputError, match="implicit.projection"):
        implicit.product(pairs)
    with pytest.raises(InputError, match="row 1.*'y'"):
        implicit.kernel(KINDS[kind](points.assign(y=[0, None, 1])))


@pytest.mark.parametrize("kind", ["polars", "arrow"])
def test_a_matrix_with_its_labels_in_a_column_is_given_back(kind):
    frame = KINDS[kind](pd.DataFrame(FLOWS, NAMES, NAMES)[NAMES[::-1]].rename_axis("name").reset_index())
    assert np.array_equal(Graph.from_numpy(frame).to_numpy(), FLOWS)
    assert dsgpu.sparsify(frame, 0.5).apply(frame).equals(frame)


@pytest.mark.parametrize("certify", [True, False])
def test_dask_does_not_double_edges_that_are_listed_both_ways(certify):
    forth = edge_frame(gen.complete(30))
    both = pd.concat([forth, forth.rename(columns={"source": "target", "target": "source"})], ignore_index=True)
    for frame in (dd.from_pandas(listed, npartitions=3) for listed in (both, forth)):
        result = distributed.sparsify(frame, 0.9, directed=False, certify=certify, rng=0)
        assert result.graph.weight.sum() == pytest.approx(435)
        assert not certify or result.apply(frame).compute().weight.sum() == pytest.approx(len(frame))


@pytest.mark.parametrize("as_series", [False, True])
@pytest.mark.parametrize("names", [["origin", "destination"], ["a", "b"]])
def test_ends_in_a_multiindex(as_series, names):
    g = gen.gravity(60, rng=0)
    totals = g.to_pandas().set_axis([*names, "trips"], axis=1).assign(fare=1).groupby(names).sum()
    totals = totals.trips if as_series else totals
    assert labelled_edges(Graph.from_pandas(totals)) == labelled_edges(g)
    result = dsgpu.sparsify(totals, 0.8, rng=0)
    small = result.apply(totals)
    assert small.index.names == names and np.allclose(small if as_series else small.trips, result.graph.weight)


@pytest.mark.parametrize("numbered_rows", [False, True])
def test_apply_keeps_multiindex_columns(numbered_rows):
    labels = pd.MultiIndex.from_product([["north", "south"], ["farm", "mill"]], names=["region", "sector"])
    table = pd.DataFrame(FLOWS, None if numbered_rows else labels, labels)
    pd.testing.assert_frame_equal(dsgpu.sparsify(Graph.from_numpy(table), 0.5).apply(table), table)


def test_a_frames_index_labels_its_points_so_that_groups_find_them():
    frame = pd.DataFrame(rng(0).normal(size=(150, 2)), columns=["x", "y"]).sample(frac=1, random_state=0)
    kind = frame.x > 0
    g = implicit.kernel(frame)
    assert g.labels.tolist() == frame.index.tolist()
    result = dsgpu.sparsify(g, 0.7, groups=kind.sort_index(), rng=0)
    assert np.allclose(*(oracle.group_totals(a, kind) for a in (dense(g), result.graph.to_numpy())))
    with pytest.warns(DsgpuWarning, match="'class'.*left out"):
        assert np.allclose(dense(implicit.kernel(frame.assign(**{"class": kind * 1}))), dense(g))


def test_groups_as_sets_and_as_a_series_without_the_labels():
    graph = nx.complete_graph([f"v{k}" for k in range(90)])
    sets = [{f"v{k}" for k in range(first, 90, 3)} for first in range(3)]
    h = dsgpu.sparsify(graph, 0.7, groups=sets, rng=0).graph
    assert h.m < 1000 and np.allclose(oracle.group_totals(h.to_numpy(), np.arange(90) % 3), 900 - 30 * np.eye(3))
    with pytest.raises(InputError, match="two of the groups"):
        dsgpu.sparsify(graph, 0.7, groups=[*sets, {"v0"}])
    with pytest.warns(DsgpuWarning, match="by position"):
        dsgpu.sparsify(graph, 0.7, groups=pd.Series(np.arange(90) % 3), rng=0)


def test_numbered_vertices_in_another_order_are_matched_by_label():
    table, order = pd.DataFrame(FLOWS + FLOWS.T), [2, 0, 3, 1]
    graph = nx.Graph()
    graph.add_nodes_from(order)
    graph.add_edges_from(nx.from_numpy_array(table.to_numpy()).edges(data=True))
    plain, moved = Graph.from_numpy(table), Graph.from_numpy(table.loc[order, order])
    for g, h in ((plain, moved), (moved, plain), (table.to_numpy(), graph), (nx.to_numpy_array(graph), graph)):
        assert dsgpu.measure(g, h, rng=0).error == 0


def test_an_integer_is_an_index_and_warns_if_it_is_also_a_label():
    g = Graph.from_numpy(pd.DataFrame(FLOWS, [1, 2, 3, 4], [1, 2, 3, 4]))
    for vertices in ([1], np.array([1]), {1}):
        with pytest.warns(DsgpuWarning, match="labelled 2.*g.index"):
            assert dsgpu.cut_value(g, vertices) == 5
    assert dsgpu.cut_value(g, [0]) == 8 and dsgpu.cut_value(g, np.arange(4) == 1) == 5
    assert dsgpu.cut_value(g, g.index([2])) == dsgpu.cut_value(dsgpu.sparsify(g, 0.5).graph, [int(g.index(2))]) == 5
    with pytest.raises(InputError, match=r"g.index\(4\)"):
        dsgpu.hitting_times(g, 4)


@pytest.mark.torch
def test_to_igraph_keeps_labels_and_weights():
    g = Graph.from_numpy(pd.DataFrame(FLOWS, NAMES, NAMES))
    assert g.to_igraph().vs["name"] == NAMES and labelled_edges(Graph.from_igraph(g.to_igraph())) == labelled_edges(g)


def _cosines(points):
    points = scipy.sparse.csr_array(points).toarray()
    return np.nan_to_num(1 - cdist(points, points, "cosine")).clip(0) * ~np.eye(len(points), dtype=bool)


def _self_tuned(points, k):
    distance = cdist(points, points)
    scale = np.sort(distance, axis=1)[:, k]
    return np.exp(-(distance**2) / np.outer(scale, scale)) * ~np.eye(len(points), dtype=bool)


def _sparse(values):
    return scipy.sparse.csr_array(values * (rng(1).random(values.shape) < 0.4) * (np.arange(len(values)) > 0)[:, None])


BUILT = {
    "cosine": (lambda x: x, {"kernel": "cosine"}, _cosines),
    "sparse cosine": (lambda x: _sparse(abs(x)), {"kernel": "cosine"}, _cosines),
    "signed sparse cosine": (_sparse, {"kernel": "cosine"}, _cosines),
    "median": (
        lambda x: 1e3 * x,
        {"gamma": "median"},
        lambda x: unformed.of_points(x, 1 / np.median(pdist(x) ** 2))[1],
    ),
    "laplacian median": (
        lambda x: x,
        {"gamma": "median", "kernel": "laplacian"},
        lambda x: unformed.of_points(x, 1 / np.median(pdist(x, "cityblock")), "laplacian")[1],
    ),
    "neighbors": (lambda x: x + 1e6, {"neighbors": 7}, lambda x: _self_tuned(x, 7)),
    "neighbors in a tree": (lambda x: x[:, :3], {"neighbors": 30}, lambda x: _self_tuned(x, 30)),
}


@pytest.mark.filterwarnings("ignore:the graph has faint")
@pytest.mark.parametrize("name", BUILT)
def test_each_kernel_is_what_it_says_and_is_certified(name, device):
    prepare, options, matrix = BUILT[name]
    points = prepare(rng(0).normal(size=(300, 14)))
    g, a = implicit.kernel(points, **options).to(device), matrix(points)
    assert np.allclose(oracle.host(g @ np.eye(300, 8)), a[:, :8], 1e-9, 1e-15)
    result = dsgpu.sparsify(g, 0.8, rng=0)
    assert oracle.Spectrum(a).error(oracle.matrix(result.graph)) <= result.bound <= 0.8 and result.graph.m < 2000


def test_copies_of_a_point_have_a_scale_too():
    g = implicit.kernel(np.repeat([[0.0], [1.0], [3.0]], [3, 1, 1], axis=0), neighbors=1)
    assert np.allclose(dense(g)[0], [0, 1, 1, np.exp(-1), np.exp(-9 / 2)])


@pytest.mark.parametrize(("spread", "value"), [(12, 0), (0.01, 1)])
def test_a_poor_default_gamma_gets_a_note(spread, value):
    with warnings.catch_warnings(action="ignore"):
        note = dsgpu.sparsify(implicit.kernel(spread * rng(0).normal(size=(200, 4))), 0.8, rng=0).note
    assert f"nearly all weights are about {value}" in note and "'median'" in note and "neighbors=" in note


@pytest.mark.parametrize("weighting", ["count", "newman", "cosine"])
def test_each_weighting_of_a_projection(weighting, device):
    b = 1.0 * (rng(0).random((200, 25)) < np.linspace(0.01, 0.5, 25))
    b[:, -1] = 1
    frame = pd.DataFrame(np.argwhere(b), columns=["who", "what"])
    g = implicit.projection(frame, member="who", group="what", weighting=weighting).to(device)
    a = b / (np.maximum(b.sum(0) - 1, 1) if weighting == "newman" else 1) @ b.T * (1 - np.eye(200))
    a /= np.sqrt(np.outer(b.sum(1), b.sum(1))) if weighting == "cosine" else 1
    result = dsgpu.sparsify(g, 0.7, rng=0)
    assert np.allclose(dense(g), a) and result.graph.m < 2000
    assert oracle.Spectrum(a).error(oracle.matrix(result.graph)) <= result.bound <= 0.7

"""Users' own objects, in and back."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.metrics.pairwise import rbf_kernel

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from support import oracle
from support.families import labelled_edges


def shrunk(g):
    result = dsgpu.sparsify(g, 0.8, rng=0)
    assert result.graph.m < result.graph.n**2 / 5
    return pickle.loads(pickle.dumps(result))


def assert_same(g, h):
    first, second = labelled_edges(g), labelled_edges(h)
    assert first[:2] == second[:2] and first[2] == pytest.approx(second[2], rel=1e-6)


def parallel_rows(directed):
    frame = (gen.gravity(50, rng=0) if directed else gen.kernel(50, rng=0)).to_pandas()
    frame = pd.concat([frame, frame[::3].assign(weight=0.5)]).sample(frac=1, random_state=0).reset_index(drop=True)
    return frame.assign(source="v" + frame.source.astype(str), target="v" + frame.target.astype(str), tag=frame.index)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_does_not_make_a_matrix_directed(dtype):
    points = np.random.default_rng(0).normal(size=(60, 9)).astype(dtype)
    for a in (rbf_kernel(points), abs(np.corrcoef(points, dtype=dtype))):
        a[3, 7] = np.nextafter(a[7, 3], 0)
        assert not Graph.from_numpy(a).directed and not Graph.from_scipy(scipy.sparse.coo_array(a)).directed
        a[3, 7] *= 1.001
        assert Graph.from_numpy(a).directed


@pytest.mark.parametrize("directed", [True, False])
def test_a_frame_gets_its_own_rows_back_with_parallel_ones_scaled_together(directed):
    frame = parallel_rows(directed).rename(columns={"weight": "tonnes"})
    result = shrunk(Graph.from_pandas(frame, weight="tonnes", directed=directed))
    back = result.apply(frame, weight="tonnes")
    assert_same(Graph.from_pandas(back, weight="tonnes", directed=directed), result.graph)
    pd.testing.assert_frame_equal(back.drop(columns="tonnes"), frame.loc[back.index].drop(columns="tonnes"))
    factors = (back.tonnes / frame.tonnes).dropna().groupby([back.source, back.target])
    assert factors.size().max() == 2 and np.allclose(factors.min(), factors.max())
    dropped = frame.index.difference(back.index)[0]
    for other in (frame.drop(dropped), frame.assign(tonnes=frame.tonnes + (frame.index == dropped)), back):
        with pytest.raises(InputError, match="not the graph that was sparsified"):
            result.apply(other, weight="tonnes")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_keeps_every_attribute(kind):
    graph = nx.from_pandas_edgelist(parallel_rows(kind().is_directed()), edge_attr=True, create_using=kind)
    graph.add_node("alone", colour="red")
    graph.graph["name"], before = "trade", graph.size("weight")
    back = (result := shrunk(graph)).apply(graph)
    assert type(back) is kind and back.name == "trade" and list(back.nodes(data=True)) == list(graph.nodes(data=True))
    assert all(back.edges[edge]["tag"] == graph.edges[edge]["tag"] for edge in back.edges)
    assert_same(Graph.from_networkx(back), result.graph)
    assert graph.size("weight") == before


@pytest.mark.parametrize("kind", [scipy.sparse.csr_matrix, scipy.sparse.coo_array, scipy.sparse.lil_array, np.asarray])
def test_a_matrix_keeps_its_class_and_dtype(kind):
    matrix = kind(gen.kernel(50, rng=0).to_numpy().astype(np.float32))
    back = (result := shrunk(matrix)).apply(matrix)
    assert type(back) is type(matrix) and back.dtype == np.float32
    assert_same(Graph.from_scipy(back), result.graph)


@pytest.mark.gpu
def test_a_cupy_matrix_comes_back_on_the_gpu():
    matrix = gen.gravity(50, rng=0).to_cupy()
    back = (result := dsgpu.sparsify(matrix, edges=700, certify=False, rng=0)).apply(matrix)
    assert type(back) is type(matrix) and np.array_equal(back.get().toarray(), oracle.matrix(result.graph))


@pytest.mark.parametrize("n", [3, 50])
def test_a_frame_that_is_a_matrix_goes_by_its_labels(n):
    a, names = gen.gravity(n, rng=0).to_numpy(), [f"z{k}" for k in range(n)]
    frame = pd.DataFrame(a, names, names).iloc[:, ::-1]
    for g in (Graph.from_numpy(frame), Graph.from_pandas(frame)):
        assert g.labels.tolist() == names and np.array_equal(g.to_numpy(), a)
    back = (result := dsgpu.sparsify(frame, 0.8, rng=0)).apply(frame)
    assert list(back.columns) == names[::-1] and np.array_equal(back[names], result.graph.to_numpy())
    with pytest.raises(InputError, match="across and down differ"):
        Graph.from_numpy(frame.add_prefix("to "))


@pytest.mark.parametrize("seed", range(6))
def test_flows_follow_networkx_with_missing_capacities_and_sets(seed):
    graph, rng = nx.gnp_random_graph(12, 0.4, seed, directed=bool(seed % 2)), np.random.default_rng(seed)
    for u, v in graph.edges:
        graph.edges[u, v].update(
            {"weight": 99} | ({"capacity": rng.random()} if min(u, v) < 2 or rng.random() < 0.7 else {})
        )
    value, joined = dsgpu.max_flow(graph, [0, 1], {10, 11}).value, graph.copy()
    joined.add_edges_from([("s", 0), ("s", 1), (10, "t"), (11, "t")])
    assert value == pytest.approx(nx.maximum_flow_value(joined, "s", "t"))
    joined.add_edge("s", "t")
    with pytest.raises(InputError, match="unbounded"):
        dsgpu.max_flow(joined, "s", "t")


def test_integers_are_positions_and_anything_else_is_a_label():
    graph = nx.DiGraph([(1, 2), (0, 1)])
    nx.set_edge_attributes(graph, 5, "weight")
    with pytest.warns(UserWarning, match="positions"):
        assert dsgpu.max_flow(graph, 0, 2).value == 0
    g = Graph.from_networkx(graph)
    assert dsgpu.max_flow(g, g.index(0), g.index(2)).value == 5
    path = nx.path_graph(["a", (0, 1), 2.5, "d"])
    assert dsgpu.cut_value(path, [["a"], [(0, 1), 2.5]]).tolist() == [1, 2] and dsgpu.cut_value(path, (0, 1)) == 2
    assert dsgpu.commute_time(path, "a", "d") == pytest.approx(18) and dsgpu.hitting_times(path, {"d"})[3] == 0
    assert dsgpu.effective_resistances(path, [("a", "d")]) == pytest.approx([3])
    assert dsgpu.sketch(path, 0.3).query(np.array(["a", "d"])) == pytest.approx(2)
    with pytest.raises(InputError, match="unknown label 'z'"):
        dsgpu.max_flow(path, "a", "z")


def test_a_weight_under_another_name_is_pointed_out():
    with pytest.warns(UserWarning, match="passengers"):
        assert dsgpu.cut_value(nx.Graph([("a", "b", {"passengers": 7})]), ["a"]) == 1


@pytest.mark.torch
@pytest.mark.parametrize("directed", [True, False])
def test_igraph_there_and_back(directed):
    import igraph

    graph = igraph.Graph.DataFrame(parallel_rows(directed), directed, use_vids=False)
    graph["title"] = "trade"
    back = (result := shrunk(graph)).apply(graph)
    assert back["title"] == "trade" and back.vs["name"] == graph.vs["name"] and back.ecount() < graph.ecount() / 2
    assert [graph.es[tag].tuple for tag in back.es["tag"]] == back.get_edgelist()
    assert_same(Graph.from_igraph(back), result.graph)


@pytest.mark.torch
@pytest.mark.parametrize("weighted", [True, False])
def test_geometric_data_and_batches_there_and_back(weighted):
    import torch
    from torch_geometric.data import Batch, Data

    def data(n):
        index, weight = map(torch.as_tensor, gen.kernel(n, rng=0).to_edge_index())
        order = torch.as_tensor(np.random.default_rng(0).permutation(len(weight)))
        extra = {"edge_weight": weight[order].float()} if weighted else {}
        return Data(torch.ones(n, 2), index[:, order], index[:, order].T.double(), y=torch.tensor([n]), **extra)

    for original in (data(50), Batch.from_data_list([data(50), data(60)])):
        back = (result := shrunk(original)).apply(original)
        assert type(back) is type(original) and back.edge_weight.dtype == torch.float32 and not result.graph.directed
        assert torch.equal(back.x, original.x) and torch.equal(back.y, original.y)
        assert_same(dsgpu.sparsify(back, edges=10**6).graph, result.graph)
    for part in back.to_data_list():
        assert torch.equal(part.edge_attr.T.long(), part.edge_index) and len(part.edge_weight) == part.num_edges > 0

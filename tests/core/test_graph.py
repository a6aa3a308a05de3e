import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.core import backend
from dsgpu.core.components import strong_components, weak_components
from dsgpu.graph import adjacency_of
from support import oracle
from support.families import labelled_edges, small_graphs

edge_lists = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7), st.integers(0, 3)), max_size=90)


@given(edge_lists, st.booleans())
def test_edges_become_canonical(device, edges, directed):
    src, dst, weight = np.array(edges, int).reshape(-1, 3).T
    expected = np.zeros((8, 8))
    np.add.at(expected, (src, dst) if directed else (np.minimum(src, dst), np.maximum(src, dst)), weight)
    g = Graph.from_edges(*(backend.to_device(x, device) for x in (src, dst, weight)), n=8, directed=directed)
    assert g.device == device
    assert np.array_equal([oracle.host(g.src), oracle.host(g.dst)], np.nonzero(expected))
    assert np.array_equal(oracle.host(g.weight), expected[expected > 0])
    assert np.array_equal(g.to_scipy().toarray(), expected if directed else np.maximum(expected, expected.T))


@given(small_graphs())
def test_every_python_form_round_trips(g):
    options = {"directed": g.directed}
    for back in (
        Graph.from_scipy(g.to_scipy(), **options),
        Graph.from_numpy(g.to_numpy(), **options),
        Graph.from_networkx(g.to_networkx()),
        Graph.from_edge_index(*g.to_edge_index(), n=g.n, **options),
        pickle.loads(pickle.dumps(g)),
    ):
        assert labelled_edges(back) == labelled_edges(g)
    assert labelled_edges(Graph.from_pandas(g.to_pandas(), **options))[2] == labelled_edges(g)[2]


def test_device_forms_round_trip(device):
    g = gen.kernel(30, rng=0).to(device)
    assert labelled_edges(Graph.from_edge_index(*g.to_edge_index())) == labelled_edges(g)
    if device == "cuda":
        back = Graph.from_scipy(g.to_cupy())
        assert back.device == "cuda" and labelled_edges(back) == labelled_edges(g)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int64, np.float32])
def test_any_sparse_format_and_dtype_gives_the_same_graph(form, dtype):
    a = np.array([[0, 100, 0], [3, 0, 1], [0, 1, 7]])
    for kind in (sp.coo_array, sp.coo_matrix):
        assert np.array_equal(Graph.from_scipy(kind(a.astype(dtype)).asformat(form)).to_numpy(), a)


def test_repeated_entries_do_not_wrap_and_inputs_are_left_alone():
    a = sp.csr_array((np.array([100, 100, 0], np.int8), [1, 1, 0], [0, 2, 3]), shape=(2, 2))
    assert Graph.from_scipy(a).weight.tolist() == [200] and a.nnz == 3
    weight = np.array([1.0, 2.0])
    g = Graph.from_edges([0, 1], [1, 2], weight)
    weight[0] = 9
    assert g.weight.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        g.weight[0] = 5


@pytest.mark.parametrize("directed", [True, None])
@pytest.mark.parametrize("rows", [[[0, 2.0], [2, 1]], [[0, 2.0], [3, 1]], [[0, 0], [0, 1.0]]])
def test_a_graph_shares_no_memory_with_its_matrix(rows, directed):
    a = sp.csr_array(np.array(rows))
    g = Graph.from_scipy(a, directed=directed)
    a.data[:], a.indices[:], a.indptr[:] = 9, 0, 0
    assert g.to_numpy().tolist() == rows


@given(small_graphs(min_n=2), st.integers(0, 200), st.sampled_from([0, 1, 1 + 1e-15, 2]))
def test_a_matrix_is_undirected_exactly_when_it_is_symmetric_up_to_rounding(device, g, place, factor):
    a = oracle.matrix(g, loops=True)
    a += a.T
    a.flat[place % a.size] *= factor
    found = Graph.from_numpy(backend.to_device(a, device))
    assert found.directed != np.allclose(a, a.T, 1e-11, 0)
    assert np.array_equal(oracle.matrix(found, loops=True), a if found.directed else np.triu(a) + np.triu(a, 1).T)


def test_host_dlpack_arrays_are_accepted():
    class Tensor:
        def __init__(self, values):
            array = np.array(values)
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    assert Graph.from_edges(Tensor([0]), Tensor([1]), Tensor([2.5])).weight.tolist() == [2.5]


def test_a_single_edge_feature_serves_as_the_weight():
    g = Graph.from_edge_index(np.array([[0, 1], [1, 0]]), np.array([[2.0], [2.0]]))
    assert not g.directed and g.weight.tolist() == [2]


def test_networkx_multigraphs_and_odd_nodes():
    graph = nx.MultiGraph([((0, 1), "a", {"weight": 2}), ("a", (0, 1)), (frozenset([1]), 7)])
    graph.add_node(2.5)
    g = Graph.from_networkx(graph)
    assert g.index((0, 1)) == 0 and g.index([2.5, "a"]).tolist() == [4, 1]
    assert g.to_networkx()["a"][0, 1]["weight"] == 3 and list(g.to_networkx()) == list(graph)
    with pytest.raises(InputError, match="unknown label 'b'"):
        g.index("b")


def test_pandas_columns_are_found_and_large_ids_kept():
    frame = pd.DataFrame(
        {"Time": [1, 2], "To": np.array([2**63 + 1, 5], np.uint64), "From": [5, 6], "Weight": [1.5, 2]}
    )
    assert labelled_edges(Graph.from_pandas(frame))[2] == {(5, 2**63 + 1): 1.5, (6, 5): 2}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph.from_edges([0, 1], [1, 0], [1, -2]), "edge 1 has a negative"),
        (lambda: Graph.from_edges([0], [1], [np.nan]), "NaN"),
        (lambda: Graph.from_edges([0], [1], [np.inf]), "infinite"),
        (lambda: Graph.from_edges([0, 0], [1, 1], [1e308, 1e308]), "sum of parallel"),
        (lambda: Graph.from_edges([0], [1], [1j]), "real numbers"),
        (lambda: Graph.from_edges([0], [3], n=3), "out of range"),
        (lambda: Graph.from_edges([-1], [3]), "out of range"),
        (lambda: Graph.from_edges([0], [2**32 + 1]), "limit"),
        (lambda: Graph.from_edges([0.5], [1]), "whole"),
        (lambda: Graph.from_edges(["a"], ["b"]), "from_pandas"),
        (lambda: Graph.from_edges([0, 1], [1]), "same length"),
        (lambda: Graph.from_edges([0], [1], directed="no"), "True or False"),
        (lambda: Graph.from_scipy(sp.csr_array(np.ones((2, 3)))), "square"),
        (lambda: Graph.from_scipy(sp.csr_array(np.array([[1, -1], [-1, 1]]))), "Laplacian"),
        (lambda: Graph.from_numpy([[0, 1], [2, 0]], directed=False), "not symmetric"),
        (lambda: Graph.from_numpy([[0, np.nan], [2, 0]]), r"entry \(0, 1\)"),
        (lambda: Graph.from_edge_index(np.zeros((3, 2), int)), r"\(2, m\)"),
        (lambda: Graph.from_networkx(nx.Graph([(0, 1, {"weight": "x"})])), "not a real number"),
        (lambda: Graph.from_networkx(nx.path_graph(3), weight="cost"), "no edge has"),
        (lambda: Graph.from_pandas(pd.DataFrame({"source": ["a", None], "target": ["b", "c"]})), "row 1"),
        (lambda: gen.complete(3).to("tpu"), "cpu, cuda"),
        (lambda: dsgpu.sparsify("graph.csv", 0.5), "dsgpu.read"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@given(st.integers(0, 2**32), st.sampled_from([0.002, 0.01, 0.4]))
def test_components_agree_with_scipy(device, seed, fill):
    rng = np.random.default_rng(seed)
    block = rng.integers(0, 2, 200)
    a = (rng.random((200, 200)) < fill) & (block[:, None] == block)
    rows = adjacency_of(Graph.from_numpy(a, directed=True).to(device)).rows
    for find, kind in ((weak_components, "weak"), (strong_components, "strong")):
        (label, count), (expected, truth) = find(rows), connected_components(sp.csr_array(a), connection=kind)
        assert count == expected == len(set(zip(oracle.host(label), truth, strict=True)))


def test_largest_component_keeps_labels(device):
    g = Graph.from_networkx(nx.DiGraph(["ab", "bc", "cb", "cd", "xy"])).to(device)
    assert labelled_edges(g.largest_component())[2] == {("b", "c"): 1, ("c", "b"): 1}
    assert g.largest_component(connection="weak").labels.tolist() == list("abcd")


def test_results_show_briefly_and_pickle():
    result = dsgpu.sparsify(gen.complete(60), 0.6, rng=0)
    for value in (result, result.graph, dsgpu.min_cut(result.graph), dsgpu.sketch(result.graph, 0.5)):
        assert len(repr(value)) < 200 and value._repr_html_().startswith("<table>")
        assert repr(pickle.loads(pickle.dumps(value))) == repr(value)


def test_a_version_1_pickle_opens():
    g = pickle.loads((Path(__file__).parent.parent / "data" / "graph-v1.pickle").read_bytes())
    assert labelled_edges(g) == (True, {"a", "b", "c"}, {("a", "b"): 0.1, ("b", "a"): 2.0})


def test_import_loads_no_optional_package():
    optional = {"cupy", "numba.cuda", "pandas", "networkx", "matplotlib", "dask", "pyarrow"}
    code = f"import dsgpu, sys; dsgpu.sparsify; print(*{optional} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_cuda_without_a_gpu_says_what_is_missing(monkeypatch):
    backend.cupy.cache_clear()
    monkeypatch.setattr(backend.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`cu12` or `cu13` extra"):
        gen.complete(3).to("cuda")

"""Objects are taken by what they mean: by label, by name, and by the user's own order."""

import pickle
import warnings
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import DsgpuWarning, Graph, InputError, implicit

pytestmark = pytest.mark.filterwarnings("error::dsgpu.DsgpuWarning")
RING = pd.DataFrame({"source": [*"cabd"], "target": [*"abdc"], "weight": [1.0, 2, 3, 4]})
G = Graph.from_pandas(RING, directed=False)
B = pd.Series([-1.0, 0, 0, 1], G.labels)

BY_VERTEX = {
    "b": lambda x: dsgpu.solve(G, x),
    "a stored solver": lambda x: pickle.loads(pickle.dumps(dsgpu.LaplacianSolver(G)))(x),
    "a frame as b": lambda x: dsgpu.solve(G, x.to_frame()),
    "shift": lambda x: dsgpu.solve(G, np.ones(4), shift=abs(x + 1)),
    "personalization": lambda x: dsgpu.pagerank(G, personalization=x + 1),
    "several personalizations": lambda x: dsgpu.pagerank(G, personalization=(x + 1).to_frame().T),
    "a mask": lambda x: dsgpu.cut_value(G, x > 0),
    "a nullable mask": lambda x: dsgpu.cut_value(G, (x > 0).astype("boolean")),
    "several masks": lambda x: dsgpu.cut_value(G, [x > 0, x < 0]),
    "targets": lambda x: dsgpu.hitting_times(G, x > 0),
    "kept vertices": lambda x: dsgpu.kron_reduction(G, x >= 0).weight,
    "a sketch": lambda x: dsgpu.sketch(G, 0.1, rng=0).query(x > 0),
    "values": lambda x: dsgpu.interpolate(G, [*"abcd"], x),
    "a product": lambda x: G @ x,
}


@pytest.mark.parametrize("name", BY_VERTEX)
def test_a_series_goes_by_its_labels_unless_it_only_numbers_its_rows(name):
    call = BY_VERTEX[name]
    by_position = call(B.reset_index(drop=True))
    assert np.allclose(call(B[[*"dacb"]]), by_position)
    assert not np.allclose(call(B[[*"dacb"]].reset_index(drop=True)), by_position)
    with pytest.raises(InputError, match="lacks 1 of them.*'a'.*has 1 others.*'z'"):
        call(B.rename({"a": "z"}))
    with pytest.raises(InputError, match="twice"):
        call(B.rename({"a": "b"}))


def test_results_for_edges_say_when_their_order_is_not_the_users():
    graph = nx.empty_graph("abcd")
    graph.add_weighted_edges_from([("a", "d", 1), ("a", "b", 2), ("a", "c", 4)])
    for call in (dsgpu.effective_resistances, dsgpu.edge_strengths, lambda g: dsgpu.max_flow(g, "a", "c").flow):
        for unsorted in (graph, RING):
            with pytest.warns(DsgpuWarning, match="not in the order"):
                call(unsorted)
        assert len(call(Graph.from_networkx(graph))) == 3 and len(call(RING.sort_values("source"))) == 4
    table = dsgpu.max_flow(G, "a", "d").to_pandas()
    assert table.to_numpy().tolist() == [["a", "b", 2], ["a", "c", 1], ["b", "d", 2], ["c", "d", 1]]


@pytest.mark.parametrize("form", ["networkx", "frame"])
def test_capacity_beats_weight_for_a_flow_and_serves_a_cut_without_one(form):
    edges = pd.DataFrame({"source": [0, 1], "target": [1, 2], "capacity": [5, 7], "count": [1, 1]})

    def given_as(frame):
        return frame if form == "frame" else nx.from_pandas_edgelist(frame, edge_attr=True, create_using=nx.DiGraph)

    assert dsgpu.max_flow(given_as(edges.assign(weight=2)), 0, 2).value == 5
    assert dsgpu.cut_value(given_as(edges), [0]) == 5 and dsgpu.cut_value(given_as(edges.assign(weight=2)), [0]) == 2
    assert dsgpu.min_cut(nx.Graph([(0, 1, {"capacity": 5}), (1, 2, {"capacity": 7})])).value == 5


@given(st.permutations(["probability", "state", "next_state"]), st.permutations(["committee", "member", "joined"]))
def test_names_settle_roles_in_any_order(of_chain, of_members):
    chain = pd.DataFrame({"probability": [0.25, 0.75, 1, 1], "state": [*"aabc"], "next_state": [*"bcaa"]})
    assert Graph.from_pandas(chain[of_chain]).to_numpy()[0].tolist() == [0, 0.25, 0.75]
    members = pd.DataFrame({"committee": [*"rrrpp"], "member": [*"ABCAD"], "joined": 2019})
    assert (implicit.projection(members[of_members]) @ np.ones(4)).tolist() == [3, 2, 2, 1]


@pytest.mark.parametrize(
    ("values", "warning", "total"),
    [(range(2005, 2017), "years", 12), (range(12), "row numbers", 12), ([3] * 12, "'x'", 108)],
)
def test_a_column_of_an_unknown_name_is_named_in_a_warning(values, warning, total):
    members = pd.DataFrame({"member": range(12), "group": np.arange(12) // 2, "x": values})
    with pytest.warns(DsgpuWarning, match=warning):
        assert (implicit.projection(members) @ np.ones(12)).sum() == total


def test_years_that_are_added_up_get_a_hint():
    with pytest.warns(DsgpuWarning, match="'year'.*--by year"):
        Graph.from_pandas(pd.concat([RING.assign(year=2020), RING.assign(year=2021)]))
    assert Graph.from_pandas(RING.assign(year=[2020, 2020, 2021, 2021])).m == 4


def test_a_chains_convention_is_questioned_in_python_too():
    by_columns = np.array([[0.8, 0.3], [0.2, 0.7]])
    for call in (dsgpu.stationary_distribution, dsgpu.pagerank, lambda g: dsgpu.hitting_times(g, 0)):
        with pytest.warns(DsgpuWarning, match="columns sum to 1"):
            call(by_columns)
        call(by_columns.T)
    rates = RING.rename(columns={"weight": "rate"})
    with pytest.warns(DsgpuWarning, match="jump chain"):
        dsgpu.stationary_distribution(Graph.from_pandas(rates))
    assert dsgpu.stationary_distribution(rates, rates=True) == pytest.approx(np.array([6, 4, 12, 3]) / 25)
    with pytest.warns(DsgpuWarning, match="one triangle"):
        Graph.from_numpy(np.triu(np.ones((5, 5))))
    assert Graph.from_numpy(np.triu(np.ones((5, 5))) / np.arange(5, 0, -1)[:, None]).directed


def test_a_pivot_is_read_over_its_labels_with_empty_cells_as_0_and_is_given_back():
    assert np.array_equal(
        dsgpu.graph.as_graph(RING.pivot(index="source", columns="target", values="weight")).to_numpy(),
        Graph.from_pandas(RING).to_numpy(),
    )
    cells = np.random.default_rng(0).random((60, 60))
    table = pd.DataFrame(cells, [f"z{k}" for k in range(60)], [f"z{k}" for k in range(2, 62)])
    with pytest.warns(DsgpuWarning, match="union"):
        result = dsgpu.sparsify(table, 0.9, rng=0)
    small = result.apply(table)
    assert small.index.equals(table.index) and small.columns.equals(table.columns) and (small > 0).mean(axis=None) < 0.3
    assert np.allclose(small.sum(), table.sum()) and np.allclose(small.sum(axis=1), table.sum(axis=1))
    with pytest.raises(InputError, match="not square"):
        Graph.from_numpy(table.assign(**{"Total use": 1.0, "other": 2.0}))


def test_decimals_are_weights():
    decimals = RING.assign(weight=RING.weight.map(Decimal))
    graph = nx.from_pandas_edgelist(decimals, edge_attr=True, create_using=nx.DiGraph)
    pivot = decimals.pivot(index="source", columns="target", values="weight")
    for g in (Graph.from_pandas(decimals), Graph.from_networkx(graph), Graph.from_numpy(pivot)):
        assert sorted(g.weight) == [1, 2, 3, 4]
    assert Graph.from_edges([0], [1], [Decimal("0.1")]).weight.tolist() == [0.1]


@pytest.mark.parametrize("offset", [1e4, 1e8, 1e11])
def test_a_centred_b_is_solved_and_an_unbalanced_one_is_not(offset):
    g, b = dsgpu.generators.grid(7), np.random.default_rng(0).random(7)
    assert np.allclose(
        dsgpu.solve(g, (b + offset) - (b + offset).mean()), dsgpu.solve(g, b - b.mean()), 0, 1e-14 * offset
    )
    for wrong in (b - b.mean() + 1e-6, [1e6, 0, 0, 0, 0, 0, 1 - 1e6]):
        with pytest.raises(InputError, match="must sum to 0"):
            dsgpu.solve(g, wrong)


@pytest.mark.parametrize("is_formed", [False, True])
def test_a_graph_acts_as_its_matrix(is_formed):
    a = np.random.default_rng(0).random((5, 5)) * ~np.eye(5, dtype=bool)
    g = Graph.from_numpy(a) if is_formed else implicit.pairwise(lambda i, j: a[np.ix_(i, j)], 5, directed=True)
    operator = scipy.sparse.linalg.aslinearoperator(g)
    assert g.shape == operator.shape == (5, 5) and g.dtype == np.float64
    assert np.allclose(operator @ np.eye(5), a) and np.allclose(operator.T @ np.eye(5), a.T)
    assert np.allclose(g @ scipy.sparse.eye_array(5), a)


def test_memberships_may_be_a_matrix_and_distances_may_not_be_condensed():
    members = np.array([[1, 1], [1, 0], [0, 1]])
    for given_as in (members, scipy.sparse.csr_array(members)):
        assert (implicit.projection(given_as) @ np.ones(3)).tolist() == [2, 1, 1]
    with pytest.raises(InputError, match="one dimension"):
        dsgpu.sparsify(np.ones(6), 0.5)


def test_arrow_batches_views_wide_integers_dask_frames_and_folders_of_parts(tmp_path):
    import dask.dataframe as dd
    import polars as pl

    views = pa.schema({"source": pa.string_view(), "target": pa.string_view(), "weight": pa.float64()})
    try:
        pq.write_table(pa.table(RING.to_dict("list"), views), tmp_path / "views.parquet")
    except pa.ArrowNotImplementedError:  # older versions write no views
        RING.to_parquet(tmp_path / "views.parquet")
    lazy = dd.from_pandas(RING, npartitions=2)
    lazy.to_parquet(tmp_path / "parts.parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)
        graphs = [
            Graph.from_pandas(pa.record_batch(RING.to_dict("list"), schema=views)),
            Graph.from_pandas(pl.from_pandas(RING).with_columns(id=pl.Series([1, 2, 3, 2**100], dtype=pl.Int128))),
            dsgpu.graph.as_graph(lazy),
            *(
                read(tmp_path / name)
                for name in ("views.parquet", "parts.parquet")
                for read in (dsgpu.read, implicit.scan)
            ),
        ]
        assert implicit.projection(lazy).n == 4
    assert all(np.array_equal(g @ np.eye(4), Graph.from_pandas(RING).to_numpy()) for g in graphs)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@given(edges=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(1, 9)), min_size=1))
def test_the_rows_of_a_networkx_graph_give_its_edges_in_their_order(kind, edges):
    graph = kind()
    graph.add_weighted_edges_from(edges)
    for view in (graph, graph.subgraph(list(graph)[::2])):
        listed = dsgpu.convert.networks.networkx_edges(view, "weight")
        found = zip(listed.labels[listed.src], listed.labels[listed.dst], listed.weight, strict=True)
        assert list(found) == list(view.edges(data="weight"))

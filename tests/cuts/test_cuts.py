import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.core.sampling import sample_at_rate
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.methods.cut_sampling import Strength, theorem_rate
from support import oracle
from support.families import chain_of_cliques, decoding_queries, in_haze, reweighted, small_graphs

graphs = small_graphs(max_n=12)


@given(graphs)
def test_cut_values_agree_with_brute_force(device, g):
    sets, a = oracle.proper_subsets(g.n), oracle.matrix(g)
    for batch in (sets, sets[:2]):
        assert np.allclose(oracle.host(dsgpu.cut_value(g.to(device), batch)), oracle.cuts(a, batch), rtol=1e-12, atol=0)


def test_sets_come_in_several_forms():
    g = gen.complete(5, directed=True, beta=2)
    assert [dsgpu.cut_value(g, s) for s in ([0, 1], {0, 1}, np.arange(5) < 2, [], range(5))] == [12, 12, 12, 0, 0]
    assert dsgpu.cut_value(g, [[4], [0, 1], []]).tolist() == [4, 12, 0]
    for sets, message in (([5], "out of range"), (np.ones(4, bool), "length 5"), ([0, 1, 1, 0, 0], "dtype bool")):
        with pytest.raises(InputError, match=message):
            dsgpu.cut_value(g, sets)


@given(graphs)
def test_balance_agrees_with_brute_force_and_is_attained(device, g):
    a, result = oracle.matrix(g), dsgpu.balance(g.to(device))
    forward, side = oracle.cuts(a, oracle.proper_subsets(g.n)), oracle.host(result.side)
    with np.errstate(divide="ignore", invalid="ignore"):
        assert result.beta == pytest.approx(np.nanmax(np.r_[1, forward / forward[::-1]]), rel=1e-8)
        assert not a.any() or oracle.cuts(a, side)[0] / oracle.cuts(a, ~side)[0] == pytest.approx(result.beta)


def test_balance_finds_a_weak_cut_that_no_vertex_shows():
    g = gen.weak_clusters(2, 30, coupling=1e-6, directed=True, rng=0)
    a = oracle.matrix(g)
    a[:30, 30:] *= 50
    assert dsgpu.balance(a).beta == pytest.approx(a[:30, 30:].sum() / a[30:, :30].sum())


@given(graphs)
def test_minimum_cuts_agree_with_brute_force(device, g):
    a, result = oracle.matrix(g), dsgpu.min_cut(g.to(device))
    side = oracle.host(result.side)
    assert result.value == pytest.approx(oracle.cuts(a, oracle.proper_subsets(g.n)).min(), rel=1e-9, abs=0)
    assert 0 < side.sum() < g.n and oracle.cuts(a, side)[0] == pytest.approx(result.value, rel=1e-9, abs=0)


def test_minimum_cuts_of_larger_graphs():
    g = gen.geometric(120, 0.2, rng=0).largest_component()
    assert dsgpu.min_cut(g).value == pytest.approx(nx.stoer_wagner(g.to_networkx())[0])
    assert dsgpu.min_cut(gen.barbell(60, bridge=1e-20)).value == 1e-20
    assert dsgpu.min_cut(gen.one_way_ring(20_000)).value == 1
    with pytest.raises(InputError, match="two vertices"):
        dsgpu.min_cut(gen.complete(1))


@given(graphs, st.sampled_from([0.0, 30.0]))
def test_strengths_are_lower_bounds_with_a_small_sum(device, g, spread):
    g = reweighted(g, spread)
    a, bounds, proper = oracle.matrix(g), oracle.host(dsgpu.edge_strengths(g.to(device))), g.src != g.dst
    exact = oracle.strengths(a + a.T if g.directed else a)[g.src, g.dst]
    assert (bounds[proper] <= exact[proper] * (1 + 1e-9)).all() and np.isinf(bounds[~proper]).all()
    assert (g.weight / bounds).sum() <= 4 * g.n


@pytest.mark.parametrize("n", [2, 3, 4, 5, 9, 64, 301])
def test_strengths_of_complete_graphs_are_within_a_factor_of_two(n):
    bounds = dsgpu.edge_strengths(gen.complete(n))
    assert (n - 1) / 2 <= bounds.min() <= bounds.max() <= n - 1


@pytest.mark.parametrize(
    "g",
    [gen.wide_weights(150, orders=250, rng=0), gen.gravity(200, rng=0), gen.grid(40, 40), chain_of_cliques(30, 12)],
    ids=repr,
)
def test_strengths_sum_to_less_than_4n_and_respect_degrees(g):
    bounds, a = dsgpu.edge_strengths(g), oracle.matrix(g)
    degree = (a + a.T if g.directed else a).sum(1)
    assert (g.weight / bounds).sum() <= 4 * g.n and (bounds <= np.minimum(degree[g.src], degree[g.dst]) * 1.0001).all()


def assert_maximum_flow(g, source, sink, result):
    """A feasible flow as large as a cut is its own proof."""
    src, dst, weight, flow, side = map(oracle.host, (g.src, g.dst, g.weight, result.flow, result.side))
    assert (flow <= weight).all() and (flow >= (0 if g.directed else -weight)).all()
    net = np.bincount(src, flow, g.n) - np.bincount(dst, flow, g.n)
    expected = result.value * ((np.arange(g.n) == source) * 1.0 - (np.arange(g.n) == sink))
    assert np.allclose(net, expected, rtol=1e-12, atol=1e-12 * result.value)
    crossing = side[src] & ~side[dst] if g.directed else side[src] != side[dst]
    assert side[source] and not side[sink] and weight[crossing].sum() == pytest.approx(result.value, rel=1e-12)


@given(graphs)
def test_flows_are_feasible_and_as_large_as_a_cut(device, g):
    for method in ("auto", "karger-levine")[: 2 - g.directed]:
        assert_maximum_flow(g, 0, 1, dsgpu.max_flow(g.to(device), 0, 1, method=method, rng=0))


@pytest.mark.parametrize("method", ["dinic", "karger-levine"])
def test_flows_with_decimal_capacities_on_a_larger_graph(method):
    g = gen.geometric(1500, 0.15, rng=0)
    g = Graph.from_edges(g.src, g.dst, np.random.default_rng(0).choice([0.1, 0.7, 0.3], g.m), directed=False)
    assert_maximum_flow(g, 3, 900, dsgpu.max_flow(g, 3, 900, method=method, rng=0))


def test_flow_edge_cases():
    assert dsgpu.max_flow(Graph.from_edges([0], [1], [2**32 + 5]), 0, 1).value == 2**32 + 5
    assert dsgpu.max_flow(Graph.from_edges([0, 1], [1, 2], [1e30, 3]), 0, 2).flow.tolist() == [3, 3]
    assert dsgpu.max_flow(gen.grid(200_000), 0, 199_999).value == 1
    assert dsgpu.max_flow(Graph.from_edges([0, 1], [1, 0], [2, 9]), 0, 1).flow.tolist() == [2, 0]
    assert dsgpu.max_flow(Graph.from_edges([1], [0], n=3), 0, 2).value == 0
    for ends, method, message in (
        ((1, 1), "auto", "same vertex"),
        ((0, 9), "auto", "range"),
        ((0, 1), "karger-levine", "undirected"),
    ):
        with pytest.raises(InputError, match=message):
            dsgpu.max_flow(gen.complete(3, directed=True), *ends, method=method)


def sampled_cut_errors(g, rate, sets, seeds):
    """Signed relative errors for each seed and set, and the mean share of edges kept."""
    graph, true = adjacency_of(g), oracle.cuts(oracle.matrix(g), sets)
    scores = Strength(graph, np.random.default_rng(0)).scores
    samples = [Graph(sample_at_rate(graph, scores, rate, seed).graph) for seed in range(seeds)]
    return np.array([oracle.cuts(oracle.matrix(h), sets) / true - 1 for h in samples]), np.mean(
        [h.m for h in samples]
    ) / g.m


def test_the_sampler_drops_edges_and_is_unbiased_on_every_cut():
    g = reweighted(gen.complete(11, directed=True), 0.5)
    errors, kept = sampled_cut_errors(g, 5.0, oracle.proper_subsets(11), 300)
    assert kept < 0.7
    assert abs(errors.mean(axis=0)).max() < 0.08 and np.median(abs(errors).max(axis=1)) < 0.9


def test_error_grows_as_the_square_root_of_a_cuts_imbalance():
    spreads = []
    for alpha in (3, 15, 63):
        errors, kept = sampled_cut_errors(gen.complete(60, directed=True, beta=alpha), 6.0, np.arange(60) >= 30, 300)
        spreads.append(errors.std() / math.sqrt(alpha + 1))
        assert kept < 0.2
    assert max(spreads) < 1.3 * min(spreads)


def assert_cuts_within(g, result, eps):
    rng, a = np.random.default_rng(0), oracle.matrix(g)
    single, prefix = np.eye(g.n, dtype=bool), np.arange(g.n) < np.arange(1, g.n, 7)[:, None]
    sets = np.concatenate([single, prefix, rng.random((60, g.n)) < rng.uniform(0.05, 0.5, (60, 1))])
    sets = np.concatenate([sets, ~sets])
    tried = abs(oracle.cuts(oracle.matrix(result.graph), sets) / oracle.cuts(a, sets) - 1).max()
    oracle.assert_subgraph(g, result)
    assert tried - 1e-9 <= result.error <= result.bound <= eps


@pytest.mark.parametrize(
    ("method", "chosen", "share"),
    [("auto", "balanced", 0.12), ("strength", "strength", 0.9), ("uniform", "uniform", 0.9)],
)
@pytest.mark.long
def test_a_balanced_digraph_keeps_its_cuts(method, chosen, share):
    g = gen.complete(1500, directed=True, beta=4)
    result = dsgpu.sparsify(g, 0.5, preserve="cuts", beta=4, method=method, rng=0)
    assert result.method == chosen and result.graph.m <= share * g.m
    assert_cuts_within(g, result, 0.5)


@pytest.mark.parametrize("method", ["auto", "strength"])
def test_cut_sparsifiers_run_on_every_device(method, device):
    g = gen.barbell(450)
    result = dsgpu.sparsify(g.to(device), 0.9, preserve="cuts", method=method, rng=0)
    assert result.graph.m < 0.8 * g.m
    assert_cuts_within(g.to(device), result, 0.9)


def test_the_reported_cut_error_is_a_real_cuts():
    g = reweighted(gen.complete(12, directed=True), 0.3)
    result = dsgpu.sparsify(g, edges=70, preserve="cuts", method="strength", rng=0)
    sets = oracle.proper_subsets(12)
    errors = abs(oracle.cuts(oracle.matrix(result.graph), sets) / oracle.cuts(oracle.matrix(g), sets) - 1)
    assert result.graph.m == 70 and result.bound is None
    assert np.isclose(errors, result.error).any() and result.error >= 0.8 * errors.max()


def test_the_theorems_rate_is_the_papers():
    flows, undirected = (adjacency_of(gen.complete(100, directed=directed)) for directed in (True, False))
    assert theorem_rate(flows, 0.5, 4) == pytest.approx(3 * 4 * 5 * math.log(100) / 0.25)
    assert theorem_rate(undirected, 0.5, 1) == pytest.approx(3 * 3 * 2 * math.log(100) / 0.25)


def test_infinite_balance_asks_for_beta():
    with pytest.raises(InputError, match="Give beta"):
        dsgpu.sparsify(gen.one_way_bipartite(4), 0.5, preserve="cuts")
    assert dsgpu.sparsify(gen.one_way_bipartite(4), 0.5, preserve="cuts", beta=2).graph.m == 16


@pytest.mark.parametrize("method", ["auto", "strength"])
def test_the_bits_of_the_lower_bound_graphs_decode_from_a_sparsifier(method):
    def sparse(g, eps):
        g = in_haze(g)
        h = dsgpu.sparsify(g, eps, preserve="cuts", method=method, rng=0).graph
        assert h.m < 0.6 * g.m
        return oracle.matrix(h)

    bits = np.random.default_rng(0).integers(0, 2, (3, 20, 20))
    i, j = np.indices((20, 20)).reshape(2, -1, 1)
    cuts = oracle.cuts(sparse(gen.for_all_lower_bound(bits[0]), 0.02), np.c_[np.arange(20) != j, np.arange(20) == i])
    assert np.array_equal(np.round(cuts) - 18 - (i == j).ravel(), bits[0].ravel())
    sets, baseline = decoding_queries(bits.shape)
    cuts = oracle.cuts(sparse(gen.for_each_lower_bound(bits), 0.005), sets)
    assert np.array_equal(np.round(cuts - baseline), bits.ravel())

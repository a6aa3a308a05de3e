import math
import pickle
import re
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.certificate.certify import Certificate
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.methods import balanced
from dsgpu.sparsifiers.methods.balanced import Balanced
from support import oracle
from support.families import (
    AWKWARD,
    chain_of_cliques,
    lopsided,
    reweighted,
    several_components,
    small_graphs,
    with_edges,
)


@pytest.mark.parametrize("eps", [0.5, 0.3])
@pytest.mark.parametrize("family", AWKWARD)
def test_awkward_graphs_shrink_within_the_bound_and_keep_their_degrees(family, eps):
    g = AWKWARD[family]()
    result = dsgpu.sparsify(g, eps, rng=0)
    oracle.assert_certified(g, result, eps)
    assert oracle.degree_drift(g, result.graph) <= 1e-9


@pytest.mark.parametrize("family", ["kernel", "weak directed clusters", "several components", "nearly bipartite"])
def test_every_device_gives_a_certified_sparsifier(family, device):
    g = AWKWARD[family]().to(device)
    oracle.assert_certified(g, dsgpu.sparsify(g, 0.5, rng=0), 0.5)


@pytest.mark.parametrize("eps", [0.5, 0.3])
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: gen.complete(700), 2.2),
        (lambda: gen.complete(600, directed=True), 4.4),
        (lambda: gen.kernel(700, rng=0), 2.5),
        (lambda: gen.gravity(600, rng=0), 4.6),
    ],
)
def test_size_is_near_the_ramanujan_bound(make, limit, eps):
    g = make()
    result = dsgpu.sparsify(g, eps, rng=1)
    oracle.assert_certified(g, result, eps, shrunk_to=0.1)
    assert oracle.density(result, eps) <= limit


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 1.0, 4.0]), st.floats(0.5, 0.9))
def test_random_dense_graphs_are_certified(seed, directed, spread, eps):
    rng = np.random.default_rng(seed)
    src, dst = np.nonzero(rng.random((70, 70)) < rng.uniform(0.7, 1))
    g = reweighted(Graph.from_edges(src, dst, directed=directed), spread, seed=seed)
    result = dsgpu.sparsify(g, eps, rng=seed)
    oracle.assert_certified(g, result, eps)
    assert oracle.degree_drift(g, result.graph) <= 1e-9


@given(
    small_graphs(max_n=14, min_n=0),
    st.floats(0.1, 0.99),
    st.sampled_from(["balanced", "cycles", "electrical", "expander"]),
)
def test_tiny_graphs_of_any_shape_stay_within_the_bound(g, eps, method):
    result = dsgpu.sparsify(g, eps, method=method, rng=0)
    oracle.assert_subgraph(g, result)
    if result.graph.m < g.m:
        assert oracle.spectral_error(g, result.graph) <= result.bound <= eps
    else:
        assert result.note and result.bound == 0 and np.array_equal(result.graph.weight, g.weight)


@pytest.mark.parametrize("per_vertex", [3.2, 5, 20])
@pytest.mark.parametrize("family", ["kernel", "gravity", "barbell", "weak directed clusters", "several components"])
def test_a_budget_is_met_within_three_percent(family, per_vertex):
    g = AWKWARD[family]()
    budget = int(per_vertex * g.n)
    result = dsgpu.sparsify(g, edges=budget, rng=0)
    assert 0.97 * budget <= result.graph.m <= budget
    oracle.assert_certified(g, result, math.inf)
    assert oracle.degree_drift(g, result.graph) <= 1e-9


@pytest.mark.filterwarnings("ignore:the budget holds")
@pytest.mark.parametrize("family", ["kernel", "gravity", "barbell", "several components", "one-way bipartite"])
def test_too_small_a_budget_names_one_that_works(family, device):
    g = AWKWARD[family]().to(device)
    with pytest.raises(InputError, match="hold the graph together") as error:
        dsgpu.sparsify(g, edges=20, rng=0)
    least = int(re.search(r"at least (\d+)", str(error.value))[1])
    result = dsgpu.sparsify(g, edges=least, rng=0)
    assert result.graph.m <= least <= 3 * g.n
    assert connected_components(result.graph.to_scipy())[0] == connected_components(g.to_scipy())[0]
    assert oracle.spectral_error(g, result.graph) <= result.bound < math.inf


def test_a_budget_that_cannot_keep_degrees_says_so():
    with pytest.warns(UserWarning, match="degrees"):
        assert dsgpu.sparsify(gen.kernel(100, rng=0), edges=99, rng=0).graph.m == 99


@pytest.mark.parametrize("seed", range(12))
def test_bridges_survive_without_the_certificate(seed):
    g = chain_of_cliques(8, 40)
    result = dsgpu.sparsify(g, 0.6, certify=False, rng=seed)
    assert (result.error, result.bound) == (None, None) and result.graph.m < g.m / 2
    ends = np.arange(1, 8) * 40
    assert np.allclose(oracle.matrix(result.graph)[ends - 1, ends], 1, atol=0.35)
    assert oracle.spectral_error(g, result.graph) <= 0.6


def test_self_loops_and_labels_pass_through():
    g = several_components()
    result = dsgpu.sparsify(g.largest_component(), 0.5, rng=0)
    assert result.graph.labels.tolist() == list(range(150))
    assert np.array_equal(result.graph.to_scipy().diagonal(), g.to_scipy().diagonal()[:150])


def test_a_sparse_graph_comes_back_whole_with_a_note():
    result = dsgpu.sparsify(gen.grid(300, 300), 0.5)
    assert result.graph.m == 2 * 300 * 299 and "too sparse" in result.note and result.error == result.bound == 0


@pytest.mark.parametrize("method", ["balanced", "resistance", "electrical"])
def test_a_seed_gives_the_same_bits_at_any_thread_count(method):
    g, results = gen.kernel(700, rng=0), []
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        result = dsgpu.sparsify(g, edges=90_000, method=method, rng=5)
        results.append(pickle.dumps((result.kept, result.graph.weight.copy(), result.error)))
    assert results[0] == results[1]
    assert not np.array_equal(result.kept, dsgpu.sparsify(g, edges=90_000, method=method, rng=6, certify=False).kept)


def test_progress_is_reported_only_on_request(capsys):
    messages = []
    dsgpu.sparsify(gen.complete(100), 0.5, rng=0, progress=messages.append)
    assert "certified" in messages[-1] and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"eps": 0.5, "edges": 10}, "exactly one"),
        *[({"eps": eps}, "between 0 and 1") for eps in (0, 1, -0.1, math.nan, "0.3", True)],
        *[({"edges": edges}, "whole number") for edges in (-1, 2.5, math.inf)],
        ({"eps": 0.5, "method": "magic"}, "balanced, resistance"),
        ({"eps": 0.5, "preserve": "paths"}, "spectrum, cuts, walk"),
        ({"eps": 0.5, "method": "strength"}, "preserve='spectrum'"),
        ({"eps": 0.5, "beta": 2}, "only to preserve='cuts'"),
        ({"eps": 0.5, "preserve": "cuts", "beta": 0.5}, "at least 1"),
        ({"eps": 0.5, "method": "resistance"}, "covered by balanced, expander"),
        ({"eps": 0.5, "rng": "seed"}, "rng must be"),
        ({"eps": 0.5, "progress": 3}, "progress must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        dsgpu.sparsify(gen.complete(5, directed=True), **options)


def test_a_walk_sparsifier_keeps_the_stationary_distribution_and_out_degrees(device):
    g = with_edges(gen.gravity(250, rng=0), np.arange(250), np.arange(250), np.full(250, 3e4)).to(device)
    result = dsgpu.sparsify(g, 0.5, preserve="walk", rng=0)
    oracle.assert_subgraph(g, result)
    a, b = oracle.matrix(g, loops=True), oracle.matrix(result.graph, loops=True)
    assert result.graph.m < g.m / 5
    assert np.allclose(oracle.stationary(b), oracle.stationary(a), rtol=1e-6, atol=0)
    assert np.allclose(b.sum(1), a.sum(1), rtol=1e-9, atol=0)
    flows = [oracle.eulerian_flow(x) * (1 - np.eye(250)) for x in (a, b)]
    assert oracle.Spectrum(flows[0]).error(flows[1]) <= result.bound <= 0.5


@pytest.mark.long
def test_lopsided_graphs_never_end_larger_than_a_sample_that_had_room_to_spare():
    """Their error stays tiny down to budgets at which no sample can be fitted at all."""
    shares = []
    for seed in range(60):
        g, messages = lopsided(seed), []
        result = dsgpu.sparsify(g, 0.8, rng=seed, progress=messages.append)
        tried = re.findall(r"([\d,]+) edges: error ([\d.]+)", "\n".join(messages))
        roomy = [int(edges.replace(",", "")) for edges, error in tried if float(error) < 0.6]
        kept = int((result.graph.src != result.graph.dst).sum())
        assert kept <= min(roomy, default=g.m) and len(messages) <= 50, seed
        assert oracle.spectral_error(g, result.graph) <= result.bound + 1e-9 and result.bound <= 0.8, seed
        shares.append(result.graph.m / g.m)
    assert np.median(shares) < 0.4


def test_repairs_run_on_every_device(device):
    g = lopsided(1).to(device)
    with mock.patch.object(balanced, "boosted", side_effect=balanced.boosted) as boost:
        result = dsgpu.sparsify(g, 0.8, rng=1)
    assert boost.called and result.graph.device == device
    oracle.assert_certified(g, result, 0.8, shrunk_to=0.5)


@pytest.mark.parametrize("directed", [False, True])
def test_mending_lowers_an_outlying_error_with_the_same_edges_and_degrees(directed, device):
    g = gen.geometric(120, 0.6, directed=directed, rng=0)
    method = Balanced(adjacency_of(g.to(device)), np.random.default_rng(0))
    sample = method.sample(g.m // 4)
    inside = (sample.graph.src < 30) & (sample.graph.dst < 30)
    skewed = sample._replace(graph=sample.graph.with_weight(sample.graph.weight * (1 + 5 * inside)))
    skewed = skewed._replace(graph=method.fit(skewed).graph)
    comparison = Certificate(method.graph, skewed.graph, skewed.graph, method.rng)
    aim = 0.8 * comparison.estimate()
    mended = method.reweighted(skewed, comparison.worst_directions(3), aim)
    before, after = (
        dsgpu.Graph.from_edges(*map(oracle.host, (h.src, h.dst, h.weight)), n=g.n, directed=directed)
        for h in (skewed.graph, mended.graph)
    )
    assert after.m == before.m <= g.m // 4
    assert oracle.degree_drift(g, after) <= 1e-9
    assert oracle.spectral_error(g, after) < 0.95 * oracle.spectral_error(g, before)

import contextlib
import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.certificate.certify import FAILURE_PROBABILITY, Certificate, failure_shares
from dsgpu.certificate.pencil import Unresolvable
from dsgpu.graph import adjacency_of
from support import oracle
from support.families import AWKWARD, reweighted, small_graphs, with_edges


def assert_brackets(g, h):
    result, true = dsgpu.measure(g, h, rng=0), oracle.spectral_error(g, h)
    assert 0.97 * true - 1e-9 <= result.error <= true * (1 + 1e-6) + 1e-9
    assert true <= result.bound <= 1.25 * true + 1e-9


@pytest.mark.parametrize("family", ["kernel", "barbell", "weak clusters", "wide weights", "huge weights"])
def test_another_tools_output_is_measured(family, device):
    g = AWKWARD[family]()
    keep = np.random.default_rng(0).random(g.m) < 0.2
    h = Graph.from_edges(g.src[keep], g.dst[keep], 5 * g.weight[keep], n=g.n, directed=False)
    assert_brackets(g.to(device), h)


@pytest.mark.parametrize("g", [gen.grid(1200), gen.grid(30, 30), reweighted(gen.grid(30, 30), 3)], ids=repr)
def test_slowly_mixing_graphs_are_measured(g):
    assert_brackets(g, reweighted(g, 0.1, seed=1))


def test_a_circulation_around_a_long_ring_is_a_large_error():
    g = gen.one_way_ring(400)
    assert_brackets(g, reweighted(g, 0, 1.01))
    assert dsgpu.measure(g, reweighted(g, 0, 1.01)).error > 1


@given(small_graphs(directed=False), st.integers(0, 99))
def test_any_reweighting_of_a_small_graph_is_bracketed(g, seed):
    if oracle.matrix(g).any():
        assert_brackets(g, reweighted(g, 1.0, seed=seed))


def test_a_dropped_bridge_is_an_error_of_one():
    g = gen.barbell(100, bridge=1e-7)
    assert dsgpu.measure(g, gen.disjoint_union(gen.complete(100), gen.complete(100))).error == pytest.approx(1)


def test_the_error_is_infinite_where_it_truly_is():
    apart, flows = gen.disjoint_union(gen.complete(5), gen.complete(5)), gen.gravity(20, rng=0)
    for g, h in (
        (apart, gen.barbell(5)),
        (flows, reweighted(flows, 0.01)),
        (gen.complete(3), with_edges(gen.complete(3, directed=True), [0], [1], [1])),
    ):
        result = dsgpu.measure(g, h)
        assert result.error == result.bound == math.inf


def test_equal_graphs_have_no_error_whatever_their_form():
    g = nx.relabel_nodes(nx.karate_club_graph(), str)
    shuffled = nx.Graph(list(g.edges(data=True))[::-1])
    for h in (g, shuffled, g.to_directed()):
        assert dsgpu.measure(g, h).bound <= 1e-9


def test_different_vertices_are_refused():
    with pytest.raises(InputError, match="same vertices"):
        dsgpu.measure(gen.complete(4), gen.complete(5))
    with pytest.raises(InputError, match="lacks"):
        dsgpu.measure(nx.path_graph("abc"), nx.path_graph("abd"))


def test_a_false_bound_is_never_certified_even_with_one_hidden_direction():
    g = gen.barbell(120)
    h = with_edges(reweighted(g, 0.05), [119], [120], [0.3])
    first, second, true = adjacency_of(g), adjacency_of(h), oracle.spectral_error(g, h)
    for seed in range(15):
        comparison = Certificate(first, second, second, np.random.default_rng(seed))
        assert not comparison.certify(0.995 * true, 1e-3)
        assert comparison.certify(1.02 * true, 1e-3)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("bridge", [1.0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-16, 1e-30])
def test_the_plain_diagonal_never_certifies_past_a_weak_cut(bridge, directed):
    def halves(across):
        a = np.kron(np.eye(2), 1 - np.eye(40))
        a[0, 40] = a[40, 0] = across
        return adjacency_of(Graph.from_numpy(a, directed=directed))

    g, h = halves(bridge), halves(1.6 * bridge)
    for seed in range(10):
        with contextlib.suppress(Unresolvable):
            assert not Certificate(g, h, h, np.random.default_rng(seed), jacobi=True).certify(0.5, 1e-3)
    if bridge == 1:
        assert Certificate(g, h, h, np.random.default_rng(0), jacobi=True).certify(0.7, 1e-3)


def test_retries_share_the_failure_probability():
    assert sum(itertools.islice(failure_shares(), 10_000)) <= FAILURE_PROBABILITY == 1e-3


@pytest.mark.parametrize("family", ["gravity", "barbell", "weak clusters", "tiny weights", "several components"])
def test_resistances_of_edges_are_exact_on_small_graphs(family, device):
    g = AWKWARD[family]()
    exact = oracle.Spectrum(oracle.matrix(g)).resistances()[g.src, g.dst]
    assert np.allclose(oracle.host(dsgpu.effective_resistances(g.to(device))), exact, rtol=1e-4, atol=0)


def test_resistances_of_pairs_on_a_long_path(device):
    g = gen.disjoint_union(gen.grid(20_000), gen.grid(3)).to(device)
    found = dsgpu.effective_resistances(g, [(0, 19_999), (5, 5), (70, 7), (0, 20_001)], rtol=1e-6)
    assert np.allclose(oracle.host(found), [19_999, 0, 63, math.inf], rtol=1e-6)


@pytest.mark.parametrize(
    ("radius", "directed", "rtol"), [(0.025, False, 0.4), (0.07, False, 0.4), (0.07, True, 0.1), (0.2, False, 0.03)]
)
def test_projected_resistances_meet_their_tolerance(radius, directed, rtol):
    g = gen.geometric(1600, radius, directed=directed, rng=0)
    a = oracle.matrix(g)
    exact = oracle.Spectrum((a + a.T) / 2).resistances()
    assert np.allclose(dsgpu.effective_resistances(g, rtol=rtol, rng=0), exact[g.src, g.dst], rtol=rtol, atol=0)


def test_projected_resistances_of_any_pairs(device):
    g, pairs = gen.geometric(1600, 0.2, rng=0), np.random.default_rng(0).integers(0, 1600, (3000, 2))
    pairs[0] = 5
    exact = oracle.Spectrum(oracle.matrix(g)).resistances()[*pairs.T]
    found = oracle.host(dsgpu.effective_resistances(g.to(device), pairs, rtol=0.3, rng=0))
    assert np.allclose(found, exact, rtol=0.3, atol=1e-12)


@pytest.mark.parametrize(("pairs", "message"), [([(0, 9)], "out of range"), ([0, 1, 2], "shape")])
def test_bad_pairs_are_named(pairs, message):
    with pytest.raises(InputError, match=message):
        dsgpu.effective_resistances(gen.complete(4), pairs)

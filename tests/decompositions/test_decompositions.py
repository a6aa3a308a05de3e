"""Each decomposition against its definition."""

import math

import numpy as np
import pytest
from hypothesis import given

import dsgpu
from dsgpu import InputError, decompositions
from dsgpu import generators as gen
from support import families, oracle

LARGER = {
    "geometric": lambda: gen.geometric(500, 0.12, rng=0),
    "directed": lambda: gen.geometric(400, 0.09, directed=True, rng=0),
    "weak clusters": lambda: gen.weak_clusters(4, 60, coupling=1e-6, rng=0),
    "several components": families.several_components,
}


def symmetric(g):
    return (oracle.matrix(g) + oracle.matrix(g).T) / 2


def cut_weight(a, part):
    return a[part[:, None] != part].sum() / 2


@given(families.small_graphs())
def test_certified_conductances_hold_by_brute_force(g):
    found, a = decompositions.expanders(g, 0.25, rng=0), symmetric(g)
    assert sorted(set(found.part)) == list(range(len(found.conductance)))
    for number, bound in enumerate(found.conductance):
        inner = a[np.ix_(*[found.part == number] * 2)]
        sets = oracle.proper_subsets(len(inner))
        volumes = np.minimum(sets @ inner.sum(axis=1), ~sets @ inner.sum(axis=1))
        assert 0 < bound <= (oracle.cuts(inner, sets) / volumes).min(initial=1) + 1e-9


@pytest.mark.parametrize("name", LARGER)
def test_expanders_cut_little_and_have_the_gap_that_they_claim(name):
    g, phi = LARGER[name](), 0.05
    found, a = decompositions.expanders(g, phi, rng=0), symmetric(g)
    assert cut_weight(a, found.part) <= phi * math.log2(g.n) * a.sum() / 2 and len(found.conductance) > 1
    for number in np.flatnonzero(np.bincount(found.part) > 1):
        assert (
            phi**2 / 6 <= found.conductance[number] <= oracle.modes(a[np.ix_(*[found.part == number] * 2)], 2)[0][1] / 2
        )


def assert_short_cycles(g, cycles):
    src, dst, used = oracle.host(g.src), oracle.host(g.dst), [edge for cycle in cycles for edge in cycle.tolist()]
    assert len(set(used)) == len(used) >= (src != dst).sum() - 2 * g.n
    for cycle in map(oracle.host, cycles):
        ends = [{src[edge], dst[edge]} for edge in cycle]
        assert 2 <= len(cycle) == len(set.union(*ends)) <= 2 * math.log2(g.n)
        assert set(np.unique([src[cycle], dst[cycle]], return_counts=True)[1]) == {2}
        assert all(ends[k] & ends[k - 1] for k in range(len(ends)))


@given(families.small_graphs(max_n=14))
def test_cycles_are_closed_disjoint_and_short(g):
    assert_short_cycles(g, decompositions.short_cycles(g))


def assert_balls(g, part, diameter):
    a = symmetric(g)
    assert oracle.Spectrum(a).resistances()[part[:, None] == part].max() <= diameter * (1 + 1e-9)
    assert cut_weight(a, part) <= 8 * g.n * math.log(g.n) / diameter


@pytest.mark.parametrize("projected", [False, True])
@pytest.mark.parametrize("name", LARGER)
def test_balls_have_small_diameter_and_cut_little(name, projected, monkeypatch):
    if projected:
        monkeypatch.setattr("dsgpu.linalg.resistance._DENSE_VERTICES", 0)
    g = LARGER[name]()
    diameter = 16 / np.median(symmetric(g).sum(axis=1))
    part = decompositions.resistance_balls(g, diameter, rng=0).part
    assert_balls(g, part, diameter)
    assert part.max() > 0 and cut_weight(symmetric(g), part) <= 0.15 * symmetric(g).sum()


@given(families.small_graphs())
def test_exact_strengths_are_the_brute_force_ones(g):
    a = oracle.matrix(g)
    true = np.where(g.src == g.dst, np.inf, oracle.strengths(a + a.T if g.directed else a)[g.src, g.dst])
    assert np.allclose(dsgpu.edge_strengths(g, exact=True), true, 1e-9, 0)


def test_decompositions_come_back_on_the_graphs_device(device):
    g = gen.barbell(12).to(device)
    parts = decompositions.expanders(g, 0.1, rng=0).part, decompositions.resistance_balls(g, 0.9, rng=0).part
    for part in parts:
        assert type(part) is type(g.weight) and part.tolist() in ([0] * 12 + [1] * 12, [1] * 12 + [0] * 12)
    assert_short_cycles(g, decompositions.short_cycles(g))
    assert set(dsgpu.edge_strengths(g, exact=True).tolist()) == {1, 11}


def test_bad_arguments_are_named():
    for call, message in (
        (lambda: decompositions.expanders(gen.grid(3), 2), "phi"),
        (lambda: decompositions.resistance_balls(gen.grid(3), 0), "diameter"),
        (lambda: dsgpu.edge_strengths(gen.grid(1001), exact=True), "1,000 vertices"),
    ):
        with pytest.raises(InputError, match=message):
            call()

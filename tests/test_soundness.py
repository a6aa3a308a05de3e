"""No wrong number across weak cuts or deep wells: known hard cases, and a slice of the benchmark's sweep."""

import dataclasses
import itertools
import math

import numpy as np
import pytest

import dsgpu
from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.sparsifiers.driver import checked
from dsgpu.sparsifiers.fit.degrees import balance_weak_cuts
from support import exact, oracle, soundness

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
long = pytest.mark.long


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 60), marks=long)], ids=["quick", "long"])
@pytest.mark.parametrize("check", soundness.CHECKS, ids=lambda check: check.__name__)
def test_a_slice_of_the_sweep_has_no_wrong_answer(check, seeds):
    seeds = seeds[: len(seeds) // 6] if check in soundness.LARGE_CHECKS else seeds
    found = soundness.judge(check, seeds)
    assert found.faults == [] and sum(found.counts.values()) == len(seeds)


@long
@pytest.mark.parametrize(
    ("check", "paths"),
    [
        ("large_graphs", {"summary", "float32 products", "certificate by multigrid", "certificate by the diagonal"}),
        ("large_kernels", {"summary", "float32 products"}),
        ("gravity_models", {"tree of blocks", "coarse sums of a gravity model"}),
        ("lattices", {"lattice", "direct pairs beside a lattice", "coarse sums of a kernel", "hierarchical basis"}),
        ("outliers", {"summary", "outliers held", "hierarchical basis"}),
    ],
)
def test_the_large_cases_take_the_paths_that_they_are_for(check, paths):
    assert paths <= soundness.judge(getattr(soundness, check), range(6)).paths.keys()


@pytest.mark.parametrize(
    ("check", "seeds"),
    [("cuts", [162]), ("measure", [547, 654, 830, 963, 1819]), ("solve", [131]), ("walk", [183, 232, 941])],
)
def test_cases_between_the_ordinary_and_the_stiff(check, seeds):
    assert soundness.judge(getattr(soundness, check), seeds)[0]["right"] == len(seeds)


def test_nothing_depends_on_divide_and_conquer_converging(monkeypatch):
    def failing(matrix):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    g = gen.kernel(200, rng=0)
    expected = dsgpu.spectral_embedding(g, 4).values
    with monkeypatch.context() as patched:
        patched.setattr(np.linalg, "eigh", failing)
        result = dsgpu.sparsify(g, 0.5, modes=3, rng=0)
        assert dsgpu.spectral_embedding(g, 4).values == pytest.approx(expected, abs=1e-8)
    true = exact.Spectrum(oracle.matrix(g)).error(oracle.matrix(result.graph))
    assert true <= result.bound <= 0.5 and result.graph.m < g.m / 2


@pytest.mark.parametrize("barrier", [30, 34, 40, 52, 56])
@pytest.mark.parametrize("seed", range(3))
def test_a_walks_bound_holds_for_the_chain_that_is_returned_across_deep_wells(barrier, seed):
    assert_walk_bound_holds(barrier, seed, "cpu")


def test_a_walk_across_deep_wells_is_polished_on_either_device(device):
    assert_walk_bound_holds(56, 2, device)


@pytest.mark.parametrize("barrier", [70, 200])
def test_a_chain_that_is_kept_whole_says_that_it_exceeds_the_budget(barrier):
    a = metropolis_band(barrier, 0)[0]
    with pytest.warns(dsgpu.DsgpuWarning, match="more edges than were asked for"):
        result = dsgpu.sparsify(a, edges=1000, preserve="walk", rng=0)
    assert np.array_equal(oracle.matrix(result.graph), a) and result.bound == 0


def metropolis_band(barrier, seed):
    """Two wells, and each state's energy."""
    energy = barrier * np.sin(np.linspace(0, np.pi, 120)) ** 2 + np.random.default_rng(seed).normal(0, 0.3, 120)
    gap = abs(np.arange(120)[:, None] - np.arange(120))
    return ((gap > 0) & (gap <= 15)) * np.exp(np.minimum(energy[:, None] - energy, 0)), energy


def assert_walk_bound_holds(barrier, seed, device):
    a, energy = metropolis_band(barrier, seed)
    result = dsgpu.sparsify(Graph.from_numpy(a).to(device), 0.7, preserve="walk", rng=seed)
    assert result.graph.device == device
    b, scale = oracle.matrix(result.graph), np.exp(-energy)[:, None]
    assert exact.Spectrum(scale * a).error(scale * b) <= result.bound <= 0.7
    assert result.graph.m < np.count_nonzero(a) / 2 and np.allclose(b.sum(axis=1), a.sum(axis=1), 1e-14, 0)


@pytest.mark.parametrize("failures", [1, 3, 99])
def test_a_sample_that_does_not_settle_is_drawn_again_and_never_certified(failures, monkeypatch):
    g, calls = gen.weak_clusters(2, 90, coupling=1e-11, directed=True, rng=0), itertools.count()

    def unsettled(fitted, target, is_held):
        crossing = (fitted.src < 90) & (fitted.dst >= 90)
        return (
            balance_weak_cuts(fitted, target)
            if next(calls) >= failures
            else fitted.with_weight(fitted.weight * (1 + crossing))
        )

    monkeypatch.setattr("dsgpu.sparsifiers.methods.balanced.balance_weak_cuts", unsettled)
    result = dsgpu.sparsify(g, 0.8, rng=0)
    if failures > 3:
        assert result.graph.m == g.m and result.bound == 0 and "net flow" in result.note
    else:
        true = exact.Spectrum(oracle.matrix(g)).error(oracle.matrix(result.graph))
        assert true <= result.bound <= 0.8 and result.graph.m < g.m / 2


@pytest.mark.parametrize("seed", range(92, 100))
def test_cuts_are_kept_across_a_cut_lighter_than_the_fits_tolerance(seed):
    g = gen.weak_clusters(2, 50, coupling=2e-11, directed=True, rng=seed)
    result, sides = dsgpu.sparsify(g, 0.5, preserve="cuts", rng=seed), np.arange(100) // 50 == [[0], [1]]
    ratios = exact.cuts(oracle.matrix(result.graph), sides) / exact.cuts(oracle.matrix(g), sides)
    assert abs(ratios - 1).max() <= result.bound <= 0.5 and result.error <= result.bound and result.graph.m < 0.8 * g.m


@pytest.mark.parametrize("coupling", [1e-7, 1e-11, 3e-13])
def test_a_walk_sparsifier_keeps_the_mass_of_weak_clusters(coupling):
    g = gen.weak_clusters(2, 60, coupling=coupling, directed=True, rng=0)
    h = dsgpu.sparsify(g, 0.5, preserve="walk", rng=0).graph
    assert h.m < g.m / 2 and np.allclose(*(exact.stationary(oracle.matrix(x)) for x in (g, h)), 1e-6, 0)


def two_cliques(forward, backward):
    a = np.kron(np.eye(2), np.ones((10, 10))) * np.random.default_rng(0).lognormal(size=(20, 20))
    a[0, 10], a[10, 0] = forward, backward
    return a


@pytest.mark.parametrize("bridge", [1e-4, 1e-8, 1e-10, 1e-12])
def test_measure_sees_what_happens_on_a_bridge(bridge):
    a = two_cliques(bridge, bridge)
    lacking, scaled = (dsgpu.measure(a, two_cliques(*ends), rng=0) for ends in ((bridge, 0), (1.5 * bridge,) * 2))
    assert lacking.bound == math.inf and lacking.note
    assert scaled.error == pytest.approx(0.5, rel=0.01) and 0.5 <= scaled.bound < 0.55


@pytest.mark.parametrize("method", ["balanced", "resistance", "expander", "cycles", "electrical"])
@pytest.mark.parametrize("share", [1e-13, 1e-24, 1e-30])
def test_every_method_is_certified_across_any_cut(share, method):
    for g in (gen.weak_clusters(2, 40, coupling=share, rng=3), gen.barbell(25, bridge=share)):
        result = dsgpu.sparsify(g, 0.5, method=method, rng=3)
        true = exact.Spectrum(oracle.matrix(g)).error(oracle.matrix(result.graph))
        assert result.error - 1e-6 <= true <= result.bound + 1e-9 <= 0.5 + 1e-9


def test_a_budget_by_strength_survives_weights_over_hundreds_of_orders():
    points = np.random.default_rng(0).random((120, 2))
    a = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 0.002) * ~np.eye(120, dtype=bool)
    result = dsgpu.sparsify(a, edges=2600, preserve="cuts", method="strength", rng=0)
    assert result.graph.m <= 2600 and np.isfinite(result.graph.weight).all()
    assert result.error >= 0 and (result.bound is None or result.error <= result.bound)


@pytest.mark.parametrize("error", [0.9, math.nan])
def test_the_last_check_withdraws_a_bound_that_the_error_contradicts(error):
    result = dataclasses.replace(dsgpu.sparsify(gen.complete(60), 0.5, rng=0), error=error)
    with pytest.warns(UserWarning, match="contradicts"):
        assert checked(result).bound is None


@pytest.mark.parametrize("n", [63, 400, pytest.param(2000, marks=long)])
@pytest.mark.parametrize("seed", range(4))
def test_deep_wells_get_every_entry_right(n, seed):
    a, target = soundness.wells(np.random.default_rng(seed), n, 100.0), np.arange(n) == 0
    assert np.allclose(dsgpu.stationary_distribution(a), exact.stationary(a), 1e-6, 0)
    assert np.allclose(dsgpu.hitting_times(a, 0), exact.until_absorbed(a, target, a.sum(axis=1)), 1e-6, 0)


@pytest.mark.long
def test_a_long_birth_death_chain_is_right_too():
    n = 20_000
    energy = 60 * np.sin(np.linspace(0, 2 * np.pi, n)) ** 2
    up, down, states = np.exp(np.minimum(-np.diff(energy), 0)), np.exp(np.minimum(np.diff(energy), 0)), np.arange(n)
    stay = 2 - np.r_[up, 0] - np.r_[0, down]
    g = Graph.from_edges(
        np.r_[states[:-1], states[1:], states], np.r_[states[1:], states[:-1], states], np.r_[up, down, stay]
    )
    assert np.allclose(dsgpu.stationary_distribution(g), np.exp(-energy) / np.exp(-energy).sum(), 1e-6, 0)


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wrong", "refused"])
def test_the_two_wells_files(name, data):
    g = dsgpu.read(data / "failing" / f"two-wells-{name}.csv")
    a = oracle.matrix(g, loops=True)
    assert np.allclose(dsgpu.stationary_distribution(g), exact.stationary(a), 1e-6, 0)
    assert np.allclose(dsgpu.hitting_times(g, 0), exact.until_absorbed(a, np.arange(g.n) == 0, a.sum(axis=1)), 1e-6, 0)


def test_a_walk_whose_error_is_blurred_by_its_charge_says_so():
    rng = np.random.default_rng(284)
    result = soundness._sparsified(soundness._chain(rng), rng, True, preserve="walk")[0]
    assert result.error > 0.7 * result.bound or result.note is not None

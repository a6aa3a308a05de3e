"""What people compute on the small graph agrees with the large one, or they are told."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import rbf_kernel

import dsgpu
from dsgpu import Graph, InputError, implicit
from dsgpu import generators as gen
from dsgpu.sparsifiers.optimise import slopes
from support import exact, families, oracle, soundness, unformed

long = pytest.mark.long


def assert_totals_kept(a, h, groups):
    assert np.allclose(
        oracle.group_totals(oracle.matrix(h, loops=True), groups), oracle.group_totals(a, groups), 1e-8, 0
    )


@pytest.mark.parametrize("name", ["kernel", "gravity", "weak directed clusters", "wide weights", "several components"])
def test_group_totals_are_kept_with_the_degrees_and_the_certificate(name):
    g = families.AWKWARD[name]()
    groups = np.minimum(np.random.default_rng(0).geometric(0.25, g.n), 12)
    result = dsgpu.sparsify(g, 0.5, groups=groups, rng=0)
    oracle.assert_certified(g, result, 0.5, shrunk_to=0.4)
    assert_totals_kept(oracle.matrix(g, loops=True), result.graph, groups)
    assert oracle.degree_drift(g, result.graph) <= 1e-9


def test_groups_and_high_effort_run_on_every_device(device, monkeypatch):
    monkeypatch.setattr(slopes, "_MOST_STEPS", 24)
    g, groups = gen.kernel(60, rng=0), np.arange(60) % 3
    result = dsgpu.sparsify(g.to(device), edges=450, groups=groups, effort="high", rng=0)
    oracle.assert_certified(g.to(device), result, dsgpu.sparsify(g, edges=450, groups=groups, rng=0).bound - 0.005, 0.3)
    assert_totals_kept(oracle.matrix(g), result.graph, groups)


@pytest.mark.parametrize("kind", ["kernel", "projection", "two steps", "chunks"])
def test_groups_and_modes_work_together_on_implicit_graphs(kind):
    g, a = unformed.KINDS[kind](600, np.random.default_rng(0))
    groups = np.minimum(np.random.default_rng(0).geometric(0.4, 600), 9)
    modes = {"kernel": 3, "chunks": 3}.get(kind)
    result = dsgpu.sparsify(g, 0.8, groups=groups, modes=modes, rng=0)
    b = oracle.matrix(result.graph)
    assert_totals_kept(a, result.graph, groups)
    assert oracle.Spectrum(a - np.diag(a.diagonal())).error(b) <= result.bound <= 0.8 and result.graph.m < 600**2 / 4
    assert modes is None or oracle.overlap(a, b, modes) >= 0.965
    assert dsgpu.compare(g, result, groups=groups, modes=3, rng=0).group_totals <= 1e-8


def test_groups_come_as_arrays_mappings_or_series_and_too_many_keep_the_graph_whole():
    frame = gen.gravity(100, rng=0).to_pandas().astype({"source": str, "target": str})
    g = Graph.from_pandas(frame)
    mapping = {label: label[-1] > "4" for label in g.labels[::-1]}
    forms = mapping, pd.Series(mapping), [mapping[label] for label in g.labels]
    first, *others = (families.labelled_edges(dsgpu.sparsify(g, 0.6, groups=form, rng=0).graph) for form in forms)
    assert others == [first] * 2 and len(first[2]) < g.m / 3
    whole = dsgpu.sparsify(g, 0.5, groups=np.arange(100))
    assert whole.graph.m == g.m and "groups" in whole.note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [0, 1]}, "one entry for each"),
        ({"groups": {0: "a"}}, "no group for 29"),
        ({"groups": [np.nan] * 30}, "NaN"),
        ({"groups": [0] * 30, "preserve": "walk"}, "only with"),
        ({"modes": 3, "method": "cycles"}, "only with"),
        ({"effort": "high", "preserve": "cuts"}, "only with"),
        ({"effort": "high", "certify": False}, "certify"),
        ({"effort": "low"}, "normal, high"),
        ({"modes": 0}, "at least 1"),
        ({"modes": 31}, "at most"),
        ({"groups": np.arange(30), "eps": None, "edges": 200}, "fewer groups"),
    ],
)
def test_an_unsupported_combination_is_a_clear_error(options, message):
    with pytest.raises(InputError, match=message):
        dsgpu.sparsify(gen.complete(30), **{"eps": 0.5, **options})


@pytest.mark.real_data
@long
@pytest.mark.parametrize("name", ["wiod-2011", "irs-county-migration-0506"])
def test_real_flows_keep_their_totals_in_few_more_edges(name, data):
    g = dsgpu.read(data / "graphs" / f"{name}.csv.gz")
    groups = [label[: 3 if name.startswith("wiod") else 2] for label in g.labels]
    result = dsgpu.sparsify(g, 0.3, groups=groups, rng=0)
    oracle.assert_certified(g, result, 0.3)
    assert_totals_kept(oracle.matrix(g, loops=True), result.graph, groups)
    # One unlucky draw can end a search at half as many edges again, so the size is judged over several seeds.
    sizes = [dsgpu.sparsify(g, 0.3, groups=groups, rng=seed).graph.m for seed in range(1, 5)]
    assert np.median([result.graph.m, *sizes]) <= 1.35 * dsgpu.sparsify(g, 0.3, rng=0).graph.m


@pytest.mark.filterwarnings("ignore:keeping the 10")
@pytest.mark.parametrize(("gamma", "share"), [(1, 0.03), (0.5, 0.15), (0.2, 1)])
@pytest.mark.long
def test_the_digits_keep_their_slow_modes(gamma, share):
    a = rbf_kernel(points := load_digits().data / 16, gamma=gamma) * ~np.eye(1797, dtype=bool)
    for g in (Graph.from_numpy(a), implicit.kernel(points, gamma=gamma)):
        result = dsgpu.sparsify(g, 0.5, modes=10, rng=0)
        true = oracle.overlap(a, b := result.graph.to_numpy(), 10)
        assert true >= 0.965 and result.overlap == pytest.approx(true, abs=0.01)
        assert result.graph.m <= share * 1797 * 898 and oracle.Spectrum(a).error(b) <= result.bound + 1e-9 <= 0.5 + 1e-9
        assert (result.graph.m > 1797 * 449) == ("spectral_embedding" in (result.note or ""))


def test_a_budget_that_loses_the_modes_warns_and_compare_names_the_remedies():
    a = rbf_kernel(load_digits().data[:500] / 16, gamma=0.2)
    with pytest.warns(UserWarning, match="overlap.*spectral_embedding"):
        result = dsgpu.sparsify(a, edges=5000, modes=10, rng=0)
    groups, b = np.arange(500) % 25, result.graph.to_numpy()
    report, totals = (
        dsgpu.compare(a, result.graph, groups=groups, rng=0),
        [oracle.group_totals(x, groups) for x in (a, b)],
    )
    assert [result.overlap, report.overlap] == pytest.approx([oracle.overlap(a, b, 10)] * 2, abs=0.03)
    assert report.group_totals == pytest.approx(abs(totals[1] / totals[0] - 1).max()) and report.degrees < 1e-9
    assert report.pagerank == pytest.approx(abs(dsgpu.pagerank(a) - dsgpu.pagerank(b)).sum(), abs=1e-6)
    assert "modes=10" in str(report) and "groups=" in str(report) and "overlap" in report._repr_html_()


def test_compare_takes_another_tools_graph_and_a_chain(device):
    g = gen.gravity(80, rng=0)
    a = oracle.matrix(g)
    thresholded = a * (a > np.median(a, axis=1, keepdims=True))
    report = dsgpu.compare(g.to(device), thresholded, modes=3, rng=0)
    assert report.error == np.inf and report.degrees > 0.05 and report.group_totals is None
    assert report.stationary == pytest.approx(
        abs(oracle.stationary(thresholded) / oracle.stationary(a) - 1).max(), rel=1e-4
    )
    chain = dsgpu.compare(g, dsgpu.sparsify(g, 0.6, preserve="walk", rng=0), modes=3, rng=0)
    assert dict(chain.lines)["stationary"] == "kept" and "as a chain" in dict(chain.lines)


HARD_SPECTRA = {
    "repeated": lambda: gen.grid(25, 25),
    "complete": lambda: gen.complete(450),
    "long path": lambda: gen.grid(1500),
    "weak clusters": lambda: gen.weak_clusters(5, 100, coupling=1e-18, rng=0),
    "many components": lambda: gen.disjoint_union(*[gen.grid(9, 9)] * 6, Graph.from_edges([], [], n=2, directed=False)),
    "directed": lambda: gen.geometric(700, 0.1, directed=True, rng=0),
}


@pytest.mark.parametrize("name", HARD_SPECTRA)
@pytest.mark.parametrize("k", [1, 13, 22])
def test_the_embedding_is_a_dense_solvers(name, k):
    g = HARD_SPECTRA[name]()
    found, (values, vectors) = dsgpu.spectral_embedding(g, k), oracle.modes(oracle.matrix(g), g.n)
    assert np.allclose(found.values, values[:k], 0, 1e-6) and np.allclose(found.vectors.T @ found.vectors, np.eye(k))
    residuals = np.linalg.norm((values[:, None] - found.values) * (vectors.T @ found.vectors), axis=0)
    assert residuals.max() <= found.residual + 1e-10 <= 1e-6


@given(families.small_graphs())
def test_the_whole_spectrum_of_any_small_graph(g):
    assert np.allclose(dsgpu.spectral_embedding(g, g.n).values, oracle.modes(oracle.matrix(g), g.n)[0], 0, 1e-9)


def test_the_embedding_iterates_on_every_device(device):
    g = gen.geometric(420, 0.15, rng=0)
    assert np.allclose(
        oracle.host(dsgpu.spectral_embedding(g.to(device), 4).values), oracle.modes(oracle.matrix(g), 4)[0], 0, 1e-6
    )


def test_a_reversible_chain_stays_reversible_and_can_be_measured():
    a = oracle.matrix(gen.kernel(200, rng=0)) + np.eye(200)
    chain = a / a.sum(axis=1, keepdims=True)
    result = dsgpu.sparsify(chain, 0.5, preserve="walk", rng=0)
    flow = result.graph.to_numpy() * a.sum(axis=1, keepdims=True)
    true = oracle.Spectrum(a - np.eye(200)).error(flow - np.diag(flow.diagonal()))
    assert np.allclose(flow, flow.T, 1e-7, 0) and result.graph.m < 200**2 / 5 and true <= result.bound <= 0.5
    found = dsgpu.measure(chain, 3 * result.graph.to_numpy(), preserve="walk", rng=0)
    assert found.error == pytest.approx(true, rel=0.03) and true <= found.bound


def test_an_absorbing_chain_keeps_what_its_note_says():
    a = np.random.default_rng(0).lognormal(size=(200, 200))
    a[:3] = np.eye(3, 200)
    with pytest.warns(UserWarning, match="197 states are transient"):
        result = dsgpu.sparsify(a, 0.5, preserve="walk", rng=0)
    chains = [x / x.sum(axis=1, keepdims=True) for x in (a, result.graph.to_numpy())]
    visits = [np.linalg.solve(np.eye(197) - p[3:, 3:].T, np.ones(197)) for p in chains]
    assert np.allclose(*visits, 1e-6) and np.allclose(
        *(v @ p[3:, :3] for v, p in zip(visits, chains, strict=True)), 1e-6
    )
    assert result.graph.m < 200**2 / 5
    assert dsgpu.measure(a, result.graph, preserve="walk", rng=0).error == pytest.approx(result.error, rel=0.05)


@pytest.mark.parametrize("iterating", [False, True])
@pytest.mark.parametrize("seed", [*range(4), 208])
def test_small_hitting_probabilities_are_accurate_or_refused(seed, iterating, monkeypatch):
    if iterating:  # as a chain too large to eliminate at once is
        monkeypatch.setattr("dsgpu.solvers.strategy._TINY", 0)
        monkeypatch.setattr("dsgpu.solvers.strategy._FEW", 0)
        monkeypatch.setattr("dsgpu.solvers.strategy._FLOPS_PER_ARC", 0)
    a = soundness._chain(rng := np.random.default_rng(seed))
    target, avoid = (np.arange(len(a)) == vertex for vertex in rng.choice(len(a), 2, replace=False))
    true = exact.until_absorbed(a, target | avoid, a @ target) + target
    assert np.allclose(dsgpu.hitting_probabilities(a, target, avoid=avoid), true, 1e-6, 0)


@pytest.mark.parametrize("name", ["kernel", "gravity", "directed barbell", "weak clusters", "several components"])
def test_high_effort_keeps_every_promise_and_is_never_worse(name):
    g = families.AWKWARD[name]()
    normal, high = (dsgpu.sparsify(g, 0.4, effort=effort, rng=0) for effort in ("normal", "high"))
    oracle.assert_certified(g, high, 0.4, shrunk_to=0.3)
    assert oracle.degree_drift(g, high.graph) <= 1e-9
    assert high.graph.m <= (1 if name == "weak clusters" else 0.85) * normal.graph.m


@pytest.mark.parametrize("directed", [False, True])
def test_high_effort_by_block_products_keeps_fewer_edges(directed, monkeypatch):
    monkeypatch.setattr(slopes, "DENSE_VERTICES", 0)
    monkeypatch.setattr(slopes.Tracked, "steps", 24)
    g = gen.geometric(300, 0.5, directed=directed, rng=0)
    high = dsgpu.sparsify(g, 0.4, effort="high", rng=0)
    oracle.assert_certified(g, high, 0.4, shrunk_to=0.3)
    assert high.graph.m <= 0.87 * dsgpu.sparsify(g, 0.4, rng=0).graph.m


def test_high_effort_by_block_products_lowers_the_error_of_a_budget(device, monkeypatch):
    monkeypatch.setattr(slopes, "DENSE_VERTICES", 0)
    monkeypatch.setattr(slopes.Tracked, "steps", 16)
    g = gen.geometric(150, 0.5, rng=0)
    high = dsgpu.sparsify(g.to(device), edges=1800, effort="high", rng=0)
    oracle.assert_certified(g.to(device), high, 0.97 * dsgpu.sparsify(g, edges=1800, rng=0).bound, shrunk_to=0.5)

"""Stiff chains, rates and generators, closed classes, visits and reductions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given

import dsgpu
from dsgpu import ConvergenceError, Graph, InputError
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.solvers import strategy
from support import chains, exact, oracle, unformed
from support.families import small_graphs
from support.soundness import paths_taken

GENERATOR = np.array([[-3.0, 2, 1], [0.5, -0.5, 0], [4, 4, -8]])


@pytest.mark.parametrize("name", chains.ALL)
def test_every_entry_of_a_hard_chain_is_right(name):
    chain = chains.ALL[name](420)
    a = chain.rates.toarray()
    time = exact.stationary(a) / a.sum(axis=1) if chain.known is None else chain.known
    assert np.allclose(dsgpu.stationary_distribution(chain.rates, rates=True), time / time.sum(), 1e-7, 0)
    target = np.arange(len(a)) == time.argmax()
    true = exact.until_absorbed(a, target, np.ones(len(a)))
    assert np.allclose(dsgpu.hitting_times(chain.rates, target, rates=True), true, 1e-7, 0)


@pytest.mark.parametrize(
    ("name", "n", "path"),
    [("deep", 20_000, "elimination"), ("schlogl", 4000, "elimination"), ("product", 16_807, "multigrid")],
)
def test_a_large_chain_takes_the_path_that_suits_it(name, n, path):
    chain = chains.ALL[name](n)
    with paths_taken() as taken:
        found = dsgpu.stationary_distribution(chain.rates, rates=True, rtol=1e-7)
    assert taken == {path} and np.allclose(found, chain.known, 1e-7, 0)


def test_deep_wells_that_fill_in_are_solved_by_approximate_lu(monkeypatch):
    monkeypatch.setattr(strategy, "_LAST_RESORT", strategy.Budget(1e3, 1e3))
    chain = chains.wells(1728, barrier=60, dimensions=3)
    with paths_taken() as taken:
        found = dsgpu.stationary_distribution(chain.rates, rates=True, rtol=1e-7)
    assert taken == {"approximate LU"} and np.allclose(found, chain.known, 1e-7, 0)
    with pytest.raises(ConvergenceError, match="exact elimination would take"):
        dsgpu.hitting_times(chains.wells(1728, barrier=100, dimensions=3).rates, 0)


@pytest.mark.real_data
def test_a_published_network_whose_rates_span_62_orders(data):
    g = dsgpu.read(data / "graphs" / "kinetic-rates.csv.gz")
    a = oracle.matrix(g)
    time = exact.stationary(a) / a.sum(axis=1)
    assert np.allclose(dsgpu.stationary_distribution(g, rates=True), time / time.sum(), 1e-9, 0)
    times = exact.until_absorbed(a, np.arange(g.n) == 0, np.ones(g.n))
    assert np.allclose(dsgpu.hitting_times(g, np.arange(g.n) == 0, rates=True), times, 1e-9, 0)
    keep = np.arange(g.n) % 50 == 0
    reduced = dsgpu.kron_reduction(g, keep, rates=True)
    assert np.allclose(dsgpu.hitting_times(reduced, np.arange(reduced.n) == 0, rates=True), times[keep], 1e-9, 0)


@pytest.mark.parametrize("n", [1200, 30_000])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_tail_that_underflows_is_zero(n, is_reversed):
    p = sp.diags_array([np.full(n - 1, 0.25), np.full(n - 1, 0.5)], offsets=[-1, 1] if is_reversed else [1, -1])
    found = dsgpu.stationary_distribution(sp.csr_array(p + sp.diags_array(1 - p.sum(axis=1))))
    found = found[::-1] if is_reversed else found
    assert np.allclose(found[:900], 0.5 ** np.arange(1, 901), 1e-9, 0) and not found[1100:].any()


def test_wells_that_float64_cannot_join_are_refused():
    slope = np.r_[np.full(1200, 0.5), np.full(1200, 2.0)]
    with pytest.raises(ConvergenceError, match="float64"):
        dsgpu.stationary_distribution(sp.diags_array([slope, np.ones(2400)], offsets=[1, -1]), rates=True)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, lambda q: pd.DataFrame(q, list("abc"), list("abc"))])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e150])
def test_a_generator_implies_rates_in_its_own_unit(form, scale):
    q, rates = form(GENERATOR * scale), GENERATOR.clip(0, None) * scale + np.eye(3) * scale
    times = np.linalg.solve(-GENERATOR[1:, 1:], np.ones(2))
    for g, options in ((q, {}), (rates, {"rates": True})):
        assert np.allclose(dsgpu.stationary_distribution(g, **options) @ GENERATOR, 0)
        assert np.allclose(dsgpu.hitting_times(g, 0, **options)[1:] * scale, times)
        back = np.linalg.solve(-GENERATOR[::2, ::2], np.ones(2))[0]
        assert dsgpu.commute_time(g, 0, 1, **options) * scale == pytest.approx(times[0] + back)
        assert dsgpu.expected_visits(g, 2, 0, **options).sum() * scale == pytest.approx(times[1])
    assert dsgpu.hitting_probabilities(q, 0, avoid=1)[2] == pytest.approx(0.5)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_steps_do_not_depend_on_the_unit_of_the_weights(scale):
    a = np.random.default_rng(0).random((6, 6))
    assert dsgpu.commute_time(a * scale, 0, 1) == pytest.approx(dsgpu.commute_time(a, 0, 1))
    true = exact.until_absorbed(a, np.arange(6) == 0, a.sum(axis=1))
    assert np.allclose(dsgpu.hitting_times(a * scale, 0), true)


def test_a_generator_may_be_rounded_but_no_more():
    q = np.array([[-1 / 3 - 1 / 7, 1 / 3, 1 / 7], [2 / 3, -4 / 3, 2 / 3], [1 / 9, 0, -1 / 9]])
    assert np.allclose(dsgpu.stationary_distribution(q.round(3)), dsgpu.stationary_distribution(q), 0.01)
    for wrong, message in ((q.round(3) - 0.02 * np.eye(3), "does not sum to 0"), (q.T, "Transpose")):
        with pytest.raises(InputError, match=message):
            dsgpu.stationary_distribution(wrong)
    with pytest.raises(InputError, match=r"P = I \+ Q / rate"):
        dsgpu.sparsify(q, 0.5)


@pytest.mark.parametrize("formed", [True, False])
def test_each_closed_class_gets_a_row(formed):
    label = np.array([0, 2, 1, 3])[np.arange(480) % 4]
    a = np.random.default_rng(0).lognormal(size=(480, 480)) * ((label[:, None] == label) | (label[:, None] == 0))
    a[label == 3] = 0
    a[np.ix_(label == 3, label == 3)] = np.roll(np.eye(120), 1, 1)
    found = dsgpu.stationary_distribution(a if formed else unformed.of_chunks(a)[0], each_class=True)
    assert found.shape == (3, 480)
    for row, closed in zip(found, (label == 2, label == 1, label == 3), strict=True):
        assert np.allclose(row[closed], exact.stationary(a[np.ix_(closed, closed)]), 1e-6, 0) and not row[~closed].any()


@given(small_graphs())
def test_visits_are_a_row_of_the_fundamental_matrix(g):
    a = oracle.matrix(g, loops=True)
    p = np.where(a.any(axis=1, keepdims=True), a / np.maximum(a.sum(axis=1, keepdims=True), 1e-300), np.eye(g.n))
    found = dsgpu.expected_visits(g, 1, 0)
    assert found[0] == 0 and found.sum() == pytest.approx(dsgpu.hitting_times(g, 0)[1], rel=1e-6)
    finite = np.flatnonzero(np.isfinite(found))[1:]
    assert np.allclose(found[finite], (finite == 1) + found[finite] @ p[np.ix_(finite, finite)], 1e-6, 0)


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("kind", ["lattice", "undirected", "implicit", "implicit digraph"])
def test_a_reduction_is_the_schur_complement_and_keeps_hitting_times(kind, rates, device):
    rng = np.random.default_rng(0)
    if kind.startswith("implicit"):
        g, a = unformed.KINDS["chunks" if "digraph" in kind else "kernel"](260, rng)
    else:
        g = Graph.from_scipy(chains.wells(400, 5).rates) if kind == "lattice" else gen.grid(20, 20)
        a = oracle.matrix(g)
    keep = rng.permutation(len(a))[:12]
    reduced = dsgpu.kron_reduction(g.to(device), keep, rates=rates)
    assert reduced.labels.tolist() == keep.tolist() and reduced.directed == (rates or g.directed)
    target = np.arange(len(a)) == keep[3]
    true = exact.until_absorbed(a, target, np.ones(len(a)) if rates else a.sum(axis=1))
    assert np.allclose(oracle.host(dsgpu.hitting_times(reduced, np.arange(12) == 3, rates=rates)), true[keep], 1e-6, 0)
    if not rates:
        laplacian, rest = oracle.laplacian(a).T, np.setdiff1d(np.arange(len(a)), keep)
        through = laplacian[np.ix_(keep, rest)] @ np.linalg.solve(
            laplacian[np.ix_(rest, rest)], laplacian[np.ix_(rest, keep)]
        )
        assert np.allclose(oracle.laplacian(oracle.matrix(reduced)).T, laplacian[np.ix_(keep, keep)] - through, 1e-6)


def test_a_sparse_reduction_to_many_vertices_stays_sparse():
    reduced = dsgpu.kron_reduction(gen.grid(60_001), np.arange(0, 60_001, 2))
    assert reduced.m == 2 * 30_001 - 1 and np.allclose(reduced.weight[reduced.src != reduced.dst], 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsgpu.kron_reduction(gen.grid(5), [0, 1, 0]), "twice"),
        (lambda: dsgpu.kron_reduction(gen.grid(5), {0, 1}), "no order"),
        (lambda: dsgpu.kron_reduction(gen.grid(5), []), "at least one"),
        (lambda: dsgpu.kron_reduction(Graph.from_edges([0, 0, 1], [1, 2, 0]), [0, 1]), "reach 2.*no way back"),
        (
            lambda: dsgpu.kron_reduction(
                Graph.from_edges(np.zeros(30_000), np.arange(1, 30_001), directed=False), np.arange(1, 30_001)
            ),
            "too many to hold",
        ),
        (lambda: dsgpu.expected_visits(gen.grid(5), [], 0), "at least one"),
        (lambda: dsgpu.hitting_times(gen.grid(5), 0, rates="yes"), "True or False"),
        (lambda: dsgpu.stationary_distribution(Graph.from_edges([], [], n=10**5), each_class=True), "bytes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_long_work_shows_progress(monkeypatch):
    monkeypatch.setattr("dsgpu.linalg.preconditioners.elimination._FLOPS_PER_TURN", 1e6)
    chain, messages = chains.wells(3000), []
    found = dsgpu.stationary_distribution(chain.rates, rates=True, progress=messages.append)
    assert len(messages) > 3 and messages[-1].endswith("100%") and np.allclose(found, chain.known, 1e-9, 0)


def test_the_command_takes_rates_and_generators_and_reduces(tmp_path, capsys):
    pd.DataFrame(GENERATOR, list("abc"), list("abc")).to_csv(generator := tmp_path / "q.csv")
    dsgpu.write(
        Graph.from_numpy(pd.DataFrame(GENERATOR.clip(0, None), list("abc"), list("abc"))), rates := tmp_path / "r.csv"
    )
    for given_as in ([str(generator)], [str(rates), "--rates"]):
        assert main(["walk", *given_as, "--hitting", "a", "-o", str(tmp_path / "t.csv")]) == 0
        assert np.allclose(pd.read_csv(tmp_path / "t.csv")["hitting_time"], dsgpu.hitting_times(GENERATOR, 0))
        assert main(["walk", *given_as, "--reduce", "b", "a", "-o", str(tmp_path / "k.csv")]) == 0
        reduced = dsgpu.read(tmp_path / "k.csv")
        assert np.allclose(dsgpu.hitting_times(reduced, "a", rates=True), dsgpu.hitting_times(GENERATOR, 0)[:2])
    assert main(["walk", str(generator), "--pagerank"]) != 0 and "generator" in capsys.readouterr().err

"""Solves and walks on graphs that are never formed, against dense answers, and what they cost in sweeps."""

import pickle

import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given
from sklearn import datasets

import dsgpu
from dsgpu import Graph, InputError, implicit
from dsgpu import generators as gen
from dsgpu.core.meter import Meter
from support import exact, oracle, unformed
from support.families import small_graphs

rng = np.random.default_rng
N = 400


def one_way(n, back):
    """Arcs lead from each third to the next, and only faint ones lead back."""
    side = np.arange(n) * 3 // n
    return rng(0).lognormal(size=(n, n)) * np.where(side[:, None] <= side, 1, back)


def dense_factors(n):
    return rng(0).lognormal(size=(n, 6)) * (np.arange(n)[:, None] % 3 == np.arange(6) % 3) + 1e-5


KINDS = {name: make for name, make in unformed.KINDS.items() if "projection" not in name and name != "two steps"} | {
    "projection": lambda n, _: unformed.of_factors(dense_factors(n)),
    "two steps": lambda n, _: unformed.of_factors(dense_factors(n), dense_factors(n)[::-1].T),
    "outliers in a pair": lambda n, r: unformed.of_points(
        np.vstack([r.normal(size=(n - 2, 2)), [[16, 0], [16.5, 0]]]), 0.5
    ),
    "one way": lambda n, _: unformed.of_chunks(one_way(n, 1e-7)),
}
del KINDS["kernel in far parts"], KINDS["bridged undirected chunks"]


@pytest.fixture
def sweeps(monkeypatch):
    """A list that gains an item with each sweep. No graph may be held whole meanwhile."""
    seen, sweep = [], Meter.sweep
    monkeypatch.setattr(Meter, "sweep", lambda *args: seen.append(1) or sweep(*args))
    monkeypatch.setattr("dsgpu.solvers.strategy._MOST_HELD", 0)
    monkeypatch.setattr("dsgpu.solvers.strategy._SPARSIFIER_ENTRIES", 0)  # as on a large graph
    monkeypatch.setattr("dsgpu.sparsifiers.out_of_core.summary._WHOLE_WITHIN", 1)
    return seen


@pytest.fixture(params=KINDS)
def case(request):
    return KINDS[request.param](N, rng(0))


def harmonic(a, vertices, values):
    ends = np.isin(np.arange(len(a)), vertices)
    x = np.zeros(len(a))
    x[vertices] = values
    return exact.until_absorbed(a * ~np.eye(len(a), dtype=bool), ends, a @ x) + x


def test_interpolated_values_are_right_at_every_vertex_in_few_sweeps(case, sweeps):
    g, a = case
    vertices, values = [20, 21, 150, 397], rng(0).random((4, 3))
    found = dsgpu.interpolate(g, vertices, values)
    assert len(sweeps) <= 20
    for column in range(3):
        assert abs(found[:, column] - harmonic(a, vertices, values[:, column])).max() <= 1e-6 * np.ptp(
            values[:, column]
        )


def test_the_stationary_distribution_is_right_at_every_vertex_in_few_sweeps(case, sweeps):
    g, a = case
    assert np.allclose(dsgpu.stationary_distribution(g), exact.stationary(a), 1e-6, 0) and len(sweeps) <= 30


def test_hitting_times_and_chances_are_right_however_large_or_small(case, sweeps):
    g, a = case
    target, avoid = np.arange(N) == 20, np.arange(N) == 397
    assert np.allclose(dsgpu.hitting_times(g, 20), exact.until_absorbed(a, target, a.sum(axis=1)), 1e-6, 0)
    chances = exact.until_absorbed(a, target | avoid, a @ target) + target
    assert np.allclose(dsgpu.hitting_probabilities(g, 20, avoid=397), chances, 1e-6, 0)


def test_resistances_and_the_perron_pair_are_those_of_the_whole_graph(case, sweeps):
    g, a = case
    pairs = np.array([[0, 1], [20, 399], [398, 399], [7, 7]])
    true = exact.Spectrum(a * ~np.eye(N, dtype=bool)).resistances(*pairs.T)
    assert np.allclose(dsgpu.effective_resistances(g, pairs), true, 1e-6, 0)
    pair = dsgpu.perron(g)
    assert np.allclose(
        a / a.max() @ pair.vector, pair.value / a.max() * pair.vector, max(1e-9, 3 * g._source.accuracy), 0
    )


@pytest.mark.filterwarnings("ignore:x may be far")
@pytest.mark.parametrize("shift", [None, "number", "some"])
def test_a_solver_is_set_up_once_and_each_solve_takes_few_sweeps(case, shift, sweeps):
    g, a = case
    unit = a.max()
    shift = {None: None, "number": 0.01 * unit, "some": unit * (np.arange(N) % 100 == 50)}[shift]
    matrix = oracle.laplacian(a * ~np.eye(N, dtype=bool) / unit) + np.eye(N) * (0 if shift is None else shift / unit)
    b = matrix @ rng(0).normal(size=(N, 11))
    solver = dsgpu.LaplacianSolver(g, shift=shift)
    sweeps.clear()
    if shift is None and a[-1, :-2].sum() < 1e-20 * a[-1, -2]:  # the rounding of b outweighs all that ties the pair on
        with pytest.warns(dsgpu.DsgpuWarning, match="far from the exact solution"):
            solver(b * unit)
        return
    x = solver(b * unit)
    assert (np.linalg.norm(matrix @ x - b, axis=0) <= 1e-8 * np.linalg.norm(b, axis=0)).all()
    is_at_rounding = g.directed and shift is None and 0 < a[0, -1] < 1e-10 * a[0, 1]  # it warns, after a second try
    assert len(sweeps) <= (48 if is_at_rounding else 16 if g.directed else 12)


@pytest.mark.parametrize("kind", ["kernel", "separated kernel", "kernel with outliers", "projection"])
@pytest.mark.parametrize("shift", [0, 0.01])
def test_scipys_own_cg_needs_few_steps_with_the_preconditioner(kind, shift, sweeps):
    g, a = KINDS[kind](N, rng(0))
    preconditioner = dsgpu.LaplacianSolver(g, shift=shift).aspreconditioner()
    sweeps.clear()
    u, v = rng(0).normal(size=(2, N)) * np.sqrt(a.sum(axis=1))
    assert np.allclose(preconditioner @ (u + 2 * v), preconditioner @ u + 2 * (preconditioner @ v))
    assert u @ (preconditioner @ v) == pytest.approx(v @ (preconditioner @ u)) and not sweeps
    matrix, steps = oracle.laplacian(a) + shift * np.eye(N), []
    operator = dsgpu.laplacian(g) + scipy.sparse.linalg.aslinearoperator(shift * np.eye(N))
    b = matrix @ rng(1).normal(size=N)
    x, status = scipy.sparse.linalg.cg(operator, b, rtol=1e-8, M=preconditioner, callback=steps.append)
    assert status == 0 and len(steps) <= 15 and np.linalg.norm(matrix @ x - b) <= 2e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("kind", ["kernel", "two steps", "chunks", "huge chunks"])
@pytest.mark.parametrize("formed", [False, True])
def test_products_are_those_of_the_matrix(kind, formed, device):
    g, a = KINDS[kind](60, rng(0))
    g = (Graph.from_numpy(a) if formed else g).to(device)
    x = rng(0).random((60, 3))
    assert isinstance(g @ x, np.ndarray) == (device == "cpu") and np.allclose(oracle.host(g @ x), a @ x, 1e-12, 0)
    assert np.allclose(oracle.host(x.T @ g), x.T @ a, 1e-12, 0) and (x[:, 0] @ g).shape == (60,)
    operator, on_device = dsgpu.laplacian(g), dsgpu.core.backend.to_device(x, device)
    assert np.allclose(oracle.host(operator @ on_device) / a.max(), oracle.laplacian(a) @ x / a.max())
    assert np.allclose(oracle.host(operator.T @ on_device) / a.max(), oracle.laplacian(a).T @ x / a.max())


@pytest.mark.parametrize("kind", ["outliers in a pair", "weak chunks"])
def test_the_answers_are_the_same_on_either_device(kind, device, sweeps):
    g, a = KINDS[kind](220, rng(0))
    found = oracle.host(dsgpu.interpolate(g.to(device), [20, 150], [0.0, 1.0]))
    assert abs(found - harmonic(a, [20, 150], [0, 1])).max() <= 1e-6
    assert np.allclose(oracle.host(dsgpu.stationary_distribution(g.to(device))), exact.stationary(a), 1e-6, 0)


def test_structure_that_a_sample_would_miss_is_found_by_sweeps(sweeps):
    a = one_way(N, 0)
    g = unformed.of_chunks(a)[0]
    assert np.allclose(dsgpu.stationary_distribution(g), np.r_[np.zeros(267), exact.stationary(a[267:, 267:])], 1e-6, 0)
    assert np.isnan(dsgpu.interpolate(g, [150], [1.0])).sum() == N - 1
    assert dsgpu.commute_time(g, 0, 399) == np.inf
    with pytest.raises(InputError, match="strongly connected"):
        dsgpu.perron(g)
    a[399, 0] = 1e-9
    assert np.allclose(dsgpu.stationary_distribution(unformed.of_chunks(a)[0]), exact.stationary(a), 1e-6, 0)


def test_each_component_is_solved_by_itself(sweeps):
    g, a = unformed.KINDS["kernel in far parts"](4 * 240, rng(0))
    found = dsgpu.interpolate(g, [0, 4, 1], [0.0, 1.0, 5.0])
    assert np.isnan(found[2::4]).all() and np.allclose(found[1::4], 5)
    assert abs(found[::4] - harmonic(a[::4, ::4], [0, 1], [0, 1])).max() <= 5e-6
    b = np.eye(g.n)[0] - np.eye(g.n)[4]
    assert np.allclose(dsgpu.solve(g, b), np.linalg.pinv(oracle.laplacian(a), hermitian=True) @ b)
    with pytest.raises(InputError, match="sum to 0 on each"):
        dsgpu.solve(g, np.eye(g.n)[0] - np.eye(g.n)[1])
    with pytest.raises(InputError, match="closed classes"):
        dsgpu.stationary_distribution(g)


@pytest.mark.parametrize("damping", [0.85, 0.999])
def test_pagerank_takes_the_preconditioner_where_the_walk_is_slow(damping, sweeps):
    g, a = unformed.of_points(np.linspace(0, 25, 1500)[:, None] ** 1.1, 1.0)
    restart = np.eye(g.n)[0]
    true = np.linalg.solve(np.eye(g.n) - damping * (a / a.sum(axis=1)[:, None]).T, (1 - damping) * restart)
    assert abs(dsgpu.pagerank(g, damping=damping, personalization=restart) - true).sum() <= 1e-7 and len(sweeps) <= 22


@given(small_graphs())
def test_on_any_small_graph_a_shift_and_given_values_agree_with_dense_solves(g):
    a, b = oracle.matrix(g), np.arange(g.n) - 1.0
    assert np.allclose(dsgpu.solve(g, b, shift=0.3), np.linalg.solve(oracle.laplacian(a) + 0.3 * np.eye(g.n), b), 1e-5)
    found, times = dsgpu.interpolate(g, [0, 1], [2.0, 5.0]), dsgpu.hitting_times(g, [0, 1])
    assert np.array_equal(np.isnan(found), np.isinf(times)) and found[:2].tolist() == [2, 5]
    means = a @ np.nan_to_num(found) / np.maximum(a.sum(axis=1), 1e-300)
    assert np.allclose(found[2:][np.isfinite(times[2:])], means[2:][np.isfinite(times[2:])])


def test_a_solver_with_a_shift_survives_a_pickle():
    solver = dsgpu.LaplacianSolver(gen.gravity(50, rng=0), shift=np.arange(50.0))
    assert np.allclose(pickle.loads(pickle.dumps(solver))(np.ones(50)), solver(np.ones(50)))


@pytest.mark.long
@pytest.mark.parametrize("gamma", [5, 20, 60])
def test_easy_labels_on_a_large_graph_in_memory_are_not_refused(gamma):
    points, label = datasets.make_moons(3000, noise=0.08, random_state=0)
    first, second = (np.flatnonzero(label == k)[:3] for k in (0, 1))
    a = unformed.of_points(points, gamma)[1]
    free = np.setdiff1d(np.arange(3000), np.r_[first, second])
    true = np.linalg.solve(oracle.laplacian(a)[np.ix_(free, free)], a[np.ix_(free, first)].sum(axis=1))
    assert np.allclose(dsgpu.hitting_probabilities(a, first, avoid=second)[free], true, 1e-6, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: dsgpu.solve(g, np.ones(9), shift=-1), "must not be negative"),
        (lambda g: dsgpu.solve(g, np.ones(9), shift=[1, 2]), "shift must be a number or"),
        (lambda g: dsgpu.solve(g, np.ones(9)), "sum to 0"),
        (lambda g: dsgpu.solve(g, np.ones(8)), "shape"),
        (lambda g: dsgpu.interpolate(g, [1, 2, 1], [0, 1, 2]), "vertex 1 is given two"),
        (lambda g: dsgpu.interpolate(g, [1, 2], [0, 1, 2]), r"shape \(2,\)"),
        (lambda g: dsgpu.interpolate(g, [1, 2], [0, np.inf]), "NaN or infinite"),
        (lambda g: dsgpu.interpolate(g, [], []), "at least one"),
        (lambda g: dsgpu.interpolate(g, {1, 2}, [0, 1]), "no order"),
        (lambda g: dsgpu.effective_resistances(g), "give pairs"),
        (lambda g: g @ np.ones((3, 9)), "shape"),
    ],
)
def test_bad_input_is_named_before_any_sweep(call, message, sweeps):
    with pytest.raises(InputError, match=message):
        call(implicit.kernel(np.arange(9.0)[:, None]))
    assert not sweeps

"""The numerical parts, each against an answer found another way."""

import math

import numpy as np
import pytest
import scipy.optimize
from dsgpu.linalg.krylov.conjugate_gradient import conjugate_gradient
from dsgpu.linalg.krylov.gmres import gmres

from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.certificate.certify import Certificate, failure_shares
from dsgpu.certificate.lanczos_bound import LanczosBound
from dsgpu.certificate.pencil import Unresolvable, VertexPencil
from dsgpu.graph import adjacency_of
from dsgpu.linalg.preconditioners.multigrid import SparseLaplacian, multigrid
from dsgpu.linalg.ritz import SearchSpace
from dsgpu.sparsifiers.fit.degrees import fit_degrees
from dsgpu.sparsifiers.fit.marginals import Marginals
from support import oracle
from support.families import reweighted


def with_spectrum(values, rng):
    axes = np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]
    return axes * values @ axes.T


@pytest.mark.parametrize("width", [1, 3, 4, 8])
def test_conjugate_gradient_takes_one_step_for_each_distinct_eigenvalue(width):
    rng = np.random.default_rng(0)
    a, b = with_spectrum(np.resize([1.0, 3, 10, 50, 400], 60), rng), rng.normal(size=(60, width))
    early, done = (conjugate_gradient(lambda x: a @ x, np.copy, b, 1e-12, steps) for steps in (4, 5))
    assert np.allclose(done.x, np.linalg.solve(a, b), 1e-6, 1e-8) and done.reduction < 1e-6 < early.reduction


@pytest.mark.parametrize("steps", [3, 10, 200])
def test_gmres_finds_the_least_residual_in_its_krylov_space(steps):
    rng = np.random.default_rng(0)
    a, b = np.eye(150) + rng.normal(size=(150, 150)) / 14, rng.normal(size=(2, 150))
    x, reduction = gmres(lambda v: v @ a.T, np.copy, b, 1e-11, steps)
    assert np.linalg.norm(b - x @ a.T, axis=1) == pytest.approx(reduction * np.linalg.norm(b, axis=1), rel=1, abs=1e-9)
    if steps == 200:
        assert np.allclose(x, np.linalg.solve(a, b.T).T)
    else:
        krylov = np.column_stack([np.linalg.matrix_power(a, k) @ b[0] for k in range(steps)])
        assert np.allclose(x[0], krylov @ np.linalg.lstsq(a @ krylov, b[0])[0], atol=1e-6)


@pytest.mark.parametrize(
    ("g", "rate"),
    [
        (gen.grid(900), 1e-9),
        (gen.grid(30, 30), 0.85),
        (reweighted(gen.grid(30, 30), 3), 0.9),
        (gen.geometric(900, 0.1, rng=0), 0.7),
        (gen.weak_clusters(6, 100, coupling=1e-7, rng=0), 0.55),
    ],
    ids=["path", "grid", "uneven grid", "geometric", "weak clusters"],
)
def test_a_multigrid_cycle_is_symmetric_contracts_and_keeps_below_its_ceiling(g, rate):
    laplacian = oracle.laplacian(oracle.matrix(g))
    cycle, centre = multigrid(SparseLaplacian(adjacency_of(g).outgoing, symmetric=True)), np.eye(g.n) - 1 / g.n
    inverse = centre @ cycle.relax(centre)
    assert np.allclose(inverse, inverse.T, atol=1e-7 * abs(inverse).max())
    values = np.sort(np.linalg.eigvals(inverse @ laplacian).real)[1:]
    assert abs(1 - values).max() <= rate
    root = np.sqrt(laplacian.diagonal())
    currents = np.linalg.qr(np.column_stack([root, np.eye(g.n)[:, 1:]]))[0][:, 1:] * root[:, None]
    assert np.linalg.eigvalsh(currents.T @ inverse @ currents)[0] * cycle.equivalence >= 1 - 1e-6


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("coupling", [1, 1e-6])
def test_the_fits_recover_a_scaling_that_was_planted(directed, coupling):
    """Only one scaling has the given degrees. Newton's last steps are linear, which shows only across a weak cut."""
    g = gen.weak_clusters(3, 20, coupling=coupling, directed=directed, rng=0)
    graph, (tails, heads) = adjacency_of(g), np.random.default_rng(0).lognormal(0, 0.5, (2, g.n))
    scaled = graph.with_weight(graph.weight * tails[graph.src] * (heads if directed else tails)[graph.dst])
    weight, exact = Marginals(scaled, graph.out_degree, graph.in_degree).fitted(scaled.weight)
    for found in (weight, fit_degrees(scaled, graph.out_degree, graph.in_degree).graph.weight):
        assert exact and oracle.degree_drift(g, Graph.from_edges(g.src, g.dst, found, directed=directed)) <= 1e-10
        assert (abs(found / g.weight - 1) <= np.where(g.weight > 0.1, 1e-4, 0.2)).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_degree_fit_succeeds_just_where_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    a = ((rng.random((12, 12)) < 0.35) | (np.roll(np.eye(12), 1, 1) > 0)) & ~np.eye(12, dtype=bool)
    sample, wanted = adjacency_of(Graph.from_numpy(a * 1.0, directed=True)), rng.lognormal(0, 0.3, (2, 12))
    wanted /= wanted.sum(axis=1, keepdims=True)
    ends = np.vstack([sample.src == np.arange(12)[:, None], sample.dst == np.arange(12)[:, None]])
    is_feasible = scipy.optimize.linprog(
        np.zeros(sample.m), A_eq=ends, b_eq=wanted.ravel(), bounds=(1e-6, None)
    ).success
    fit = fit_degrees(sample.with_weight(sample.weight / sample.m), *wanted)
    assert (fit.graph is not None) == is_feasible
    assert np.allclose(ends @ fit.graph.weight, wanted.ravel(), 1e-10, 0) if is_feasible else fit.starved.any()


def known_errors():
    """Pairs of graphs whose error has a closed form."""
    n, ring = 101, np.arange(101)
    cycle = Graph.from_edges(ring, (ring + 1) % n, directed=False)
    yield "a cycle for a clique", gen.complete(n), reweighted(cycle, 0, n / 4), 1 - np.sin(np.pi / n) ** 2
    forth = Graph.from_edges(ring, (ring + 1) % n)
    yield "a heavier one-way ring", forth, reweighted(forth, 0, 1.01), 0.01 / np.sin(np.pi / n)
    path, factors = gen.grid(300), np.random.default_rng(0).uniform(0.7, 1.2, 299)
    yield "a tree", path, Graph.from_edges(path.src, path.dst, factors, directed=False), abs(factors - 1).max()


@pytest.mark.parametrize(
    ("name", "g", "h", "true"), list(known_errors()), ids=lambda value: value if type(value) is str else ""
)
def test_the_certificate_brackets_a_known_error(name, g, h, true):
    comparison = Certificate(adjacency_of(g), adjacency_of(h), adjacency_of(g), np.random.default_rng(0))
    assert not comparison.certify(0.99 * true, 1e-3)
    error, bound = comparison.bracket(failure_shares())
    assert 0.98 * true <= error <= true * (1 + 1e-9) <= bound <= 1.06 * true


@pytest.mark.parametrize(("square", "is_proof"), [(1e-30, True), (-1e-30, True), (-1e-6, False), (-1.0, False)])
def test_a_negative_square_beyond_rounding_is_no_convergence(square, is_proof):
    ones = np.ones(4)
    bound = LanczosBound(100 * ones, 2.0, 1e-14, 2)
    chance = bound.step(100 * ones, square * ones, 0 * ones)
    assert (chance < 1e-9, bound.defect < math.inf) == (is_proof, is_proof)


def test_a_preconditioner_that_is_not_positive_ends_the_run_without_a_proof(monkeypatch):
    g = adjacency_of(gen.kernel(200, rng=0))
    signs, real = np.where(np.arange(200) % 10, 1, -1)[:, None], VertexPencil.precondition
    monkeypatch.setattr(VertexPencil, "precondition", lambda self, r, out: np.multiply(real(self, r, out), signs, out))
    with pytest.raises(Unresolvable):
        Certificate(g, g.with_weight(1.1 * g.weight), g, np.random.default_rng(0), jacobi=True).certify(0.5, 1e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_search_space_stays_orthonormal_and_takes_nothing_twice(weighted):
    rng = np.random.default_rng(0)
    a, block = with_spectrum(np.linspace(1, 50, 40), rng), rng.normal(size=(40, 5))
    space = SearchSpace(lambda x: [a @ x], np.copy, weighted=weighted)
    assert space.extend(block) and not space.extend(block @ rng.normal(size=(5, 3))) and space.extend(a @ block)
    space.restart(np.eye(10)[:, :4], np.eye(10)[:, :2])
    assert np.allclose(space.images[0], a @ space.basis)
    assert np.allclose(space.basis.T @ (a if weighted else np.eye(40)) @ space.basis, np.eye(4))

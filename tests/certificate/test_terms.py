"""Each term of the certificate's argument, by itself."""

import itertools
import math

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.certificate.certify import Certificate, failure_shares
from dsgpu.certificate.lanczos_bound import LanczosBound
from dsgpu.certificate.pencil import Unresolvable, VertexPencil
from dsgpu.graph import adjacency_of
from dsgpu.linalg.preconditioners import chebyshev
from support import oracle
from support.families import reweighted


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


def chance_after_one_step(starts, equivalence=1.0, least=0.0, matrices=1, curvature=300.0):
    """From r^T M^-1 r = 100, with a diagonal entry of 3 and a coupling of 0.01."""
    ones = np.ones(starts)
    return LanczosBound(100 * ones, equivalence, least, matrices).step(curvature * ones, 1e-4 * ones, 0 * ones)


@pytest.mark.parametrize(("starts", "matrices"), [(2, 1), (4, 1), (4, 2), (8, 2), (8, 1)])
@pytest.mark.parametrize("equivalence", [1.0, 2.7, 30.0])
@pytest.mark.parametrize("least", [0.0, 1.0])
def test_the_chance_is_the_chi_squared_tail_of_what_the_polynomials_allow(starts, matrices, equivalence, least):
    each = starts // matrices
    hidden = each * equivalence * 100 / (1 + ((3 - least) / 0.01) ** 2)
    true = scipy.stats.chi2.cdf(hidden, each)
    assert true <= chance_after_one_step(starts, equivalence, least, matrices) <= true * math.exp(hidden / 2) * 1.001


@pytest.mark.parametrize(("curvature", "least"), [(-1.0, 0.0), (0.0, 0.0), (50.0, 0.6)])
def test_a_ritz_value_at_or_below_the_least_eigenvalue_is_a_disproof(curvature, least):
    assert math.isnan(chance_after_one_step(4, least=least, curvature=curvature))


def test_later_steps_follow_the_pivots_of_the_tridiagonal_matrix():
    diagonal, beside, ones = [3.0, 2.0, 0.5], [1.0, 1.2, 0.1], np.ones(2)
    bound, square, found = LanczosBound(ones, 1.0, 0.0, 1), 1.0, []
    for alpha, beta in zip(diagonal, beside, strict=True):
        found.append(bound.step(alpha * square * ones, beta**2 * ones, 0 * ones))
        square = beta**2
    polynomials = np.array([1, 3, (3 * 2 - 1) / 1.2])
    assert found[1] == pytest.approx(1 / (polynomials**2).sum()) and math.isnan(found[2])


def test_consecutive_vectors_that_are_not_orthogonal_count_as_a_defect():
    ones = np.ones(2)
    bound = LanczosBound(ones, 1.0, 0.0, 1)
    bound.step(ones, ones, 0.3 * ones)
    assert bound.defect == pytest.approx(0.1)


def test_the_shares_of_all_attempts_stay_within_the_stated_probability():
    assert 0.999e-3 < sum(itertools.islice(failure_shares(), 10_000)) <= 1e-3


def scaled_by(factor, g=None, **options):
    graph = adjacency_of(g or gen.kernel(200, rng=0))
    return Certificate(graph, graph.with_weight(factor * graph.weight), graph, np.random.default_rng(0), **options)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_the_rounding_allowance_comes_off_the_bound_and_off_the_estimate(factor):
    for t, holds in ((0.31, False), (0.36, False), (0.38, True)):
        certificate = scaled_by(factor)
        certificate.allowance = 0.05
        assert certificate.certify(t, 1e-3) == holds
        assert certificate.error == pytest.approx(0.3 - 0.05 * 1.3)


def test_no_run_proves_anything_at_a_failure_probability_that_it_did_not_reach(monkeypatch):
    monkeypatch.setattr(LanczosBound, "step", lambda *_: 2e-3)
    assert not scaled_by(1.3, jacobi=True).certify(0.5, 1e-3) and scaled_by(1.3, jacobi=True).certify(0.5, 3e-3)


@pytest.mark.parametrize("jacobi", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_a_run_is_given_its_preconditioners_own_constants(jacobi, directed, monkeypatch):
    seen, real = [], LanczosBound.__init__
    monkeypatch.setattr(LanczosBound, "__init__", lambda self, *args: seen.append(args) or real(self, *args))
    scaled_by(1.3, gen.complete(200, directed=directed), jacobi=jacobi).certify(0.5, 1e-3)
    squares, equivalence, least, matrices = seen[0]
    assert equivalence == 1 if jacobi else equivalence >= 2
    assert least >= (1e-6 if jacobi else 1e-14) and matrices == (1 if directed else 2)
    assert not jacobi or squares.mean() == pytest.approx(200 * (2 if directed else 1), rel=0.25)


def test_the_diagonal_alone_never_certifies_across_a_weak_cut():
    assert not scaled_by(1.1, gen.weak_clusters(2, 100, coupling=1e-9, rng=0), jacobi=True).certify(0.5, 1e-3)


@pytest.mark.parametrize("coupling", [1e-2, 1e-6, 1e-11])
def test_the_allowance_grows_as_the_weakest_cut_magnifies_rounding(coupling):
    certificate = scaled_by(1.1, gen.weak_clusters(2, 100, coupling=coupling, rng=0))
    assert 8 <= certificate.allowance / (2.0**-53 / coupling**0.5) <= 8000


def test_float32_products_are_charged_and_taken_only_where_there_is_room(monkeypatch):
    monkeypatch.setattr("dsgpu.core.adjacency._FLOAT32_FROM", 0)
    assert (
        scaled_by(1.1, allowed=1e-9).allowance < 1e-11 and scaled_by(1.1, allowed=1e-2).allowance > 2.0**-24 * 200**0.5
    )


def test_a_drift_counts_in_the_error_of_a_digraph():
    ring = np.arange(30)
    g = adjacency_of(Graph.from_edges(np.r_[ring, (ring + 1) % 30], np.r_[(ring + 1) % 30, ring]))
    weight = g.weight.copy()
    weight[0] += 1e-6
    certificate = Certificate(g, g.with_weight(weight), g, np.random.default_rng(0))
    true = oracle.spectral_error(Graph(g), Graph(g.with_weight(weight)))
    error, bound = certificate.bracket(failure_shares())
    assert certificate.allowance > 1e-7 and error <= true <= bound


@pytest.mark.parametrize("coupling", [1e-1, 1e-8, 1e-20])
def test_the_spread_is_a_ceiling_on_potentials_of_unit_energy(coupling):
    g = gen.weak_clusters(2, 100, coupling=coupling, rng=0)
    a = oracle.matrix(g)
    true = a[100:].sum() / a[100:, :100].sum()  # of the potential that is 0 on one cluster, and 1 on the other
    assert true <= scaled_by(1.1, g).spread(0.5) <= 1e5 * true


def test_the_approximation_of_each_graph_is_charged(monkeypatch):
    charges = iter([0.01, 0.002])
    monkeypatch.setattr("dsgpu.core.adjacency.Adjacency.approximation", lambda self, *_: (self, next(charges)))
    assert scaled_by(1.1, allowed=0.1).allowance == pytest.approx(0.012)


def test_a_polynomial_of_cycles_has_its_own_constant(monkeypatch):
    graph = adjacency_of(gen.kernel(200, rng=0))
    plain = VertexPencil(graph, graph, graph, jacobi=False).equivalence
    monkeypatch.setattr(type(graph), "costly_sweeps", True)
    assert VertexPencil(graph, graph, graph, jacobi=False).equivalence == plain / chebyshev.LEAST > plain

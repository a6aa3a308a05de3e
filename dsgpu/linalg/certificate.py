"""Measure || U^{+/2} (L_H - L_G) U^{+/2} ||, and certify an upper bound on it.

With E = L_H - L_G, the error is below t exactly when K = [[t U, E^T], [E, t U]] is positive definite, constants
aside. Lanczos runs on K, preconditioned by a multigrid cycle M, from a Gaussian start r of covariance diag(U).

If K had an eigenvector x (K x = lambda M x, x^T M x = 1) with lambda <= 0, then for as long as the Ritz values stay
positive, the Lanczos polynomials would obey (r . x)^2 sum_j p_j(0)^2 <= r^T M^-1 r. But r . x is Gaussian with
variance at least 1 / ceiling. So once the sum is large, either there is no such x or r was improbably orthogonal to
it. That one event covers every step, so stopping adaptively is free. M is a fixed linear map, so there is no inner
solve whose error would need counting: a poor M costs steps, not validity. Rounding errors are not counted.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, generator, like
from ..core.components import Components, weak_components
from ..errors import ConvergenceError, InputError
from ..graph import Graph, adjacency_of, as_graph
from ..results import Measurement
from .krylov import dots
from .multigrid import Operator, multigrid
from .subspace import Subspace

FAILURE_PROBABILITY = 1e-3
_IMBALANCE_RTOL = 1e-8
_ESTIMATE_STEPS = 24
_FINAL_STEPS = 34  # for an error that will be reported: a lone extreme direction can take this long to show
_MAX_STEPS = 1500
_JUDGE_AT_STEP = 16
_LOOK_EVERY = 8
_SLACK = 0.025  # a measured bound is this far above the estimate
_NOISE = 1e-12


def failure_shares() -> Iterator[float]:
    """Probabilities for successive attempts, which sum to FAILURE_PROBABILITY."""
    attempt = 1
    while True:
        yield FAILURE_PROBABILITY / (attempt * (attempt + 1))
        attempt += 1


class Comparison:
    """Two loopless graphs of the same kind. `model` is G or a graph near it, with the same components."""

    def __init__(self, g: Adjacency, h: Adjacency, model: Adjacency, rng: np.random.Generator) -> None:
        self._g, self._h, self._rng = g, h, rng
        operator = Operator(model.symmetric(), symmetric=True)
        self._diagonal = operator.diagonal
        self._cycle = multigrid(operator)
        self._components = Components(*weak_components(model.rows), operator.diagonal)
        self._drift = (h.out_degree - h.in_degree) - (g.out_degree - g.in_degree)
        self._subspace = Subspace(g.weight, 2 * g.n)
        self.error = 0.0

    def _images(self, z: Array) -> tuple[Array, Array]:
        """For z = (x, y): (U x, U y) and (E^T y, E x)."""
        out_g, in_g = self._g.laplacian_products(z)
        out_h, in_h = self._h.laplacian_products(z)
        change = self._g.xp.stack([out_h[1] - out_g[1], in_h[0] - in_g[0] + self._drift * z[0]])
        return (out_g + in_g) / 2, self._components.balance(change)

    def _precondition(self, residual: Array) -> tuple[Array, float]:
        z = self._components.centre(self._cycle.apply(residual))
        return z, math.sqrt(max(float(dots(residual, z).sum()), 0.0))

    def _lanczos(self, t: float) -> Iterator[float]:
        """After each step, the probability that an error of t or more would have stayed hidden; NaN if it showed."""
        noise = like(self._rng.standard_normal((2, self._g.n)), self._diagonal)
        residual = self._components.balance(self._g.xp.sqrt(self._diagonal) * noise)
        z, norm = self._precondition(residual)
        exposure = norm * math.sqrt(2 * self._cycle.ceiling / math.pi)
        previous, coupling, polynomial, total, definite = 0.0, 0.0, 1.0, 1.0, True
        while norm > 0:
            z, current = z / norm, residual / norm
            energy, change = self._images(z)
            self._subspace.add(z, energy, change)
            image = t * energy + change
            diagonal = float(dots(z, image).sum())
            residual = self._components.balance(image - diagonal * current - norm * previous)
            previous, (z, norm) = current, self._precondition(residual)
            pivot = diagonal - coupling  # of the tridiagonal matrix: all are positive exactly when its Ritz values are
            definite = definite and pivot > 0
            if definite:
                coupling = norm * norm / pivot
                polynomial = min(polynomial * pivot / norm, 1e100) if norm else math.inf
                total += polynomial * polynomial
            yield exposure / math.sqrt(total) if definite else math.nan

    def _look(self) -> float:
        self.error = max(self.error, self._subspace.largest())
        return self.error

    def certify(self, t: float, failure: float, floor: float = 0.0, ceiling: float = math.inf) -> bool:
        """Try to show that the error is below t. A true answer is wrong with probability at most `failure`.

        Every run also improves `error`. It ends early, unproved, if that turns out below `floor` or above `ceiling`.
        """
        proved = False
        for step, doubt in enumerate(self._lanczos(t), 1):
            proved = proved or doubt <= failure
            if step == _JUDGE_AT_STEP and floor and self._look() < floor:
                return False
            if step >= _JUDGE_AT_STEP and step % _LOOK_EVERY == 0 and ceiling < t and self._look() > ceiling:
                return False
            if step >= (_FINAL_STEPS if proved else _ESTIMATE_STEPS if math.isnan(doubt) else _MAX_STEPS):
                break
        return self._look() < t and proved

    def bracket(self, shares: Iterator[float]) -> Measurement:
        """Raise a trial bound from the estimate until it is certified."""
        if self.error == 0:
            self.certify(0.0, 0.0)
        slack = _SLACK
        for attempt in range(1, 60):
            t = self.error * (1 + slack) + _NOISE
            if self.certify(t, next(shares)):
                return Measurement(self.error, t)
            if self.error < t or attempt > 4:  # too close to decide, or the estimate creeps
                slack *= 2
        raise ConvergenceError(f"the error is at least {self.error:.3g}, but no upper bound could be certified")

    def worst_vectors(self, count: int) -> tuple[Array, Array]:
        """Errors on the host, and vectors of shape (count, 2, n) that attain them."""
        errors, vectors = self._subspace.worst_vectors(count)
        return errors, vectors.reshape(-1, 2, self._g.n)


def aligned(g: Graph, h: Graph) -> Adjacency:
    """h in g's numbering, on g's device."""
    other = adjacency_of(h).to(g.device)
    if g.labels is None or h.labels is None or np.array_equal(g.labels, h.labels):
        if g.n != h.n:
            raise InputError(f"the graphs must have the same vertices, but one has {g.n} and the other {h.n}")
        return other
    try:
        index = like(g.index(h.labels), other.weight)
    except InputError as error:
        raise InputError(f"the second graph has a vertex that the first lacks: {error}") from None
    return Adjacency.from_edges(index[other.src], index[other.dst], other.weight, g.n, other.directed)


def _unbounded(g: Adjacency, h: Adjacency) -> bool:
    label, count = weak_components(g.rows)
    if count > 1 and bool(h.rows.crossing(label, label).any()):
        return True
    drift = (h.out_degree - h.in_degree) - (g.out_degree - g.in_degree)
    return bool((abs(drift) > _IMBALANCE_RTOL * g.xp.maximum(g.degree, h.degree)).any())


def measure(g: Any, h: Any, *, rng: Any = None) -> Measurement:
    """The error of h as an approximation of g, and a bound on it that fails with probability at most 1e-3.

    h may be any graph on g's vertices, matched by label where both have labels. Both numbers are inf if h joins two
    of g's components, or changes a vertex's out-degree minus in-degree by more than 1e-8 of its degree.

    >>> from dsgpu import Graph
    >>> g = Graph.from_edges([0, 1], [1, 2], [1.0, 1.0], directed=False)
    >>> h = Graph.from_edges([0, 1], [1, 2], [1.0, 1.25], directed=False)
    >>> round(measure(g, h).error, 6)
    0.25
    """
    g, h, rng = as_graph(g), as_graph(h), generator(rng)
    first, unit = adjacency_of(g).normalised()
    second = aligned(g, h).loopless.in_units(unit)
    if first.directed != second.directed:
        first, second = first.as_directed(), second.as_directed()
    if first.m == second.m and all(
        bool((a == b).all())
        for a, b in ((first.rows.indptr, second.rows.indptr), (first.dst, second.dst), (first.weight, second.weight))
    ):
        return Measurement(0.0, 0.0)
    if _unbounded(first, second):
        return Measurement(math.inf, math.inf)
    return Comparison(first, second, first, rng).bracket(failure_shares())

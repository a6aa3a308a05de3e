"""Measure || U^{+/2} (L_H - L_G) U^{+/2} ||, and certify an upper bound on it.

With E = L_H - L_G, the error is below t exactly when K = [[t U, E^T], [E, t U]] is positive definite, constants
aside. For an undirected graph, K falls apart into t U + E and t U - E. Lanczos runs on each, preconditioned by a
multigrid cycle M, from s independent Gaussian starts r_i of covariance diag(U), which share every sweep of G.

If K had an eigenvector x (K x = lambda M x, x^T M x = 1) with lambda <= 0, then for as long as the Ritz values stay
positive, each start's Lanczos polynomials would obey (r_i . x)^2 <= r_i^T M^-1 r_i / sum_j p_j(0)^2. But the r_i . x
are independent Gaussians of variance at least 1 / ceiling, so the sum of their squares, times the ceiling, is at least
chi-squared with s degrees of freedom. Once the right-hand sides add up to less than its lower quantile, either there
is no such x, or all the starts were improbably orthogonal to it. That one event covers every step, so stopping
adaptively is free. M is a fixed linear map, so no inner solve has an error to count: a poor M only costs steps.

Rounding is counted as a `margin`, taken off t and off the estimate. It grows with the graph's stiffness, and with what
H leaves unbalanced across weak cuts. Each step also checks that consecutive vectors are orthogonal, as they are without
rounding. Where either is too large, `Unresolvable` says why.

For a graph that seems to have no weak cuts, M can be the plain diagonal, which cannot measure the stiffness. The run
then proves more: that K exceeds a millionth of the diagonal. That is far above rounding, and rules weak cuts out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dsgpu_kernels import blocks

from ..core.adjacency import Adjacency, exact_shifts
from ..core.backend import Array, empty_block, like, on_host, to_host
from ..core.components import Components, weak_components
from ..core.segments import inverse
from ..core.swept import Sweepable
from ..errors import ConvergenceError
from .conditioning import rounding_of_degrees, rounding_of_differences, stiffness, weak_cut
from .krylov import combine, inner_products
from .multigrid import Diagonal, Level, Operator, multigrid
from .subspace import Subspace

FAILURE_PROBABILITY = 1e-3
# The steps at which a hopeless or wasteful try is given up, and what the estimate usually lacks by then.
_STILL_TO_RISE = {8: 1.07, 16: 1.015, 24: 1.0}
_PLAIN_STILL_TO_RISE = {16: 1.05, 24: 1.015, 32: 1.0}
_HOPELESS = 1.15  # of the ceiling: a try that is closer runs on, until its worst directions are worth having
_DOUBT = 0.6  # of that rise: how much more a large graph's estimate may lack
_USUAL_ERROR = 0.4  # a trial bound near the error finds it sooner than 0 does
_ESTIMATE_STEPS = 16
_FINAL_STEPS = 24  # for an error that will be reported: a lone extreme direction can take this long to show
_DEAR_FINAL_STEPS = 14  # twice the starts, and each step is a sweep of a graph that is not in memory
_PLAIN_FINAL_STEPS = 28
_MAX_STEPS = 1500
_GPU_REVIEW = 4  # steps between looks at the scalars, each of which makes the host wait
_SLACK = 0.025  # a measured bound is this far above the estimate
_NOISE = 1e-12
_LEAST_PIVOT = 1e-14  # an eigenvalue of M^-1 K below this cannot be told from 0
_PLAIN_PIVOT = 1e-6  # the same for the diagonal alone, where it must cover all rounding and misfit
_PLAIN_STEPS = 96  # by then a multigrid would have been cheaper
_SETTLED = 1e-16  # a start that has ruled out this much has nothing left but rounding, and is ignored from then on
_NEGLIGIBLE = 1e-9  # rounding below this is not worth a second look at the degrees or at the estimate
_FAINT = 1e-2  # an estimate below this may have a visible part of rounding
_UNEVEN = 1e3  # stiffness for each vertex, from which an estimate may have one too
_LARGEST_MARGIN = 1e-3
_SKEW = 1e-5  # between consecutive vectors, beyond the margin


class Unresolvable(ConvergenceError):
    """Rounding is too large on this graph for any bound to be trusted."""


class Unbalanced(Unresolvable):
    """H changes the net flow across a weak cut, so its error is infinite."""


def failure_shares() -> Iterator[float]:
    """Probabilities for successive attempts, which sum to FAILURE_PROBABILITY."""
    attempt = 1
    while True:
        yield FAILURE_PROBABILITY / (attempt * (attempt + 1))
        attempt += 1


class _Doubt:
    """The tridiagonal matrices of one run, on the host, and the chance that they have missed a bad direction."""

    def __init__(self, squares: Array, model: Model, sides: int) -> None:
        self._start, self._square, self._sides = model.cycle.ceiling * squares, squares, sides
        self._least = _PLAIN_PIVOT if model.plain else _LEAST_PIVOT
        self._coupling, self._polynomial, self._total = 0 * squares, 0 * squares + 1, 0 * squares + 1
        self._definite, self.skew = True, 0.0

    def step(self, curvature: Array, square: Array, overlap: Array) -> float:
        """NaN once a bad direction has shown. The arguments are z^T K z, and the next z times its r and the last."""
        live = (self._start > _SETTLED * self._total) & (self._square > 0)
        with np.errstate(all="ignore"):
            diagonal, norm = curvature / self._square, np.sqrt(np.maximum(square, 0))
            skew = abs(overlap) / np.sqrt(self._square) / (1 + abs(diagonal) + norm)
            pivot = diagonal - self._least - self._coupling  # all are positive exactly when the Ritz values are
            self._definite = self._definite and bool((pivot > 0)[live].all())
            if self._definite:
                self.skew = max(self.skew, float(np.nan_to_num(skew, nan=np.inf)[live].max(initial=0)))
            self._coupling, self._square = square / pivot, square
            self._polynomial = np.where(live, np.minimum(self._polynomial * pivot / norm, 1e100), 0)
        self._total += self._polynomial**2
        if not self._definite:
            return math.nan
        hidden = (self._start / self._total).reshape(-1, self._sides)
        half = len(hidden) // 2
        return min(float(hidden.sum(axis=0).max()) / 2, 1.0) ** half / math.factorial(half)  # >= the chi-squared tail


class Model:
    """The preconditioner, from G or a graph near it with the same components. It serves any number of comparisons."""

    def __init__(self, graph: Adjacency, *, plain: bool = False) -> None:
        """A `plain` one is only the diagonal. If the graph has slow modes after all, nothing gets proved."""
        self.plain = plain
        if plain:
            self.diagonal = graph.degree
            self.cycle: Level | Diagonal = Diagonal(inverse(self.diagonal))
        else:
            operator = Operator(graph.symmetric(), symmetric=True)
            self.diagonal, self.cycle = operator.diagonal, multigrid(operator)
        self.components = Components(*weak_components(graph.rows), self.diagonal)
        self.stiffness = stiffness(self.cycle, self.components, self.diagonal)


class Comparison:
    """Two loopless graphs of the same kind."""

    def __init__(self, g: Sweepable, h: Adjacency, model: Adjacency | Model, rng: np.random.Generator) -> None:
        self._g, self._h, self._rng = g, h, rng
        self._width, self._span = 8 if g.dear else 4, 1 + g.directed
        self.model = model = model if isinstance(model, Model) else Model(model)
        self._diagonal, self._cycle = model.diagonal, model.cycle
        self._components, self._stiffness = model.components, model.stiffness
        self.margin, self.error, self._drift = rounding_of_differences(self._stiffness), 0.0, h.xp.zeros(0)
        self.forecast = 0.0
        self._verified = self.margin > _NEGLIGIBLE
        if g.directed and self.margin <= _LARGEST_MARGIN:
            self._count_drift()
        if not self.margin <= _LARGEST_MARGIN:
            raise Unresolvable(weak_cut(self._stiffness))
        self._subspace = Subspace(self._diagonal, self._width, self._span, max(1e-8, self._verified * self.margin))

    def _count_drift(self) -> None:
        """H keeps out-degree minus in-degree only to rounding, so the error depends a little on where 0 is put."""
        g, h, xp, components = self._g, self._h, self._h.xp, self._components
        rounding = rounding_of_degrees(self._stiffness)
        shift = exact_shifts(g.degree + h.degree) if rounding > _NEGLIGIBLE else None
        if shift is not None and (exact := g.split_degrees(shift, shift)) is not None:
            out, into = h.split_degrees(shift, shift)
            parts = (out - exact[0]) - (into - exact[1])
            self._drift, rounding = parts[0] + parts[1], 0.0
        else:
            self._drift = (h.out_degree - g.out_degree) - (h.in_degree - g.in_degree)
        currents = xp.zeros((g.n, 2))
        currents[:, 0] = self._drift
        currents[components.heaviest(self._diagonal), 1] = 1
        currents = components.balance(currents)
        potentials = components.centre(self._cycle.relax(currents))
        energies = abs(components.totals((currents * potentials).T))
        crossing, ambiguity = to_host(xp.stack([abs(potentials[:, 0]).max(), (energies[0] * energies[1]).max()]))
        if crossing > _LARGEST_MARGIN + 4 * rounding and rounding < _LARGEST_MARGIN:
            raise Unbalanced("the second graph changes the net flow across a weak cut")
        self.margin += 4 * math.sqrt(ambiguity) + rounding

    def _images(self, z: Array) -> tuple[Array, Array]:
        energy, change = empty_block(z, *z.shape), empty_block(z, *z.shape)
        products = *self._g.laplacian_products(z), *self._h.laplacian_products(z)
        blocks.images(len(z), z, *products, self._drift, energy, change)
        return energy, change

    def _by_start(self, columns: Array) -> Array:
        return columns.reshape(*columns.shape[:-1], -1, self._span).sum(axis=-1)

    def _lanczos(self, t: float) -> Iterator[tuple[int, float]]:
        """Steps, and the probability that an error of t or more would have stayed hidden so long; NaN if it showed."""
        xp, n, width, components = self._h.xp, self._g.n, self._width, self._components
        noise = like(self._rng.standard_normal((n, width)), self._diagonal)
        residual = previous = components.balance(xp.sqrt(self._diagonal)[:, None] * noise)
        # For each step: z . r and z . (the last r), then z^T U z and z^T D z.
        record, factors = xp.zeros((_MAX_STEPS + 2, 2, 2, width)), xp.empty((4, width))
        doubt, seen, review = None, 1, 1 if on_host(noise) or self._g.dear else _GPU_REVIEW
        for step in range(_MAX_STEPS + 1):
            z = components.centre(self._cycle.relax(residual), out=self._subspace.next_block())
            now = record[step + 1]
            inner_products(z[None], residual, previous, now[:1])
            if step and step % review == 0:
                rows, seen = self._by_start(to_host(record[seen : step + 2])), step + 1
                doubt = doubt or _Doubt(rows[0, 0, 0], self.model, 2 // self._span)
                for row, following in itertools.pairwise(rows):
                    chance = doubt.step(t * row[1, 0] + row[1, 1], *following[0])
                if not doubt.skew <= _SKEW + self.margin:
                    raise Unresolvable(weak_cut(self._stiffness))
                yield step, chance
            energy, change = self._images(z)
            gram = self._subspace.add(energy, change)
            blocks.lanczos_factors(width, t, self._span - 1, gram, record[step], now, factors)
            combine(factors, energy, change, residual, previous, energy)
            previous, residual = residual, components.balance(energy)

    def _look(self) -> float:
        largest = self._subspace.largest()
        doubtful = self._verified or largest < _FAINT or self._stiffness > _UNEVEN * self._g.n
        if doubtful and largest > self.error:  # Gram matrices magnify rounding, so try the vector itself
            (z,) = self._subspace.worst_blocks(1)[1]
            energy, change = self._by_start(to_host(inner_products(z[None], *self._images(z)))[0])
            largest = float((abs(change) / np.where(energy > 0, energy, np.inf)).max())
        self.error = max(self.error, largest - self.margin * (1 + largest))
        return self.error

    def certify(self, t: float, failure: float, floor: float = 0.0, ceiling: float = math.inf) -> bool:
        """Try to show that the error is below t. A true answer is wrong with probability at most `failure`.

        Every run also improves `error`. It ends early, unproved, if that will end below `floor` or above `ceiling`;
        `forecast` is then where it was heading.
        """
        proved, final, most, rises = False, _FINAL_STEPS, _MAX_STEPS, _STILL_TO_RISE
        if self.model.plain:
            final, most, rises = _PLAIN_FINAL_STEPS, _PLAIN_STEPS, _PLAIN_STILL_TO_RISE
        if self._g.dear:
            final = _DEAR_FINAL_STEPS
        for step, doubt in self._lanczos(max(t - self.margin * (1 + t), 0.0)):
            proved = proved or doubt <= failure
            if step in rises and (floor or ceiling < t):
                self.forecast = self._look() * rises[step]
                lenient = step < _ESTIMATE_STEPS and not self._g.dear
                if self.forecast * rises[step] ** _DOUBT < floor or self.error > ceiling * _HOPELESS**lenient:
                    return False
            if step >= (final if proved else min(_ESTIMATE_STEPS, final) if math.isnan(doubt) else most):
                break
        self.forecast = self._look()
        return self.error < t and proved

    def estimate(self) -> float:
        """Where a short run says that the error is heading."""
        for step, _ in self._lanczos(_USUAL_ERROR):
            if step >= _ESTIMATE_STEPS:
                break
        return self._look() * _STILL_TO_RISE[_ESTIMATE_STEPS]

    def bracket(self, shares: Iterator[float]) -> tuple[float, float]:
        """The error and a bound: raise a trial bound from the estimate until it is certified."""
        if self.error == 0:
            self.certify(0.0, 0.0)
        slack = _SLACK * (1 + self._g.dear)
        for attempt in range(1, 60):
            t = self.error * (1 + slack) + 4 * self.margin * (1 + self.error) + _NOISE * 2**attempt
            if self.certify(t, next(shares)):
                return self.error, t
            if self.error < t or attempt > 4:  # too close to decide, or the estimate creeps
                slack *= 2
        raise ConvergenceError(f"the error is at least {self.error:.3g}, but no upper bound could be certified")

    def _worst(self, count: int) -> tuple[Array, Array]:
        values, found = self._subspace.worst_blocks(count * self._span)
        step = self._span  # a directed graph's directions come in mirrored pairs
        return values[::step].ravel(), self._h.xp.concatenate(found[::step], axis=1)

    def worst_vectors(self, count: int) -> tuple[Array, Array]:
        """The errors of `count` directions from each start, on the host, and blocks of shape (n, len(errors))."""
        values, vectors = self._worst(count)
        return np.repeat(abs(values), self._span), vectors

    def worst_pairs(self, count: int) -> tuple[Array, Array, Array]:
        """The same errors, each as left^T (L_H - L_G) right, and the blocks left and right."""
        values, vectors = self._worst(count)
        if self._g.directed:
            return abs(values), vectors[:, 1::2] * like(2 * np.sign(values), vectors), vectors[:, ::2].copy()
        return abs(values), vectors * like(np.sign(values) * np.resize([1, -1], len(values)), vectors), vectors

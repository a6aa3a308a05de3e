"""Rescale a sample's edges so that every in- and out-degree is what it was."""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels.sampling import rescale

from ...core.adjacency import Adjacency, exact_shifts
from ...core.backend import Array, on_host, to_host
from ...core.rows import Csr
from ...core.segments import inverse, leading_bits
from ...core.swept import Sweepable
from ...linalg.symmetric import SymmetricSolver

GOAL = 2e-11
ACCEPTABLE = 1e-10
_SWEEPS = 120
_REVIEW = 4  # sweeps between looks at the error
# An undirected edge is scaled from both ends at once. These are Polyak's step and momentum for eigenvalues of I + A / D
# from 0.35 to 2.1, which is what a sample of a well-connected graph has.
_SHARED_STEP = (0.96, 0.18)
_FIRST_RELAXATION = 1.1  # best where the second singular value is 0.57, and no sample's is much less
_GRACE_SWEEPS = 16  # until then, over-relaxation may still be settling
_STALLED_EARLY, _STALLED_LATE = 0.97, 0.8  # what a sweep may leave of the misfit before Newton steps are cheaper
_NEAR_OPTIMAL = 0.08  # the best relaxation r converges at r - 1; within this of that, leave it alone
_SLOWEST_JACOBI = 0.97  # caps the relaxation at 1.7, beyond which the nonlinear sweeps oscillate
_NEWTON_STEPS = 14
_LARGEST_STEP = 1.5  # in the logarithm of a weight
_MAX_LOG_SCALE = 12.0
_UNSEEN = 1e-14  # of the degrees at both ends: such an edge has no part in either
_UNSEEN_EXACTLY = 1e-24  # the same, at twice the precision
_SETTLED, _NEARLY_SETTLED = 1e-9, 1e-3  # of any weight, in the last exact step: the aim, and what will do
_SETTLING_RTOL, _SETTLING_STEPS = 1e-5, 200  # so two or three Newton steps settle a cut
_REFINEMENTS, _REFINED = 6, 0.5  # of one flow, each of which must leave at most this of the error
_LINEAR_POTENTIAL, _LINEAR_CHANGE = 0.4, 0.5  # beyond these a step is only a direction, not worth solving exactly
_FAR_OFF, _ROUGH_RTOL, _LEAST_RTOL = 0.05, 1e-3, 1e-10  # an error above the first gets only a rough solve
_OVERSHOOT, _NOISE = 0.1, 1e-4  # of GOAL: what a solve aims at, and what is not worth routing
_RUNAWAY = 0.3  # of the largest excess of a factor's logarithm


class Fit(NamedTuple):
    """The fitted graph, or None and a mask of the lift's vertices that were short of edges."""

    graph: Adjacency | None
    starved: Array | None = None


def worst_misfit(actual: Array, wanted: Array) -> float:
    return float((abs(actual - wanted) * inverse(wanted)).max())


def _half_sweep(rows: Csr, own: Array, other: Array, wanted: Array, relaxation: float, momentum: float) -> Array:
    out = rows.xp.empty((3, rows.height))
    rows.launch(rescale, rows.data, own, other, wanted, relaxation, momentum, out)
    return out


def _over_relaxed(relaxation: float, rate: float) -> float:
    """Young's best relaxation, from the rate observed at the present one."""
    if rate <= relaxation - 1 + _NEAR_OPTIMAL:
        return relaxation
    jacobi = min((rate + relaxation - 1) ** 2 / (rate * relaxation**2), _SLOWEST_JACOBI)
    return float(2 / (1 + (1 - jacobi) ** 0.5))


def _sinkhorn(sample: Adjacency, wanted: Array) -> tuple[Array, float]:
    """Factors for the lift's vertices, and the error left."""
    xp, n = sample.xp, sample.n
    tails = heads = xp.zeros((3, n))
    tails[0], error, spread, look = 1, np.inf, np.inf, 0
    relaxation, momentum = (_FIRST_RELAXATION, 0.0) if sample.directed else _SHARED_STEP
    review = _REVIEW if on_host(wanted) else 2 * _REVIEW
    for sweep in range(1, _SWEEPS):
        if sample.directed:
            heads = _half_sweep(sample.incoming, heads, tails, wanted[n:], relaxation, momentum)
        stepped = _half_sweep(sample.outgoing, tails, heads, wanted[:n], relaxation, momentum)
        if sweep % review == 0:
            misfit, look = to_host(stepped[1]), look + 1
            earlier, spread, error = spread, float((misfit * misfit).sum()) ** 0.5, float(abs(misfit).max())
            rate = (spread / earlier) ** (1 / review)
            if error <= GOAL or not rate < (_STALLED_EARLY if sweep <= _GRACE_SWEEPS else _STALLED_LATE):
                break
            if sample.directed and sweep % (2 * _REVIEW) == 0 and look > 1:  # once the last change has settled
                relaxation = _over_relaxed(relaxation, rate)
        tails = stepped
        heads = heads if sample.directed else tails
    return xp.concatenate([tails[0], heads[0]]), error


class _Lift:
    """Electrical flows on the lift of a sample, without the edges too light to show in the degrees of their ends."""

    def __init__(self, sample: Adjacency, wanted: Array, unseen: float) -> None:
        xp, n, near = sample.xp, sample.n, inverse(wanted)
        self._sample, self._seen = sample, sample.weight * (near[sample.src] + near[n:][sample.dst]) > unseen
        self.sign = xp.concatenate([xp.ones(n), -xp.ones(n)])
        self.solver = SymmetricSolver(
            (sample if bool(self._seen.all()) else sample.take(xp.flatnonzero(self._seen))).lift()
        )

    def changes(self, step: Array) -> Array:
        """Each weight's relative change."""
        return (step[self._sample.src] + step[self._sample.n :][self._sample.dst]) * self._seen


def _electrical(sample: Adjacency, wanted: Array) -> tuple[Array, Array, float]:
    """A step for each vertex whose flow would restore the degrees, its changes, and the error that it would leave."""
    xp, n, lift = sample.xp, sample.n, _Lift(sample, wanted, _UNSEEN)
    demand = lift.sign * (wanted - xp.concatenate([sample.out_degree, sample.in_degree]))
    potentials, left, error = xp.zeros(2 * n), demand, np.inf
    for _ in range(_REFINEMENTS):
        shortfall = abs(left) * inverse(wanted)
        previous, error = error, float(shortfall.max())
        if error <= GOAL or error > _REFINED * previous or float(abs(potentials).max()) > _LINEAR_POTENTIAL:
            break
        # Rounding noise at heavy vertices would drown what light ones still need.
        rtol = _ROUGH_RTOL if error > _FAR_OFF else max(_OVERSHOOT * GOAL / error, _LEAST_RTOL)
        potentials += lift.solver.route((left * (shortfall > _NOISE * GOAL))[:, None], rtol)[:, 0]
        left = demand - lift.solver.operator(potentials)
    if not sample.directed:
        potentials = xp.concatenate([potentials[:n] - potentials[n:], potentials[n:] - potentials[:n]]) / 2
    return lift.sign * potentials, lift.changes(lift.sign * potentials), error


def fit_degrees(sample: Adjacency, out_degree: Array, in_degree: Array) -> Fit:
    """Sinkhorn scaling while it is quick, then Newton steps, which are electrical flows on the bipartite lift."""
    xp, n = sample.xp, sample.n
    wanted = xp.concatenate([out_degree, in_degree])
    bare = (xp.concatenate([sample.out_degree, sample.in_degree]) == 0) & (wanted > 0)
    if bool(bare.any()):
        return Fit(None, bare)
    factor, error = _sinkhorn(sample, wanted)
    log_scale = xp.log(factor + (factor == 0))
    weight = sample.rows.scaled(factor[:n], factor[n:]).data
    for _ in range(_NEWTON_STEPS):
        if error <= GOAL or not float(abs(log_scale).max()) < 3 * _MAX_LOG_SCALE:
            break
        step, change, error = _electrical(sample.with_weight(weight), wanted)
        largest = float(abs(change).max())
        if largest < _LINEAR_CHANGE and error <= ACCEPTABLE:  # the step is exact, and keeps every weight positive
            weight = weight * (1 + change)
            break
        damping = min(1.0, _LARGEST_STEP / largest) if largest else 0.0
        weight, log_scale, error = weight * xp.exp(damping * change), log_scale + damping * step, np.inf
        if largest < GOAL or float((log_scale[sample.src] + log_scale[n:][sample.dst]).min()) < -_MAX_LOG_SCALE:
            break
    fitted = sample.with_weight(weight)
    if worst_misfit(xp.concatenate([fitted.out_degree, fitted.in_degree]), wanted) <= ACCEPTABLE and bool(weight.all()):
        return Fit(fitted)
    # Where no fit exists, the factors of the vertices that need more edges run away.
    excess = xp.concatenate([part - xp.median(part) for part in (log_scale[:n], log_scale[n:])])
    return Fit(None, excess > _RUNAWAY * excess.max())


def settle(fitted: Adjacency, target: Sweepable) -> Adjacency:
    """Make the net flow across every weak cut of a fitted digraph that of `target`.

    What a fit leaves at the vertices adds up across a cut, and can outweigh it. Here the degrees are summed to twice
    the precision, so the edges inside a cluster cancel, and its misfit is that of its crossing edges alone. A graph
    that does not settle comes back as it was, for the certificate to judge.
    """
    if not fitted.directed or fitted.m == 0:
        return fitted
    xp, n, graph = fitted.xp, fitted.n, fitted
    wanted = xp.concatenate([target.out_degree, target.in_degree])
    shifts = exact_shifts(wanted[:n]), exact_shifts(wanted[n:])
    exact = target.split_degrees(*shifts)
    if exact is None:  # then as exactly as they are known
        leading = leading_bits(wanted, xp.concatenate(shifts))
        both = xp.stack([leading, wanted - leading])
        exact = both[:, :n], both[:, n:]
    for _ in range(_NEWTON_STEPS):
        parts = xp.concatenate(exact, axis=1) - xp.concatenate(graph.split_degrees(*shifts), axis=1)
        lift = _Lift(graph, wanted, _UNSEEN_EXACTLY)
        demand = (lift.sign * (parts[0] + parts[1]))[:, None]
        potentials = lift.solver.approximate(demand, _SETTLING_RTOL, _SETTLING_STEPS).x[:, 0]
        change = lift.changes(lift.sign * potentials)
        largest = float(abs(change).max())
        if not largest < _MAX_LOG_SCALE**2:
            break
        graph = graph.with_weight(graph.weight * xp.exp(change * min(1.0, _LARGEST_STEP / (largest or 1.0))))
        if largest <= _SETTLED:
            break
    actual = xp.concatenate([graph.out_degree, graph.in_degree])
    return graph if largest <= _NEARLY_SETTLED and worst_misfit(actual, wanted) <= ACCEPTABLE else fitted

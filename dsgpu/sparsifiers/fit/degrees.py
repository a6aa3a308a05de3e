"""Rescale a sample's edges so that every in- and out-degree is what it was.

A Newton step for the degrees is an electrical flow on the bipartite lift, whose vertices are the tails and the heads.
"""

import math
from typing import NamedTuple

from ...core.adjacency import Adjacency, exact_shifts
from ...core.arrays import Floats, Mask
from ...core.operator import GraphOperator
from ...core.rows import Csr
from ...core.segments import inverse, leading_bits
from ...core.units import LIGHTEST
from ...linalg.krylov.gmres import gmres
from ...linalg.potentials import Potentials
from ...linalg.preconditioners.grounded import GroundedCycle
from .newton import ACCEPTABLE, GOAL, NewtonStep, newton, worst_misfit
from .sinkhorn import sinkhorn

_NEWTON_STEPS = 14  # a fit that exists takes about five
_VANISHED = math.exp(-12)  # of an edge's weight: the fit would need it to be 0 or less
_LARGEST_LOG_FACTOR = 36.0  # Sinkhorn's factors only run away like this where no fit exists
_RUNAWAY = 0.3  # of the largest excess of a factor's logarithm: such a vertex is short of edges
_UNSEEN = 1e-14  # of the degrees at both ends: such an edge has no part in either
_UNSEEN_EXACTLY = 1e-24  # the same, at twice the precision
_REFINEMENTS = 6  # of one flow
_REFINED = 0.5  # what each must leave at most of the misfit
_LINEAR_POTENTIAL = 0.4  # beyond this a step is only a direction, and not worth solving exactly
_FAR_OFF = 0.05  # a misfit above this gets only a rough solve
_ROUGH_RTOL = 1e-3  # for those: the next step changes the system anyway
_LEAST_RTOL = 1e-10  # rounding keeps conjugate gradient from much more
_OVERSHOOT = 0.1  # of GOAL: what a solve aims at
_NOISE = 1e-4  # of GOAL: a shortfall that is not worth routing
_EVEN = 1e-10  # of the largest degree: conjugate gradient, which goes by energy, would not see a lighter vertex
_RIDGE = 1e-12  # of each degree: well below the goal, and well above rounding
_RELATIVE_RTOL = 1e-6  # two such steps reach the goal
_STALE = 0.5  # in the logarithm of a weight: a cycle serves on until one has moved this far
_GMRES_STEPS = 120  # a limit only
_BALANCED = 1e-9  # of any weight, in the last step across a weak cut: the aim
_NEARLY_BALANCED = 1e-3  # and what will do, since the certificate counts the rest
_BALANCING_RTOL = 1e-5  # so that two or three Newton steps balance a cut
_BALANCING_STEPS = 200  # a limit only


class Fit(NamedTuple):
    """The fitted graph, or None and a mask of the lift's vertices that were short of edges."""

    graph: Adjacency | None
    starved: Mask | None = None


def _degrees(graph: GraphOperator) -> Floats:
    return graph.xp.concatenate([graph.out_degree, graph.in_degree])


class _Lift:
    """Electrical flows on the lift of a sample, without the edges too light to show in the degrees of their ends."""

    def __init__(self, sample: Adjacency, wanted: Floats, unseen: float, is_held: Mask | None = None) -> None:
        xp = sample.xp
        degree_term = inverse(wanted)
        self._sample = sample
        self._seen = sample.weight * (degree_term[sample.src] + degree_term[sample.n :][sample.dst]) > unseen
        if is_held is not None:
            self._seen &= ~is_held
        seen = sample if bool(self._seen.all()) else sample.take(xp.flatnonzero(self._seen))
        self.solver = Potentials(seen.lift())
        self.sign = xp.concatenate([xp.ones(sample.n), -xp.ones(sample.n)])  # a tail is a source, and a head a sink

    def step(self, potentials: Floats) -> NewtonStep:
        sample = self._sample
        by_sum = self.sign * potentials
        tails = by_sum[: sample.n]
        heads = by_sum[sample.n :]
        if not sample.directed:  # the two copies of a vertex differ only by a constant, and by rounding
            tails = heads = (tails + heads) / 2
            by_sum = sample.xp.concatenate([tails, heads])
        return NewtonStep(by_sum, sample.xp.where(self._seen, tails[sample.src] + heads[sample.dst], 0.0))


def _electrical_step(sample: Adjacency, wanted: Floats) -> NewtonStep:
    lift = _Lift(sample, wanted, _UNSEEN)
    demand = lift.sign * (wanted - _degrees(sample))
    potentials = sample.xp.zeros(len(wanted))
    unrouted = demand
    misfit = math.inf
    for _ in range(_REFINEMENTS):
        shortfall = abs(unrouted) * inverse(wanted)
        previous = misfit
        misfit = float(shortfall.max())
        if misfit <= GOAL or misfit > _REFINED * previous or float(abs(potentials).max()) > _LINEAR_POTENTIAL:
            break
        rtol = _ROUGH_RTOL if misfit > _FAR_OFF else max(_OVERSHOOT * GOAL / misfit, _LEAST_RTOL)
        # Rounding noise at heavy vertices would drown what light ones still need.
        currents = sample.xp.where(shortfall > _NOISE * GOAL, unrouted, 0.0)
        potentials += lift.solver.route(currents[:, None], rtol)[:, 0]
        unrouted = demand - lift.solver.operator.rows.differences(potentials)
    return lift.step(potentials)._replace(is_last=misfit <= ACCEPTABLE)


class _Steps:
    """The Newton steps of one fit."""

    def __init__(self, sample: Adjacency, wanted: Floats) -> None:
        self._sample = sample
        self._wanted = wanted
        self._is_even = float(wanted.max()) * _EVEN < float(wanted[wanted > 0].min())
        self._cycle: tuple[GroundedCycle, Floats] | None = None  # and the weights that it was built for

    def _cycle_for(self, weight: Floats, rows: Csr, ridge: Floats) -> GroundedCycle:
        if self._cycle is None or float(abs(rows.xp.log(weight / self._cycle[1])).max()) > _STALE:
            self._cycle = None  # let the old one go first
            self._cycle = GroundedCycle(rows, ridge), weight
        return self._cycle[0]

    def _relative_step(self, sample: Adjacency, misfit: float) -> NewtonStep:
        """For degrees of any range. GMRES minimises the error of the step itself, to which light vertices add as much
        as heavy ones. The ridge keeps rounding at heavy vertices from being routed across cuts that no degree would
        show."""
        lift = _Lift(sample, self._wanted, _UNSEEN)
        operator = lift.solver.operator
        ridge = (_RIDGE * self._wanted).clip(LIGHTEST, None)
        cycle = self._cycle_for(sample.weight, operator.rows, ridge)
        demand = lift.sign * (self._wanted - _degrees(sample))
        rtol = _ROUGH_RTOL if misfit > _FAR_OFF else _RELATIVE_RTOL
        found = gmres(
            lambda x: operator.product(x) + ridge[:, None] * x, cycle.relax, demand[:, None], rtol, _GMRES_STEPS
        )
        return lift.step(found.x[:, 0])

    def __call__(self, weight: Floats) -> NewtonStep | None:
        sample = self._sample.with_weight(weight)
        misfit = worst_misfit(_degrees(sample), self._wanted)
        if misfit <= GOAL:
            return None
        return _electrical_step(sample, self._wanted) if self._is_even else self._relative_step(sample, misfit)


def fit_degrees(sample: Adjacency, out_degree: Floats, in_degree: Floats) -> Fit:
    """Sinkhorn scaling while it is quick, and then Newton steps."""
    xp = sample.xp
    wanted = xp.concatenate([out_degree, in_degree])
    bare = (_degrees(sample) == 0) & (wanted > 0)
    if bool(bare.any()):
        return Fit(None, bare)
    tails, heads, misfit = sinkhorn(sample, out_degree, in_degree)
    weight = sample.rows.scaled(tails, heads).data
    factors = xp.concatenate([tails, heads])
    log_factors = xp.log(xp.where(factors > 0, factors, 1.0))
    if misfit > GOAL and float(abs(log_factors).max()) < _LARGEST_LOG_FACTOR:
        solve = _Steps(sample, wanted)
        weight, log_factors, _ = newton(weight, log_factors, solve, _NEWTON_STEPS, _VANISHED * sample.weight)
    fitted = sample.with_weight(weight)
    if worst_misfit(_degrees(fitted), wanted) <= ACCEPTABLE and bool(weight.all()):
        return Fit(fitted)
    # Where no fit exists, the factors of the vertices that need more edges run away.
    excess = xp.concatenate([side - xp.median(side) for side in log_factors.reshape(2, -1)])
    return Fit(None, excess > _RUNAWAY * excess.max())


def _exact_degrees(graph: GraphOperator, shifts: Floats) -> Floats:
    """In two parts, of shape (2, 2 n): to twice the precision, or else as exactly as they are known."""
    exact = graph.split_degrees(shifts[: graph.n], shifts[graph.n :])
    if exact is not None:
        return graph.xp.concatenate(exact, axis=1)
    leading = leading_bits(_degrees(graph), shifts)
    return graph.xp.stack([leading, _degrees(graph) - leading])


def balance_weak_cuts(fitted: Adjacency, target: GraphOperator, is_held: Mask | None = None) -> Adjacency:
    """Make the net flow across every weak cut of a fitted digraph that of `target`.

    What a fit leaves at the vertices adds up across a cut, and can outweigh it. Here the degrees are summed to twice
    the precision, so the edges inside a cluster cancel, and its misfit is that of its crossing edges alone. A graph
    that cannot be balanced comes back as it was, for the certificate to judge. Edges that are held stay as they
    are.
    """
    if not fitted.directed or fitted.m == 0:
        return fitted
    wanted = _degrees(target)
    shifts = exact_shifts(wanted)
    exact = _exact_degrees(target, shifts)

    def solve(weight: Floats) -> NewtonStep:
        graph = fitted.with_weight(weight)
        leading, rest = exact - _exact_degrees(graph, shifts)
        lift = _Lift(graph, wanted, _UNSEEN_EXACTLY, is_held)
        demand = lift.sign * (leading + rest)
        step = lift.step(lift.solver.approximate(demand[:, None], _BALANCING_RTOL, _BALANCING_STEPS).x[:, 0])
        return step._replace(is_last=float(abs(step.by_edge).max()) <= _BALANCED)

    found = newton(fitted.weight, 0 * wanted, solve, _NEWTON_STEPS, _VANISHED * fitted.weight)
    balanced = fitted.with_weight(found.weight)
    if found.last_change <= _NEARLY_BALANCED and worst_misfit(_degrees(balanced), wanted) <= ACCEPTABLE:
        return balanced
    return fitted

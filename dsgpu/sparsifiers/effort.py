"""`effort="high"`: reweight and prune a sample against the error itself.

Each step moves the logarithms of the weights down the gradient, with momentum and within the margins, and then drops
the edges of least leverage as far as the error allows. The optimiser proves nothing: what it finds is fitted exactly
and certified afresh, from random starts that it never saw. The normal effort's result stands if that is no better.
"""

from collections.abc import Iterator

from ..core.backend import Array
from ..core.sampling import Sample, smallest
from ..linalg.certificate import Comparison, Unresolvable
from .margins import Margins
from .methods.balanced import Balanced
from .search import Goal, Outcome, measured, reach
from .slopes import Slopes, slopes_for

_AIM = 0.98  # of eps
_MOMENTUM = 0.7
_MOST_GAIN = 0.07  # of the error, in one step
_LAST_PACE = 0.1  # of the first
_LARGEST_STEP = 0.7  # in the logarithm of a weight
_SWEEPS = 8  # of fitting and of projection: the last fit makes up for what they leave
_MOST_PRUNED = 0.08  # of the edges in one step
_PRUNE_GAIN = 0.6  # of the edges that the room below the aim would seem to allow
_PRUNED_BY = 0.7  # of the steps, on the way to a budget
_FADED = 0.02  # of its weight: an edge is faded before it is dropped, to see whether the margins need it
_REBOUND = 3.0  # times that, from which they do
_CANDIDATES = 4
_APART = 1.03  # in edges, between two candidates


def _pruned(sample: Sample, margins: Margins, leverage: Array, count: int) -> tuple[Sample, Array]:
    """And the places of the edges that stay."""
    xp, weight = sample.graph.xp, sample.graph.weight.copy()
    doomed = smallest(leverage, count)
    weight[doomed] *= _FADED
    refitted, stay = margins.scaled(weight, _SWEEPS), xp.ones(len(weight), bool)
    stay[doomed] = refitted[doomed] > _REBOUND * weight[doomed]
    kept = xp.flatnonzero(stay)
    return Sample(sample.edges[kept], sample.graph.take(kept, refitted[kept])), kept


def _descend(method: Balanced, sample: Sample, slopes: Slopes, goal: Goal) -> Iterator[tuple[Sample, float]]:
    """The samples whose error is known, with that error. Their margins are only nearly kept."""
    xp, margins, first = sample.graph.xp, method.margins(sample), sample.graph.m
    momentum, needed, budget, since = xp.zeros(first), xp.zeros(first), goal.edges - goal.loops, 0
    for step in range(slopes.steps):
        graph, (gradient, error), since = sample.graph, slopes(sample.graph, step), since + 1
        if error is not None:
            goal.progress(f"optimising, step {step + 1} of {slopes.steps}: {graph.m:,} edges, error {error:.4f}")
            yield sample, error
        resistance = slopes.resistances(graph)
        slope = margins.projected(gradient, graph.weight / resistance, _SWEEPS) / resistance
        if not 0 < (size := float((slope * slope).mean())) < float("inf"):
            return
        # A step that promises more than this would overshoot, as when one direction has most of the error.
        promised = abs(float((gradient * graph.weight * slope).sum()))
        momentum = _MOMENTUM * momentum + slope / max(size**0.5 / slopes.pace, promised / _MOST_GAIN)
        pace = 1 - (1 - _LAST_PACE) * step / slopes.steps
        weight = margins.scaled(graph.weight * xp.exp((-pace * momentum).clip(-_LARGEST_STEP, _LARGEST_STEP)), _SWEEPS)
        sample, count = sample._replace(graph=graph.with_weight(weight)), 0
        if goal.eps is None:
            count = graph.m - max(int(first * (budget / first) ** ((step + 1) / (_PRUNED_BY * slopes.steps))), budget)
        elif error is not None:
            room = max(1 - (error / (_AIM * goal.eps)) ** 2, 0)
            gain = _PRUNE_GAIN if since == 1 else (method.power or 1.0) / 2  # rare looks must use all the room
            count, since = int(graph.m * min(gain * room, _MOST_PRUNED)), 0
        if count > 0:
            leverage = weight * resistance + needed
            needed[smallest(leverage, count)] = 1  # those that survive this are not tried again
            sample, kept = _pruned(sample, margins, leverage, count)
            momentum, needed, margins = momentum[kept], needed[kept], method.margins(sample)
            sample = sample._replace(graph=sample.graph.with_weight(margins.scaled(sample.graph.weight, _SWEEPS)))
        if slopes.exact_margins:
            sample = sample._replace(graph=method.fit(sample).graph or sample.graph)


def _fitted(method: Balanced, candidates: list[Sample]) -> Iterator[Sample]:
    tried = least = 0
    for sample in candidates:
        if sample.graph.m >= least and tried < _CANDIDATES:
            fitted, tried = method.fit(sample).graph, tried + 1
            least = int(sample.graph.m * _APART**tried)
            if fitted is not None and method.spans(fitted):
                yield Sample(sample.edges, fitted)


def _improved(method: Balanced, normal: Outcome, goal: Goal) -> Outcome:
    graph, size = method.graph, normal.sample.graph.m
    slopes = slopes_for(graph, normal.sample.graph, method.far, method.rng)
    roomy = (
        normal.sample
        if slopes.room == 1
        else method.sample(int(slopes.room * size))
        if slopes.room * size < graph.m
        else method.whole()
    )
    found = list(_descend(method, roomy or normal.sample, slopes, goal))
    if goal.eps is None:
        within = [
            sample for sample, _ in sorted(found, key=lambda pair: pair[1]) if sample.graph.m <= goal.edges - goal.loops
        ]
        best = next(_fitted(method, within), None)
        outcome = normal if best is None else measured(graph, best, goal, method.rng)
        return outcome if (outcome.bound or float("inf")) < (normal.bound or 0) else normal
    smaller = [sample for sample, error in reversed(found) if error <= _AIM * goal.eps and sample.graph.m < size]
    for sample in _fitted(method, smaller):
        goal.progress(f"measuring the error of {sample.graph.m:,} edges")
        comparison = Comparison(graph, sample.graph, sample.graph, method.rng)
        if comparison.certify(goal.eps, next(goal.shares)):
            return Outcome(sample, comparison.error, goal.eps, comparison)
    return normal


def reach_with_effort(method: Balanced, goal: Goal) -> Outcome:
    normal = reach(method, goal._replace(certify=True))
    exact = normal.bound == 0 and (goal.eps is None or method.graph.m <= method.graph.n)
    if exact or normal.bound is None or (normal.sample.note and normal.bound):
        return normal
    try:
        return _improved(method, normal, goal)
    except Unresolvable:
        return normal

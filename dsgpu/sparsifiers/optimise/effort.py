"""`effort="high"`: reweight and prune a sample against the error itself.

Each step moves the logarithms of the weights down the gradient, with momentum and within the margins, and then drops
the edges of least leverage as far as the error allows. The optimiser proves nothing: what it finds is fitted exactly
and certified afresh, from random starts that it never saw. The normal effort's result stands if that is no better.
"""

from collections.abc import Iterator

from ...core.backend import Array
from ...core.sampling import Sample, smallest
from ...linalg.certificate import Comparison, Unresolvable
from ..fit.margins import Margins
from ..methods.balanced import Balanced
from ..search import MENDED_DIRECTIONS, Goal, Outcome, measured, reach
from .slopes import Slopes, slopes_for

_AIM = 0.98  # of eps
_TOO_CLOSE = 0.995  # of eps: beyond this, the certificate would take hundreds of steps
_MENDS, _MENDED_TO = 1, 0.95  # for each candidate; of eps, since many directions lie just below the worst
_MOMENTUM = 0.7
_LAST_PACE = 0.1  # of the first
_LARGEST_STEP = 0.7  # in the logarithm of a weight
_REFIT_SWEEPS = 8  # of proportional fitting, after edges are dropped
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
    refitted, stay = margins.scaled(weight, _REFIT_SWEEPS), xp.ones(len(weight), bool)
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
        slope = margins.projected(gradient, graph.weight / resistance, slopes.sweeps) / resistance
        if not 0 < (size := float((slope * slope).mean())) < float("inf"):
            return
        # A step that promises more than this would overshoot, as when one direction has most of the error.
        promised = abs(float((gradient * graph.weight * slope).sum()))
        momentum = _MOMENTUM * momentum + slope / max(size**0.5 / slopes.pace, promised / slopes.most_gain)
        pace = 1 - (1 - _LAST_PACE) * step / slopes.steps
        weight = margins.scaled(
            graph.weight * xp.exp((-pace * momentum).clip(-_LARGEST_STEP, _LARGEST_STEP)), slopes.sweeps
        )
        sample, count = sample._replace(graph=graph.with_weight(weight)), 0
        if goal.eps is None:
            count = graph.m - max(int(first * (budget / first) ** ((step + 1) / (_PRUNED_BY * slopes.steps))), budget)
        elif error is not None:
            room = max(1 - (error / (_AIM * goal.eps)) ** 2, 0)
            gain = _PRUNE_GAIN if since == 1 else (method.power or 1.0) / 2  # rare looks must use all the room
            count, since = int(graph.m * min(gain * room, slopes.most_pruned)), 0
        if count > 0:
            leverage = weight * resistance + needed
            needed[smallest(leverage, count)] = 1  # those that survive this are not tried again
            sample, kept = _pruned(sample, margins, leverage, count)
            momentum, needed, margins = momentum[kept], needed[kept], method.margins(sample)
            sample = sample._replace(graph=sample.graph.with_weight(margins.scaled(sample.graph.weight, _REFIT_SWEEPS)))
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


def _start(method: Balanced, normal: Sample, slopes: Slopes, goal: Goal) -> Sample:
    """Where pruning does more harm than sampling, the start is smaller than the normal result, unless to a budget."""
    if slopes.room <= 1 and goal.eps is None:
        return normal
    size = int(slopes.room * normal.graph.m)
    return (method.sample(size) or normal) if size < method.graph.m else method.whole()


def _least_error(method: Balanced, found: list[tuple[Sample, float]], normal: Outcome, goal: Goal) -> Outcome:
    ranked = [sample for sample, _ in sorted(found, key=lambda pair: pair[1])]
    best = next(_fitted(method, [sample for sample in ranked if sample.graph.m <= goal.edges - goal.loops]), None)
    outcome = normal if best is None else measured(method.graph, best, goal, method.rng)
    return outcome if (outcome.bound or float("inf")) < (normal.bound or 0) else normal


def _certified(method: Balanced, candidate: Sample, eps: float, goal: Goal) -> Outcome | None:
    sample: Sample | None = candidate
    for _ in range(1 + _MENDS):
        if sample is None:
            break
        goal.progress(f"measuring the error of {sample.graph.m:,} edges")
        comparison = Comparison(method.graph, sample.graph, sample.graph, method.rng)
        if comparison.certify(eps, next(goal.shares), ceiling=_TOO_CLOSE * eps):
            return Outcome(sample, comparison.error, eps, comparison)
        sample = method.mend(sample, *comparison.worst_pairs(MENDED_DIRECTIONS), _MENDED_TO * eps)
    return None


def _improved(method: Balanced, normal: Outcome, goal: Goal) -> Outcome:
    eps, size = goal.eps, normal.sample.graph.m
    slopes = slopes_for(method.graph, normal.sample.graph, method.far, method.rng)
    found = list(_descend(method, _start(method, normal.sample, slopes, goal), slopes, goal))
    if eps is None:
        return _least_error(method, found, normal, goal)
    smaller = [sample for sample, error in reversed(found) if error <= _TOO_CLOSE * eps and sample.graph.m < size]
    outcomes = (_certified(method, sample, eps, goal) for sample in _fitted(method, smaller))
    return next(filter(None, outcomes), normal)


def reach_with_effort(method: Balanced, goal: Goal) -> Outcome:
    normal = reach(method, goal._replace(certify=True))
    exact = normal.bound == 0 and (goal.eps is None or method.graph.m <= method.graph.n)
    if exact or normal.bound is None or (normal.sample.note and normal.bound):
        return normal
    try:
        return _improved(method, normal, goal)
    except Unresolvable:
        return normal

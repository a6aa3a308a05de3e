"""Reweight and prune a sample against the error itself.

Each step moves the logarithms of the weights down the gradient, with momentum and within the marginals, and then drops
the edges of least leverage as far as the error allows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...core.arrays import Floats, Indices
from ...core.sampling import Sample, smallest
from ..fit.marginals import Marginals
from ..goal import Goal
from ..methods.balanced import Balanced
from .slopes import Slopes

_AIM = 0.98  # of eps
_MOMENTUM = 0.7  # averages over the directions that take turns at being the worst
_LAST_PACE = 0.1  # of the first
_LARGEST_STEP = 0.7  # in the logarithm of a weight
_REFIT_SWEEPS = 8  # of proportional fitting, after edges are dropped
_PRUNE_GAIN = 0.6  # of the edges that the room below the aim would seem to allow
_PRUNED_BY = 0.7  # of the steps, on the way to a budget: the rest only reweight
_FADED = 0.02  # of its weight: an edge is faded before it is dropped, to see whether the marginals need it
_REBOUND = 3.0  # times that, from which they do


class Visited(NamedTuple):
    sample: Sample  # its marginals are only nearly kept
    error: float


def _pruned(sample: Sample, marginals: Marginals, doomed: Indices) -> tuple[Sample, Indices]:
    """Without those of the doomed edges that the marginals can spare, and the places of the edges that stay."""
    xp = sample.graph.xp
    faded = sample.graph.weight.copy()
    faded[doomed] *= _FADED
    refitted = marginals.scaled(faded, _REFIT_SWEEPS)
    stays = xp.ones(len(faded), bool)
    stays[doomed] = refitted[doomed] > _REBOUND * faded[doomed]
    kept = xp.flatnonzero(stays)
    return Sample(sample.edges[kept], sample.graph.take(kept, refitted[kept])), kept


def _direction(
    weight: Floats, gradient: Floats, resistance: Floats, marginals: Marginals, slopes: Slopes
) -> Floats | None:
    """Up the gradient, within the marginals, at the length of a first step. None if there is no gradient."""
    slope = marginals.projected(gradient, weight / resistance, slopes.sweeps) / resistance
    size = math.sqrt(float((slope * slope).mean()))
    if not 0 < size < math.inf:
        return None
    # A step that promises more than `most_gain` would overshoot, as when one direction has most of the error.
    promised = abs(float((gradient * weight * slope).sum()))
    return slope / max(size / slopes.pace, promised / slopes.most_gain)


def _surplus(edges: int, first: int, step: int, error: float | None, slopes: Slopes, goal: Goal) -> int:
    """How many edges to drop after this step."""
    if goal.eps is None:
        share_of_the_way = (step + 1) / (_PRUNED_BY * slopes.steps)
        return edges - max(int(first * (goal.edges / first) ** share_of_the_way), goal.edges)
    if error is None:
        return 0
    room = max(1 - (error / (_AIM * goal.eps)) ** 2, 0)
    return int(edges * min(_PRUNE_GAIN * room, slopes.most_pruned))


def descend(method: Balanced, sample: Sample, slopes: Slopes, goal: Goal) -> Iterator[Visited]:
    """The samples on the way whose error is known."""
    xp = sample.graph.xp
    first = sample.graph.m
    marginals = method.marginals(sample)
    momentum = xp.zeros(first)
    reprieved = xp.zeros(first)  # 1 for an edge that the marginals needed, which is not tried again
    for step in range(slopes.steps):
        graph = sample.graph
        gradient, error = slopes(graph, step)
        if error is not None:
            goal.progress(f"optimising, step {step + 1} of {slopes.steps}: {graph.m:,} edges, error {error:.4f}")
            yield Visited(sample, error)
        resistance = slopes.resistances(graph)
        direction = _direction(graph.weight, gradient, resistance, marginals, slopes)
        if direction is None:
            return
        momentum = _MOMENTUM * momentum + direction
        pace = 1 - (1 - _LAST_PACE) * step / slopes.steps
        moved = graph.weight * xp.exp((-pace * momentum).clip(-_LARGEST_STEP, _LARGEST_STEP))
        sample = sample.with_weight(marginals.scaled(moved, slopes.sweeps))
        surplus = _surplus(graph.m, first, step, error, slopes, goal)
        if surplus > 0:
            doomed = smallest(sample.graph.weight * resistance + reprieved, surplus)
            reprieved[doomed] = 1
            sample, kept = _pruned(sample, marginals, doomed)
            momentum = momentum[kept]
            reprieved = reprieved[kept]
            marginals = method.marginals(sample)
            sample = sample.with_weight(marginals.scaled(sample.graph.weight, _REFIT_SWEEPS))
        if slopes.exact_margins:
            sample = sample._replace(graph=method.fit(sample).graph or sample.graph)

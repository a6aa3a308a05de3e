"""`effort="high"`: let the search choose among the optimiser's samples.

The optimiser proves nothing: what it finds is fitted exactly and certified afresh, from random starts that it never
saw. The normal effort's result stands if that is no better.
"""

import math

from ...certificate.certify import Directions
from ...certificate.pencil import Unresolvable
from ...core.sampling import Sample
from ...core.scales import has_high_contrast
from ..goal import Goal, Outcome
from ..methods.balanced import Balanced
from ..methods.method import Method
from ..planner import Forecast
from ..sampler import Sampler
from ..search import measured, reach, to_error
from .descent import Visited, descend
from .slopes import slopes_for

_FITS = 4  # samples that are tried for a budget, from the least error up


class Optimised(Sampler):
    """The samples that a descent passed through."""

    most_set_aside = 0  # the descent has used up the room already
    too_close = 0.995  # beyond this, the certificate would take hundreds of steps
    reweight_to = 0.95  # since many directions lie just below the worst

    def __init__(self, method: Balanced, visited: list[Visited], normal: Outcome, eps: float) -> None:
        self.target = method.graph
        self.rng = method.rng
        self._method = method
        self._normal = normal
        within = [sample for sample, error in visited if error <= self.too_close * eps]
        self._samples = [sample for sample in reversed(within) if sample.graph.m < self.most_edges]

    @property
    def most_edges(self) -> int:
        return self._normal.sample.graph.m

    def forecast(self, eps: float) -> Forecast:
        return Forecast(self._samples[0].graph.m if self._samples else self.most_edges)

    def sample(self, budget: int) -> Sample | None:
        """The smallest that is not below the budget, since those that are have failed."""
        found = next((sample for sample in self._samples if sample.graph.m >= budget), None)
        return None if found is None else _fitted(self._method, found)

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        return self._method.reweighted(sample, worst, aim)

    def give_up(self, goal: Goal, why: str) -> Outcome:
        return self._normal._replace(attempts=self._normal.attempts[-1:])


def _fitted(method: Balanced, sample: Sample) -> Sample | None:
    fitted = method.fit(sample).graph
    return Sample(sample.edges, fitted) if fitted is not None and method.is_spanned_by(fitted) else None


def _least_error(method: Balanced, visited: list[Visited], normal: Outcome, goal: Goal) -> Outcome:
    ranked = sorted((found for found in visited if found.sample.graph.m <= goal.edges), key=lambda found: found.error)
    best = next(filter(None, (_fitted(method, found.sample) for found in ranked[:_FITS])), None)
    if best is None:
        return normal
    outcome = measured(method.graph, best, goal, method.rng)
    return outcome.after(normal.attempts) if (outcome.bound or math.inf) < (normal.bound or 0) else normal


def _improved(method: Balanced, normal: Outcome, goal: Goal) -> Outcome:
    slopes = slopes_for(method.graph, normal.sample.graph, method.leverage.embedding, method.rng)
    start = normal.sample
    if slopes.room > 1 or goal.eps is not None:  # a budget is never started from below
        size = int(slopes.room * start.graph.m)
        start = (method.sample(size) or start) if size < method.graph.m else method.whole()
    visited = list(descend(method, start, slopes, goal))
    if goal.eps is None:
        return _least_error(method, visited, normal, goal)
    return to_error(Optimised(method, visited, normal, goal.eps), goal.eps, goal).after(normal.attempts)


def reach_with_effort(method: Method, goal: Goal) -> Outcome:
    normal = reach(method, goal._replace(certify=True))
    if normal.is_whole:  # a graph that sampling cannot shrink may still be pruned, unless it is about a forest
        is_improvable = goal.eps is not None and method.graph.m > method.graph.n
    else:
        is_improvable = normal.bound is not None and not normal.sample.note
    if not is_improvable or not isinstance(method, Balanced) or has_high_contrast(method.graph):
        return normal
    try:
        return _improved(method, normal, goal)
    except Unresolvable:
        return normal

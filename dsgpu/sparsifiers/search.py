"""Choose a method's density, certify what it samples, and retry."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.progress import Progress
from ..core.sampling import Sample
from ..core.swept import Sweepable
from ..errors import InputError
from ..linalg.certificate import Comparison, Model, Unbalanced, Unresolvable
from .methods.method import Method
from .optimise.thinning import least_edges

AIM = 0.945  # of eps: the closer the error is to the bound, the more steps the certificate takes
TOO_CLOSE = 0.985  # of eps: above this, certifying takes longer than a denser try
_WASTEFUL = 0.9  # of eps: below this, a sparser try saves a tenth of the edges
_LOOSE = 0.85  # below this, the bound is worth tightening
_GOOD_MODEL, _WORST_MODEL = 1.15, 0.7  # a try within this of eps, and this error, preconditions the next too
_SHRINKS = 3  # tries that are set aside as wasteful, after which the next to pass is taken
_CLOSE = 1.03  # two budgets within this factor are not worth telling apart
_NOT_WORTH_IT = 0.95  # of the edges
_UNCERTIFIED_MARGIN = 1.2
_UNBALANCED_TRIES = 3  # a sample that did not settle across a weak cut is to blame, until it keeps happening
_BUDGET_ATTEMPTS = 3
_WORST_DIRECTIONS = 2  # from each start, to reinforce after a failure
_MENDABLE = 1.15  # of eps: up to here, a few directions are usually to blame, and reweighting is tried first
MENDED_DIRECTIONS, _MENDED_TO = 3, 0.88  # from each start; of eps
_MEND_AGAIN = 0.98  # of the error before: a mend that gained less shows that edges are missing
_BLIND_STEP = 1.15  # the error ratio assumed when no sample could be fitted
_WORTH_SHRINKING = 1.15  # times a budget that failed
_LEAST_FAILURE, _LEAST_RATIO = 1.02, 1e-3  # keep the interpolation between two tries away from either end
# The error falls as 1 / sqrt(edges) while few edges are certain to be kept, and then much faster. So a step goes
# by less than the square of the error's ratio, and by still less the further off it was or the fuller the sample is.
_GROWTH_POWER, _LEAST_GROWTH, _MOST_GROWTH = 1.6, 1.04, 2.0
_SHRINK_POWERS, _MOST_SHRINK = ((0.5, 1.0), (0.6, 1.6)), 0.3  # at a ratio of 0.5, and of 1
_SPARSE_WITHIN = 3  # times the first budget: a graph of more edges is not to blame for being sparse


class Goal(NamedTuple):
    """An error to allow, or else a budget of edges, of which `loops` self-loops pass through."""

    eps: float | None
    edges: int
    loops: int
    certify: bool
    progress: Progress
    shares: Iterator[float]  # of the failure probability: every certificate of one call takes the next
    arcs: int = 1  # of the user's graph, for each edge here


class Outcome(NamedTuple):
    sample: Sample
    error: float | None
    bound: float | None
    comparison: Comparison | None = None


def unchanged(graph: Adjacency, note: str | None) -> Outcome:
    return Outcome(Sample(graph.xp.arange(graph.m), graph, note), 0.0, 0.0)


def _attempt(method: Method, budget: float, progress: Progress) -> Sample | None:
    progress(f"sampling {int(budget):,} of {method.graph.m:,} edges")
    sample = method.sample(max(int(budget), 1))
    return sample if sample is not None and method.holds_together(sample) else None


class _Budgets:
    """The densest try that failed and the sparsest that had room to spare, as (edges, error / aim)."""

    def __init__(self, m: int, power: float | None) -> None:
        self._m, self._power, self._shrinks = m, power, 0
        self._failed: tuple[float, float] | None = None
        self._ample: tuple[float, float] | None = None

    def may_shrink(self, budget: float) -> bool:
        return self._shrinks < _SHRINKS and (self._failed is None or budget > _WORTH_SHRINKING * self._failed[0])

    def after_no_sample(self, budget: float) -> float:
        """There is no error to go by, so halve the gap to a budget that worked."""
        ratio = _BLIND_STEP if self._ample is None else 1 / self._ample[1]
        return self.after(budget, ratio, failed=True)

    def after(self, budget: float, ratio: float, *, failed: bool) -> float:
        """The next budget to try."""
        if failed:
            self._failed = (budget, max(ratio, _LEAST_FAILURE))
            if self._ample is not None and self._ample[0] < _CLOSE * budget:
                self._ample = None
        else:
            self._ample, self._shrinks = (budget, max(ratio, _LEAST_RATIO)), self._shrinks + 1
        if self._failed is not None and self._ample is not None:
            (low, high_ratio), (high, low_ratio) = self._failed, self._ample
            return max(low * (high / low) ** (math.log(high_ratio) / math.log(high_ratio / low_ratio)), _CLOSE * low)
        if failed:
            growth = min(max(ratio ** (self._power or _GROWTH_POWER), _LEAST_GROWTH), _MOST_GROWTH)
            return min(budget * growth, (budget + self._m) / 2) + 1
        power = float(np.interp(ratio, *_SHRINK_POWERS)) * (1 - budget / self._m) ** 0.5
        return budget * max(ratio ** min(self._power or power, power), _MOST_SHRINK)


def uncertified(sample: Sample, cause: Unresolvable) -> Outcome:
    return Outcome(sample._replace(note=f"there is no bound: {cause}"), None, None)


def measured(graph: Sweepable, sample: Sample, goal: Goal, rng: np.random.Generator) -> Outcome:
    goal.progress(f"measuring the error of {sample.graph.m:,} edges")
    try:
        comparison = Comparison(graph, sample.graph, sample.graph, rng)
        return Outcome(sample, *comparison.bracket(goal.shares), comparison)
    except Unresolvable as cause:
        return uncertified(sample, cause)


def tightened(comparison: Comparison, eps: float, goal: Goal) -> tuple[float, float]:
    """The error and bound of a sample certified at eps. Far below eps, that run has not found the error well."""
    if comparison.error >= _LOOSE * eps:
        return comparison.error, eps
    error, bound = comparison.bracket(goal.shares)
    return error, min(bound, eps)


def to_error(method: Method, eps: float, goal: Goal) -> Outcome:
    """About the fewest edges that can be certified within eps, or the whole graph."""
    m, certify, progress, shares = method.graph.m, goal.certify, goal.progress, goal.shares
    budget = method.first_budget(eps) * (1 if certify else _UNCERTIFIED_MARGIN) if m else 0
    budgets = _Budgets(m, method.power)
    sparse = m <= _SPARSE_WITHIN * budget
    spare: Sample | None = None  # set aside for having room to spare; the search never ends on a larger one
    model: Model | None = None
    mended: Sample | None = None
    unbalanced, mendable, plain = 0, 0.0, True
    while budget < _NOT_WORTH_IT * m:
        may_shrink = budgets.may_shrink(budget)
        if mended is not None:
            sample, mended, may_shrink = mended, None, False
        elif spare is not None and spare.graph.m < _CLOSE * budget:
            sample, budget, spare, may_shrink = spare, spare.graph.m, None, False
        elif (drawn := _attempt(method, budget, progress)) is None:
            budget = budgets.after_no_sample(budget)
            continue
        else:
            sample, mendable = drawn, _MENDABLE * eps
        if not certify:
            return Outcome(sample, None, None)
        floor = _WASTEFUL * eps * may_shrink
        try:
            progress(f"measuring the error of {sample.graph.m:,} edges")
            model = model or Model(sample.graph, plain=plain and method.mixes_quickly())
            comparison = Comparison(method.graph, sample.graph, model, method.rng)
            proved = comparison.certify(eps, next(shares), floor, TOO_CLOSE * eps)
            error = comparison.forecast
            progress(f"{sample.graph.m:,} edges: error {error:.4f}{', certified' if proved else ''}")
            if proved:
                return Outcome(sample, *tightened(comparison, eps, goal), comparison)
        except Unresolvable as cause:
            model = None
            if not isinstance(cause, Unbalanced) or (unbalanced := unbalanced + 1) > _UNBALANCED_TRIES:
                return uncertified(sample, cause)
            budget = budgets.after_no_sample(budget)
            continue
        if model.plain and floor <= error < TOO_CLOSE * eps:  # it ran out of steps: the sample is not to blame
            spare, budget, model, plain = sample, sample.graph.m, None, False
            continue
        if TOO_CLOSE * eps <= error < mendable:
            mendable = _MEND_AGAIN * error
            mended = method.mend(sample, *comparison.worst_pairs(MENDED_DIRECTIONS), _MENDED_TO * eps)
            if mended is not None:
                continue
        if error >= floor:
            method.reinforce(*comparison.worst_vectors(_WORST_DIRECTIONS), eps)
        else:
            spare = sample
        budget = budgets.after(budget, error / (AIM * eps), failed=error >= floor)
        model = model if error < min(_GOOD_MODEL * eps, _WORST_MODEL) else None
        del comparison
    why = "this graph is too sparse to shrink" if sparse else "no smaller graph could be fitted and certified"
    return unchanged(method.graph, f"{method.obstacle or why} at eps {eps:g}, so it is returned whole")


def to_budget(method: Method, goal: Goal) -> Outcome:
    _, budget, loops, certify, progress, _, arcs = goal
    graph, room = method.graph, budget - loops
    if room >= graph.m:
        return unchanged(method.graph, "the graph is within the budget already, so it is returned whole")
    sample = None
    if room >= graph.n - 1 or room >= graph.n - method.component_count:
        attempts = (_attempt(method, room, progress) for _ in range(_BUDGET_ATTEMPTS))
        sample = next(filter(None, attempts), None) or method.squeeze(room)
    if sample is None:
        least, budget = arcs * least_edges(graph) + loops, arcs * room + loops
        if method.obstacle:
            raise InputError(f"{method.obstacle} to {budget} edges: allow more, or use fewer groups")
        if budget >= least:
            raise InputError(f"this method cannot hold the graph together with {budget} edges: use 'balanced', or more")
        raise InputError(f"this budget is too small to hold the graph together: it needs at least {least} edges")
    return measured(graph, sample, goal, method.rng) if certify else Outcome(sample, None, None)


def reach(method: Method, goal: Goal) -> Outcome:
    return to_budget(method, goal) if goal.eps is None else to_error(method, goal.eps, goal)

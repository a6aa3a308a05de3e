"""Turn the attempts so far into the next plan. There are no arrays here, so it can be tested on scripted verdicts.

The search looks for about the fewest edges that can be certified. It brackets that number between the densest sample
that failed and the sparsest that had room to spare, and interpolates on logarithmic axes.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from ..results import Verdict

MOST_ATTEMPTS = 60  # far more than any search has needed: it only makes sure of an end
NOT_WORTH_IT = 0.95  # of the edges: a sample this large saves too little
AIM = 0.945  # of eps: the closer the error is to the bound, the more steps the certificate takes
_CLOSE = 1.03  # two budgets within this factor are not worth telling apart
_WORTH_SHRINKING = 1.15  # times a budget that failed: below this, a sparser try would probably fail too
_UNBALANCED_TRIES = 3  # a sample that upsets a weak cut is to blame, until it keeps happening
_REWEIGHTABLE = 1.15  # of eps: up to here, a few directions are usually to blame, and the same edges may do
_REWEIGHT_AGAIN = 0.98  # of the error before: a reweighting that gained less shows that edges are missing
_BLIND_RATIO = 1.15  # the error over its aim, assumed of an attempt that had no error to measure
_LEAST_FAILED_RATIO = 1.02  # this and the next keep an interpolation away from either end of its bracket
_LEAST_RATIO = 1e-3

# The error falls as 1 / sqrt(edges) while few edges are certain to be kept, and then much faster. So a step goes by
# less than the square of the error's ratio, and by still less the further off it was or the fuller the sample is.
_USUAL_POWER = 1.6
_FAR_OFF_RATIO = 0.5
_FAR_OFF_POWER = 0.6
_LEAST_GROWTH = 1.04  # about the spread between seeds
_MOST_GROWTH = 2.0  # one bad direction says little about the size needed
_STEEPEST = 3.0  # power of the edges that the error has been seen to fall by, on tables whose heavy edges are certain
_UNLUCKY_BELOW = 0.8  # of the aim
_MOST_SHRINK = 0.3  # likewise of one lucky sample


class Action(Enum):
    DRAW = auto()  # a new sample of `budget` edges
    REWEIGHT = auto()  # the sample of step `basis`, against its worst directions
    RECHECK = auto()  # the sample of step `basis`, as it is
    ACCEPT = auto()  # the last sample
    GIVE_UP = auto()


class Plan(NamedTuple):
    action: Action
    budget: float = 0.0
    basis: int = -1
    jacobi: bool = False  # whether the certificate may go without a multigrid
    may_set_aside: bool = False  # whether the verdict may be TOO_DENSE


class Step(NamedTuple):
    """A plan, and what came of it."""

    plan: Plan
    verdict: Verdict
    edges: int
    error: float | None


class Forecast(NamedTuple):
    budget: float  # where the search starts
    power: float | None = None  # of 1 / error that the edges go by near there, if that is known
    mixes_quickly: bool = False  # a guess that the graph has no slow modes, so that Jacobi's preconditioner will do


class SizeProblem(NamedTuple):
    eps: float
    edges: int  # of what is returned if the search gives up
    forecast: Forecast
    most_set_aside: int  # samples with room to spare, after which the next to pass is taken


class _Point(NamedTuple):
    budget: float
    ratio: float  # of its error to the aim
    is_measured: bool = True


def _count(steps: Sequence[Step], verdict: Verdict) -> int:
    return sum(step.verdict is verdict for step in steps)


def _was_unlucky(failed: _Point, ample: _Point) -> bool:
    """Whether no curve through the ample sample comes near the failure, which then says nothing of the size needed."""
    return ample.ratio * (ample.budget / failed.budget) ** _STEEPEST < _UNLUCKY_BELOW


def _bracket(problem: SizeProblem, steps: Sequence[Step]) -> tuple[_Point | None, _Point | None]:
    """The latest attempt that failed, and the latest with room to spare that no failure has contradicted."""
    failed = ample = None
    for step in steps:
        budget = step.plan.budget
        if step.error is None and step.plan.action is Action.REWEIGHT:
            continue  # the attempt that it started from has said what there is to say
        if step.verdict is Verdict.INCONCLUSIVE and step.plan.jacobi:
            continue
        if step.error is not None:
            ratio = step.error / (AIM * problem.eps)
        else:
            ratio = _BLIND_RATIO if ample is None else 1 / ample.ratio  # which halves the gap
        if step.verdict is Verdict.TOO_DENSE:
            ample = _Point(budget, max(ratio, _LEAST_RATIO))
            if failed is not None and failed.is_measured and _was_unlucky(failed, ample):
                failed = None
            continue
        failed = _Point(budget, max(ratio, _LEAST_FAILED_RATIO), step.error is not None)
        if ample is not None and ample.budget < _CLOSE * budget:
            ample = None
    return failed, ample


def _between(failed: _Point, ample: _Point) -> float:
    share = math.log(failed.ratio) / math.log(failed.ratio / ample.ratio)
    return max(failed.budget * (ample.budget / failed.budget) ** share, _CLOSE * failed.budget)


def _denser(problem: SizeProblem, failed: _Point) -> float:
    growth = min(failed.ratio, _MOST_GROWTH**2) ** (problem.forecast.power or _USUAL_POWER)
    growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
    halfway = (failed.budget + problem.edges) / 2
    return min(failed.budget * growth, halfway) + 1


def _sparser(problem: SizeProblem, ample: _Point) -> float:
    nearness = max(ample.ratio - _FAR_OFF_RATIO, 0) / (1 - _FAR_OFF_RATIO)
    power = _FAR_OFF_POWER + nearness * (_USUAL_POWER - _FAR_OFF_POWER)
    power *= math.sqrt(max(1 - ample.budget / problem.edges, 0))
    power = min(problem.forecast.power or power, power)
    return ample.budget * max(ample.ratio**power, _MOST_SHRINK)


def _is_worth_reweighting(problem: SizeProblem, steps: Sequence[Step]) -> bool:
    last = steps[-1]
    limit = _REWEIGHTABLE * problem.eps
    if last.plan.action is Action.REWEIGHT:
        limit = _REWEIGHT_AGAIN * (steps[last.plan.basis].error or 0)
    return last.error is not None and last.error < limit


def _set_aside(steps: Sequence[Step]) -> int | None:
    """The latest sample with room to spare, unless it has been taken up again."""
    for place in reversed(range(len(steps))):
        if steps[place].verdict is Verdict.TOO_DENSE:
            taken_up = any(step.plan.action is Action.RECHECK and step.plan.basis == place for step in steps)
            return None if taken_up else place
    return None


def _resized(problem: SizeProblem, steps: Sequence[Step], jacobi: bool) -> Plan:
    failed, ample = _bracket(problem, steps)
    if failed is not None and ample is not None:
        budget = _between(failed, ample)
    elif failed is not None:
        budget = _denser(problem, failed)
    elif ample is not None:
        budget = _sparser(problem, ample)
    else:
        budget = problem.forecast.budget
    place = _set_aside(steps)
    if place is not None and steps[place].edges < _CLOSE * budget:  # so the search never ends on a larger sample
        return Plan(Action.RECHECK, steps[place].edges, place, jacobi)
    if budget >= NOT_WORTH_IT * problem.edges:
        return Plan(Action.GIVE_UP)
    has_room_below = failed is None or budget > _WORTH_SHRINKING * failed.budget
    may_set_aside = has_room_below and _count(steps, Verdict.TOO_DENSE) < problem.most_set_aside
    return Plan(Action.DRAW, budget, jacobi=jacobi, may_set_aside=may_set_aside)


def next_plan(problem: SizeProblem, steps: Sequence[Step]) -> Plan:
    jacobi = problem.forecast.mixes_quickly and _count(steps, Verdict.INCONCLUSIVE) == 0
    if not steps:
        return _resized(problem, steps, jacobi)
    last = steps[-1]
    place = len(steps) - 1
    match last.verdict:
        case Verdict.CERTIFIED | Verdict.UNCHECKED:
            return Plan(Action.ACCEPT)
        case _ if len(steps) >= MOST_ATTEMPTS:
            return Plan(Action.GIVE_UP)
        case Verdict.UNRESOLVED:
            return Plan(Action.GIVE_UP)
        case Verdict.UNBALANCED if _count(steps, Verdict.UNBALANCED) > _UNBALANCED_TRIES:
            return Plan(Action.GIVE_UP)
        case Verdict.INCONCLUSIVE if last.plan.jacobi:
            return Plan(Action.RECHECK, last.plan.budget, place)
        case Verdict.TOO_SPARSE if _is_worth_reweighting(problem, steps):
            return Plan(Action.REWEIGHT, last.plan.budget, place, jacobi)
        case _:
            return _resized(problem, steps, jacobi)

"""The one search: carry out the planner's plans, and give each sample a verdict."""

from typing import NamedTuple

import numpy as np

from ..certificate.certify import LOOSE, Certificate, Directions
from ..certificate.pencil import Unbalanced, Unresolvable
from ..core.operator import GraphOperator
from ..core.sampling import Sample
from ..errors import InputError
from ..results import Attempt, Verdict
from .goal import Goal, Outcome, unchanged, unchecked
from .methods.method import Method
from .optimise.thinning import least_edges
from .planner import Action, Plan, SizeProblem, Step, next_plan
from .sampler import Sampler

_TOO_DENSE = 0.9  # of eps: below this, a sparser try saves a tenth of the edges
_ROUNDING = 0.007  # of eps, that may be spent on lower precision: it costs about 1% of the edges
_UNCERTIFIED_MARGIN = 1.2  # times the forecast: with no certificate to catch an unlucky sample, most must pass
_WORST_DIRECTIONS = 3  # from each start of the certificate
_SPARSE_WITHIN = 3  # times the first budget: a graph of more edges is not to blame for being sparse
_BUDGET_DRAWS = 3  # before a budget is taken to be too small for sampling


class Judgement(NamedTuple):
    verdict: Verdict
    error: float | None = None
    worst: Directions | None = None  # of a sample that was too sparse
    certificate: Certificate | None = None  # of one that was certified
    cause: str | None = None  # of one that could not be judged


def judge(sampler: Sampler, sample: Sample | None, plan: Plan, eps: float, goal: Goal) -> Judgement:
    if sample is None:
        return Judgement(Verdict.NO_SAMPLE)
    if not goal.certify:
        return Judgement(Verdict.UNCHECKED)
    goal.progress(f"measuring the error of {sample.graph.m:,} edges")
    floor = _TOO_DENSE * eps if plan.may_set_aside else 0.0
    ceiling = sampler.too_close * eps
    try:
        support = sample.graph if plan.jacobi else sampler.support(sample.graph)
        certificate = Certificate(
            sampler.target, sample.graph, support, sampler.rng, jacobi=plan.jacobi, allowed=_ROUNDING * eps
        )
        if certificate.certify(eps, next(goal.shares), floor, ceiling):
            return Judgement(Verdict.CERTIFIED, certificate.error, certificate=certificate)
    except Unbalanced as cause:
        return Judgement(Verdict.UNBALANCED, cause=str(cause))
    except Unresolvable as cause:
        return Judgement(Verdict.INCONCLUSIVE if plan.jacobi else Verdict.UNRESOLVED, cause=str(cause))
    error = certificate.forecast
    if error < floor:
        return Judgement(Verdict.TOO_DENSE, error)
    if error < ceiling:
        return Judgement(Verdict.INCONCLUSIVE, error)
    return Judgement(Verdict.TOO_SPARSE, error, certificate.worst_directions(_WORST_DIRECTIONS))


def _reported(step: Step, goal: Goal) -> Attempt:
    return Attempt(goal.as_counted(step.edges), step.error, step.verdict)


def _described(number: int, attempt: Attempt) -> str:
    error = "" if attempt.error is None else f", error {attempt.error:.4f}"
    return f"attempt {number}: {attempt.edges:,} edges{error}: {attempt.verdict}"


def _accepted(sample: Sample, certificate: Certificate | None, eps: float, goal: Goal, *, is_swept: bool) -> Outcome:
    if certificate is None:
        return unchecked(sample, goal)
    error = certificate.error
    bound = eps
    if error < LOOSE * eps and not is_swept:  # a tighter bound is worth another run, unless that takes sweeps
        error, tighter = certificate.bracket(goal.shares)
        bound = min(tighter, eps)
    attempt = Attempt(goal.as_counted(sample.graph.m), error, Verdict.CERTIFIED)
    return Outcome(sample, error, bound, (attempt,), certificate)


def to_error(sampler: Sampler, eps: float, goal: Goal) -> Outcome:
    """About the fewest edges that can be certified within eps, or else what the sampler falls back on."""
    forecast = sampler.forecast(eps)
    if not goal.certify:
        forecast = forecast._replace(budget=_UNCERTIFIED_MARGIN * forecast.budget)
    problem = SizeProblem(eps, sampler.most_edges, forecast, sampler.most_set_aside)
    steps: list[Step] = []
    samples: dict[int, Sample] = {}  # by step: the last one, and those that were set aside
    found = Judgement(Verdict.NO_SAMPLE)
    while True:
        plan = next_plan(problem, steps)
        attempts = tuple(_reported(step, goal) for step in steps)
        sample: Sample | None
        match plan.action:
            case Action.ACCEPT:
                last = samples[len(steps) - 1]
                outcome = _accepted(last, found.certificate, eps, goal, is_swept=sampler.target.costly_sweeps)
                return outcome.after(attempts[:-1])
            case Action.GIVE_UP:
                return sampler.give_up(goal, _why_whole(problem, found)).after(attempts)
            case Action.DRAW:
                goal.progress(f"sampling {int(plan.budget):,} of {sampler.target.m:,} edges")
                sample = sampler.sample(max(int(plan.budget), 1))
            case Action.REWEIGHT:
                assert found.worst is not None
                sample = sampler.reweighted(samples[plan.basis], found.worst, sampler.reweight_to * eps)
            case Action.RECHECK:
                sample = samples[plan.basis]
        found = judge(sampler, sample, plan, eps, goal)
        samples = {place: held for place, held in samples.items() if steps[place].verdict is Verdict.TOO_DENSE}
        if sample is not None:
            samples[len(steps)] = sample
        steps.append(Step(plan, found.verdict, int(plan.budget) if sample is None else sample.graph.m, found.error))
        goal.progress(_described(len(steps), _reported(steps[-1], goal)))


def _why_whole(problem: SizeProblem, last: Judgement) -> str:
    if last.cause is not None:
        return f"{last.cause}; no sample could be certified"
    if problem.edges <= _SPARSE_WITHIN * problem.forecast.budget:
        return "this graph is too sparse to shrink"
    return "no smaller graph could be fitted and certified"


def measured(graph: GraphOperator, sample: Sample, goal: Goal, rng: np.random.Generator) -> Outcome:
    """A sample that was drawn to a budget, with whatever error it has."""
    if not goal.certify:
        return unchecked(sample, goal)
    goal.progress(f"measuring the error of {sample.graph.m:,} edges")
    edges = goal.as_counted(sample.graph.m)
    try:
        certificate = Certificate(graph, sample.graph, sample.graph, rng)
        error, bound = certificate.bracket(goal.shares)
        outcome = Outcome(sample, error, bound, (Attempt(edges, error, Verdict.CERTIFIED),), certificate)
    except Unresolvable as cause:
        outcome = Outcome(sample, None, None, (Attempt(edges, None, Verdict.UNRESOLVED),))
        outcome = outcome.noted(f"there is no bound: {cause}")
    goal.progress(_described(1, outcome.attempts[0]))
    return outcome


def _too_small(method: Method, goal: Goal) -> InputError:
    budget = goal.as_counted(goal.edges)
    least = goal.as_counted(least_edges(method.graph))
    if method.obstacle:
        return InputError(f"{method.obstacle} to {budget} edges: {method.remedy}")
    if budget >= least:
        return InputError(f"this method cannot hold the graph together with {budget} edges: use 'balanced', or more")
    return InputError(f"this budget is too small to hold the graph together: it needs at least {least} edges")


def to_budget(method: Method, goal: Goal) -> Outcome:
    graph = method.graph
    if goal.edges >= graph.m:
        return unchanged(graph, goal, "the graph is within the budget already, so it is returned whole")
    if goal.edges < graph.n - 1 and goal.edges < graph.n - method.component_count:
        raise _too_small(method, goal)
    goal.progress(f"sampling {goal.edges:,} of {graph.m:,} edges")
    draws = (method.sample(max(goal.edges, 1)) for _ in range(_BUDGET_DRAWS))
    sample = next(filter(None, draws), None) or method.squeeze(goal.edges)
    if sample is None:
        raise _too_small(method, goal)
    return measured(graph, sample, goal, method.rng)


def reach(method: Method, goal: Goal) -> Outcome:
    return to_budget(method, goal) if goal.eps is None else to_error(method, goal.eps, goal)

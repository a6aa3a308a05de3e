"""The planner on scripted verdicts, and the search on scripted samplers."""

import logging
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import Verdict
from dsgpu import generators as gen
from dsgpu.certificate.certify import failure_shares
from dsgpu.cli import main
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.goal import Goal
from dsgpu.sparsifiers.methods.balanced import Balanced
from dsgpu.sparsifiers.planner import MOST_ATTEMPTS, Action, Forecast, Plan, SizeProblem, Step, next_plan
from dsgpu.sparsifiers.search import judge
from support import oracle

EPS = 0.5
PROBLEM = SizeProblem(EPS, 1_000_000, Forecast(10_000), 3)
ERRORS = {Verdict.TOO_SPARSE: (0.4925, 50), Verdict.TOO_DENSE: (0, 0.45), Verdict.INCONCLUSIVE: (0.45, 0.4925)}


def play(problem, answer):
    """The steps, and the plan that ended them."""
    steps = []
    while (plan := next_plan(problem, steps)).action not in (Action.ACCEPT, Action.GIVE_UP):
        assert len(steps) < MOST_ATTEMPTS and 0 < plan.budget < problem.edges
        if plan.action is not Action.DRAW:
            assert steps[plan.basis].verdict in ERRORS  # so there is a sample to take up
        verdict, error = answer(plan)
        steps.append(Step(plan, verdict, int(plan.budget), error))
    return steps, plan


def scripted(*answers):
    remaining = iter(answers)
    return lambda plan: next(remaining)


@given(st.data(), st.integers(2, 10**9), st.floats(1, 1e9), st.booleans(), st.sampled_from([None, 0.6, 2.0]))
def test_any_verdicts_end_and_only_a_certified_sample_is_accepted(data, edges, budget, quick, power):
    def answer(plan):
        impossible = {Verdict.UNCHECKED} if plan.may_set_aside else {Verdict.UNCHECKED, Verdict.TOO_DENSE}
        verdict = data.draw(st.sampled_from([verdict for verdict in Verdict if verdict not in impossible][::-1]))
        return verdict, data.draw(st.floats(*ERRORS[verdict])) if verdict in ERRORS else None

    steps, last = play(SizeProblem(EPS, edges, Forecast(budget, power, quick), 3), answer)
    certified = [step for step in steps if step.verdict is Verdict.CERTIFIED]
    assert certified == (steps[-1:] if last.action is Action.ACCEPT else [])


@pytest.mark.parametrize("verdict", sorted(set(Verdict) - {Verdict.CERTIFIED, Verdict.UNCHECKED, Verdict.TOO_DENSE}))
def test_a_failure_that_never_ends_is_given_up(verdict):
    steps, last = play(PROBLEM, lambda plan: (verdict, ERRORS[verdict][0] if verdict in ERRORS else None))
    assert last.action is Action.GIVE_UP and steps


@pytest.mark.parametrize("needed", [3000, 9500, 11_000, 40_000, 500_000])
def test_the_search_ends_near_the_fewest_edges_that_pass(needed):
    def answer(plan):
        error = 0.985 * EPS * (needed / plan.budget) ** 0.55
        if plan.budget < needed:
            return Verdict.TOO_SPARSE, error
        return Verdict.TOO_DENSE if plan.may_set_aside and error < 0.9 * EPS else Verdict.CERTIFIED, error

    steps, last = play(PROBLEM, answer)
    assert last.action is Action.ACCEPT and needed <= steps[-1].edges <= 1.2 * needed and len(steps) <= 12


def test_each_verdict_has_its_remedy():
    def actions(*answers, problem=PROBLEM):
        return [step.plan for step in play(problem, scripted(*answers, (Verdict.CERTIFIED, 0.47)))[0]]

    plans = actions((Verdict.TOO_SPARSE, 0.53), (Verdict.TOO_SPARSE, 0.529))
    assert [plan.action for plan in plans] == [Action.DRAW, Action.REWEIGHT, Action.DRAW] and plans[2].budget > 10_400
    plans = actions((Verdict.INCONCLUSIVE, 0.47), problem=PROBLEM._replace(forecast=Forecast(10_000, None, True)))
    assert [(plan.action, plan.jacobi) for plan in plans] == [(Action.DRAW, True), (Action.RECHECK, False)]
    plans = actions((Verdict.TOO_DENSE, 0.449), (Verdict.TOO_SPARSE, 0.9))
    assert plans[1].budget < 10_000 and plans[2] == Plan(Action.RECHECK, 10_000, 0)


@pytest.mark.parametrize(
    ("budget", "verdict"), [(500, Verdict.TOO_SPARSE), (1900, Verdict.CERTIFIED), (6000, Verdict.TOO_DENSE)]
)
def test_an_attempt_runs_alone_and_changes_no_score(budget, verdict):
    method = Balanced(adjacency_of(gen.complete(200)), np.random.default_rng(0))
    scores, goal = method.leverage.scores.copy(), Goal(EPS, 0, True, lambda message: None, failure_shares())
    plan = Plan(Action.DRAW, budget, may_set_aside=budget > 5000)
    assert judge(method, method.sample(budget), plan, EPS, goal).verdict is verdict
    assert np.array_equal(scores, method.leverage.scores)


@pytest.mark.parametrize("options", [{"eps": 0.5}, {"edges": 2000}, {"eps": 0.5, "effort": "high"}, {"eps": 0.01}])
@pytest.mark.parametrize("implicit", [False, True])
def test_the_last_attempt_is_the_result(options, implicit):
    points = np.random.default_rng(0).random((150 if "effort" in options else 400, 3))
    g = dsgpu.implicit.kernel(points) if implicit else gen.kernel(120, rng=0)
    result = dsgpu.sparsify(g, **options, rng=0)
    assert result.attempts[-1] == dsgpu.Attempt(result.graph.m, result.error, "certified")


def test_the_log_is_silent_until_asked_and_has_each_attempt(caplog, capsys):
    g = gen.gravity(150, rng=0)
    dsgpu.sparsify(g, 0.5, rng=0)
    assert capsys.readouterr() == ("", "")
    with caplog.at_level(logging.DEBUG, "dsgpu"):
        result = dsgpu.sparsify(g, 0.5, rng=0)
    oracle.assert_certified(g, result, 0.5)
    assert sum(message.startswith("attempt") for message in caplog.messages) == len(result.attempts)
    assert main(["demo", "--eps", "0.9", "--verbose"]) == 0
    assert "certified" in capsys.readouterr().err and logging.getLogger("dsgpu").level == logging.NOTSET


def test_a_warning_is_ours_and_points_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dsgpu.sparsify(gen.kernel(60, rng=0), edges=62, rng=0)
    assert [(warning.category, warning.filename) for warning in caught] == [(dsgpu.DsgpuWarning, __file__)]

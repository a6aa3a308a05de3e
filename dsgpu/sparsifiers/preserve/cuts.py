"""`preserve="cuts"`: turn a goal for beta-balanced cuts into a method's own terms, and back."""

import math

from ...core.adjacency import Adjacency
from ...core.backend import new_seed
from ...core.sampling import expected_edges, rate_for, sample_at_rate
from ...cuts.worst import worst_cut_error
from ..goal import Goal, Outcome, unchanged, unchecked
from ..methods.cut_sampling import Strength, Uniform, theorem_rate
from ..search import reach, to_budget
from ..stages import Recipe

CUT_METHODS = ("balanced", "strength", "uniform")
_FILL = 0.985  # of a budget: the middle of the sizes that meet it
_DRAWS = 8  # most fit, so this is a limit only


def _spectral(graph: Adjacency, goal: Goal, beta: float, recipe: Recipe) -> Outcome:
    """A spectral error e keeps a cut whose reverse weighs beta times as much within e (1 + beta) / 2."""
    factor = (1 + beta) / 2
    outcome = reach(recipe.method(graph), goal if goal.eps is None else goal._replace(eps=goal.eps / factor))
    return outcome._replace(bound=None if outcome.bound is None else min(outcome.bound * factor, goal.eps or math.inf))


def _within_budget(method: Strength, goal: Goal, beta: float) -> Outcome | None:
    """Independent sampling at a rate fixed beforehand, which is what the theorem covers, redrawn until its size fits.

    Most draws fit, so redrawing multiplies the chance of failure by a constant. None if the rate proves nothing.
    """
    graph = method.graph
    room = goal.edges
    if not 0 < room < graph.m:
        return None
    rate = rate_for(method.scores, _FILL * room)
    eps = math.sqrt(theorem_rate(graph, 1.0, beta) / rate)
    for _ in range(_DRAWS if eps < 1 else 0):
        sample = sample_at_rate(graph, method.scores, rate, new_seed(method.rng))
        if (2 * _FILL - 1) * room <= sample.graph.m <= room:
            return unchecked(sample, goal)._replace(bound=eps)
    return None


def _by_theorem(method: Strength, goal: Goal, beta: float) -> Outcome:
    graph = method.graph
    if goal.eps is None:
        return _within_budget(method, goal, beta) or to_budget(method, goal._replace(certify=False))
    goal.progress(f"sampling from {graph.m:,} edges")
    sample = sample_at_rate(graph, method.scores, theorem_rate(graph, goal.eps, beta), new_seed(method.rng))
    if sample.graph.m == graph.m and bool((sample.graph.weight == graph.weight).all()):
        return unchanged(
            graph, goal, f"the theorem's constants keep every edge at eps {goal.eps:g}, so the graph is returned whole"
        )
    return unchecked(sample, goal)._replace(bound=goal.eps)


def _strength_may_win(graph: Adjacency, rate: float, edges: int) -> bool:
    """No strength exceeds a degree, which usually settles the question without computing any."""
    degree = graph.degree * graph.sides
    floor = graph.weight / graph.xp.minimum(degree[graph.src], degree[graph.dst])
    return graph.m > 0 and expected_edges(floor, rate) < edges


def sparsify_cuts(graph: Adjacency, goal: Goal, name: str, beta: float, recipe: Recipe) -> tuple[str, Outcome]:
    rng = recipe.rng
    if name in ("strength", "uniform"):
        outcome = _by_theorem((Strength if name == "strength" else Uniform)(graph, rng), goal, beta)
    else:
        outcome = _spectral(graph, goal, beta, recipe)
        may_switch = name == "auto"
        name = "balanced"
        edges = outcome.sample.graph.m
        if may_switch and goal.eps is not None and _strength_may_win(graph, theorem_rate(graph, goal.eps, beta), edges):
            rival = _by_theorem(Strength(graph, rng), goal, beta)
            name, outcome = ("strength", rival) if rival.sample.graph.m < edges else (name, outcome)
    if outcome.error == 0 or not goal.certify:
        return name, outcome
    goal.progress("searching for the worst cut")
    return name, outcome._replace(error=worst_cut_error(graph, outcome.sample.graph, beta, outcome.certificate, rng))

"""`modes=k`: add edges until the slowest modes survive.

A sample's noise has eigenvalues up to about its error, and hides any mode of the walk below that. Only more edges bring
it back.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.adjacency import Adjacency
from ...errors import InputError
from ...implicit.matrix_free import MatrixFree
from ...linalg.modes import Overlap
from ..goal import Goal, Outcome
from ..out_of_core.summary import rough_sparsifier
from ..planner import NOT_WORTH_IT
from ..search import measured

_AIMED_LOSS = 0.85 * (1 - Overlap.ENOUGH)  # a little under what is allowed, so that one step usually does
_LEAST_GROWTH = 1.1  # of the edges, in one step: each step finds the modes again
_MOST_GROWTH = 8.0  # a mode that is lost altogether says little about how many edges it needs
_REMARKABLE = 0.5  # of the edges: a result that keeps more says why
_REMEDY = "use a narrower kernel, or take the modes from the graph itself with spectral_embedding"


def _denser(edges: int, loss: float, m: int) -> int:
    """What is lost goes as the noise's variance, 1 / edges - 1 / m."""
    growth = loss / _AIMED_LOSS / math.sqrt(max(1 - loss, 1 / _MOST_GROWTH))
    growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
    variance = (1 / edges - 1 / m) / growth
    wanted = math.ceil(1 / (variance + 1 / m)) + 1
    return wanted if wanted < NOT_WORTH_IT * m else m


def keep_modes(
    graph: Adjacency | MatrixFree, reach: Callable[[Goal], Outcome], goal: Goal, k: int, rng: np.random.Generator
) -> tuple[Outcome, float]:
    """The outcome, and its overlap."""
    outcome = reach(goal)
    if outcome.is_whole:
        return outcome, 1.0
    goal.progress(f"finding the {k} slowest modes")
    degree_term = outcome.sample.graph if outcome.bound else rough_sparsifier(graph, rng)
    overlap_of = Overlap(graph, degree_term, k, rng)
    overlap = overlap_of(outcome.sample.graph)
    eigenvalue = 1 - float(overlap_of.modes.values[-1])
    why = f"mode {k} of the walk has eigenvalue {eigenvalue:.2g}, and a sample's noise hides it or its neighbours"
    if goal.eps is None:
        low = f"the overlap of the {k} slowest modes is only {overlap:.2f}, as {why}: allow more edges, {_REMEDY}"
        return outcome.noted(low if overlap < Overlap.ENOUGH else overlap_of.remark), overlap
    budget = outcome.sample.graph.m
    while overlap < Overlap.ENOUGH or not _is_within(outcome, goal.eps, goal):
        goal.progress(f"{outcome.sample.graph.m:,} edges: overlap {overlap:.3f}")
        budget = _denser(budget, 1 - overlap, graph.m)
        earlier = outcome.attempts
        try:
            outcome = reach(goal._replace(eps=None, edges=budget, certify=False))
        except InputError as error:
            raise InputError(f"{why}: {_REMEDY}. More edges cannot be had: {error}") from None
        if outcome.is_whole:
            outcome = outcome._replace(sample=outcome.sample._replace(note=None))
            overlap = 1.0
        else:
            overlap = overlap_of(outcome.sample.graph)
            if overlap >= Overlap.ENOUGH:
                outcome = measured(graph, outcome.sample, goal, rng)
        outcome = outcome.after(earlier)
    share = outcome.sample.graph.m / graph.m
    many = f"keeping the {k} slowest modes took {share:.0%} of the edges, as {why}: {_REMEDY}"
    return outcome.noted(many if share > _REMARKABLE else overlap_of.remark), overlap


def _is_within(outcome: Outcome, eps: float, goal: Goal) -> bool:
    return not goal.certify or (outcome.bound is not None and outcome.bound <= eps)

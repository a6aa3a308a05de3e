"""`modes=k`: add edges until the slowest modes survive.

A sample's noise has eigenvalues up to about its error, and hides any mode of the walk below that. Only more edges bring
it back.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.adjacency import Adjacency
from ...errors import InputError
from ...implicit.source import Source
from ...linalg.modes import Overlap
from ..out_of_core.summary import model_of
from ..search import Goal, Outcome, measured

_AIMED_LOSS = 0.85 * (1 - Overlap.ENOUGH)  # a little under what is allowed, so that one step usually does
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 8.0
_MOST = 0.5  # of the edges
_NOT_WORTH_IT = 0.95
_REMEDY = "use a narrower kernel, or take the modes from the graph itself with spectral_embedding"


def _noted(outcome: Outcome, note: str | None) -> Outcome:
    notes = [text for text in (outcome.sample.note, note) if text]
    return outcome._replace(sample=outcome.sample._replace(note="; ".join(notes) or None))


def _denser(edges: int, loss: float, m: int) -> int:
    """What is lost goes as the noise's variance, 1 / edges - 1 / m."""
    growth = min(max(loss / _AIMED_LOSS / max(1 - loss, 1 / _MOST_GROWTH) ** 0.5, _LEAST_GROWTH), _MOST_GROWTH)
    wanted = math.ceil(1 / ((1 / edges - 1 / m) / growth + 1 / m)) + 1
    return wanted if wanted < _NOT_WORTH_IT * m else m


def keep_modes(
    graph: Adjacency | Source, route: Callable[[Goal], Outcome], goal: Goal, k: int, rng: np.random.Generator
) -> tuple[Outcome, float]:
    """The outcome, and its overlap."""
    outcome = route(goal)
    if outcome.bound == 0:
        return outcome, 1.0
    goal.progress(f"finding the {k} slowest modes")
    overlap_of = Overlap(graph, outcome.sample.graph if outcome.bound else model_of(graph, rng), k, rng)
    overlap, gap = overlap_of(outcome.sample.graph), 1 - float(overlap_of.modes.values[-1])
    why = f"mode {k} of the walk has eigenvalue {gap:.2g}, and a sample's noise hides it or its neighbours"
    if goal.eps is None:
        low = f"the overlap of the {k} slowest modes is only {overlap:.2f}, as {why}: allow more edges, {_REMEDY}"
        return _noted(outcome, low if overlap < Overlap.ENOUGH else overlap_of.remark), overlap
    budget = outcome.sample.graph.m
    while outcome.bound != 0 and (overlap < Overlap.ENOUGH or (outcome.bound or 0) > goal.eps):
        goal.progress(f"{outcome.sample.graph.m:,} edges: overlap {overlap:.3f}")
        budget = _denser(budget, 1 - overlap, graph.m)
        try:
            outcome = route(goal._replace(eps=None, edges=budget + goal.loops, certify=False))
        except InputError as error:
            raise InputError(f"{why}: {_REMEDY}. More edges cannot be had: {error}") from None
        overlap = 1.0 if outcome.bound == 0 else overlap_of(outcome.sample.graph)
        if outcome.bound == 0:
            outcome = outcome._replace(sample=outcome.sample._replace(note=None))
        elif overlap >= Overlap.ENOUGH and goal.certify:
            outcome = measured(graph, outcome.sample, goal, rng)
    share = outcome.sample.graph.m / graph.m
    many = f"keeping the {k} slowest modes took {share:.0%} of the edges, as {why}: {_REMEDY}"
    return _noted(outcome, many if share > _MOST else overlap_of.remark), overlap

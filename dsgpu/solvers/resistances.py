"""Effective resistances: from the exact factor where that is cheaper, and otherwise by solves or by projections."""

import contextlib

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.backend import like, to_host
from ..core.progress import log_route
from ..errors import ConvergenceError
from ..linalg.preconditioners.elimination import exact_resistances
from ..linalg.preconditioners.symbolic import Budget, TooLarge
from ..linalg.resistance import estimated_resistances, projections_for
from . import strategy
from .null_space import roots_of
from .problem import Side
from .stopping import Stop
from .strategy import Approach
from .support import Support
from .system import LaplacianSystem

_EXACT_RTOL = 1e-8
_PAIRS = 64  # that share each product: more would save little, and each takes memory for every vertex
_PROJECTIONS_PER_SOLVE = 32  # they are rough, and share each product


def _by_factor(support: Support, first: Indices, second: Indices, budget: Budget) -> Floats:
    graph = strategy.held(support.graph).as_undirected(0.5).to("cpu")
    found = exact_resistances(graph, to_host(first), to_host(second), support.components.count, budget)
    log_route("selected inversion")
    return like(found, first)


def _by_solves(support: Support, first: Indices, second: Indices) -> Floats:
    """Elimination is left out: the two currents would cancel on their way to a root beyond a weak cut."""
    xp = support.xp
    graph = support.graph
    choices = [choice for choice in strategy.choices_for(graph) if choice.approach is not Approach.ELIMINATION]
    roots = roots_of(support.components, graph.degree, xp.ones(graph.n, bool))
    system = LaplacianSystem(support, fixed=roots, side=Side.BOTH, preconditioner=choices)
    found = []
    for start in range(0, len(first), _PAIRS):
        pairs = slice(start, start + _PAIRS)
        columns = xp.arange(len(first[pairs]))
        b = xp.zeros((graph.n, len(columns)))
        b[first[pairs], columns] = 1
        b[second[pairs], columns] = -1
        found.append(system.energies(b, stop=Stop(_EXACT_RTOL)))
    return xp.concatenate(found)


def _within_components(
    support: Support, first: Indices, second: Indices, rtol: float, rng: np.random.Generator
) -> Floats:
    graph = support.graph
    projections = projections_for(len(first), rtol)
    is_few = len(first) <= projections or not graph.is_explicit
    if graph.is_explicit:
        solves = len(first) if is_few else projections / _PROJECTIONS_PER_SOLVE
        with contextlib.suppress(TooLarge):
            return _by_factor(support, first, second, strategy.selection_budget(graph, solves))
    try:
        if is_few:
            return _by_solves(support, first, second)
        return estimated_resistances(graph.whole().as_undirected(0.5), first, second, rtol, rng)
    except ConvergenceError as failure:
        try:
            return _by_factor(support, first, second, strategy.last_resort())
        except TooLarge as error:
            raise ConvergenceError(f"{failure}; and {error}") from None


def resistances(support: Support, first: Indices, second: Indices, rtol: float, rng: np.random.Generator) -> Floats:
    """inf across components. A digraph stands for (A + A^T) / 2."""
    xp = support.xp
    label = support.components.label
    found: Floats = xp.where(first == second, 0.0, np.inf)
    joined = xp.flatnonzero((label[first] == label[second]) & (first != second))
    if len(joined):
        found[joined] = _within_components(support, first[joined], second[joined], rtol, rng)
    return found

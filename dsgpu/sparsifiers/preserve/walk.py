"""`preserve="walk"`: sparsify a chain's flow, and turn the result back into a chain."""

import numpy as np

from ...convert.matrices import folded
from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.sampling import Sample
from ...core.scales import is_wide, weakest_share
from ...core.segments import inverse, sort_keys
from ...core.units import LIGHTEST
from ...errors import warn
from ...linalg.chains import ChainFlow
from ..fit.newton import worst_misfit
from ..goal import Goal, Outcome, unchanged
from ..methods.balanced import Balanced
from ..methods.method import Method
from ..search import reach
from ..stages import Recipe

_REVERSIBLE = 4e-9  # between the flows each way, which come from a scale that is good to 1e-9
_FOLDING = 1e-5  # of the error: far more than such a difference can add to it
_ROUNDED_SHARE = 1e-22  # of a cut: below this, even degrees that are right to the last bits leave no room
# Restoring the rows' sums unbalances the flow by the degrees' misfit, and a cut magnifies that by 1 / sqrt(its share).
_IMBALANCE_SAFETY = 100  # times that estimate: twice the most that exact oracles have shown
_IMBALANCE_ROOM = 0.02  # of eps, that is kept free for it
_LAST_BITS = 1e-15  # a misfit that is only rounding
_POLISHING_SWEEPS = 300  # a limit, for samples that are nearly bipartite
_MOVED = 2e-7  # in any stationary probability, relative
_TOO_WEAK = "a chain's flow cannot be balanced to the last bit, and across a very weak cut that bit would show"


def _both_ways(flow: Adjacency, half: Adjacency) -> tuple[Indices, Floats]:
    """The arcs of `flow` along a subgraph of its undirected form, and their weights."""
    xp = flow.xp
    n = np.int64(flow.n)
    keys, order = sort_keys(xp.concatenate([half.src * n + half.dst, half.dst * n + half.src]), flow.n**2)
    return xp.searchsorted(flow.src * n + flow.dst, keys), xp.concatenate([half.weight, half.weight])[order]


def _reversibly(flow: Adjacency, method: Method, goal: Goal) -> Outcome:
    eps = None if goal.eps is None else goal.eps * (1 - 2 * _FOLDING)
    outcome = reach(method, goal._replace(eps=eps, edges=goal.edges // 2, arcs=2))
    edges, weight = _both_ways(flow, outcome.sample.graph)
    error = outcome.error
    bound = outcome.bound
    sample = Sample(edges, flow.take(edges, weight), outcome.sample.note)
    return Outcome(sample, error and error * (1 - _FOLDING), bound and bound * (1 + _FOLDING), outcome.attempts)


def _polished(sample: Adjacency, degree: Floats) -> Adjacency:
    """A symmetric flow, still symmetric, with its degrees to the last bits. A fit stops well short of those."""
    factor = sample.xp.ones(sample.n)
    for _ in range(_POLISHING_SWEEPS):
        found = factor * sample.rows.multiply(factor)
        if worst_misfit(found, degree) <= _LAST_BITS:
            break
        factor = factor * sample.xp.sqrt(degree * inverse(found))
    return Adjacency(sample.rows.scaled(factor, factor), True)


def _with_imbalance(outcome: Outcome, flow: Adjacency, share: float, goal: Goal, *, reversible: bool) -> Outcome | None:
    """Widen the bracket by what restoring the rows' sums may add, or None if there is no room for that.

    `share` is the weakest cut's weight over the volume behind it. The margin is an estimate, and is not proved.
    """
    sample = outcome.sample
    if reversible:
        sample = sample._replace(graph=_polished(sample.graph, flow.out_degree))
    misfit = max(worst_misfit(sample.graph.out_degree, flow.out_degree), _LAST_BITS)
    margin = _IMBALANCE_SAFETY * misfit / share**0.5
    if margin > _IMBALANCE_ROOM * (goal.eps or 1):
        return None
    if outcome.error is None or outcome.bound is None:
        return outcome._replace(sample=sample)
    return outcome._replace(sample=sample, error=max(outcome.error - margin, 0.0), bound=outcome.bound + margin)


def _whole(graph: Adjacency, goal: Goal, cause: str) -> Outcome:
    note = f"{cause}, so the graph is returned whole"
    if goal.eps is None and graph.m > goal.edges:
        warn(f"{note}, with more edges than were asked for")
    return unchanged(graph, goal, note)


def sparsify_walk(graph: Adjacency, goal: Goal, recipe: Recipe) -> Outcome:
    if not graph.directed or graph.m == 0:
        return reach(recipe.method(graph), goal)
    goal.progress("finding the stationary distribution")
    chain = ChainFlow(graph)
    xp = graph.xp
    flow, order = chain.of(graph)
    if flow.weight_range[0] < LIGHTEST:
        return _whole(graph, goal, "some arcs are walked more rarely than float64 can hold")
    half = folded(flow, _REVERSIBLE)
    share = weakest_share(flow) if is_wide(flow) else None
    if share is not None and share < _ROUNDED_SHARE:
        return _whole(graph, goal, _TOO_WEAK)
    method = Recipe(recipe.rng).method(half or flow)
    aim = goal if share is None or goal.eps is None else goal._replace(eps=goal.eps * (1 - _IMBALANCE_ROOM))
    outcome = reach(method, aim) if half is None else _reversibly(flow, method, aim)
    if outcome.is_whole:
        return unchanged(graph, goal, outcome.sample.note)
    if share is not None:
        counted = _with_imbalance(outcome, flow, share, goal, reversible=half is not None)
        if counted is None:
            return _whole(graph, goal, _TOO_WEAK)
        outcome = counted
    edges, sparse, note = outcome.sample
    weight = sparse.weight
    if order is not None:
        edges, place = sort_keys(order[edges], graph.m)
        weight = weight[place]
        note = note or (
            f"{chain.transient_count:,} states are transient: for walks that start at them alike, the expected visits "
            "to each state and the chance of ending in each are kept; from a single start they are only approximate"
        )
    sparse = graph.take(edges, weight)
    sparse = Adjacency(sparse.rows.scaled(by_row=graph.out_degree * inverse(sparse.out_degree)), True)
    doubtful = (
        not isinstance(method, Balanced) or method.leverage.has_weak_cut or (goal.certify and outcome.bound is None)
    )
    if doubtful and not float(xp.abs(ChainFlow(sparse).scale / chain.scale - 1).max()) <= _MOVED:
        return _whole(graph, goal, "rounding across a very weak cut would move the stationary distribution")
    return Outcome(Sample(edges, sparse, note), outcome.error, outcome.bound, outcome.attempts)

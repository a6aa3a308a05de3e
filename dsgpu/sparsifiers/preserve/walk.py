"""`preserve="walk"`: sparsify a chain's flow, and turn the result back into a chain."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...certificate.certify import Certificate
from ...certificate.pencil import Unresolvable
from ...convert.matrices import folded
from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.sampling import Sample
from ...core.scales import has_high_contrast, weakest_share
from ...core.segments import inverse, sort_keys
from ...core.units import LIGHTEST
from ...errors import warn
from ...solvers.chain_flow import ChainFlow
from ..fit.newton import worst_misfit
from ..goal import Goal, Outcome, unchanged
from ..methods.balanced import Balanced
from ..methods.method import Method
from ..search import reach
from ..stages import Recipe

_REVERSIBLE = 4e-9  # between the flows each way, which come from a scale that is good to 1e-9
_FOLDING = 1e-5  # of the error: far more than such a difference can add to it
_ROUNDED_SHARE = 1e-22  # of a cut: below this, even degrees that are right to the last bits leave no room
_USUAL_ROOM = 0.002  # of eps, that is kept free for restoring the rows' sums; it is ample unless cuts are very weak
_MOST_ROOM = 0.5  # beyond this, the graph is kept whole
_VISIBLE_CHARGE = 0.03  # of the error: the estimate is usually closer to the truth than this
_NEXT_ROOM = 1.5  # times the last sample's charge, since another's differs by chance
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
    if not outcome.is_whole:
        sample = sample._replace(graph=_polished(sample.graph, flow.out_degree))
    return outcome._replace(
        sample=sample, error=error and error * (1 - _FOLDING), bound=bound and bound * (1 + _FOLDING)
    )


def _polished(sample: Adjacency, degree: Floats) -> Adjacency:
    """A symmetric flow, still symmetric, with its degrees to the last bits. A fit stops well short of those."""
    factor = sample.xp.ones(sample.n)
    for _ in range(_POLISHING_SWEEPS):
        found = factor * sample.rows.multiply(factor)
        if worst_misfit(found, degree) <= _LAST_BITS:
            break
        factor = factor * sample.xp.sqrt(degree * inverse(found))
    return Adjacency(sample.rows.scaled(factor, factor), True)


def _flow_misfit(chain: ChainFlow, flow: Adjacency, half: Adjacency | None) -> float:
    """How far, relatively, the flow that is sampled is from being what it stands for: symmetric, or else Eulerian."""
    if half is not None:
        return worst_misfit(half.outgoing.data, flow.weight)
    closed = chain.recurrent
    return worst_misfit(flow.in_degree[closed], flow.out_degree[closed]) if len(closed) else 0.0


def _restoring_charge(outcome: Outcome, flow: Adjacency, flow_misfit: float, rng: np.random.Generator) -> float:
    """What may be added to the error when the sample's rows get their sums back, after the certificate.

    That changes each arc u -> v by a share of at most d, and so y^T L x by at most d sum(w |x[u]| |y[u] - y[v]|). By
    Cauchy and Schwarz, that is at most d sqrt(sum(degree x^2)) sqrt(2 y^T U_H y). The certificate bounds the first
    root for x of unit energy, and y^T U_H y is at most 1 + bound.
    """
    sample = outcome.sample.graph
    bound = outcome.bound or 1.0
    try:
        spread = (outcome.certificate or Certificate(sample, sample, sample, rng)).spread(bound)
    except Unresolvable:
        return math.inf
    share = worst_misfit(sample.out_degree, flow.out_degree) + flow_misfit + _LAST_BITS
    return share * math.sqrt(2 * (1 + bound) * spread)


def _charged(search: Callable[[Goal], Outcome], charge: Callable[[Outcome], float], goal: Goal) -> Outcome | None:
    """With the bracket widened by the charge. Where the usual room is too little, it searches again with enough."""
    scale = goal.eps or 1.0
    room = _USUAL_ROOM * scale if goal.eps and goal.certify else _MOST_ROOM * scale
    while room <= _MOST_ROOM * scale:
        outcome = search(goal._replace(eps=goal.eps - room) if goal.eps and goal.certify else goal)
        charged = 0.0 if outcome.is_whole else charge(outcome)
        if charged <= room:
            if outcome.error is None or outcome.bound is None:
                return outcome
            sample = outcome.sample
            if charged > _VISIBLE_CHARGE * outcome.error and sample.note is None:
                note = (
                    f"across a very weak cut, rounding leaves the error uncertain by {charged:.2g}: the bound holds, "
                    "but the true error may be well above the estimate"
                )
                sample = sample._replace(note=note)
            return outcome._replace(
                sample=sample, error=max(outcome.error - charged, 0.0), bound=outcome.bound + charged
            )
        room = _NEXT_ROOM * charged
    return None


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
    if has_high_contrast(flow) and weakest_share(flow) < _ROUNDED_SHARE:
        return _whole(graph, goal, _TOO_WEAK)
    method = Recipe(recipe.rng).method(half or flow)
    search = partial(reach, method) if half is None else partial(_reversibly, flow, method)
    charge = partial(_restoring_charge, flow=flow, flow_misfit=_flow_misfit(chain, flow, half), rng=recipe.rng)
    outcome = _charged(search, charge, goal)
    if outcome is None:
        return _whole(graph, goal, _TOO_WEAK)
    if outcome.is_whole:
        return unchanged(graph, goal, outcome.sample.note)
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

"""The Schur complement of a Laplacian onto some of its vertices."""

import contextlib

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices, Mask
from ..core.backend import device_of, like, to_host
from ..core.call import meter
from ..errors import InputError
from ..linalg.preconditioners.elimination import Elimination
from ..linalg.preconditioners.symbolic import Budget, TooLarge
from . import strategy
from .problem import OutOfRange
from .stopping import Entrywise
from .support import Support
from .system import LaplacianSystem

_RTOL = 1e-7
_COLUMNS = 16  # that share each product


def _by_elimination(
    graph: Adjacency, kept: Indices, is_passed: Mask, holding: Floats, budget: Budget
) -> tuple[Adjacency, Floats]:
    """On the host."""
    number = np.full(graph.n, -1, np.int32)
    number[kept] = np.arange(len(kept))
    used = np.flatnonzero(is_passed | (number >= 0))
    graph = graph if len(used) == graph.n else graph.induced(used)
    number = number[used]
    is_kept = number >= 0
    elimination = Elimination(graph, np.zeros(graph.n), budget, kept=is_kept)
    if elimination.lost_pivots:
        raise OutOfRange("the chance of leaving some well is smaller than float64 can hold")
    rows = graph.outgoing
    direct = rows.take(np.flatnonzero(is_kept[rows.row_ids] & is_kept[rows.indices]))
    tails, heads, detours = elimination.detours()
    src = np.concatenate([tails, direct.row_ids])
    dst = np.concatenate([heads, direct.indices])
    weight = np.concatenate([detours, direct.data])
    elsewhere = np.empty(len(kept))
    elsewhere[number[is_kept]] = elimination.gathered(holding[used])[is_kept]
    return Adjacency.from_edges(number[src], number[dst], weight, len(kept), True), elsewhere


def _by_solves(support: Support, kept: Indices, is_passed: Mask, holding: Floats) -> tuple[Adjacency, Floats]:
    """An arc's weight is what its tail's arcs gather of the chance that its head is the first kept vertex to be met."""
    xp = support.xp
    graph = support.graph
    system = LaplacianSystem(support, fixed=~is_passed)
    table = xp.empty((len(kept), len(kept)))
    for start in range(0, len(kept), _COLUMNS):
        meter().report(f"reducing: {start:,} of {len(kept):,} vertices")
        heads = kept[start : start + _COLUMNS]
        boundary = xp.zeros((graph.n, len(heads)))
        boundary[heads, xp.arange(len(heads))] = 1
        chances = system.solve(boundary=boundary, stop=Entrywise(_RTOL)).x
        table[:, start : start + _COLUMNS] = graph.product(chances, transposed=False)[kept]
    times = system.solve(holding[:, None], stop=Entrywise(_RTOL)).x
    src, dst = xp.nonzero(table > 0)
    arcs = Adjacency.from_edges(src, dst, table[src, dst], len(kept), True)
    return arcs, graph.product(times, transposed=False)[kept, 0]


def schur_complement(support: Support, kept: Indices, is_passed: Mask, holding: Floats) -> tuple[Adjacency, Floats]:
    """The arcs among the kept vertices, in their order, with a self-loop for the walks that come back first.

    Also, for each, the sum over its arcs of the weight times the time until a kept vertex is met.
    """
    graph = support.graph
    is_solvable = len(kept) ** 2 <= strategy.MOST_REDUCED
    if graph.is_explicit or not is_solvable:
        budget = strategy.reduction_budget(graph, len(kept) / _COLUMNS if is_solvable else np.inf)
        with contextlib.suppress(TooLarge):
            host = strategy.held(graph).to("cpu")
            arcs, elsewhere = _by_elimination(host, to_host(kept), to_host(is_passed), to_host(holding), budget)
            return arcs.to(device_of(holding)), like(elsewhere, holding)
    if not is_solvable:
        raise InputError(
            f"a reduction to {len(kept):,} vertices fills in, and may have {len(kept) ** 2:,} arcs, which is too "
            f"many to hold: keep at most {int(strategy.MOST_REDUCED**0.5):,}"
        )
    return _by_solves(support, kept, is_passed, holding)

"""The plan of an exact elimination: its order, its dense fronts, and what it will cost. On the host."""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels.host.ordering import minimum_degree, postorder, trace_fronts

from ...core.adjacency import Adjacency
from ...core.arrays import Indices, Mask
from ...core.segments import offsets, owners, sort_keys
from ...errors import ConvergenceError

_ONE_FRONT = 200  # vertices: up to here an order saves less than it costs
_DENSE_SHARE = 0.2  # of all pairs: such a graph fills in whatever the order
# The search for an order is given up at a tenth of the budget's time, if it has also read more than meshes take.
_FLOPS_PER_SCAN = 2000.0
_SCANS_PER_ENTRY = 12.0
_HUB = 10.0  # times the root of the number of vertices: minimum degree would be slow on so many neighbours


class Budget(NamedTuple):
    flops: float
    entries: float  # floats held at once


class TooLarge(ConvergenceError):
    """Elimination would take more than its budget."""


class Fronts(NamedTuple):
    """Vertices are numbered by their place in `order`, in which those that are kept come last."""

    order: Indices
    starts: Indices  # of each front's members
    members: Indices  # its pivots, and then the later vertices that they touch, in rising order
    first_pivots: Indices
    children: Indices  # how many each front has
    offsets: Indices  # of each pivot's entries in the factor
    columns: Indices  # where the vertices of those entries start, among the members
    stack: int  # the most entries that wait for their parent at once

    @property
    def tree(self) -> tuple[Indices, ...]:
        return self.starts, self.members, self.first_pivots, self.children, self.offsets

    @property
    def largest(self) -> int:
        return int(np.diff(self.starts).max(initial=0))


def _too_large(budget: Budget) -> TooLarge:
    return TooLarge(
        f"exact elimination would take over {budget.flops:.0e} operations or {8 * budget.entries / 1e9:.2g} GB"
    )


def _front_numbers(pattern: Adjacency, is_kept: Mask, budget: Budget) -> tuple[Indices, int]:
    """Each vertex's front, and their count, which is the number that the kept ones get. Hubs share the last front."""
    is_late = is_kept | (pattern.outgoing.lengths > _HUB * pattern.n**0.5)
    early = np.flatnonzero(~is_late)
    rows = (pattern.induced(early) if is_late.any() else pattern).outgoing
    leader = np.arange(len(early))
    steps = np.zeros(len(early), np.int64)
    most_scans = max(budget.flops / _FLOPS_PER_SCAN, _SCANS_PER_ENTRY * rows.nnz)
    if not minimum_degree(rows.indptr, rows.indices, float(budget.flops), most_scans, leader, steps):
        raise _too_large(budget)
    while not steps[leader].all():
        leader = leader[leader]
    first_late = int(steps.max(initial=0))
    count = first_late + bool((is_late & ~is_kept).any())
    front_of = np.where(is_kept, count, first_late)
    front_of[early] = steps[leader] - 1
    return front_of, count


def _laid_out(order: Indices, pivots: Indices, updated: Indices, parent: Indices, budget: Budget) -> Fronts:
    """With each front's pivots written among its members, and room for the rest. The counts are for each front."""
    count = len(pivots)
    sizes = pivots + updated
    squares = updated.astype(np.float64) ** 2
    stack = np.cumsum(squares - np.bincount(parent, squares, count + 1)[:count]).max(initial=0)
    flops = 2 / 3 * (sizes.astype(np.float64) ** 3 - squares * updated).sum()
    entries = (sizes.astype(np.float64) ** 2 - squares).sum() + stack + float(sizes.max(initial=0)) ** 2
    if flops > budget.flops or entries > budget.entries:
        raise _too_large(budget)
    starts = offsets(sizes)
    first_pivots = offsets(pivots)
    own = np.arange(first_pivots[-1])
    front = owners(first_pivots, len(own))
    columns = starts[front] + own - first_pivots[front] + 1
    members = np.empty(starts[-1], np.int32)
    members[columns - 1] = own
    children = np.bincount(parent, minlength=count + 1)[:count]
    return Fronts(
        order, starts, members, first_pivots, children, offsets(starts[front + 1] - columns), columns, int(stack)
    )


def _one_front(is_kept: Mask, budget: Budget) -> Fronts:
    kept = int(is_kept.sum())
    pivots = len(is_kept) - kept
    order = np.argsort(is_kept, kind="stable")
    fronts = _laid_out(order, np.array([pivots]), np.array([kept]), np.array([1]), budget)
    fronts.members[pivots:] = np.arange(pivots, len(order))
    return fronts


def plan_fronts(graph: Adjacency, is_kept: Mask, budget: Budget) -> Fronts:
    """To eliminate all but the kept vertices of a loopless graph. It raises `TooLarge` before the factor is
    allocated."""
    n = graph.n
    if n <= _ONE_FRONT or graph.m > _DENSE_SHARE * n * n * graph.sides / 2:
        return _one_front(is_kept, budget)
    pattern = graph.as_undirected()
    rows = pattern.outgoing
    front_of, count = _front_numbers(pattern, is_kept, budget)

    parent = np.full(count, -1)
    updated = np.zeros(count, np.int64)
    order = sort_keys(front_of, count + 1)[1]
    most = int(budget.entries)
    if not trace_fronts(rows.indptr, rows.indices, order, front_of, parent, updated, np.zeros(0, np.int32), most):
        raise _too_large(budget)
    parent[parent < 0] = count

    number = np.full(count + 1, count)
    postorder(parent, number)
    former = np.argsort(number[:count])
    front_of = number[front_of]
    parent = number[parent[former]]
    order = sort_keys(front_of, count + 1)[1]
    pivots = np.bincount(front_of, minlength=count)[:count]
    fronts = _laid_out(order, pivots, updated[former], parent, budget)
    trace_fronts(rows.indptr, rows.indices, order, front_of, parent, fronts.starts[:-1] + pivots, fronts.members, most)
    return fronts

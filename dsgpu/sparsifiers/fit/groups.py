"""The total weight from each group to each."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import as_array, like, namespace, to_host
from ...core.labels import Labelled, names
from ...core.segments import run_offsets, segment_sums, sort_keys, sum_by
from ...errors import InputError, warn
from ...implicit.matrix_free import MatrixFree
from .newton import worst_misfit

MOST_SWEPT_GROUPS = 2000  # a sweep keeps a table of all pairs


def _missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def _from_series(owner: Labelled, groups: Any) -> list[Any] | dict[Any, Any]:
    """A pandas Series goes by its index, unless that only numbers its rows."""
    if not groups.index.is_unique:
        raise InputError("groups names a label twice")
    is_plain = type(groups.index).__name__ == "RangeIndex" and len(groups) == owner.n
    if not is_plain or set(names(owner).tolist()) <= set(groups.index):
        return dict(groups.to_dict())
    warn(
        "the index of groups does not hold the graph's labels, so its rows are matched to the vertices by position: "
        "index it by label, or pass groups.tolist() if that order is right"
    )
    return list(groups.tolist())


def _from_sets(sets: Sequence[Collection[Any]]) -> dict[Any, int]:
    """As NetworkX gives communities."""
    number: dict[Any, int] = {}
    for place, members in enumerate(sets):
        for label in members:
            if number.setdefault(label, place) != place:
                raise InputError(f"{label!r} is in two of the groups")
    return number


def lists_members(owner: Labelled, groups: Any) -> bool:
    """A frozenset can also be a group's name, but then there is one for each vertex."""
    if not isinstance(groups, list | tuple) or not all(isinstance(item, set | frozenset) for item in groups):
        return False
    return len(groups) != owner.n or any(isinstance(item, set) for item in groups)


def group_numbers(owner: Labelled, groups: Any, model: Array) -> Indices:
    """A number from 0 for each vertex's group, on the device of `model`."""
    if hasattr(groups, "to_dict") and hasattr(groups, "index"):
        groups = _from_series(owner, groups)
    elif lists_members(owner, groups):
        groups = _from_sets(groups)
    if isinstance(groups, Mapping):
        labels = names(owner).tolist()
        if lacking := [label for label in labels if label not in groups]:
            raise InputError(f"groups has no group for {len(lacking):,} of the vertices, such as {lacking[:3]}")
        values = [groups[label] for label in labels]
    elif isinstance(groups, list | tuple):
        values = list(groups)
    else:
        array = to_host(as_array(groups, "groups"))
        if array.ndim != 1:
            raise InputError(f"groups must be a one-dimensional array or a mapping from labels, not {groups!r:.60}")
        values = array.tolist()
    if len(values) != owner.n:
        raise InputError(f"groups must have one entry for each of the {owner.n:,} vertices, not {len(values):,}")
    try:
        number = {value: k for k, value in enumerate(dict.fromkeys(values))}
    except TypeError:
        raise InputError("groups must name one group for each vertex, or be a list of sets of labels") from None
    if any(map(_missing, number)):
        raise InputError("some vertices have None or NaN for a group: give them a group of their own")
    return like(np.fromiter(map(number.__getitem__, values), np.int64, len(values)), model)


class GroupTotals(NamedTuple):
    """A cell is a pair of groups with edges between them, in either order if the graph is undirected."""

    group: Indices
    groups: int
    keys: Indices
    totals: Floats

    @staticmethod
    def of(graph: Adjacency | MatrixFree, group: Indices) -> GroupTotals:
        xp = graph.xp
        count = int(group.max()) + 1 if graph.n else 0
        if isinstance(graph, MatrixFree):
            if count > MOST_SWEPT_GROUPS:
                raise InputError(f"an implicit graph takes at most {MOST_SWEPT_GROUPS:,} groups, not {count:,}")
            table = graph.group_totals(group, count)
            table = (table if graph.directed else xp.triu(table) + xp.tril(table, -1).T).ravel()
        elif count * count <= graph.m:
            table = sum_by(_keys(graph, group, count), graph.weight, count * count)
        else:
            keys, order = sort_keys(_keys(graph, group, count), count * count)
            runs = run_offsets(keys)
            return GroupTotals(group, count, keys[runs[:-1]], segment_sums(runs, graph.weight[order]))
        keys = xp.flatnonzero(table > 0)
        return GroupTotals(group, count, keys, table[keys])

    def cells(self, graph: Adjacency) -> Indices:
        """For a subgraph."""
        return graph.xp.searchsorted(self.keys, _keys(graph, self.group, self.groups)).astype(np.int32)

    def table(self, values: Array, directed: bool) -> Floats:
        """A value for each cell, as a square table."""
        xp = namespace(values)
        table = xp.zeros((self.groups, self.groups))
        table.reshape(-1)[self.keys] = values
        return table if directed else xp.maximum(table, table.T)

    def rounding_note(self, sample: Adjacency) -> str | None:
        misses = abs(sum_by(self.cells(sample), sample.weight, len(self.totals)) - self.totals)
        if not bool(misses.any()):
            return None
        return (
            f"in whole numbers, every degree is exact, but a total between groups is off by up to "
            f"{float(misses.max()):,.0f}, and by up to {100 * float((misses / self.totals).max()):.2g}% of itself"
        )

    def worst_change(self, other: GroupTotals) -> float:
        """Relative; inf if the other has a cell that this lacks."""
        xp = namespace(self.keys)
        if not bool(xp.isin(other.keys, self.keys).all()):
            return np.inf
        found = xp.zeros(len(self.keys))
        found[xp.searchsorted(self.keys, other.keys)] = other.totals
        return worst_misfit(found, self.totals) if len(found) else 0.0


def _keys(graph: Adjacency, group: Indices, count: int) -> Indices:
    tail = group.take(graph.src)
    head = group.take(graph.dst)
    return (
        tail * count + head if graph.directed else graph.xp.minimum(tail, head) * count + graph.xp.maximum(tail, head)
    )

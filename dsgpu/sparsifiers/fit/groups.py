"""The total weight from each group to each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import as_array, like, namespace, to_host
from ...core.labels import Labelled, names
from ...core.segments import run_offsets, segment_sums, sort_keys, sum_by
from ...errors import InputError
from ...implicit.source import Source
from .newton import worst_misfit

MOST_SWEPT_GROUPS = 2000  # a sweep keeps a table of all pairs


def _missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def group_numbers(owner: Labelled, groups: Any, model: Array) -> Indices:
    """A number from 0 for each vertex's group, on the device of `model`."""
    if hasattr(groups, "to_dict") and hasattr(
        groups, "index"
    ):  # a pandas Series goes by its index, unless that is plain
        plain = type(groups.index).__name__ == "RangeIndex" and len(groups) == owner.n
        if not groups.index.is_unique:
            raise InputError("groups names a label twice")
        groups = groups.tolist() if plain and not set(names(owner).tolist()) <= set(groups.index) else groups.to_dict()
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
        raise InputError("groups must name one group for each vertex, and not list each group's members") from None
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
    def of(graph: Adjacency | Source, group: Indices) -> GroupTotals:
        xp = graph.xp
        count = int(group.max()) + 1 if graph.n else 0
        if isinstance(graph, Source):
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

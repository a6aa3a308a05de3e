"""A binary tree of tight boxes, on the host. Nodes come level by level, and each has a range of the sorted points."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from dsgpu_kernels.host.trees import ACCEPT, CHILD, DEPTH, END, FIRST, PARENT, SPLIT_FIRST, SPLIT_SECOND, grow

from ...core.arrays import Array, Floats, Indices, Mask
from ...core.segments import run_offsets

LEAF = 8  # points: few enough that visiting all pairs of two leaves costs about as much as two draws


class TooCostly(Exception):
    """The pairs cannot be grouped well enough to beat visiting them all."""


class Tree:
    def __init__(self, nodes: Indices) -> None:
        self.nodes = nodes
        self.first, self.end, self.child, self.parent = (nodes[:, k].copy() for k in (FIRST, END, CHILD, PARENT))

    @staticmethod
    def grown(
        points: Floats,
        *,
        group: Indices | None = None,
        leaf: int = LEAF,
        widest: float = math.inf,
        is_globe: bool = False,
    ) -> tuple["Tree", Indices]:
        """The tree, and the order of the points in it. No leaf has two groups, or a side longer than `widest`."""
        group = np.zeros(len(points), np.int64) if group is None else group.astype(np.int64)
        order = np.argsort(group, kind="stable")
        nodes = np.zeros((2 * len(points), DEPTH + 1), np.int32)
        count = grow(np.ascontiguousarray(points[order]), order, group[order], leaf, widest, is_globe, nodes)
        return Tree(nodes[:count].copy()), order

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def sizes(self) -> Indices:
        return self.end - self.first

    @cached_property
    def levels(self) -> Indices:
        """Where each level's nodes start, and the last one's end."""
        return run_offsets(self.nodes[:, DEPTH])

    @cached_property
    def leaves(self) -> Indices:
        """In the order of their points."""
        leaves = np.flatnonzero(self.child == 0)
        return leaves[np.argsort(self.first[leaves])]

    def pruned(self, is_split: Mask) -> "Tree":
        """With only the marked nodes split. The parent of a marked node must be marked."""
        is_kept = is_split[self.parent]
        is_kept[0] = True
        number = np.cumsum(is_kept) - 1
        nodes = self.nodes[is_kept]
        nodes[:, CHILD] = np.where(is_split[is_kept], number[nodes[:, CHILD]], 0)
        nodes[:, PARENT] = number[nodes[:, PARENT]]
        return Tree(nodes)

    def _upwards(self) -> Iterator[Indices]:
        for start, stop in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            yield start + np.flatnonzero(self.child[start:stop])

    def reduced(self, join: np.ufunc, values: Array) -> Array:
        """For each node, its points' values joined by a ufunc."""
        out = np.empty((len(self), *values.shape[1:]), values.dtype)
        out[self.leaves] = join.reduceat(values, self.first[self.leaves])
        for inner in self._upwards():
            out[inner] = join(out[self.child[inner]], out[self.child[inner] + 1])
        return out

    def boxes(self, points: Floats) -> Floats:
        """Each node's lowest and highest coordinates, in shape (nodes, 2, axes)."""
        return np.stack([self.reduced(np.minimum, points), self.reduced(np.maximum, points)], axis=1)

    def blocks(self, judge: Callable[[Indices, Indices], Array], most: float) -> Indices:
        """Pairs of nodes that hold each pair of points once, unless it is dropped, in shape (count, 2).

        `judge` gives a verdict on pairs of nodes. It may split a node against itself, but never a leaf.
        """
        a = b = np.zeros(1, np.int32)
        found = []
        count = 0
        while len(a):
            verdict = judge(a, b)
            found.append(np.column_stack([a[verdict == ACCEPT], b[verdict == ACCEPT]]))
            own = self.child[a[(verdict == SPLIT_FIRST) & (a == b)]]
            by_first = (verdict == SPLIT_FIRST) & (a != b)
            by_second = verdict == SPLIT_SECOND
            below_a, below_b = self.child[a[by_first]], self.child[b[by_second]]
            count += len(found[-1])
            if count + 3 * len(own) + 2 * (len(below_a) + len(below_b)) > most:
                raise TooCostly("its blocks would be too many")
            a, b = (
                np.concatenate([own, own, own + 1, below_a, below_a + 1, a[by_second], a[by_second]]),
                np.concatenate([own, own + 1, own + 1, b[by_first], b[by_first], below_b, below_b + 1]),
            )
        return np.concatenate(found)


def squared_gaps(boxes: Floats, a: Indices, b: Indices) -> Floats:
    total = np.zeros(len(a))
    for low, high in boxes.transpose(2, 1, 0):
        total += np.maximum(low[a] - high[b], low[b] - high[a]).clip(0, None) ** 2
    return total

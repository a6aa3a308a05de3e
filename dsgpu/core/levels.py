"""The levels of a graph of high contrast, which `scales` finds, and the copies of its vertices at each."""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels.rows import meeting_levels

from .arrays import Floats, Indices
from .backend import namespace


class Levels(NamedTuple):
    """Each vertex's leader at each level, of shape (n, levels). In a lift, tails and heads have different leaders."""

    tails: Indices
    heads: Indices

    @property
    def depth(self) -> int:
        return int(self.tails.shape[1])

    def of(self, src: Indices, dst: Indices) -> Indices:
        level: Indices = namespace(src).empty(len(src), np.int32)
        meeting_levels(len(src), src, dst, self.tails, self.heads, level)
        return level

    def copies(self, src: Indices, dst: Indices) -> tuple[Indices, Indices]:
        """The ends of edges, as the vertices level * n + v."""
        first = self.of(src, dst) * np.int32(len(self.tails))
        return first + src, first + dst

    def tiled(self, values: Floats) -> Floats:
        """From a value for each tail and each head, one for each of their copies."""
        return namespace(values).tile(values.reshape(2, 1, -1), (1, self.depth, 1)).ravel()

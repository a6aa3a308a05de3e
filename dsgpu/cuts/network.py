"""A host graph with a flow on it, which can be extended in stages."""

from typing import Any

import numpy as np

from dsgpu_kernels.host.flow import route

from ..core.adjacency import Adjacency
from ..core.arrays import Array


class Network:
    def __init__(self, graph: Adjacency) -> None:
        self._graph = graph
        self._incoming, self._positions = graph.rows.transposed_positions()
        self.flow = np.zeros(graph.m)

    def arrays(self, capacity: Array | None = None) -> tuple[Any, ...]:
        rows, incoming = self._graph.rows, self._incoming
        capacity = rows.data if capacity is None else capacity
        undirected = not self._graph.directed
        return rows.indptr, rows.indices, capacity, incoming.indptr, incoming.indices, self._positions, undirected

    def route(self, excess: Array, capacity: Array | None = None) -> Array:
        """Move excess to deficits, in place. Returns a mask of the vertices that the excess left over can reach."""
        n = self._graph.n
        level, scratch, reached = np.full(n, -1, np.int32), np.zeros((4, n + 1), np.int64), np.zeros(n, bool)
        count = route(self.arrays(capacity), self.flow, excess, np.flatnonzero(excess > 0), level, scratch)
        reached[scratch[0, :count]] = True
        return reached

"""Exact cut values, in batches."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dsgpu_kernels.cuts import cut_weights
from dsgpu_kernels.launch import lanes_for

from ..core.adjacency import Adjacency
from ..core.backend import Array, namespace, on_host
from ..core.placement import on_own_device
from ..core.validation import vertex_sets
from ..graph import adjacency_of

_BATCH = 256
_FEW_QUERIES = 8


def by_vertex(masks: Array) -> Iterator[Array]:
    """Batches of masks as the kernels want them: uint8, of shape (n, queries)."""
    for start in range(0, len(masks), _BATCH):
        yield namespace(masks).ascontiguousarray(masks[start : start + _BATCH].T).view(np.uint8)


def row_blocks(model: Array, rows: int) -> int:
    """How many blocks share the rows. Fixed for a device, so that sums keep their order at any thread count."""
    return max(min(rows, 128 if on_host(model) else 8192), 1)


def cut_values(graph: Adjacency, masks: Array) -> Array:
    xp, rows = graph.xp, graph.rows
    if len(masks) <= _FEW_QUERIES:  # too few to fill a vector register or a warp
        inside, outside = masks.astype(np.float64), (~masks).astype(np.float64)
        leaving = (inside * rows.multiply(outside)).sum(axis=1)
        return leaving if graph.directed else leaving + (outside * rows.multiply(inside)).sum(axis=1)
    values = []
    for sides in by_vertex(masks):
        out = xp.zeros((row_blocks(sides, graph.n), sides.shape[1]))
        lanes = lanes_for(sides.shape[1], per_lane=1)
        cut_weights(len(out), lanes, rows.indptr, rows.indices, rows.data, graph.directed, sides, out)
        values.append(out.sum(axis=0))
    return xp.concatenate(values)


@on_own_device
def cut_value(g: Any, sets: Any) -> Any:
    """The weight leaving each set: a float for one set, and an array for several.

    A set is a boolean mask of length n or a list of indices. Several are a (queries, n) mask or a list of sets.

    >>> from dsgpu import Graph
    >>> cut_value(Graph.from_edges([0, 1], [1, 0], [3.0, 1.0]), [[0], [1]]).tolist()
    [3.0, 1.0]
    """
    graph = adjacency_of(g)
    masks, single = vertex_sets(sets, graph.n, graph.weight)
    values = cut_values(graph, masks)
    return float(values[0]) if single else values

"""Exact cut values, in batches."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dsgpu_kernels.cuts import cut_weights
from dsgpu_kernels.launch import lanes_for

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import namespace, on_host
from ..core.blocks import as_block
from ..core.labels import vertex_masks
from ..core.placement import on_own_device
from ..core.validation import Purpose, reading_for
from ..graph import adjacency_of
from ..hints import Vertices
from ..implicit.graph import AnyGraph, matrix_free_of
from ..implicit.matrix_free import MatrixFree
from ..implicit.opening import open_graph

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
        leaving = (inside * rows.multiply(outside.T).T).sum(axis=1)
        return leaving if graph.directed else leaving + (outside * rows.multiply(inside.T).T).sum(axis=1)
    values = []
    for sides in by_vertex(masks):
        out = xp.zeros((row_blocks(sides, graph.n), sides.shape[1]))
        lanes = lanes_for(sides.shape[1], per_lane=1)
        cut_weights(len(out), lanes, rows.indptr, rows.indices, rows.data, graph.directed, sides, out)
        values.append(out.sum(axis=0))
    return xp.concatenate(values)


def _swept_values(source: MatrixFree, masks: Array) -> Array:
    batches = (as_block(masks[start : start + _BATCH].T) for start in range(0, len(masks), _BATCH))
    values = [(inside * source.products((~inside).astype(np.float64))[0]).sum(axis=0) for inside in batches]
    return source.xp.concatenate([source.xp.zeros(0), *values]) * source.unit


@on_own_device
def cut_value(g: AnyGraph, sets: Vertices) -> Any:
    """The weight leaving each set.

    Parameters
    ----------
    g : graph
        It may be implicit.
    sets : set or sets of vertices
        A set is a boolean mask of length n, or a list of indices or labels. Several are a (queries, n) mask or a list.

    Returns
    -------
    float or array
        A float for one set, and an array for several.

    See Also
    --------
    dsgpu.min_cut : The lightest cut of all.
    dsgpu.sketch : A small summary that estimates cuts.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> cut_value(Graph.from_edges([0, 1], [1, 0], [3.0, 1.0]), [[0], [1]]).tolist()
    [3.0, 1.0]
    """
    with reading_for(Purpose.CUTS):
        g = open_graph(g).owner
    (masks, single), source = vertex_masks(g, sets, g._anchor), matrix_free_of(g)
    values = cut_values(adjacency_of(g), masks) if source is None else _swept_values(source, masks)
    return float(values[0]) if single else values

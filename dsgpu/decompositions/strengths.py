"""Lower bounds on edge strengths (Benczur and Karger), on the host.

Each piece carries a floor: a connectivity that it is known to have. A level removes cuts lighter than four floors,
whose edges get the floor as their bound, and contracts the rest in Matula's manner, which proves a higher floor for
every piece that stays whole. Each removal splits a piece and costs at most 4, so the sum of w / k is below 4n.
"""

from collections.abc import Callable

import numpy as np

from dsgpu_kernels.host.connectivity import merge_connected, peel

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like
from ..core.components import compact, weak_components
from ..core.rows import Csr

_WINDOW = 2.0**24  # edges this much heavier than the floor wait, contracted, so that few levels see each edge


def _level(rows: Csr, floor: Array, reach: float) -> tuple[Array, Array]:
    """Split along cuts below `reach` floors. Returns each vertex's piece, and its new floor."""
    component, count = weak_components(rows)
    proved, split = np.full(count, np.inf), np.zeros(count, bool)
    piece, owner, threshold, divisor = np.arange(rows.height, dtype=np.int32), component, reach * floor, 2.0
    while rows.nnz:
        degree = rows.row_sums()
        removed = peel(rows.indptr, rows.indices, rows.data, degree, threshold)
        if owner is not component:  # merges that went through a removed vertex prove nothing
            split[owner[removed]] = True
        live = ~removed & (degree > 0)
        np.minimum.at(proved, owner[live], degree[live] / divisor)
        label, size = compact(merge_connected(rows.indptr, rows.indices, rows.data, proved[owner], ~live))
        if rows.height - size < 0.1 * live.sum():  # half the least degree is the tightest level, but can be slow
            divisor = 3.0
        if removed.any():
            rows = rows.take(np.flatnonzero(live[rows.row_ids] & live[rows.indices]))
        member = np.empty(size, np.int64)
        member[label] = np.arange(rows.height)
        rows, piece, owner, threshold = rows.relabelled(label, size), label[piece], owner[member], threshold[member]
    raised = np.where(split | np.isinf(proved), 0, proved)
    return piece, np.maximum(floor, raised[component])


def _window(graph: Adjacency, label: Array, count: int, lowest: float, cap: float) -> Array:
    """Bounds for the edges of a graph contracted by `label`; inf for those in pieces that are cap-connected."""
    bounds, floor = np.full(graph.m, np.inf), np.full(count, lowest)
    rows = graph.outgoing if count == graph.n else graph.outgoing.relabelled(label, count)
    edges = np.flatnonzero(graph.rows.crossing(label, label))
    first, second = label[graph.src[edges]], label[graph.dst[edges]]
    reach = 2.0  # the first floor is only a lightest edge: try to raise it before giving it to a clique
    while rows.nnz:
        piece, raised = _level(rows, floor, reach)
        cut = piece[first] != piece[second]
        bounds[edges[cut]] = floor[first[cut]]
        floor, reach = raised, 4.0
        if cut.any() or (floor >= cap).any():
            stay = ~cut & (floor < cap)[first]
            edges, first, second = edges[stay], first[stay], second[stay]
            rows = rows.take(np.flatnonzero(~rows.crossing(piece, piece) & (floor < cap)[rows.row_ids]))
    return bounds


def _undirected_bounds(graph: Adjacency) -> Array:
    bounds, pending, floor = np.empty(graph.m), np.arange(graph.m), 0.0
    while graph.m:
        floor = max(floor, float(graph.weight.min()))
        cap = floor * _WINDOW
        found = _window(graph, *weak_components(graph.rows.take(np.flatnonzero(graph.weight >= cap))), floor, cap)
        bounds[pending] = found
        left = np.flatnonzero(np.isinf(found))
        graph, pending, floor = graph.take(left), pending[left], cap
    return bounds


def along_arcs(host: Adjacency, of_undirected: Callable[[Adjacency], Array]) -> Array:
    """Strengths for each edge of a loopless graph, from those of its undirected form."""
    merged = host.as_undirected()
    strengths = np.maximum(of_undirected(merged), merged.weight)
    if not host.directed:
        return strengths
    n, low, high = np.int64(host.n), np.minimum(host.src, host.dst), np.maximum(host.src, host.dst)
    return strengths[np.searchsorted(merged.src * n + merged.dst, low * n + high)]


def strength_bounds(graph: Adjacency) -> Array:
    """For each edge of a loopless graph, on its device."""
    return like(along_arcs(graph.to("cpu"), _undirected_bounds), graph.weight)

"""Expander decomposition on the host: the partition of Spielman and Teng's PartitionAndSample.

ApproxCut runs on local PageRank, and a sweep of the second eigenvector covers the large cuts that its work limit
misses. Unlike in the paper, what is left beside a small cut is examined again, because every part must carry a
conductance of its own, certified by Lanczos and Cheeger's inequality.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsgpu_kernels.host.connectivity import peel
from dsgpu_kernels.host.partition import approx_cut, sweep

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import new_seed
from ..core.components import weak_components
from ..core.rows import Csr
from ..core.segments import key_offsets, sort_keys
from ..linalg.gap import spectral_gap

_PAGERANK_PASSES = 30
_LARGE_CUT = 1 / 29  # of the volume, as in the paper


class Parts(NamedTuple):
    label: Array  # int32; -1 for a vertex in no part
    conductance: Array  # a lower bound for the subgraph that each part induces


def _split(vertices: Array, rows: Csr, piece: Array, count: int, least: int) -> Iterator[tuple[Array, Csr]]:
    """The induced subgraphs of the pieces that have more than `least` vertices."""
    if count == 1:
        yield vertices, rows
        return
    ordered, order = sort_keys(piece, count)
    starts = key_offsets(ordered, count)
    inner = rows.take(np.flatnonzero(~rows.crossing(piece, piece))).to_scipy()[order]
    local = np.empty(len(order), np.int32)
    local[order] = np.arange(len(order)) - starts[ordered]
    for k in np.flatnonzero(np.diff(starts) > least):
        indptr = inner.indptr[starts[k] : starts[k + 1] + 1].astype(np.int64)
        span = slice(indptr[0], indptr[-1])
        block = Csr(indptr - indptr[0], local[inner.indices[span]], inner.data[span], len(indptr) - 1)
        yield vertices[order[starts[k] : starts[k + 1]]], block


def _dense_core(rows: Csr, min_edges: int) -> tuple[Array, int]:
    """Components, once the vertices with few edges are peeled."""
    lengths = rows.lengths.astype(np.float64)
    if lengths.min(initial=np.inf) < min_edges:
        gone = peel(rows.indptr, rows.indices, np.ones(rows.nnz), lengths, np.full(rows.height, float(min_edges)))
        rows = rows.take(np.flatnonzero(~(gone[rows.row_ids] | gone[rows.indices])))
    return weak_components(rows)


def _sparse_cut(rows: Csr, fiedler: Array, phi: float, rng: np.random.Generator) -> Array:
    """Pieces numbered from 1 that are cut off at conductance phi or less, and 0 for the rest."""
    degree, arrays = rows.row_sums(), (rows.indptr, rows.indices, rows.data)
    piece = approx_cut(*arrays, degree, phi, _PAGERANK_PASSES * rows.nnz, new_seed(rng))
    if degree[piece > 0].sum() >= _LARGE_CUT * degree.sum():
        return piece
    rising = np.argsort(fiedler)
    for order in (rising, rising[::-1].copy()):
        swept = np.zeros(rows.height, np.int32)
        length, conductance = sweep(*arrays, degree, order, swept, degree.sum() * (0.5 + 1e-12))
        swept[order[:length]] = 1
        if conductance <= phi and degree[swept > 0].sum() > degree[piece > 0].sum():
            piece = swept
    return piece


def default_conductance(graph: Adjacency) -> float:
    """Low enough that cutting at it, all the way down, leaves most edges inside parts."""
    return 1 / (2 * math.log2(2 * graph.m + 2))


def expander_parts(graph: Adjacency, phi: float, min_edges: int, rng: np.random.Generator) -> Parts:
    """Cut an undirected host graph wherever conductance phi is found. A vertex needs `min_edges` inside its part."""
    label = np.full(graph.n, -1, np.int32)
    conductances: list[float] = []
    pending = [(np.arange(graph.n), graph.outgoing)] if graph.m else []
    least = max(min_edges, 1)
    while pending:
        vertices, rows = pending.pop()
        piece, count = _dense_core(rows, min_edges)
        if count == 1:
            for negligible in (phi / 4, 0.0):  # a rough eigenvector usually shows the cut already
                gap = spectral_gap(rows, negligible, rng)
                if gap.lower <= 2 * phi:  # by Cheeger's inequality, a larger gap rules such cuts out
                    piece = _sparse_cut(rows, gap.vector, phi, rng)
                    count = int(piece.max()) + 1
                if count > 1 or gap.lower > negligible:
                    break
            if count == 1:
                label[vertices] = len(conductances)
                conductances.append(gap.lower / 2)
                continue
        pending.extend(_split(vertices, rows, piece, count, least))
    return Parts(label, np.array(conductances))

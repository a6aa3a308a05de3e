"""Pieces of small resistance diameter, by exponentially shifted balls (Miller, Peng and Xu, 2013), on the host."""

import math

import numpy as np
import scipy  # its subpackages load on first use

from ..core.arrays import Array
from ..core.rows import Csr

_MEAN_SHIFT = 4.0  # in edge lengths; an edge is cut with probability at most 1 - exp(-2 / 4)


def ball_radius(n: int) -> float:
    return _MEAN_SHIFT * math.log(n + 1) * 2


def resistance_balls(lengths: Csr, rng: np.random.Generator) -> Array:
    """Each vertex's centre, at most `ball_radius` away along edges of length at most 1, in either direction.

    Resistance is a metric, so with resistances for lengths, path length bounds it.
    """
    from scipy.sparse.csgraph import dijkstra

    n, radius = lengths.height, ball_radius(lengths.height)
    delay = 1 + 2 * radius - np.minimum(rng.exponential(_MEAN_SHIFT, n), radius)
    parts = np.r_[lengths.data, delay], np.r_[lengths.indices, np.arange(n, dtype=np.int32)]
    indptr = np.r_[lengths.indptr, lengths.nnz + n].astype(np.int32)
    with_start = scipy.sparse.csr_array((*parts, indptr), shape=(n + 1, n + 1))
    _, before = dijkstra(with_start, directed=False, indices=n, return_predecessors=True)
    centre = np.where(before[:n] == n, np.arange(n), before[:n]).astype(np.int32)
    while not np.array_equal(centre[centre], centre):
        centre = centre[centre]
    return centre

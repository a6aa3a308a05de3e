"""Each point's distance to its k-th nearest neighbour, which sets the width of an adaptive kernel there."""

import numpy as np

from ...core.arrays import Floats
from ...core.backend import to_device, to_host
from ...errors import InputError
from .tiled import tiled_kth_distances

_TREE_DIMENSIONS = 10  # beyond this, a k-d tree is slower than trying every pair
_TREE_BESIDE_GPU = 3  # dimensions, up to which a k-d tree on the host beats even a GPU's sweep
_SPARE_NEIGHBOURS = 8  # that are measured exactly too, since the product that ranks them rounds
_BLOCK_ENTRIES = 1 << 22
_ROUNDING = 2.0**-51  # of a squared length, for each axis: it covers the centring, the squares and the product
_SHORTEST = 2.0**-500  # distance whose square has all its digits


def _by_products(points: Floats, k: int) -> Floats:
    """A matrix product gives a lower bound on each squared distance, and the points with the least are measured.

    The product cancels for points that are far from the centre and close to each other. The bounds then fail to rule
    the other points out, and that row is measured in full.
    """
    from scipy.spatial.distance import cdist

    n, dimensions = points.shape
    centred = points - np.median(points, axis=0)
    squares = (centred * centred).sum(axis=1) * (1 - _ROUNDING * (dimensions + 4))
    count = min(k + 1 + _SPARE_NEIGHBOURS, n)
    height = max(_BLOCK_ENTRIES // max(n, count * dimensions), 1)
    found = np.empty(n)
    for top in range(0, n, height):
        rows = np.arange(top, min(top + height, n))
        lower = squares - 2 * centred[rows] @ centred.T
        nearest = np.argpartition(lower, count - 1, axis=1)[:, :count]
        found[rows] = np.sort(np.linalg.norm(points[nearest] - points[rows, None], axis=2), axis=1)[:, k]
        others_from = lower[np.arange(len(rows)), nearest[:, -1]] + squares[rows]
        doubtful = rows[found[rows] ** 2 > others_from.clip(0, None)]
        found[doubtful] = np.partition(cdist(points[doubtful], points), k, axis=1)[:, k]
    return found


def _kth_distances(points: Floats, k: int, device: str) -> Floats:
    from scipy.spatial import KDTree

    if device != "cpu" and points.shape[1] > _TREE_BESIDE_GPU:
        return to_host(tiled_kth_distances(to_device(points, device), k))
    if points.shape[1] > _TREE_DIMENSIONS:
        return _by_products(points, k)
    return KDTree(points).query(points, [k + 1], workers=-1)[0][:, 0]


def local_scales(points: Floats, k: int, device: str) -> Floats:
    """The inverse distances. A point with k copies has none, so it takes the one to its nearest different point."""
    if k >= len(points):
        raise InputError(f"neighbors must be below the number of points, {len(points):,}, not {k:,}")
    distance = _kth_distances(points, k, device)
    if not distance.all():
        distinct, place = np.unique(points, axis=0, return_inverse=True)
        nearest = _kth_distances(distinct, 1, device)[place.ravel()] if len(distinct) > 1 else 1.0
        distance = np.where(distance > 0, distance, nearest)
    if distance.min() < _SHORTEST:
        raise InputError(
            "the distances between these points span over 300 orders of magnitude: is the largest coordinate a code "
            "for a missing value?"
        )
    return 1 / distance

"""Region growing in the resistance metric."""

from heapq import heappop, heappush

import numpy as np

from ..helpers import entries
from ..launch import Array, inline, sequential

_LOOK_AHEAD = 8.0  # times the best ball's volume, which keeps the total work linear


@inline
def _distance(table: Array, points: Array, u: int, v: int) -> float:
    total = table[u, v] if len(table) else 0.0
    for axis in range(points.shape[1]):
        total += (points[u, axis] - points[v, axis]) * (points[u, axis] - points[v, axis])
    return total


@sequential
def grow_balls(
    indptr: Array, indices: Array, data: Array, table: Array, points: Array, centres: Array, radius: float
) -> Array:
    """Around each centre that is still free, take the ball within `radius` that cuts least for its volume.

    Distances are in `table`, or else squared distances between `points`.
    """
    n = len(centres)
    part, seen, inside, order = np.full(n, -1, np.int32), np.full(n, -1), np.full(n, -1), np.empty(n, np.int64)
    count = 0
    for place in range(n):
        centre = np.int64(centres[place])
        if part[centre] >= 0:
            continue
        frontier, seen[centre] = [(0.0, centre)], count
        size = best_size = 0
        cut = volume = best_volume = 0.0
        best = np.inf
        while frontier and (size < _LOOK_AHEAD or volume <= _LOOK_AHEAD * best_volume):
            u = heappop(frontier)[1]
            order[size], inside[u], size = u, count, size + 1
            for entry in entries(indptr, u, 0, 1):
                v = np.int64(indices[entry])
                if part[v] < 0:
                    volume += data[entry]
                    cut += -data[entry] if inside[v] == count else data[entry]
                    if seen[v] != count:
                        seen[v] = count
                        distance = _distance(table, points, centre, v)
                        if distance <= radius:
                            heappush(frontier, (distance, v))
            if size == 1 or cut <= best * volume:
                best, best_size, best_volume = cut / volume if volume else 0.0, size, volume
        part[order[:best_size]] = count
        count += 1
    return part

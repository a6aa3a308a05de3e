"""Sparse cuts of a symmetric CSR matrix, by sweeps and by local PageRank (Andersen, Chung and Lang, 2006)."""

import numpy as np

from ..helpers import entries, uniform
from ..launch import Array, sequential


@sequential
def sweep(
    indptr: Array, indices: Array, data: Array, degree: Array, order: Array, piece: Array, limit: float
) -> tuple[int, float]:
    """The length and conductance of the best prefix of `order` with volume at most `limit`.

    Edges to vertices whose `piece` is positive, which were cut off earlier, count as self-loops.
    """
    volume = cut = 0.0
    length, best, seen = 0, np.inf, 0
    for u in order:
        volume += degree[u]
        if volume > limit:
            break
        for entry in entries(indptr, u, 0, 1):
            other = piece[np.uint32(indices[entry])]
            cut += data[entry] if other == 0 else -data[entry] if other < 0 else 0.0
        piece[u], seen = -1, seen + 1
        if cut < best * volume:
            length, best = seen, cut / volume
    for u in order[:seen]:
        piece[u] = 0
    return length, best


@sequential
def _push(
    indptr: Array, indices: Array, data: Array, degree: Array, piece: Array, start: int, teleport: float,
    tolerance: float, work_left: int, mass: Array, lists: Array,
) -> tuple[int, int]:  # fmt: skip
    """Approximate PageRank from one vertex into mass[0], listing its support in lists[0]. Returns the size and work."""
    rank, residual, touched, queue, n = mass[0], mass[1], lists[0], lists[1], len(degree)
    residual[start], touched[0], queue[0] = 1.0, start, start
    count, front, back, work = 1, 0, 1, 0
    while front < back and work < work_left:
        u = queue[front % n]
        front += 1
        spread = (1 - teleport) * residual[u] / degree[u]
        rank[u] += teleport * residual[u]
        residual[u] = 0.0
        work += indptr[u + 1] - indptr[u]
        for entry in entries(indptr, u, 0, 1):
            v = np.uint32(indices[entry])
            before, added = residual[v], spread * data[entry]
            if piece[v] == 0 and added > 0:
                if before == 0 and rank[v] == 0:
                    touched[count], count = v, count + 1
                residual[v] = before + added
                if before < tolerance * degree[v] <= residual[v]:
                    queue[back % n], back = v, back + 1
    return count, work


@sequential
def approx_cut(
    indptr: Array, indices: Array, data: Array, degree: Array, phi: float, work_left: int, seed: int
) -> Array:
    """Cut off local clusters of conductance at most phi, as pieces numbered from 1, until half the volume is gone.

    Starts are drawn by degree. The volume sought grows after each failure, up to half of the whole.
    """
    n, cumulative = len(degree), np.cumsum(degree)
    piece, mass, lists = np.zeros(n, np.int32), np.zeros((2, n)), np.empty((2, n), np.int64)
    total = left = cumulative[-1]
    pieces, scale = 0, 8.0
    for draw in range(20 * n):
        start = min(np.searchsorted(cumulative, uniform(seed, draw) * total), n - 1)
        if piece[start]:
            continue
        volume = min(scale * degree[start], left / 2)
        count, work = _push(indptr, indices, data, degree, piece, start, 2 * phi, 0.2 / volume, work_left, mass, lists)
        support = lists[0, :count]
        order = support[np.argsort(-(mass[0][support] + 2 * phi * mass[1][support]) / degree[support])]
        length, conductance = sweep(indptr, indices, data, degree, order, piece, min(4 * volume, left / 2))
        for u in support:
            mass[0, u] = mass[1, u] = 0.0
        if conductance <= phi:
            pieces += 1
            for u in order[:length]:
                piece[u] = pieces
                left -= degree[u]
        elif volume == left / 2:
            break
        else:
            scale *= 4
        work_left -= work + count
        if work_left <= 0 or left < total / 2:
            break
    return piece

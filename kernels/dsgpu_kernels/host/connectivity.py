"""Peeling and maximum-adjacency scans of a symmetric CSR matrix."""

import math

import numpy as np

from ..helpers import entries, find_root
from ..launch import Array, inline, sequential

_OCTAVES = 2048  # the exponents of float64


@sequential
def peel(indptr: Array, indices: Array, data: Array, degree: Array, threshold: Array) -> Array:
    """Remove vertices while their degree is below their threshold. Marks them, and updates `degree`."""
    removed = (degree > 0) & (degree < threshold)
    stack, size = np.empty(len(degree), np.int64), 0
    for u in range(len(degree)):
        if removed[u]:
            stack[size], size = u, size + 1
    while size:
        size -= 1
        for entry in entries(indptr, stack[size], 0, 1):
            v = np.uint32(indices[entry])
            degree[v] -= data[entry]
            if degree[v] < threshold[v] and not removed[v]:
                removed[v], stack[size], size = True, v, size + 1
    return removed


@inline
def _rise(heap: Array, place: Array, key: Array, vertex: int, at: int) -> None:
    while at > 0 and key[heap[(at - 1) // 2]] < key[vertex]:
        heap[at] = heap[(at - 1) // 2]
        place[heap[at]], at = at, (at - 1) // 2
    heap[at], place[vertex] = vertex, at


@inline
def _pop(heap: Array, place: Array, key: Array, size: int) -> int:
    top, at = heap[0], 0
    while 2 * at + 1 < size - 1:
        child = 2 * at + 1
        child += child + 1 < size - 1 and key[heap[child + 1]] > key[heap[child]]
        heap[at], place[heap[child]], at = heap[child], at, child
    if size > 1:
        _rise(heap, place, key, heap[size - 1], at)
    return top


@sequential
def merge_connected(indptr: Array, indices: Array, data: Array, level: Array, done: Array) -> Array:
    """Merge pairs that Nagamochi and Ibaraki's scan shows to be `level`-connected. Returns each vertex's root.

    Vertices marked `done` are left out. Attachments are capped at the level, which keeps the scan valid.
    """
    n = len(level)
    parent, attached = np.arange(n), np.zeros(n)
    heap, place = np.empty(n, np.int64), np.full(n, -1)
    for first in range(n):
        size = 0 if done[first] else 1
        heap[0] = first
        while size:
            u = _pop(heap, place, attached, size)
            size, done[u], root = size - 1, True, find_root(parent, u)
            for entry in entries(indptr, u, 0, 1):
                v = np.int64(indices[entry])
                if done[v]:
                    continue
                if attached[v] < level[u]:
                    attached[v] = min(attached[v] + data[entry], level[u])
                    if place[v] < 0:
                        place[v], size = size, size + 1
                    _rise(heap, place, attached, v, place[v])
                if attached[v] >= level[u] and parent[v] != root:
                    parent[find_root(parent, v)] = root
    for u in range(n):
        parent[u] = find_root(parent, u)
    return parent


@sequential
def weakest_link(
    src: Array, dst: Array, weight: Array, heads_from: int, is_mirrored: bool, below: float, volume: Array
) -> float:
    """Single linkage, by octaves of weight. Of the links lighter than `below`, the least share that one has of the
    smaller volume that it joins, or inf if there is none. It overwrites `volume`.

    An edge joins src to heads_from + dst, and if it is mirrored, also dst to heads_from + src.
    """
    bits = weight.view(np.int64)
    ends = np.zeros(_OCTAVES + 1, np.int64)
    for edge in range(len(bits)):
        ends[_OCTAVES - (bits[edge] >> 52)] += 1
    for octave in range(_OCTAVES):
        ends[octave + 1] += ends[octave]
    ordered = np.empty((len(bits), 2), np.int32)
    for edge in range(len(bits)):
        octave = _OCTAVES - 1 - (bits[edge] >> 52)
        ordered[ends[octave], 0], ordered[ends[octave], 1] = src[edge], dst[edge]
        ends[octave] += 1
    parent = np.arange(len(volume), dtype=np.int32)
    least = math.inf
    for octave in range(_OCTAVES):
        top = math.ldexp(1.0, _OCTAVES // 2 + 1 - octave)
        for edge in range(ends[octave - 1] if octave else 0, ends[octave]):
            for side in range(2 if is_mirrored else 1):
                u, v = find_root(parent, ordered[edge, side]), find_root(parent, heads_from + ordered[edge, 1 - side])
                if u != v:
                    heavier, lighter = (u, v) if volume[u] >= volume[v] else (v, u)
                    least = min(least, top / volume[lighter]) if top <= below else least
                    parent[lighter] = heavier
                    volume[heavier] += volume[lighter]
    return least

"""Spanning forests, and the removal of edges around their cycles."""

import numpy as np

from ..helpers import find_root, uniform
from ..launch import Array, inline, sequential


@sequential
def greedy_forest(n: int, first: Array, second: Array, order: Array) -> Array:
    """Kruskal's rule: mark each edge, in the order given, that joins two trees."""
    parent = np.arange(n)
    chosen = np.zeros(len(first), np.bool_)
    for edge in order:
        a, b = find_root(parent, np.int64(first[edge])), find_root(parent, np.int64(second[edge]))
        if a != b:
            parent[max(a, b)] = min(a, b)
            chosen[edge] = True
    return chosen


@inline
def _hang(above: Array, via: Array, vertex: int, stop: int, onto: int, edge: int) -> None:
    """Hang `vertex` from `onto`, reversing the path from it up to `stop`, whose own link is dropped."""
    while vertex >= 0:
        next_vertex, next_edge = (above[vertex] if vertex != stop else -1), via[vertex]
        above[vertex], via[vertex] = onto, edge
        onto, edge, vertex = vertex, next_edge, next_vertex


@inline
def _meeting_point(above: Array, stamp: Array, mark: int, a: int, b: int) -> int:
    """The lowest common ancestor, or -1. Climbing in turns costs the cycle's length, not the tree's depth."""
    while a >= 0 or b >= 0:
        if a >= 0:
            if stamp[a] == mark:
                return a
            stamp[a] = mark
            a = above[a]
        a, b = b, a
    return -1


@sequential
def cancel_cycles(
    n: int, tail: Array, head: Array, weight: Array, counted: Array, order: Array, surplus: int, seed: int
) -> None:
    """Zero `surplus` of the counted edges, or as many as possible, keeping every vertex's out- and in-weight.

    Edges enter a forest on the bipartite lift. Weight moves around each cycle that closes, in a random direction with
    mean 0, until an edge vanishes. What remains at the very end is a forest.
    """
    above, via, stamp = np.full(2 * n, -1), np.full(2 * n, -1), np.full(2 * n, -1)
    for edge in order:
        if surplus <= 0:
            return
        ends = (np.int64(tail[edge]), np.int64(head[edge]) + n)
        top = _meeting_point(above, stamp, edge, ends[0], ends[1])
        if top < 0:
            _hang(above, via, ends[1], -1, ends[0], edge)
            continue
        room = np.array([weight[edge], np.inf])  # how far the edges that follow, and oppose, the new one can fall
        limit, limit_end = np.full(2, -1), np.zeros(2, np.int64)
        for end in range(2):
            vertex, kind = ends[end], 1
            while vertex != top:
                if weight[via[vertex]] < room[kind]:
                    room[kind], limit[kind], limit_end[kind] = weight[via[vertex]], vertex, end
                vertex, kind = above[vertex], 1 - kind
        falling = 1 if uniform(seed, edge) * (room[0] + room[1]) < room[0] else 0
        step = room[1] if falling else -room[0]
        weight[edge] += step
        for end in range(2):
            vertex, change = ends[end], -step
            while vertex != top:
                weight[via[vertex]] += change
                vertex, change = above[vertex], -change
        if limit[falling] < 0:
            surplus -= counted[edge]
        else:
            surplus -= counted[via[limit[falling]]]
            _hang(above, via, ends[limit_end[falling]], limit[falling], ends[1 - limit_end[falling]], edge)


@sequential
def route_in_forest(tail: Array, head: Array, net: Array) -> Array:
    """The flow along each edge of a forest that gives every vertex its `net`, out minus in, by peeling leaves.

    What a tree cannot route, because its `net` does not sum to 0, is left at one of its vertices.
    """
    degree, incident = np.zeros(len(net), np.int64), np.zeros(len(net), np.int64)
    for edge in range(len(tail)):
        for vertex in (tail[edge], head[edge]):
            degree[vertex] += 1
            incident[vertex] ^= edge  # which is the edge itself, once there is only one
    flow = np.zeros(len(tail), np.int64)
    for start in range(len(net)):
        leaf = start
        while degree[leaf] == 1:
            edge = incident[leaf]
            other = int(tail[edge]) + int(head[edge]) - leaf
            flow[edge] = net[leaf] if tail[edge] == leaf else -net[leaf]
            net[other] += net[leaf]
            net[leaf] = degree[leaf] = 0
            degree[other] -= 1
            incident[other] ^= edge
            leaf = other
    return flow


@sequential
def alternating_signs(indptr: Array, incident: Array, ends_sum: Array) -> Array:
    """1 and -1 in turn along an Euler circuit of each component (Hierholzer). All degrees must be even.

    `incident` lists each vertex's edges, and `ends_sum` has the sum of each edge's two ends.
    """
    sign, cursor = np.zeros(len(ends_sum), np.int64), indptr[:-1].copy()
    vertices, edges = np.empty(len(ends_sum) + 1, np.int64), np.empty(len(ends_sum) + 1, np.int64)
    turn = 1
    for start in range(len(cursor)):
        depth, vertices[0] = 0, start
        while depth >= 0:
            vertex = vertices[depth]
            if cursor[vertex] == indptr[vertex + 1]:  # stuck, so the edge that led here is next on the circuit
                if depth > 0:
                    sign[edges[depth]] = turn
                    turn = -turn
                depth -= 1
                continue
            edge = incident[cursor[vertex]]
            cursor[vertex] += 1
            if sign[edge] == 0:
                sign[edge] = 2  # walked, and waiting for its turn
                depth += 1
                vertices[depth], edges[depth] = ends_sum[edge] - vertex, edge
    return sign

"""Dinic's algorithm with real capacities, from any vertices with excess to any with a deficit.

A network is (out_ptr, heads, capacity, in_ptr, tails, in_edges, undirected). The state is the flow on each edge, not
the residual capacity, so a small flow is not lost beside a huge capacity. Indices are cast to unsigned types, which
spares a test for negative ones in each step of a chain of loads.
"""

from typing import Any

import numpy as np

from ..launch import Array, inline, sequential


@inline
def _room(network: Any, flow: Array, edge: int, forward: bool) -> float:
    capacity, undirected, place = network[2], network[6], np.uint64(edge)
    if forward:
        return capacity[place] - flow[place]
    return flow[place] + capacity[place] if undirected else flow[place]


@inline
def _layers(network: Any, flow: Array, excess: Array, level: Array, queue: Array, count: int) -> tuple[int, int]:
    """Breadth-first levels, until a deficit is met. Returns the vertices reached and that depth, or -1."""
    out_ptr, heads, _, in_ptr, tails, in_edges, _ = network
    front = 0
    while front < count:
        u = np.uint32(queue[np.uint64(front)])
        front, below = front + 1, level[u] + 1
        for edge in range(np.uint64(out_ptr[u]), np.uint64(out_ptr[np.int64(u) + 1])):
            v = np.uint32(heads[edge])
            if level[v] < 0 and _room(network, flow, edge, True) > 0:
                if excess[v] < 0:
                    return count, below
                level[v], queue[np.uint64(count)], count = below, v, count + 1
        for place in range(np.uint64(in_ptr[u]), np.uint64(in_ptr[np.int64(u) + 1])):
            v = np.uint32(tails[place])
            if level[v] < 0 and _room(network, flow, in_edges[place], False) > 0:
                if excess[v] < 0:
                    return count, below
                level[v], queue[np.uint64(count)], count = below, v, count + 1
    return count, -1


@inline
def _advance(
    network: Any, flow: Array, excess: Array, level: Array, cursor: Array, u: int, last: bool
) -> tuple[Any, Any]:
    """The next usable arc out of u, as (vertex, edge); an edge used backwards is ~edge. The vertex is -1 if none."""
    out_ptr, heads, _, in_ptr, tails, in_edges, _ = network
    wanted, outgoing = level[u] + 1, out_ptr[u + 1] - out_ptr[u]
    for edge in range(np.uint64(out_ptr[u] + cursor[u]), np.uint64(out_ptr[u + 1])):
        v = np.uint32(heads[edge])
        if (excess[v] < 0 if last else level[v] == wanted) and _room(network, flow, edge, True) > 0:
            cursor[u] = np.int64(edge) - out_ptr[u]
            return np.int64(v), np.int64(edge)
    for place in range(np.uint64(in_ptr[u] + max(cursor[u] - outgoing, 0)), np.uint64(in_ptr[u + 1])):
        v = np.uint32(tails[place])
        if (excess[v] < 0 if last else level[v] == wanted) and _room(network, flow, in_edges[place], False) > 0:
            cursor[u] = outgoing + np.int64(place) - in_ptr[u]
            return np.int64(v), ~in_edges[place]
    return -1, 0


@inline
def _augment(network: Any, flow: Array, arcs: Array, length: int, limit: float) -> tuple[float, int]:
    """Push the most that fits. Returns the amount, and how many leading arcs still have room."""
    capacity, undirected = network[2], network[6]
    amount, open_arcs = limit, length - 1
    for k in range(length):
        amount = min(amount, _room(network, flow, max(arcs[k], ~arcs[k]), arcs[k] >= 0))
    for k in range(length):
        edge, forward = np.uint64(max(arcs[k], ~arcs[k])), arcs[k] >= 0
        floor = -capacity[edge] if undirected else 0.0
        if _room(network, flow, edge, forward) <= amount:  # saturate exactly, whatever the rounding
            flow[edge] = capacity[edge] if forward else floor
            open_arcs = min(open_arcs, k)
        else:
            flow[edge] = min(flow[edge] + amount, capacity[edge]) if forward else max(flow[edge] - amount, floor)
    return amount, open_arcs


@inline
def _route(network: Any, flow: Array, excess: Array, sources: Array, level: Array, scratch: Array) -> int:
    """Send the sources' excess to deficits. If some is stuck, the vertices it can reach are `scratch[0, :result]`.

    `level` is all -1 before and after, and `scratch` starts as zeros of shape (4, n + 1), so a local search costs no
    O(n) setup.
    """
    queue, cursor, path, arcs = scratch[0], scratch[1], scratch[2], scratch[3]
    while True:
        starts = 0
        for source in sources:
            if excess[source] > 0:
                level[source], queue[starts], starts = 0, source, starts + 1
        count, depth = _layers(network, flow, excess, level, queue, starts)
        for k in range(starts if depth > 0 else 0):
            source, length = queue[k], 0
            path[0] = source
            while length >= 0 and excess[source] > 0:
                u = np.int64(np.uint32(path[np.uint64(length)]))
                v, arc = _advance(network, flow, excess, level, cursor, u, length == depth - 1)
                if v < 0:
                    level[u] = -2  # a dead end for the rest of this phase
                    length -= 1
                    continue
                arcs[np.uint64(length)], path[np.uint64(length + 1)], length = arc, v, length + 1
                if length == depth:
                    amount, length = _augment(network, flow, arcs, length, min(excess[source], -excess[v]))
                    excess[source] -= amount
                    excess[v] += amount
        for k in range(count):
            level[np.uint32(queue[k])], cursor[np.uint32(queue[k])] = -1, 0
        if depth < 0:
            return count


@sequential
def route(network: Any, flow: Array, excess: Array, sources: Array, level: Array, scratch: Array) -> int:
    """`_route` from Python. Its loops stay in an inlined body, which counts no references."""
    return _route(network, flow, excess, sources, level, scratch)


@sequential
def smallest_cut(network: Any, order: Array, excess: Array, best: float, side: Array) -> float:
    """Improve on `best` among the cuts that avoid every vertex with a deficit.

    Each vertex in turn sends `best` to the sinks and then becomes one. The flow is kept, and in random order a sink
    is seldom far, so most searches stay local.
    """
    out_ptr, heads, capacity, in_ptr, tails, in_edges, undirected = network
    flow, level = np.zeros(len(heads)), np.full(len(excess), -1, np.int32)
    scratch, inside = np.zeros((4, len(excess) + 1), np.int64), np.zeros(len(excess), np.bool_)
    for turn in range(len(order)):
        if excess[order[turn]] < 0:
            continue
        excess[order[turn]] = best
        count = _route(network, flow, excess, order[turn : turn + 1], level, scratch)
        excess[order[turn]] = -np.inf
        value = 0.0
        for k in range(count):
            inside[scratch[0, k]] = True
        for u in scratch[0, :count]:
            for edge in range(out_ptr[u], out_ptr[u + 1]):
                value += 0.0 if inside[heads[edge]] else capacity[edge]
            for place in range(in_ptr[u], in_ptr[u + 1] if undirected else 0):
                value += 0.0 if inside[tails[place]] else capacity[in_edges[place]]
        if count and value < best:
            best = value
            for u in range(len(side)):
                side[u] = inside[u]
        for k in range(count):
            inside[scratch[0, k]] = False
    return best

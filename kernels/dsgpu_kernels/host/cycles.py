"""The short cycle decomposition of Chu, Gao, Peng, Sachdeva, Sawlani and Wang (2018)."""

import numpy as np

from ..launch import Array, inline, sequential

_BRANCHES = 5  # any limit of 3 or more keeps the search's depth below log2 n


@inline
def _remove(edge: int, tail: Array, head: Array, alive: Array, degree: Array, stack: Array, size: int) -> int:
    alive[edge] = False
    for end in (tail[edge], head[edge]):
        degree[end] -= 1
        if degree[end] == 2:
            stack[size], size = end, size + 1
    return size


@sequential
def short_cycles(tail: Array, head: Array, indptr: Array, incident: Array) -> tuple[Array, Array, Array]:
    """Edge-disjoint cycles as (starts, edges, signs); a sign is 1 where the cycle runs from tail to head.

    Vertices of degree at most 2 are peeled, which leaves at most 2n edges out. In what remains, a breadth-first search
    that follows only a few edges of each vertex closes a cycle within log2 n levels. `incident` lists the edges at
    each vertex, and is reordered.
    """
    n, m = len(indptr) - 1, len(tail)
    alive, degree, cursor = np.ones(m, np.bool_), indptr[1:] - indptr[:-1], indptr[:-1].copy()
    stack, queue = np.empty(n, np.int64), np.empty(n, np.int64)
    stamp, via, depth = np.full(n, -1), np.empty(n, np.int64), np.empty(n, np.int64)
    starts, edges, signs = np.zeros(m // 2 + 1, np.int64), np.empty(m, np.int64), np.empty(m, np.int8)
    size = cycles = used = root = 0
    for u in range(n):
        if degree[u] <= 2:
            stack[size], size = u, size + 1
    while root < n:
        while size:
            size -= 1
            u = stack[size]
            for place in range(cursor[u], indptr[u + 1]):
                if alive[incident[place]]:
                    size = _remove(incident[place], tail, head, alive, degree, stack, size)
        if degree[root] == 0:
            root += 1
            continue
        stamp[root], via[root], depth[root], queue[0] = cycles, -1, 0, root
        front, back, closing, u, v = 0, 1, -1, 0, 0
        while closing < 0:
            u, followed = queue[front], 0
            front += 1
            for place in range(cursor[u], indptr[u + 1]):
                edge = incident[place]
                if not alive[edge]:  # swap it behind the cursor, so that it is never seen again
                    incident[place] = incident[cursor[u]]
                    cursor[u] += 1
                elif edge != via[u]:
                    v = np.int64(tail[edge]) + head[edge] - u
                    if stamp[v] == cycles:
                        closing = edge
                        break
                    stamp[v], via[v], depth[v], queue[back] = cycles, edge, depth[u] + 1, v
                    back, followed = back + 1, followed + 1
                    if followed == _BRANCHES:
                        break
        edges[used], signs[used], used = closing, 1 if tail[closing] == u else -1, used + 1
        back = 0
        while u != v:  # the cycle goes across to v, up from there, and down to u
            if depth[u] >= depth[v]:
                queue[back], back, u = u, back + 1, np.int64(tail[via[u]]) + head[via[u]] - u
            else:
                edge = via[v]
                signs[used], v = 1 if tail[edge] == v else -1, np.int64(tail[edge]) + head[edge] - v
                edges[used], used = edge, used + 1
        for place in range(back - 1, -1, -1):
            edge = via[queue[place]]
            edges[used], signs[used], used = edge, 1 if head[edge] == queue[place] else -1, used + 1
        for place in range(starts[cycles], used):
            size = _remove(edges[place], tail, head, alive, degree, stack, size)
        cycles += 1
        starts[cycles] = used
    return starts[: cycles + 1], edges[:used], signs[:used]

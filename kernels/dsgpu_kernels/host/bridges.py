"""The parts of a graph that no single edge holds together, by Tarjan's depth-first search."""

from ..launch import Array, sequential


@sequential
def two_edge_components(indptr: Array, indices: Array, label: Array, work: Array) -> None:
    """Label each vertex of a symmetric pattern by the first that the search met of its 2-edge-connected component.

    Entries that repeat a pair count as one edge. `label` starts at -1, and `work` is five rows of zeros.
    """
    met, lowest, cursor, path, waiting = work[0], work[1], work[2], work[3], work[4]
    clock = 0
    waiters = 0
    for start in range(len(label)):
        depth = 0 if met[start] == 0 else -1
        path[0] = start
        while depth >= 0:
            vertex = path[depth]
            parent = path[depth - 1] if depth else -1
            if met[vertex] == 0:
                clock += 1
                met[vertex] = lowest[vertex] = clock
                cursor[vertex] = indptr[vertex]
                waiting[waiters] = vertex
                waiters += 1
            entry = cursor[vertex]
            low = lowest[vertex]
            while entry < indptr[vertex + 1] and met[indices[entry]]:
                if indices[entry] != parent:
                    low = min(low, met[indices[entry]])
                entry += 1
            cursor[vertex] = entry + 1
            lowest[vertex] = low
            if entry < indptr[vertex + 1]:
                depth += 1
                path[depth] = indices[entry]
                continue
            depth -= 1
            if low < met[vertex]:
                lowest[parent] = min(lowest[parent], low)
            while low == met[vertex] and label[vertex] < 0:  # no edge leads round the one to its parent
                waiters -= 1
                label[waiting[waiters]] = vertex

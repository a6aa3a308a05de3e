"""A fill-reducing order by approximate minimum degree (Amestoy, Davis and Duff, 1996), and the fronts that it gives.

SuperLU's order cannot be had without factoring, and cannot be given up once the fill runs away, as on an expander.
"""

import numpy as np

from ..launch import Array, inline, sequential

# The columns of a vertex's record. Once it is eliminated it is an element, whose list is the clique that it left.
_START = 0  # of its list in the pool: first the elements that it is in, and then its neighbours
_LENGTH = 1
_ELEMENTS = 2  # in that list, or -1 for an element that another has absorbed
_SIZE = 3  # the vertices that it stands for; 0 once it is merged or eliminated
_DEGREE = 4  # of an element, the vertices in its clique
_NEXT = 5  # in the list of its degree, or of its hash
_PREVIOUS = 6  # or its hash
_MARK = 7  # the last step whose clique it was in, or which looked at it as an element
_OUTSIDE = 8  # of an element, its vertices that are not in the newest clique
_SEEN = 9
_COLUMNS = 10


@inline
def _link(record: Array, heads: Array, vertex: int) -> None:
    first = heads[record[vertex, _DEGREE]]
    record[vertex, _NEXT] = first
    record[vertex, _PREVIOUS] = -1
    if first >= 0:
        record[first, _PREVIOUS] = vertex
    heads[record[vertex, _DEGREE]] = vertex


@inline
def _unlink(record: Array, heads: Array, vertex: int) -> None:
    before, after = record[vertex, _PREVIOUS], record[vertex, _NEXT]
    if after >= 0:
        record[after, _PREVIOUS] = before
    if before >= 0:
        record[before, _NEXT] = after
    else:
        heads[record[vertex, _DEGREE]] = after


@inline
def _form_clique(record: Array, heads: Array, pool: Array, pivot: int, step: int, end: int) -> int:
    """Append the pivot's neighbours, and the members of its elements, which it absorbs. Returns the pool's new end."""
    start, elements = record[pivot, _START], record[pivot, _ELEMENTS]
    for k in range(elements + 1):
        first, last = start + elements, start + record[pivot, _LENGTH]
        if k < elements:
            element = pool[start + k]
            first = record[element, _START]
            last = first + record[element, _LENGTH] * (record[element, _ELEMENTS] >= 0)
            record[element, _ELEMENTS] = -1
        for place in range(first, last):
            vertex = pool[place]
            if record[vertex, _SIZE] > 0 and record[vertex, _MARK] != step:
                record[vertex, _MARK] = step
                _unlink(record, heads, vertex)
                pool[end] = vertex
                end += 1
    return end


@inline
def _prune(record: Array, pool: Array, vertex: int, pivot: int, step: int) -> int:
    """Replace by the pivot all in a list that its clique covers. Returns a bound on the neighbours outside it."""
    start = kept = record[vertex, _START]
    neighbours_from = start + record[vertex, _ELEMENTS]
    outside = total = 0
    for place in range(start, neighbours_from):
        element = pool[place]
        if record[element, _OUTSIDE] == 0:
            record[element, _ELEMENTS] = -1
        if record[element, _ELEMENTS] >= 0:
            outside += record[element, _OUTSIDE]
            total += element
            pool[kept] = element
            kept += 1
    elements = kept - start
    for place in range(neighbours_from, start + record[vertex, _LENGTH]):
        other = pool[place]
        if record[other, _SIZE] > 0 and record[other, _MARK] != step:
            outside += record[other, _SIZE]
            total += other
            pool[kept] = other
            kept += 1
    pool[kept] = pool[start + elements]  # at least one entry has gone, so there is room
    pool[start + elements] = pivot
    record[vertex, _ELEMENTS] = elements + 1
    record[vertex, _LENGTH] = kept + 1 - start
    record[vertex, _PREVIOUS] = total % len(record)
    return outside


@inline
def _merge_twins(record: Array, pool: Array, leader: Array, vertex: int) -> None:
    """Along the list of one hash, merge the vertices whose lists are the same."""
    while vertex >= 0:
        other = record[vertex, _NEXT]
        while other >= 0 and record[vertex, _SIZE] > 0:
            length = record[vertex, _LENGTH]
            is_twin = record[other, _SIZE] > 0 and record[other, _LENGTH] == length
            if is_twin:
                for k in range(length):
                    record[pool[record[other, _START] + k], _SEEN] = -1
                for k in range(length):
                    record[pool[record[vertex, _START] + k], _SEEN] = vertex
                for k in range(length):
                    is_twin = is_twin and record[pool[record[other, _START] + k], _SEEN] == vertex
            if is_twin:
                record[vertex, _SIZE] += record[other, _SIZE]
                record[other, _SIZE] = 0
                leader[other] = vertex
            other = record[other, _NEXT]
        vertex = record[vertex, _NEXT]


@sequential
def minimum_degree(
    indptr: Array, indices: Array, most_flops: float, most_scans: float, leader: Array, steps: Array
) -> bool:
    """For a symmetric pattern with no diagonal and no repeats. False as soon as the factor would take `most_flops`, or
    the search has read `most_scans` entries of its lists.

    Each pivot gets its number in `steps`. Every other vertex gets a `leader`, with which it is eliminated.
    """
    n = len(leader)
    end = len(indices)
    pool = np.empty(2 * end + n, np.int32)
    record = np.zeros((n, _COLUMNS), np.int32)
    heads = np.full(n + 1, -1, np.int32)
    hashes = np.full(n, -1, np.int32)
    for place in range(end):
        pool[place] = indices[place]
    for vertex in range(n):
        record[vertex, _START] = indptr[vertex]
        record[vertex, _LENGTH] = record[vertex, _DEGREE] = indptr[vertex + 1] - indptr[vertex]
        record[vertex, _SIZE] = 1
        _link(record, heads, vertex)
    left = n
    least = step = 0
    flops = 0.0
    while left:
        if end + n > len(pool):
            if len(pool) >= 2**30:
                return False
            pool = np.concatenate((pool, pool))
        while heads[least] < 0:
            least += 1
        pivot = heads[least]
        _unlink(record, heads, pivot)
        step += 1
        steps[pivot] = step
        pivots = record[pivot, _SIZE]
        record[pivot, _SIZE] = 0
        first = end
        end = _form_clique(record, heads, pool, pivot, step, end)

        for place in range(first, end):
            vertex = pool[place]
            most_scans -= record[vertex, _LENGTH]
            for k in range(record[vertex, _ELEMENTS]):
                element = pool[record[vertex, _START] + k]
                if record[element, _MARK] != step:
                    record[element, _MARK] = step
                    record[element, _OUTSIDE] = record[element, _DEGREE]
                record[element, _OUTSIDE] -= record[vertex, _SIZE]
        clique = 0
        for place in range(first, end):
            vertex = pool[place]
            outside = _prune(record, pool, vertex, pivot, step)
            if outside == 0:  # it has no neighbour beyond the clique, so it goes with the pivot
                pivots += record[vertex, _SIZE]
                record[vertex, _SIZE] = 0
                leader[vertex] = pivot
            else:
                clique += record[vertex, _SIZE]
                record[vertex, _DEGREE] = min(record[vertex, _DEGREE], outside)
                record[vertex, _NEXT] = hashes[record[vertex, _PREVIOUS]]
                hashes[record[vertex, _PREVIOUS]] = vertex
        for place in range(first, end):
            key = record[pool[place], _PREVIOUS]
            _merge_twins(record, pool, leader, hashes[key])
            hashes[key] = -1

        left -= pivots
        kept = first
        for place in range(first, end):
            vertex = pool[place]
            if record[vertex, _SIZE] > 0:
                record[vertex, _DEGREE] = min(record[vertex, _DEGREE] + clique, left) - record[vertex, _SIZE]
                least = min(least, record[vertex, _DEGREE])
                _link(record, heads, vertex)
                pool[kept] = vertex
                kept += 1
        end = kept
        record[pivot, _START] = first
        record[pivot, _LENGTH] = end - first
        record[pivot, _ELEMENTS] = 0
        record[pivot, _DEGREE] = clique
        whole_front = 2 / 3 * float(pivots + clique) ** 3  # the clique has to be eliminated some time too
        if flops + whole_front > most_flops or most_scans < 0:
            return False
        flops += whole_front - 2 / 3 * float(clique) ** 3
    return True


@sequential
def trace_fronts(
    indptr: Array,
    indices: Array,
    order: Array,
    front_of: Array,
    parent: Array,
    cursor: Array,
    members: Array,
    most: int,
) -> bool:
    """Add each vertex, in `order`, to every earlier front whose update reaches it, by walking up the elimination tree.

    `parent` starts at -1. `cursor` advances for each member, which is written to `members` unless that is empty. False
    once there are `most` in all.
    """
    last_seen = np.full(len(parent), -1, np.int64)
    for position in range(len(order)):
        vertex = order[position]
        own = front_of[vertex]
        for entry in range(indptr[vertex], indptr[vertex + 1]):
            front = front_of[indices[entry]]
            while front < own and last_seen[front] != position:
                last_seen[front] = position
                if len(members):
                    members[cursor[front]] = position
                cursor[front] += 1
                most -= 1
                if parent[front] < 0:
                    parent[front] = own
                front = parent[front]
        if most < 0:
            return False
    return True


@sequential
def postorder(parent: Array, number: Array) -> None:
    """Number a forest so that each subtree is a run. A parent comes after its children, and a root's is len(parent)."""
    count = len(parent)
    size = np.full(count + 1, 1, np.int64)
    for node in range(count):
        size[parent[node]] += size[node]
    free_below = np.full(count + 1, count, np.int64)
    for node in range(count - 1, -1, -1):
        number[node] = free_below[node] = free_below[parent[node]] - 1
        free_below[parent[node]] -= size[node]

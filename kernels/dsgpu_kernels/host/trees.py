"""Grow a binary tree of tight boxes, and check which pairs of its nodes a Chebyshev grid can stand for."""

import math
from typing import Any

from ..launch import Array, Kernel, inline, sequential
from ..places import between, decay, law_of

FIRST, END, CHILD, PARENT, DEPTH = range(5)  # the columns of the nodes; a leaf's child is 0
ACCEPT, SPLIT_FIRST, SPLIT_SECOND, DROP = range(4)
PROBES = 3  # on each axis of a box: its ends and its middle, where the error of an even order is largest


@inline
def _partitioned(points: Array, order: Array, first: int, end: int, axis: int, middle: float) -> int:
    split = first
    for i in range(first, end):
        if points[i, axis] < middle:
            for k in range(points.shape[1]):
                points[i, k], points[split, k] = points[split, k], points[i, k]
            order[i], order[split] = order[split], order[i]
            split += 1
    return split if first < split < end else (first + end) // 2


@inline
def _between_groups(group: Array, first: int, end: int) -> int:
    split = (first + end) // 2
    step = 1 if group[split] == group[first] else -1
    while group[split] == group[split - 1]:
        split += step
    return split


@sequential
def grow(points: Array, order: Array, group: Array, leaf: int, widest: float, is_globe: bool, nodes: Array) -> int:
    """Part the sorted groups, and then halve each box's longest side. It sorts `points` and `order` in place, and
    returns the number of nodes. On the globe, points are latitude and longitude in radians."""
    nodes[0, END] = len(points)
    count, node = 1, 0
    while node < count:
        first, end = nodes[node, FIRST], nodes[node, END]
        longest, longest_axis, middle, stretch = -1.0, 0, 0.0, 1.0
        for axis in range(points.shape[1]):
            low = high = points[first, axis]
            for i in range(first, end):
                low, high = min(low, points[i, axis]), max(high, points[i, axis])
            if (high - low) * stretch > longest:
                longest, longest_axis, middle = (high - low) * stretch, axis, (low + high) / 2
            if is_globe:
                stretch = math.cos(max(low, -high, 0.0))
        is_mixed = group[first] != group[end - 1]
        if is_mixed or end - first > leaf or longest > widest:
            if is_mixed:
                split = _between_groups(group, first, end)
            else:
                split = _partitioned(points, order, first, end, longest_axis, middle)
            nodes[node, CHILD] = count
            nodes[count, FIRST], nodes[count, END] = first, split
            nodes[count + 1, FIRST], nodes[count + 1, END] = split, end
            for below in range(count, count + 2):
                nodes[below, PARENT], nodes[below, DEPTH] = node, nodes[node, DEPTH] + 1
            count += 2
        node += 1
    return count


@inline
def _site(marks: Array, node: int, u: int, v: int) -> Any:
    """Each mark on an axis is a pair of factors: the cosine and sine of an angle, or what stands for them."""
    return (
        marks[node, 0, u, 0] * marks[node, 1, v, 0],
        marks[node, 0, u, 0] * marks[node, 1, v, 1],
        marks[node, 0, u, 1],
    )


@inline
def _error_from(table: Array, law: Any, marks: Array, weights: Array, node: int, x: float, y: float, z: float) -> float:
    """The relative error of a box's grid for the decay from one site. Each axis is interpolated alone, along three
    lines, and the two worst errors are added, so that they cannot cancel at a probe."""
    order = weights.shape[1]
    total = 0.0
    for axis in range(2):
        worst = 0.0
        for line in range(order, order + PROBES):
            low = middle = high = 0.0
            for k in range(order + PROBES):
                a, b, c = _site(marks, node, k, line) if axis == 0 else _site(marks, node, line, k)
                f = decay(table, law, between(law, x, y, z, a, b, c))
                if k < order:
                    low, middle, high = low + weights[0, k] * f, middle + weights[1, k] * f, high + weights[2, k] * f
                else:
                    worst = max(worst, abs((low if k == order else middle if k == order + 1 else high) / f - 1))
        total += worst
    return total


@inline
def _holds_kink(
    table: Array, law: Any, balls: Array, node: int, x: float, y: float, z: float, reach: float, tolerance: float
) -> bool:
    """Whether a box may hold a point within `reach` of a site, or of its antipode. The probes could miss the kink that
    the decay has there. One at the antipode does no harm if the decay hardly changes across the box."""
    a, b, c, radius = balls[node, 0], balls[node, 1], balls[node, 2], balls[node, 3]
    if (x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < (radius + reach) ** 2:
        return True
    if law[2] == 0 or (x + a) ** 2 + (y + b) ** 2 + (z + c) ** 2 >= (radius + reach) ** 2:
        return False
    chord = min(2 * (radius + reach), 2.0) ** 2
    nearest = decay(table, law, min(max((4 - chord) / chord, law[0]), law[1]))
    return nearest > (1 + tolerance / 4) * decay(table, law, law[1])


@inline
def _error_of(
    table: Array,
    law: Any,
    sites: Array,
    nodes: Array,
    marks: Array,
    balls: Array,
    weights: Array,
    node: int,
    other: int,
    tolerance: float,
) -> float:
    """Of one node's grid: from each point of the other if that is a leaf, and otherwise from its probes."""
    order = weights.shape[1]
    is_leaf = nodes[other, CHILD] == 0
    worst = 0.0
    for k in range(nodes[other, END] - nodes[other, FIRST] if is_leaf else PROBES * PROBES):
        if is_leaf:
            point = nodes[other, FIRST] + k
            x, y, z = sites[0, point], sites[1, point], sites[2, point]
            if _holds_kink(table, law, balls, node, x, y, z, 0.0, tolerance):
                return math.inf
        else:
            x, y, z = _site(marks, other, order + k // PROBES, order + k % PROBES)
        worst = max(worst, _error_from(table, law, marks, weights, node, x, y, z))
        if not worst <= tolerance:
            return math.inf
    return worst


@Kernel
def check_blocks(
    pair: int, firsts: Array, seconds: Array, table: Array, sites: Array, nodes: Array, marks: Array, balls: Array,
    weights: Array, tolerance: float, verdicts: Array,
) -> None:  # fmt: skip
    """For pairs of different nodes, of which at most one is a leaf. `weights` interpolate from the grid to the
    probes."""
    law = law_of(table)
    large, small = firsts[pair], seconds[pair]
    if nodes[large, CHILD] == 0 or (nodes[small, CHILD] != 0 and balls[small, 3] > balls[large, 3]):
        large, small = small, large
    has_two_grids = nodes[small, CHILD] != 0
    x, y, z, reach = balls[small, 0], balls[small, 1], balls[small, 2], balls[small, 3]
    culprit = -1
    if has_two_grids and _holds_kink(table, law, balls, large, x, y, z, reach, tolerance):
        culprit = large
    else:
        total = worst = 0.0
        for side in range(2 if has_two_grids else 1):
            node, other = (small, large) if side else (large, small)
            if total <= tolerance:
                error = _error_of(table, law, sites, nodes, marks, balls, weights, node, other, tolerance)
                total += error
                if error > worst:
                    worst, culprit = error, node
        if total <= tolerance:
            culprit = -1
    verdicts[pair] = ACCEPT if culprit < 0 else SPLIT_FIRST if culprit == firsts[pair] else SPLIT_SECOND

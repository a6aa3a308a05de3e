"""Sample the pairs i < j of a tree's points without visiting them all, by a dual-tree descent.

A pair has the rate f(i, j) a[i] b[j] (s[i] + t[j] + |p[i] - q[j]|^2). Within a pair of nodes with centres p0 and q0,
the last factor is at most s[i] + 3 |p[i] - p0|^2 + t[j] + 3 |q[j] - q0|^2 + 3 |p0 - q0|^2, and f is at most its value
at the gap between the boxes. That bound is a sum of three products, so a Poisson process can be drawn from it, and
thinned.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..helpers import uniform
from ..launch import Array, Kernel, inline, sequential
from ..places import decay, law_of, separation
from .trees import CHILD, END, FIRST

MASS, SPREAD, MOST_MASS, MOST_SPREAD = range(4)  # the columns of a node's totals
MIXED = -1  # the label of a node whose points have several
_MOST_PROPOSALS = 48.0  # for one pair of nodes: repeats are found by a scan
_WORTH_SPLITTING = 3.0  # proposals, from which a loose bound wastes more than a split costs
_LOOSE = 4.0  # the ratio of the decay across a pair of nodes
_DENSE = 0.1  # proposals for each pair of two leaves, from which visiting the pairs is quicker
_EVEN = 2.0  # a ratio of the decay within which its geometric mean will do for an estimate
_NEGLIGIBLE = 1e-4  # of an estimate so far
_LOST_IN_ROUNDING = 1e-16  # of a sum so far


class Geometry(NamedTuple):
    table: Array
    sites: Array
    nodes: Array
    boxes: Array  # of each node's sites: (nodes, 2, 3)


class End(NamedTuple):
    """What the first or the second point of a pair brings to its rate."""

    mass: Array
    term: Array
    points: Array
    labels: Array  # (n, 3): a pair must differ in the first and agree in the second; the third is its group
    totals: Array  # by node
    centres: Array
    node_labels: Array


@inline
def _squared(first: Array, i: int, second: Array, j: int) -> float:
    total = 0.0
    for k in range(np.uint64(first.shape[1])):
        gap = first[np.uint64(i), k] - second[np.uint64(j), k]
        total += gap * gap
    return total


@Kernel
def describe_nodes(
    node: int, nodes: Array, mass: Array, term: Array, points: Array, labels: Array, totals: Array, centres: Array,
    node_labels: Array,
) -> None:  # fmt: skip
    """The outputs must be 0. Points without mass have no pairs, and so their labels do not count."""
    first, end = np.uint64(nodes[node, FIRST]), np.uint64(nodes[node, END])
    total = most = 0.0
    for i in range(first, end):
        if mass[i] > 0:
            for k in range(3):
                node_labels[node, k] = labels[i, k] if total == 0 or node_labels[node, k] == labels[i, k] else MIXED
            total, most = total + mass[i], max(most, mass[i])
            for axis in range(np.uint64(points.shape[1])):
                centres[node, axis] += (points[i, axis] - centres[node, axis]) * (mass[i] / total)
    spread = most_spread = 0.0
    for i in range(first, end):
        own = mass[i] * (term[i] + 3 * _squared(points, i, centres, node))
        spread, most_spread = spread + own, max(most_spread, own)
    totals[node, MASS], totals[node, SPREAD] = total, spread
    totals[node, MOST_MASS], totals[node, MOST_SPREAD] = most, most_spread


@inline
def _decay_at(table: Array, law: Any, squared: float) -> float:
    q = squared / max(4 - squared, 0.0) if law[2] else squared
    return decay(table, law, min(max(q, law[0]), law[1]))


@inline
def _decay_range(geometry: Any, law: Any, a: int, b: int) -> Any:
    boxes = geometry.boxes
    nearest = farthest = 0.0
    for axis in range(3):
        one, other = boxes[a, 0, axis] - boxes[b, 1, axis], boxes[b, 0, axis] - boxes[a, 1, axis]
        nearest += max(one, other, 0.0) ** 2
        farthest += min(one, other) ** 2
    return _decay_at(geometry.table, law, farthest), _decay_at(geometry.table, law, nearest)


@inline
def _decay_of(geometry: Any, law: Any, i: int, j: int) -> float:
    sites = geometry.sites
    return decay(geometry.table, law, separation(law, sites, sites[0, i], sites[1, i], sites[2, i], j))


@inline
def _are_barred(first: Array, i: int, second: Array, j: int) -> bool:
    """By the labels of two points, or of two nodes."""
    if first[i, 0] == second[j, 0] != MIXED:
        return True
    return first[i, 1] != second[j, 1] and first[i, 1] != MIXED and second[j, 1] != MIXED


@inline
def _width(geometry: Any, node: int) -> float:
    """A leaf's counts as less than any other's."""
    if geometry.nodes[node, CHILD] == 0:
        return -1.0
    boxes = geometry.boxes
    return max(
        boxes[node, 1, 0] - boxes[node, 0, 0],
        boxes[node, 1, 1] - boxes[node, 0, 1],
        boxes[node, 1, 2] - boxes[node, 0, 2],
    )


@inline
def _split(nodes: Array, a: int, b: int, splits_first: bool, stack: Array, height: int) -> int:
    left = nodes[a if splits_first else b, CHILD]
    if a == b:
        stack[height, 0], stack[height, 1] = left, left + 1
        height += 1
    for below in range(left + 1, left - 1, -1):
        stack[height, 0] = below if splits_first or a == b else a
        stack[height, 1] = b if splits_first and a != b else below
        height += 1
    return height


@inline
def _put_nearer_on_top(geometry: Any, law: Any, stack: Array, height: int) -> None:
    """Of the last two pairs, so that the other may turn out to be negligible."""
    top, next_ = height - 1, height - 2
    nearness = _decay_range(geometry, law, stack[top, 0], stack[top, 1])[1]
    if _decay_range(geometry, law, stack[next_, 0], stack[next_, 1])[1] > nearness:
        for k in range(2):
            stack[top, k], stack[next_, k] = stack[next_, k], stack[top, k]


@inline
def _pick(nodes: Array, end: Any, top: int, by_spread: bool, coin: float) -> int:
    """A point of a node, in proportion to its mass, or to its part of the node's spread."""
    node = top
    left = coin * end.totals[top, SPREAD if by_spread else MASS]
    while nodes[node, CHILD]:
        node = nodes[node, CHILD]
        share = end.totals[node, MASS]
        if by_spread:
            share = end.totals[node, SPREAD] + 3 * share * _squared(end.centres, node, end.centres, top)
        if left >= share:
            left -= share
            node += 1
    for i in range(nodes[node, FIRST], nodes[node, END] - 1):
        left -= end.mass[i] * (end.term[i] + 3 * _squared(end.points, i, end.centres, top) if by_spread else 1.0)
        if left < 0:
            return i
    return nodes[node, END] - 1


@inline
def _is_listed(pairs: Array, start: int, count: int, i: int, j: int) -> bool:
    found = False
    for k in range(start, count):
        found |= pairs[k, 0] == i and pairs[k, 1] == j
    return found


@sequential
def sample_pairs(
    geometry: Geometry, first: End, second: End, boost: Array, only_certain: bool, seed: int, stack: Array,
    state: Array, pairs: Array, weights: Array, certain: Array,
) -> int:  # fmt: skip
    """Work through the pairs of nodes on the stack, until it is empty or the outputs are nearly full, and return how
    many pairs were found. `state` has the stack's height and the coins used, so that another call can go on.

    Every pair whose rate is 1 or more is visited, and taken at its own weight. `boost` is by pair of groups.
    """
    nodes, law = geometry.nodes, law_of(geometry.table)
    height, coins, count = state[0], state[1], 0
    while height and 2 * count < len(weights):
        height -= 1
        a, b = stack[height, 0], stack[height, 1]
        mass_a, mass_b = first.totals[a, MASS], second.totals[b, MASS]
        if mass_a == 0 or mass_b == 0 or _are_barred(first.node_labels, a, second.node_labels, b):
            continue
        group_a, group_b = first.node_labels[a, 2], second.node_labels[b, 2]
        if group_a == MIXED or group_b == MIXED:
            height = _split(nodes, a, b, group_a == MIXED, stack, height)
            continue
        least, most = _decay_range(geometry, law, a, b)
        if most == 0:
            continue
        extra = boost[group_a, group_b]
        apart = 3 * _squared(first.centres, a, second.centres, b) + extra
        top_a, top_b = most * first.totals[a, MOST_MASS], most * second.totals[b, MOST_MASS]
        largest = first.totals[a, MOST_SPREAD] * top_b + top_a * (
            second.totals[b, MOST_SPREAD] + second.totals[b, MOST_MASS] * apart
        )
        if only_certain and largest < 1:
            continue
        by_first = most * first.totals[a, SPREAD] * mass_b
        by_either = by_first + most * mass_a * second.totals[b, SPREAD]
        total = by_either + most * mass_a * mass_b * apart
        must_open = a == b or not largest < 1
        if nodes[a, CHILD] or nodes[b, CHILD]:
            if must_open or total > _MOST_PROPOSALS or (total > _WORTH_SPLITTING and most > _LOOSE * least):
                height = _split(nodes, a, b, _width(geometry, a) >= _width(geometry, b), stack, height)
                continue
        elif must_open or total > _DENSE * (nodes[a, END] - nodes[a, FIRST]) * (nodes[b, END] - nodes[b, FIRST]):
            for i in range(nodes[a, FIRST], nodes[a, END]):
                for j in range(max(nodes[b, FIRST], i + 1), nodes[b, END]):
                    weight = first.mass[i] * second.mass[j] * _decay_of(geometry, law, i, j)
                    rate = weight * (
                        first.term[i] + second.term[j] + _squared(first.points, i, second.points, j) + extra
                    )
                    coins += 1
                    is_taken = rate >= 1 or (not only_certain and uniform(seed, coins) < rate)
                    if is_taken and not _are_barred(first.labels, i, second.labels, j):
                        pairs[count, 0], pairs[count, 1] = i, j
                        weights[count], certain[count] = weight / min(rate, 1.0), rate >= 1
                        count += 1
            continue
        start = count
        coins += 1
        time = -math.log(uniform(seed, coins))
        while time < total and count < len(weights):
            i = _pick(nodes, first, a, time < by_first, uniform(seed, coins + 1))
            j = _pick(nodes, second, b, by_first <= time < by_either, uniform(seed, coins + 2))
            terms = first.term[i] + second.term[j]
            spreads = _squared(first.points, i, first.centres, a) + _squared(second.points, j, second.centres, b)
            f = _decay_of(geometry, law, i, j)
            score = f * (terms + _squared(first.points, i, second.points, j) + extra)
            weight = first.mass[i] * second.mass[j]
            is_taken = weight > 0 and uniform(seed, coins + 3) * most * (terms + 3 * spreads + apart) < score
            if (
                is_taken
                and not _are_barred(first.labels, i, second.labels, j)
                and not _is_listed(pairs, start, count, i, j)
            ):
                pairs[count, 0], pairs[count, 1] = i, j
                weights[count], certain[count] = weight * f / -math.expm1(-weight * score), False
                count += 1
            coins += 4
            time -= math.log(uniform(seed, coins))
    state[0], state[1] = height, coins
    return count


@sequential
def add_boundaries(geometry: Geometry, first: End, second: End, stack: Array, totals: Array) -> None:
    """Add to each label about the weight of the pairs that join it to others, within a factor of 1.5."""
    nodes, law = geometry.nodes, law_of(geometry.table)
    stack[0, 0] = stack[0, 1] = 0
    height = 1
    while height:
        height -= 1
        a, b = stack[height, 0], stack[height, 1]
        mass = first.totals[a, MASS] * second.totals[b, MASS]
        label_a, label_b = first.node_labels[a, 0], second.node_labels[b, 0]
        if mass == 0 or label_a == label_b != MIXED:
            continue
        least, most = _decay_range(geometry, law, a, b)
        if most == 0:
            continue
        if a != b and label_a != MIXED and label_b != MIXED:
            is_negligible = mass * most < _NEGLIGIBLE * min(totals[label_a], totals[label_b])
            if is_negligible or most <= _EVEN * least:
                totals[label_a] += mass * math.sqrt(least) * math.sqrt(most)
                totals[label_b] += mass * math.sqrt(least) * math.sqrt(most)
                continue
        if nodes[a, CHILD] == 0 and nodes[b, CHILD] == 0:
            for i in range(nodes[a, FIRST], nodes[a, END]):
                for j in range(max(nodes[b, FIRST], i + 1), nodes[b, END]):
                    if first.labels[i, 0] != second.labels[j, 0]:
                        weight = first.mass[i] * second.mass[j] * _decay_of(geometry, law, i, j)
                        totals[first.labels[i, 0]] += weight
                        totals[second.labels[j, 0]] += weight
            continue
        splits_first = _width(geometry, a) >= _width(geometry, b)
        if (label_a == MIXED) != (label_b == MIXED) and nodes[a if label_a == MIXED else b, CHILD]:
            splits_first = label_a == MIXED
        height = _split(nodes, a, b, splits_first, stack, height)
        _put_nearer_on_top(geometry, law, stack, height)


@sequential
def add_group_totals(geometry: Geometry, ends: End, stack: Array, is_wanted: Array, totals: Array) -> None:
    """The weight between the wanted pairs of groups of an undirected graph, to rounding, however small it is."""
    nodes, law = geometry.nodes, law_of(geometry.table)
    stack[0, 0] = stack[0, 1] = 0
    height = 1
    while height:
        height -= 1
        a, b = stack[height, 0], stack[height, 1]
        group_a, group_b = ends.node_labels[a, 2], ends.node_labels[b, 2]
        if group_a == MIXED or group_b == MIXED:
            height = _split(nodes, a, b, group_a == MIXED, stack, height)
            continue
        most = ends.totals[a, MASS] * ends.totals[b, MASS] * _decay_range(geometry, law, a, b)[1]
        if not is_wanted[group_a, group_b] or most <= _LOST_IN_ROUNDING * totals[group_a, group_b]:
            continue
        if nodes[a, CHILD] or nodes[b, CHILD]:
            height = _split(nodes, a, b, _width(geometry, a) >= _width(geometry, b), stack, height)
            _put_nearer_on_top(geometry, law, stack, height)
            continue
        for i in range(nodes[a, FIRST], nodes[a, END]):
            for j in range(max(nodes[b, FIRST], i + 1), nodes[b, END]):
                totals[group_a, group_b] += ends.mass[i] * ends.mass[j] * _decay_of(geometry, law, i, j)

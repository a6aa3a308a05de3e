"""Sums of the Gaussian kernel through a lattice: spread each point's value to the nodes near it, and gather them back.

Every lattice has three axes, of which some may have one node, and all of them lie in one flat array of nodes. A
point's window is a box of `widths` nodes, whose first node is its `corner`. `gaps` has the point's coordinates less
those of that node, and its factor at a node a distance r away is exp(-2 r^2). The points are sorted by corner, and
`members` gives their rows in x.
"""

import math

import numpy as np

from .helpers import lane_sum
from .launch import Array, Kernel, RowKernel, inline

FIRST_NODE, PLANE, LINE = range(3)  # the columns of the layouts: a lattice's start, and its strides


@inline
def factor(gap: float, steps: int, spacing: float) -> float:
    r = gap - steps * spacing
    return math.exp(-2 * r * r)


@Kernel
def own_sums(point: int, gaps: Array, widths: Array, spacing: float, out: Array) -> None:
    """What a point gathers of its own unit value."""
    product = 1.0
    for axis in range(3):
        total = 0.0
        value = factor(gaps[point, axis], 0, spacing) ** 2
        ratio, shrink = math.exp(4 * spacing * (2 * gaps[point, axis] - spacing)), math.exp(-8 * spacing * spacing)
        for _ in range(widths[axis]):
            total += value
            value, ratio = value * ratio, ratio * shrink
        product *= total
    out[point] = product


@RowKernel
def spread(
    node: int, lane: int, lanes: int, starts: Array, lattice_of_node: Array, layouts: Array, widths: Array,
    spacing: float, corners: Array, gaps: Array, members: Array, centres: Array, x: Array, nodes: Array,
) -> None:  # fmt: skip
    """One node's sum over the windows that hold it, for four columns. `starts` has the first point of each corner.

    The corners along one line of the lattice are consecutive, and so are their points. A range that runs off an edge
    of the lattice meets only nodes that are too near the opposite edge to be corners.
    """
    lattice = lattice_of_node[node]
    first, plane, line = layouts[lattice, FIRST_NODE], layouts[lattice, PLANE], layouts[lattice, LINE]
    a = b = c = d = 0.0
    for i in range(widths[0]):
        for j in range(widths[1]):
            last = node - i * plane - j * line
            if last >= first:
                for point in range(starts[max(last - widths[2] + 1, first)] + lane, starts[last + 1], lanes):
                    p, q = gaps[point, 0] - i * spacing, gaps[point, 1] - j * spacing
                    r = gaps[point, 2] - (last - corners[point]) * spacing
                    w, u = math.exp(-2 * (p * p + q * q + r * r)), members[point]
                    a, b = a + w * (x[u, 0] - centres[lattice, 0]), b + w * (x[u, 1] - centres[lattice, 1])
                    c, d = c + w * (x[u, 2] - centres[lattice, 2]), d + w * (x[u, 3] - centres[lattice, 3])
    a, b, c, d = lane_sum(a, lanes), lane_sum(b, lanes), lane_sum(c, lanes), lane_sum(d, lanes)
    if lane == 0:
        nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3] = a, b, c, d


@Kernel
def gather(
    entry: int, lattices: Array, layouts: Array, widths: Array, spacing: float, corners: Array, gaps: Array,
    members: Array, centres: Array, x: Array, nodes: Array, own: Array, scale: float, out: Array,
) -> None:  # fmt: skip
    """For one of a point's four columns: `scale` times its sum over its window, less `own` times its value."""
    point, column = entry >> 2, entry & 3
    lattice, u = lattices[point], members[point]
    first_value, shrink = factor(gaps[point, 2], 0, spacing), math.exp(-4 * spacing * spacing)
    first_ratio = math.exp(2 * spacing * (2 * gaps[point, 2] - spacing))
    total = 0.0
    for i in range(widths[0]):
        for j in range(widths[1]):
            start = corners[point] + i * layouts[lattice, PLANE] + j * layouts[lattice, LINE]
            along, value, ratio = 0.0, first_value, first_ratio
            for node in range(np.uint64(start), np.uint64(start + widths[2])):
                along += value * nodes[node, column]
                value, ratio = value * ratio, ratio * shrink
            p, q = gaps[point, 0] - i * spacing, gaps[point, 1] - j * spacing
            total += math.exp(-2 * (p * p + q * q)) * along
    out[u, column] = scale * (total - own[point] * (x[u, column] - centres[lattice, column]))

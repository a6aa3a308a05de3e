"""Keep bridges at their own weight. A bridge is all of its cut, so whatever a sample or a fit does to it is error."""

import numpy as np

from dsgpu_kernels.host.bridges import two_edge_components

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask
from ...core.backend import like, to_host
from .degrees import Fit, fit_degrees
from .newton import remainder


def _sides(graph: Adjacency) -> Indices:
    """Labels that differ just across the bridges. Two opposite arcs are one edge."""
    rows = graph.incoming.followed_by(graph.outgoing) if graph.directed else graph.outgoing
    label = np.full(graph.n, -1, np.int32)
    two_edge_components(to_host(rows.indptr), to_host(rows.indices), label, np.zeros((5, graph.n), np.int64))
    return like(label, graph.weight)


def inner_bridges(sample: Adjacency) -> tuple[Indices, Indices]:
    """The sample's bridges, and their labels. One that hangs a leaf is left out, as the leaf's degree settles it."""
    label = _sides(sample)
    found = sample.xp.flatnonzero(sample.rows.crossing(label, label))
    if len(found):
        weight = sample.weight[found]
        hangs_leaf = (weight == sample.out_degree[sample.src[found]]) | (weight == sample.in_degree[sample.dst[found]])
        found = found[~hangs_leaf]
    return found, label


def bridges_of(graph: Adjacency, sample: Adjacency) -> Indices:
    """The graph's own bridges, from a sample that spans it. It is read only if the sample has bridges."""
    xp = graph.xp
    candidates, label = inner_bridges(sample)
    if len(candidates) == 0:
        return candidates
    crossing = graph.take(xp.flatnonzero(graph.rows.crossing(label, label)))
    label = _sides(sample.plus(crossing))
    return xp.flatnonzero(graph.rows.crossing(label, label))


def fit_around(sample: Adjacency, is_held: Mask, degrees: tuple[Floats, Floats]) -> Fit:
    """Leave the marked edges as they are, and fit the others to what is left of the out- and in-degrees."""
    xp = sample.xp
    if not bool(is_held.any()):
        return fit_degrees(sample, *degrees)
    others = xp.flatnonzero(~is_held)
    held = sample.take(xp.flatnonzero(is_held))
    rest = sample.take(others)
    out_degree = remainder(degrees[0], held.out_degree, rest.out_degree)
    found = fit_degrees(rest, out_degree, remainder(degrees[1], held.in_degree, rest.in_degree))
    if found.graph is None:
        return found
    weight = sample.weight.copy()
    weight[others] = found.graph.weight
    return Fit(sample.with_weight(weight))

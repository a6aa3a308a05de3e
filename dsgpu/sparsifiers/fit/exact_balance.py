"""Make a sample of a digraph keep each out-degree minus in-degree with no rounding at all. On the host.

Across a cut of share s, an imbalance d adds about d / sqrt(s) to the error, so beyond s = 1e-26 even the last bit of a
weight would ruin it. The sample's weights are therefore made multiples of one quantum. A spanning forest of the dropped
edges comes back, at weights below that quantum, to carry the graph's lower bits. What is left of the imbalance is a
whole number of quanta at each vertex, and is routed along a spanning forest of the sample.
"""

import math

import numpy as np

from dsgpu_kernels.host.forests import greedy_forest, route_in_forest

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, to_host
from ...core.components import weak_components
from ...core.sampling import Sample
from .degrees import fit_degrees
from .newton import worst_misfit

_MANTISSA = 52  # bits after the first
_MOST_LOW_BITS = 44  # below the quantum, so that their sums fit an int64
_KEPT_DEGREES = 1e-9  # how far the quanta may move the degree of a light vertex


def _net(graph: Adjacency, edges: Indices, amounts: Indices) -> Indices:
    """Out minus in. A sum that wraps around does no harm, since only small differences of these are used."""
    net = np.zeros(graph.n, np.int64)
    np.add.at(net, graph.src[edges], amounts)
    np.subtract.at(net, graph.dst[edges], amounts)
    return net


def _routed(graph: Adjacency, candidates: Indices, priority: Floats, net: Indices) -> tuple[Indices, Indices, Indices]:
    """A spanning forest among the candidates, the flow along it that has this net, and what is left at its roots."""
    src = graph.src[candidates]
    dst = graph.dst[candidates]
    forest = np.flatnonzero(greedy_forest(graph.n, src, dst, np.argsort(-priority, kind="stable")))
    left = net.copy()
    return forest, route_in_forest(src[forest], dst[forest], left), left


def _quantised(graph: Adjacency, covered: Indices, kept: Indices, weight: Floats, dropped: Indices) -> Floats | None:
    """A weight for each edge of the graph, such that the kept and dropped ones balance as the `covered` ones did."""
    quantum = math.frexp(max(weight.max(), graph.weight.max()))[1] + 1 - _MANTISSA  # with a bit to spare for routing
    low_bits = quantum - (math.frexp(graph.weight.min())[1] - 1 - _MANTISSA)
    if low_bits > _MOST_LOW_BITS:
        return None
    rest, whole = np.modf(np.ldexp(graph.weight[covered], -quantum))
    low_net = _net(graph, covered, np.ldexp(rest, low_bits).astype(np.int64))
    forest, flow, _ = _routed(graph, dropped, graph.weight[dropped], low_net)
    carriers = dropped[forest]
    low = flow % (1 << low_bits)  # never negative, at the price of whole quanta
    quanta = np.rint(np.ldexp(weight, -quantum)).astype(np.int64)
    lacking = _net(graph, covered, whole.astype(np.int64)) - _net(graph, kept, quanta)
    lacking += (low_net - _net(graph, carriers, low)) >> low_bits
    forest, flow, left = _routed(graph, kept, weight, lacking)
    quanta[forest] += flow
    if left.any() or quanta.min() <= 0:
        return None
    weights = np.zeros(graph.m)
    weights[kept] = np.ldexp(quanta.astype(np.float64), quantum)
    weights[carriers] = np.ldexp(low.astype(np.float64), quantum - low_bits)
    return weights


def exactly_balanced(whole: Adjacency, sample: Sample) -> Sample | None:
    """For a fitted sample of a graph whose weights span a few orders. It gains up to one edge a vertex."""
    graph = whole.to("cpu")
    kept = to_host(sample.edges)
    weight = to_host(sample.graph.weight)
    is_dropped = np.ones(graph.m, bool)
    is_dropped[kept] = False
    dropped = np.flatnonzero(is_dropped)
    if len(dropped) == 0:
        return None
    # Low bits cannot be carried between two components of the dropped edges, so the edges there stay as they were.
    label = weak_components(graph.take(dropped).rows)[0]
    is_held = graph.rows.crossing(label, label)
    covered = np.flatnonzero(~is_held)
    if is_held.any():
        rest = graph.take(covered)
        is_free = ~is_held[kept]
        kept = kept[is_free]
        fitted = fit_degrees(graph.take(kept, weight[is_free]), rest.out_degree, rest.in_degree).graph
        if fitted is None:
            return None
        weight = fitted.weight
    weights = _quantised(graph, covered, kept, weight, dropped)
    if weights is None:
        return None
    weights[is_held] = graph.weight[is_held]
    edges = np.flatnonzero(weights)
    balanced = graph.take(edges, weights[edges])
    degrees = (np.concatenate([found.out_degree, found.in_degree]) for found in (balanced, graph))
    if worst_misfit(*degrees) > _KEPT_DEGREES:
        return None
    return Sample(like(edges, sample.edges), balanced.to(whole.device))

"""Round a fitted sample to whole numbers that keep every degree: controlled rounding (Cox and Ernst, 1982).

Each weight goes to its nearest whole number, and a maximum flow on the bipartite lift chooses those that go the other
way instead. An undirected graph is rounded as its arcs, whose two directions may then differ. The halves that this
leaves are rounded in turn along Euler circuits, and what the odd circuits leave is routed in a spanning forest. It runs
on the host.
"""

import numpy as np
import scipy  # its subpackages load on first use

from dsgpu_kernels.host.forests import alternating_signs, greedy_forest, route_in_forest

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, to_host
from ...core.components import Components, lift_components, weak_components
from ...core.rows import Csr
from ...core.sampling import Sample
from ...errors import InputError
from ...implicit.edges import places_of
from ...implicit.matrix_free import MatrixFree
from ..methods.rounded import Rounding
from .newton import ACCEPTABLE

_LARGEST_TOTAL = 2.0**52  # a larger sum of whole numbers is no longer exact
_SLACK = 100 * ACCEPTABLE  # of a weight: room to make up for the fit's own misfit, which in a huge total is many units


def check_whole(graph: Adjacency | MatrixFree, unit: float, loops: Floats) -> None:
    if isinstance(graph, Adjacency):
        is_whole = bool((graph.weight * unit % 1 == 0).all())
    else:
        is_whole = unit >= 1 and graph.has_whole_weights()
    if not (is_whole and bool((loops % 1 == 0).all())):
        raise InputError("integer=True needs whole numbers, and some weights are fractions: round them first")
    if graph.n and float(graph.degree.max()) * unit > _LARGEST_TOTAL:
        raise InputError("integer=True needs each vertex's total to be below 2^52, where sums are exact: use thousands")


def _sums(ends: Indices, amounts: Indices, count: int) -> Indices:
    total = np.zeros(count, np.int64)
    np.add.at(total, ends, amounts)
    return total


def _rounded_arcs(tails: Indices, heads: Indices, weight: Floats, wanted: Indices) -> Indices | None:
    """`tails` and `heads` are vertices of the lift, and `wanted` has its degrees."""
    from scipy.sparse.csgraph import maximum_flow

    size = len(wanted)
    whole = np.rint(weight).astype(np.int64)
    lacking = wanted - _sums(tails, whole, size) - _sums(heads, whole, size)
    supply = lacking * np.repeat([1, -1], size // 2)
    slack = (_SLACK * weight).astype(np.int64)
    vertices = np.arange(size)
    start = np.concatenate([tails, heads, np.full(size, size), vertices])
    end = np.concatenate([heads, tails, vertices, np.full(size, size + 1)])
    room = np.concatenate([(weight > whole) + slack, (weight < whole) + slack, supply.clip(0), (-supply).clip(0)])
    ends = start.astype(np.int32), end.astype(np.int32)  # SciPy 1.14 takes no wider indices
    network = scipy.sparse.csr_array((room.astype(np.int32), ends), (size + 2, size + 2))
    found = maximum_flow(network, size, size + 1)
    if found.flow_value != supply.clip(0).sum() or supply.sum() != 0:
        return None
    return whole + scipy.sparse.csr_array(found.flow)[tails, heads]


def _routed(graph: Adjacency, lacking: Indices) -> Indices:
    """Changes of the weights that add `lacking` to the degrees."""
    n = graph.n
    forest = np.flatnonzero(greedy_forest(n, graph.src, graph.dst, np.argsort(-graph.weight, kind="stable")))
    label = lift_components(graph.take(forest))[0]
    side = np.where(label[:n] < label[n:], 1, -1)
    # A tree passes on only what balances between its two sides. An edge within one side takes the rest.
    tree, count = weak_components(graph.take(forest).rows)
    inner = np.flatnonzero(side[graph.src] == side[graph.dst])
    trees, place = np.unique(tree[graph.src[inner]], return_inverse=True)
    change = np.zeros(graph.m, np.int64)
    if len(inner):
        chosen = inner[
            Components(place.astype(np.int32), len(trees), graph.weight[inner]).heaviest(graph.weight[inner])
        ]
        change[chosen] = _sums(tree, side * lacking, count)[trees] // 2 * side[graph.src[chosen]]
    net = side * (lacking - _sums(graph.src, change, n) - _sums(graph.dst, change, n))
    src = graph.src[forest]
    dst = graph.dst[forest]
    change[forest] = route_in_forest(src, dst, net) * side[src]
    return change


def _rounded_edges(graph: Adjacency, degree: Indices) -> Indices | None:
    n = graph.n
    src = np.concatenate([graph.src, graph.dst])
    dst = np.concatenate([graph.dst, graph.src])
    arcs = _rounded_arcs(src, dst + n, np.tile(graph.weight, 2), np.tile(degree, 2))
    if arcs is None:
        return None
    doubled = arcs.reshape(2, -1).sum(axis=0)
    odd = np.flatnonzero(doubled % 2)
    if len(odd):
        incident = Csr.grouping(np.concatenate([graph.src[odd], graph.dst[odd]]), n)
        doubled[odd] += alternating_signs(incident.indptr, incident.indices % len(odd), graph.src[odd] + graph.dst[odd])
    whole = doubled // 2
    lacking = degree - _sums(src, np.tile(whole, 2), n)
    return whole + _routed(graph, lacking) if lacking.any() else whole


def _degrees(graph: Adjacency | MatrixFree) -> Indices:
    return np.rint(np.concatenate([to_host(graph.out_degree), to_host(graph.in_degree)])).astype(np.int64)


def to_whole_numbers(target: Adjacency | MatrixFree, pinned: Adjacency | None = None) -> Rounding:
    """For samples with the degrees of `target`. Its `pinned` edges are left alone."""
    wanted = _degrees(target) - (0 if pinned is None else _degrees(pinned))

    def rounding(sample: Sample) -> Sample | None:
        whole = sample.graph.to("cpu")
        is_free = np.ones(whole.m, bool)
        if pinned is not None:
            is_free[to_host(places_of(pinned, sample.graph)[1])] = False
        graph = whole.take(np.flatnonzero(is_free))
        if graph.directed:
            found = _rounded_arcs(graph.src, graph.dst + graph.n, graph.weight, wanted)
        else:
            found = _rounded_edges(graph, wanted[: graph.n])
        if found is None or found.min(initial=0) < 0:
            return None
        weight = whole.weight.copy()
        weight[is_free] = found
        kept = np.flatnonzero(weight)
        rounded = whole.take(kept, weight[kept]).to(sample.graph.device)
        return Sample(sample.edges[like(kept, sample.edges)], rounded, sample.note)

    return rounding

"""The scales of a graph whose weights span more than float64's precision.

At each level, the edges above a floor join the vertices into clusters, as in single linkage. An edge belongs to the
first level at which its ends are in one cluster. Each level has its own copy of the vertices, whose potentials are
taken from their cluster's leader. So a drop along an edge is never the difference of two far larger numbers.
"""

from __future__ import annotations

import math

import numpy as np

from dsgpu_kernels.host.connectivity import weakest_link

from .adjacency import Adjacency
from .arrays import Floats, Indices
from .backend import namespace, to_host
from .components import Components, weak_components
from .levels import Levels
from .operator import GraphOperator
from .segments import sum_by

_WIDE = 2.0**-40  # of the heaviest weight: a graph that needs lighter edges to hold together is wide
_WEAK_LINK = 2.0**-36  # unless every link that single linkage takes has this share of the lighter side that it joins
_WIDE_DEGREES = 2.0**-100  # of the largest; beyond this, sums over all vertices lose the light ones
_FEWEST_OCTAVES = 16  # in one level, which keeps the levels few
_MOST_OCTAVES = 26  # and the rounding within each far below any error
_GAP_OCTAVES = 3  # to either side of a floor: the fewer edges there, the less the levels interact


def spans_many_orders(graph: Adjacency) -> bool:
    return graph.m > 0 and graph.weight_range[0] < _WIDE * graph.weight_range[1]


def has_high_contrast(graph: Adjacency, *, of_lift: bool = False) -> bool:
    """Whether some cut is so weak that the vertices' own potentials lose it. Uneven degrees alone are not enough.

    Heavy edges may hold a graph together, and yet leave its lift in pieces, as those of a bipartite graph do.
    """
    if not spans_many_orders(graph):
        return False
    volume = to_host(graph.xp.concatenate([graph.out_degree, graph.in_degree] if of_lift else [graph.degree]))
    is_uneven = volume[volume > 0].min() < _WIDE_DEGREES * volume.max()
    edges = map(to_host, (graph.src, graph.dst, graph.weight))
    share = weakest_link(
        *edges, graph.n * of_lift, of_lift and not graph.directed, _WIDE * graph.weight_range[1], volume
    )
    return bool(share < (math.inf if is_uneven else _WEAK_LINK))


def _floor(weight: Floats) -> float:
    """Some octaves below the heaviest of these, where few of them lie."""
    xp = namespace(weight)
    top = math.frexp(float(weight.max()))[1]
    last = _MOST_OCTAVES + _GAP_OCTAVES
    depth = (top - xp.frexp(weight)[1]).clip(0, last)
    counts = to_host(xp.bincount(depth, minlength=last + 1))
    nearby = {k: counts[k - _GAP_OCTAVES : k + _GAP_OCTAVES].sum() for k in range(_MOST_OCTAVES, _FEWEST_OCTAVES, -1)}
    return math.ldexp(1.0, top - min(nearby, key=nearby.__getitem__))


def leaders_by_level(graph: Adjacency, rank: Floats | None = None) -> Indices:
    """Of shape (n, levels). A cluster's leader is its vertex of highest `rank`, by default its degree."""
    xp = graph.xp
    place = xp.empty(graph.n)  # without ties, so that a leader also leads its own cluster at the level before
    place[xp.argsort(graph.degree if rank is None else rank)] = xp.arange(graph.n, dtype=np.float64)
    leader = xp.arange(graph.n, dtype=np.int32)
    src, dst, weight = graph.src, graph.dst, graph.weight
    columns = []
    while len(weight):
        heavy = weight >= _floor(weight)
        links = Adjacency.from_edges(leader[src[heavy]], leader[dst[heavy]], weight[heavy], graph.n, True)
        label, count = weak_components(links.rows)
        leader = Components(label, count, place).heaviest(place).astype(np.int32)[label[leader]]
        columns.append(leader)
        apart = xp.flatnonzero(leader[src] != leader[dst])
        src, dst, weight = src[apart], dst[apart], weight[apart]
    return xp.stack(columns or [leader], axis=1)


def cluster_sums(leaders: Indices, by_copy: Floats) -> Floats:
    """For each copy, the sum over the cluster that its vertex was in before that level, of values at this and later
    levels. From the copies' degrees, that is the weight leaving the cluster. The shape is (levels, n)."""
    xp = namespace(by_copy)
    n, count = leaders.shape
    onward = by_copy.copy()
    for level in reversed(range(count - 1)):
        onward[level] += onward[level + 1]
    before = xp.concatenate([xp.arange(n, dtype=np.int32)[None], leaders.T[:-1]])
    keys = (before + n * xp.arange(count)[:, None]).ravel()
    return sum_by(keys, onward.ravel(), count * n)[keys].reshape(count, n)


def sides_of(leaders: Indices) -> Levels:
    """From the leaders of a lift."""
    half = len(leaders) // 2
    return Levels(leaders[:half], leaders[half:])


def leaving_by_level(graph: GraphOperator, leaders: Indices) -> Floats:
    """For each level and each vertex of the lift, the weight that leaves the cluster that it was in before."""
    layered = graph.layered(sides_of(leaders))
    degrees = [degree.reshape(-1, graph.n) for degree in (layered.out_degree, layered.in_degree)]
    return cluster_sums(leaders, graph.xp.concatenate(degrees, axis=1))


def weakest_share(graph: Adjacency) -> float:
    """The least that leaves a cluster, over its volume, among those that a heavier one takes in."""
    xp = graph.xp
    leaders = leaders_by_level(graph)
    degrees = graph.layered(Levels(leaders, leaders)).degree.reshape(-1, graph.n)
    volume = xp.zeros_like(degrees)
    volume[-1] = graph.degree
    is_taken_in = leaders.T[1:] != leaders.T[:-1]
    shares = cluster_sums(leaders, degrees)[1:][is_taken_in] / cluster_sums(leaders, volume)[1:][is_taken_in]
    return float(shares.min()) if shares.size else 1.0

"""Spielman and Teng's sparsifier (2011): Sparsify2, down to PartitionAndSample."""

import itertools
from functools import cached_property

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, new_seed, to_host, uniforms
from ...core.components import weak_components
from ...core.rows import Csr
from ...core.sampling import Sample, sample_to_budget
from ...core.segments import owners, run_offsets, sort_keys
from ...decompositions.classes import geometric_classes
from ...decompositions.conductance import default_conductance, expander_parts
from ..fit.degrees import balance_weak_cuts, fit_degrees
from ..scores.importance import degree_scores
from .method import Method

_LAG = 3  # classes; an edge this much heavier may be contracted
_MIN_EDGES = 6  # for each vertex of a part, below which sampling it saves nothing
_FEW_VERTICES = 200  # up to here, parts of any size are worth finding
_LEAST_NEAR = 0.25  # of the degree scores, in a digraph
_MAX_BLOW_UP = 2.0  # the paper's bound
_REPAIRS = 8  # each doubles the scores at the vertices that need it


def _clusters(component: Indices, degree_class: Indices, load: Indices) -> Indices:
    """Step 4b: split each heavy component by degree class d, then into runs of about 2^(d + 1) edges."""
    key, order = sort_keys(component.astype(np.int64) * 64 + degree_class, 64 * len(component))
    runs = run_offsets(key)
    before = np.cumsum(load[order]) - load[order]
    chunk = (before - before[runs[:-1]][owners(runs, len(key))]) >> (degree_class[order] + 1)
    cluster = np.empty(len(key), np.int32)
    cluster[order] = np.cumsum(np.r_[0, (key[1:] != key[:-1]) | (chunk[1:] != chunk[:-1])])
    return cluster


def _part_scores(first: Indices, second: Indices, n: int, rng: np.random.Generator) -> Floats:
    """1 / min(degrees) within expanders, recursing on the edges between them. Edges in none get 1, and so are kept."""
    scores = np.ones(len(first))
    pending = np.arange(len(first))
    while len(pending):
        a = first[pending]
        b = second[pending]
        contracted = Adjacency.from_edges(a, b, np.ones(len(a)), n, directed=False).loopless
        label, conductances = expander_parts(
            contracted, default_conductance(contracted), _MIN_EDGES if n > _FEW_VERTICES else 0, rng
        )
        inside = (a == b) | ((label[a] == label[b]) & (label[a] >= 0))
        degree = np.bincount(a[inside], minlength=n) + np.bincount(b[inside], minlength=n)
        scores[pending[inside]] = 1 / np.minimum(degree[a[inside]], degree[b[inside]])
        pending = pending[~inside] if len(conductances) else pending[:0]
    return scores


class Expander(Method):
    """Bucket by weight, contract much heavier edges, split into expanders, and sample each edge by its ends' degrees.

    It departs from the paper in its constants, and in putting an edge in one class with its real weight, not in one
    for each bit. Edges are contracted once they are 8 times heavier, and those inside a cluster are sampled, not
    dropped. A sample in which some vertex's blow-up exceeds 2 is redrawn denser there. A directed graph is sampled
    likewise, and then has its degrees repaired; so that this can succeed, its scores are floored at a quarter of the
    default method's degree scores. The guarantee is certified at run time.
    """

    density = 10.0

    @cached_property
    def _plan(self) -> tuple[Floats, Indices, Floats]:
        """Each edge's score, the contracted edge that it belongs to, and its place among that one's members."""
        host = self.graph.to("cpu")
        n = self.graph.n
        classes = to_host(geometric_classes(self.graph.weight))
        ordered, order = sort_keys(classes, int(classes.max()) + 1)
        degree = np.bincount(host.src, minlength=n) + np.bincount(host.dst, minlength=n)
        degree_class = np.log2(np.maximum(degree, 1)).astype(np.int64)
        scores = np.empty(host.m)
        group = np.empty(host.m, np.int64)
        place = np.empty(host.m)
        component = np.arange(n, dtype=np.int32)
        merged = 0
        runs = run_offsets(ordered)
        for start, stop in itertools.pairwise(runs):
            heavy = order[merged : np.searchsorted(ordered, ordered[start] - _LAG, side="right")]
            if len(heavy):
                links = Csr.from_entries(
                    component[host.src[heavy]], component[host.dst[heavy]], np.ones(len(heavy)), n, n
                )
                component = weak_components(links)[0][component]
                merged = merged + len(heavy)
            edges = order[start:stop]
            src = host.src[edges]
            dst = host.dst[edges]
            cluster = _clusters(component, degree_class, np.bincount(src, minlength=n) + np.bincount(dst, minlength=n))
            first = cluster[src]
            second = cluster[dst]
            count = int(cluster.max()) + 1
            scores[edges] = _part_scores(first, second, count, self.rng)
            keys, member = sort_keys(np.minimum(first, second) * np.int64(count) + np.maximum(first, second), count**2)
            bundles = run_offsets(keys)
            bundle = owners(bundles, len(keys))
            group[edges[member]] = start + bundle
            place[edges[member]] = (np.arange(len(keys)) - bundles[bundle]) / np.diff(bundles)[bundle]
        scores = like(scores, self.graph.weight)
        group = like(group, scores)
        place = like(place, scores)
        if self.graph.directed:  # the repair needs edges both into and out of each vertex
            scores = self.graph.xp.maximum(scores, _LEAST_NEAR * degree_scores(self.graph))
        return scores, group, place

    @cached_property
    def _edge_counts(self) -> Floats:
        return self.graph.with_weight(self.graph.xp.ones(self.graph.m)).degree

    def draw(self, budget: int) -> Sample | None:
        graph = self.graph
        scores, group, place = self._plan
        # One coin for each contracted edge, which falls on a uniformly random member: the random pullback.
        coins = (uniforms(new_seed(self.rng), group) + place) % 1
        for _ in range(_REPAIRS):
            edges, sample, _ = sample_to_budget(graph, scores, coins, budget)
            needy = None
            if graph.directed:
                fitted, starved = fit_degrees(sample, graph.out_degree, graph.in_degree)
                sample = fitted or sample
                needy = None if starved is None else starved[: graph.n] | starved[graph.n :]
            if needy is None:
                needy = (
                    sample.with_weight(sample.weight / graph.weight[edges]).degree > _MAX_BLOW_UP * self._edge_counts
                )
                if not bool(needy.any()):
                    return Sample(edges, balance_weak_cuts(sample, graph))
            scores = graph.xp.where(needy[graph.src] | needy[graph.dst], 2 * scores, scores)
        return None

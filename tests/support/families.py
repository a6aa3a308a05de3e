"""Graphs for the tests: awkward families, and a Hypothesis strategy for tiny ones."""

import numpy as np
import scipy.sparse
from hypothesis import strategies as st

from dsgpu import Graph
from dsgpu import generators as gen

from . import oracle


def reweighted(g, spread=1.0, scale=1.0, seed=0):
    weight = g.weight * np.random.default_rng(seed).lognormal(0, spread, g.m) * scale
    return Graph.from_edges(g.src, g.dst, weight, n=g.n, directed=g.directed)


def with_edges(g, src, dst, weight, n=None):
    return Graph.from_edges(np.r_[g.src, src], np.r_[g.dst, dst], np.r_[g.weight, weight], n=n, directed=g.directed)


def eulerian(g):
    return Graph.from_numpy(oracle.eulerian_flow(oracle.matrix(g)), directed=True)


def drifting(g, forward):
    """Each edge both ways, heavier towards higher vertices, so that the stationary mass spans many orders."""
    weight = np.r_[np.full(g.m, forward), np.full(g.m, 1 - forward)]
    return reweighted(Graph.from_edges(np.r_[g.src, g.dst], np.r_[g.dst, g.src], weight), 0.1)


def nearly_bipartite(size):
    g = gen.one_way_bipartite(size)
    return with_edges(Graph.from_edges(g.src, g.dst, directed=False), [0, 2, 4], [1, 3, 5], [1.0, 1.0, 1.0])


def chain_of_cliques(count, size):
    ends = np.arange(1, count) * size
    return with_edges(gen.disjoint_union(*[gen.complete(size)] * count), ends - 1, ends, np.ones(count - 1))


def several_components():
    g = gen.disjoint_union(gen.gravity(150, rng=1), gen.one_way_ring(7), reweighted(gen.gravity(120, rng=2), 0, 1e-9))
    return with_edges(g, [3, 280], [3, 280], [5.0, 2.0], n=283)


AWKWARD = {
    "complete": lambda: gen.complete(300),
    "complete digraph": lambda: gen.complete(300, directed=True, beta=4),
    "kernel": lambda: gen.kernel(300, rng=0),
    "gravity": lambda: gen.gravity(300, rng=0),
    "barbell": lambda: gen.barbell(150),
    "directed barbell": lambda: gen.barbell(150, bridge=1e-4, directed=True),
    "chain of cliques": lambda: chain_of_cliques(6, 90),
    "weak clusters": lambda: gen.weak_clusters(4, 100, coupling=1e-9, rng=0),
    "loose clusters": lambda: gen.weak_clusters(4, 100, coupling=1e-3, rng=0),
    "weak directed clusters": lambda: gen.weak_clusters(4, 100, coupling=1e-8, directed=True, rng=0),
    "one-way ring": lambda: gen.one_way_ring(8, 90),
    "ring with a chord": lambda: gen.ring_with_chord(12, 50),
    "one-way bipartite": lambda: gen.one_way_bipartite(300),
    "nearly bipartite": lambda: nearly_bipartite(150),
    "wide weights": lambda: gen.wide_weights(300, rng=0),
    "wide directed weights": lambda: gen.wide_weights(300, directed=True, rng=0),
    "several components": several_components,
    "tiny weights": lambda: reweighted(gen.gravity(200, rng=0), 0, 1e-200),
    "huge weights": lambda: reweighted(gen.kernel(200, rng=0), 0, 1e200),
}


@st.composite
def small_graphs(draw, max_n=9, directed=None, min_n=2):
    n, rng = draw(st.integers(min_n, max_n)), np.random.default_rng(draw(st.integers(0, 2**32)))
    src, dst = np.nonzero(rng.random((n, n)) < draw(st.sampled_from([0.15, 0.4, 0.7, 1.0])))
    weight = rng.lognormal(0, draw(st.sampled_from([0.0, 1.0, 3.0])), len(src))
    return Graph.from_edges(src, dst, weight, n=n, directed=draw(st.booleans()) if directed is None else directed)


def labelled_edges(g):
    """The graph as plain Python values, whatever the order of its vertices."""
    names = list(range(g.n)) if g.labels is None else g.labels.tolist()
    pair = tuple if g.directed else frozenset
    edges = zip(g.src.tolist(), g.dst.tolist(), g.weight.tolist(), strict=True)
    return g.directed, set(names), {pair((names[u], names[v])): w for u, v, w in edges}


def lopsided(seed):
    """Blocks of random density and scale, with heavy-tailed weights. A few edges carry nearly everything."""
    rng = np.random.default_rng(seed)
    n, count = rng.choice([6, 20, 60, 120]), rng.integers(1, 5)
    block = np.ix_(*[rng.integers(0, count, n)] * 2)
    density = np.maximum(rng.choice([0, 0.05, 0.5, 1], (count, count)), np.eye(count) / 2)
    scale = 10.0 ** -rng.choice([0, 2, 6], (count, count))
    a = (rng.random((n, n)) < density[block]) * scale[block] * rng.lognormal(0, 3, (n, n)) * rng.lognormal(0, 2.5, n)
    return Graph.from_numpy(a if seed % 4 else a + a.T)


def in_haze(g):
    """With a very light arc between all pairs. A lower-bound graph cannot shrink, but this one has to."""
    return Graph.from_numpy(oracle.matrix(g) + 1e-9 * (1 - np.eye(g.n)), directed=True)


def decoding_queries(shape, **options):
    """The sets that read the bits of `for_each_lower_bound`, and their cuts when all bits are 0."""
    blocks, k, _ = shape
    vertex = np.arange((blocks + 1) * k)
    sets = np.array(
        [
            (vertex == i * k + u) | ((vertex >= (i + 1) * k) & (vertex != (i + 1) * k + v))
            for i, u, v in np.ndindex(shape)
        ]
    )
    return sets, oracle.cuts(oracle.matrix(gen.for_each_lower_bound(np.zeros(shape), **options)), sets)


def assert_sketch_is_accurate(g, summary, eps):
    """At least 90% of the answers are within eps, in each family of sets by itself."""
    rng, a = np.random.default_rng(1), oracle.matrix(g)
    ranks = rng.random((200, g.n)).argsort(axis=1)
    clusters = np.arange(g.n) * 4 // g.n == np.arange(4)[:, None]
    for sets in (*(ranks < size for size in (1, 2, 10, g.n // 2)), clusters):
        for family in (sets, ~sets):
            true = oracle.cuts(a, family)
            assert (abs(oracle.host(summary.query(family)) - true) <= eps * true).mean() >= 0.9


def wells_and_a_ridge(size, count, weight):
    """Two cliques joined by a row of triangles, and the ends of the bridges of that weight that link the row."""
    i, j = np.triu_indices(size, 1)
    first, n = 2 * size + 3 * np.arange(count), 2 * size + 3 * count
    src = np.r_[i, i + size, first, first, first + 1, 0, first + 2]
    dst = np.r_[j, j + size, first + 1, first + 2, first + 2, first, size]
    weights = np.r_[np.random.default_rng(0).uniform(0.9, 1, 2 * len(i)), np.ones(3 * count), [weight] * (count + 1)]
    a = scipy.sparse.csr_array((weights, (src, dst)), (n, n))
    return a + a.T, (src[-count - 1 :], dst[-count - 1 :])

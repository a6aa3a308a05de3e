"""Seeded graphs for tests and benchmarks, awkward ones included.

The dense families list all pairs of vertices, so they are for graphs of up to a few thousand vertices.
"""

from typing import Any

import numpy as np

from .core.arrays import Array
from .core.backend import generator
from .errors import InputError, check_count
from .graph import Graph
from .hints import ArrayLike, Seed

__all__ = [
    "barbell",
    "complete",
    "disjoint_union",
    "for_all_lower_bound",
    "for_each_lower_bound",
    "geometric",
    "gravity",
    "grid",
    "kernel",
    "one_way_bipartite",
    "one_way_ring",
    "ring_with_chord",
    "weak_clusters",
    "wide_weights",
]


def _pairs(n: int, directed: bool) -> tuple[Array, Array]:
    everyone = np.ones((check_count("n", n),) * 2, bool)
    src, dst = np.nonzero(np.triu(everyone, 1) | (np.tril(everyone, -1) & directed))
    return src, dst


def _between_layers(layers: Array, size: int, count: int) -> tuple[Array, Array]:
    """All arcs from each of the given layers to the next, cyclically."""
    layer, tail, head = (axis.ravel() for axis in np.meshgrid(layers, range(size), range(size), indexing="ij"))
    return layer * size + tail, (layer + 1) % count * size + head


def complete(n: int, *, directed: bool = False, beta: float = 1.0) -> Graph:
    """Spielman and Teng's first example. If directed, arcs to higher vertices weigh `beta`, which is its balance."""
    if beta != 1 and not directed:
        raise InputError("beta needs directed=True")
    src, dst = _pairs(n, directed)
    return Graph.from_edges(src, dst, np.where(src < dst, beta, 1.0), n=n, directed=directed)


def barbell(size: int, *, bridge: float = 1.0, directed: bool = False) -> Graph:
    """Spielman and Teng's second example: two cliques, joined by one edge from vertex size - 1 to vertex size."""
    src, dst = _pairs(size, directed)
    ends = [size - 1, size][: 1 + directed]
    return Graph.from_edges(
        np.r_[src, src + size, ends],
        np.r_[dst, dst + size, [size, size - 1][: len(ends)]],
        np.r_[np.ones(2 * len(src)), [bridge] * len(ends)],
        directed=directed,
    )


def ring_with_chord(layers: int, size: int) -> Graph:
    """Spielman and Teng's third example: a thick ring, and one chord from vertex 0 that cuts hardly notice."""
    src, dst = _between_layers(np.arange(check_count("layers", layers, 4)), size, layers)
    return Graph.from_edges(np.r_[src, 0], np.r_[dst, layers // 2 * size], directed=False)


def one_way_ring(layers: int, size: int = 1) -> Graph:
    """Every vertex points to all of the next layer. Eulerian, periodic, and of large resistance diameter."""
    return Graph.from_edges(*_between_layers(np.arange(check_count("layers", layers, 2)), size, layers))


def one_way_bipartite(size: int) -> Graph:
    """All arcs from the first `size` vertices to the other `size`. No cut sparsifier can drop any."""
    return Graph.from_edges(*_between_layers(np.arange(1), size, 2))


def grid(rows: int, columns: int = 1) -> Graph:
    """An undirected lattice; with one column, a path."""
    cell = np.arange(rows * columns).reshape(rows, columns)
    src, dst = np.r_[cell[:-1].ravel(), cell[:, :-1].ravel()], np.r_[cell[1:].ravel(), cell[:, 1:].ravel()]
    return Graph.from_edges(src, dst, n=cell.size, directed=False)


def weak_clusters(
    clusters: int, size: int, *, coupling: float = 1e-6, directed: bool = False, rng: Seed = None
) -> Graph:
    """A complete graph with weights near 1 inside each cluster, and near `coupling` between clusters."""
    src, dst = _pairs(clusters * size, directed)
    weight = generator(rng).uniform(0.5, 1.5, len(src)) * np.where(src // size == dst // size, 1, coupling)
    return Graph.from_edges(src, dst, weight, n=clusters * size, directed=directed)


def wide_weights(n: int, *, orders: float = 20, directed: bool = False, rng: Seed = None) -> Graph:
    """A complete graph whose weights span `orders` orders of magnitude: half by vertex, and half by edge."""
    rng, (src, dst) = generator(rng), _pairs(n, directed)
    level = rng.random(n) / 4
    weight = 10 ** (-orders * (level[src] + level[dst] + rng.random(len(src)) / 2))
    return Graph.from_edges(src, dst, weight, n=n, directed=directed)


def kernel(n: int, *, clusters: int = 5, width: float = 1.0, rng: Seed = None) -> Graph:
    """Gaussian similarities of points in 8 dimensions. Vertex v is drawn around centre v * clusters // n."""
    from scipy.spatial.distance import pdist

    rng = generator(rng)
    points = rng.standard_normal((clusters, 8))[np.arange(n) * clusters // n] + 0.5 * rng.standard_normal((n, 8))
    weight = np.exp(-pdist(points, "sqeuclidean") / (4 * width**2))
    return Graph.from_edges(*_pairs(n, False), weight, n=n, directed=False)


def gravity(n: int, *, rng: Seed = None) -> Graph:
    """Directed flows between places of lognormal size, which fall with the square of the distance."""
    rng, (src, dst) = generator(rng), _pairs(n, True)
    place, mass = rng.random(n) + 1j * rng.random(n), rng.lognormal(0, 1, n)
    weight = mass[src] * mass[dst] * rng.lognormal(0, 0.5, len(src)) / (0.05 + abs(place[src] - place[dst])) ** 2
    return Graph.from_edges(src, dst, weight, n=n)


def geometric(n: int, radius: float, *, directed: bool = False, rng: Seed = None) -> Graph:
    """Uniform points in the unit square, joined within `radius`, with lognormal(0, 0.5) weights each way."""
    from scipy.spatial import KDTree

    rng = generator(rng)
    src, dst = KDTree(rng.random((n, 2))).query_pairs(radius, output_type="ndarray").astype(np.int32).T
    if directed:
        src, dst = np.r_[src, dst], np.r_[dst, src]
    return Graph.from_edges(src, dst, rng.lognormal(0, 0.5, len(src)), n=n, directed=directed)


def disjoint_union(*graphs: Graph) -> Graph:
    """The graphs side by side, in order."""
    if len({g.directed for g in graphs}) != 1:
        raise InputError("give one or more graphs, all directed or all undirected")
    starts = np.cumsum([0] + [g.n for g in graphs]).tolist()
    parts = [(g.src + start, g.dst + start, g.weight) for g, start in zip(graphs, starts, strict=False)]
    return Graph.from_edges(*map(np.concatenate, zip(*parts, strict=True)), n=starts[-1], directed=graphs[0].directed)


def _bit_blocks(bits: Any, dimensions: int) -> Array:
    bits = np.asarray(bits)
    if bits.ndim != dimensions or bits.shape[-1] != bits.shape[-2] or not np.isin(bits, (0, 1)).all():
        raise InputError(f"bits must be a {dimensions}-dimensional 0/1 array whose last two sizes are equal")
    return bits.astype(np.float64)


def for_all_lower_bound(bits: ArrayLike) -> Graph:
    """The family of section 4 of Cen, Cheng, Panigrahi and Sun (2021), for a k-by-k array of bits.

    Arcs i -> k + i form a matching, and k + i -> j is present if bits[i, j] is set. The set of k + i and every left
    vertex but j sends k - 2 + (i == j) + bits[i, j] out.
    """
    bits = _bit_blocks(bits, 2)
    k, (right, left) = len(bits), np.nonzero(bits)
    return Graph.from_edges(np.r_[np.arange(k), k + right], np.r_[k + np.arange(k), left], n=2 * k)


def for_each_lower_bound(bits: ArrayLike, *, eps: float = 0.1) -> Graph:
    """The graph of Theorem 24 of Cen, Cheng, Panigrahi and Sun (2021), for bits of shape (layers - 1, k, k).

    The arc from vertex u of layer i to vertex v of layer i + 1 weighs 1 + bits[i, u, v], and a cycle of weight 1 / eps
    runs through each two adjacent layers. Only that one arc, and some cycle arcs, leave the set made of u, the rest
    of layer i + 1 without v, and all later layers.
    """
    bits = _bit_blocks(bits, 3)
    blocks, k = bits.shape[:2]
    src, dst = _between_layers(np.arange(blocks), k, blocks + 1)
    cycles = np.arange(blocks)[:, None] * k + np.arange(2 * k)
    weight = np.r_[1 + bits.ravel(), np.full(cycles.size, 1 / eps)]
    return Graph.from_edges(np.r_[src, cycles.ravel()], np.r_[dst, np.roll(cycles, -1, axis=1).ravel()], weight)

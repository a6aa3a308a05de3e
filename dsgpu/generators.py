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
    """Spielman and Teng's first example. If directed, arcs to higher vertices weigh `beta`, which is its balance.

    Parameters
    ----------
    n : int
        The number of vertices.
    directed : bool
        Whether to give arcs both ways, in place of undirected edges.
    beta : float
        The weight of the arcs to higher vertices. The others weigh 1.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.barbell : Two cliques and a bridge.

    References
    ----------
    Spielman and Teng, "Spectral sparsification of graphs", 2011.

    Examples
    --------
    >>> complete(5).m
    10
    """
    if beta != 1 and not directed:
        raise InputError("beta needs directed=True")
    src, dst = _pairs(n, directed)
    return Graph.from_edges(src, dst, np.where(src < dst, beta, 1.0), n=n, directed=directed)


def barbell(size: int, *, bridge: float = 1.0, directed: bool = False) -> Graph:
    """Spielman and Teng's second example: two cliques, joined by one edge from vertex size - 1 to vertex size.

    Parameters
    ----------
    size : int
        The vertices in each clique.
    bridge : float
        The weight of the edge between them.
    directed : bool
        Whether to give arcs both ways, in place of undirected edges.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.weak_clusters : Cliques with light edges between them.

    References
    ----------
    Spielman and Teng, "Spectral sparsification of graphs", 2011.

    Examples
    --------
    >>> barbell(4).m
    13
    """
    src, dst = _pairs(size, directed)
    ends = [size - 1, size][: 1 + directed]
    return Graph.from_edges(
        np.r_[src, src + size, ends],
        np.r_[dst, dst + size, [size, size - 1][: len(ends)]],
        np.r_[np.ones(2 * len(src)), [bridge] * len(ends)],
        directed=directed,
    )


def ring_with_chord(layers: int, size: int) -> Graph:
    """Spielman and Teng's third example: a thick ring, and one chord from vertex 0 that cuts hardly notice.

    Parameters
    ----------
    layers : int
        The number of layers around the ring.
    size : int
        The vertices in each layer.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.one_way_ring : Layers in a directed cycle.

    References
    ----------
    Spielman and Teng, "Spectral sparsification of graphs", 2011.

    Examples
    --------
    >>> ring_with_chord(6, 2).n
    12
    """
    src, dst = _between_layers(np.arange(check_count("layers", layers, 4)), size, layers)
    return Graph.from_edges(np.r_[src, 0], np.r_[dst, layers // 2 * size], directed=False)


def one_way_ring(layers: int, size: int = 1) -> Graph:
    """Every vertex points to all of the next layer. Eulerian, periodic, and of large resistance diameter.

    Parameters
    ----------
    layers : int
        The number of layers around the ring.
    size : int
        The vertices in each layer.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.ring_with_chord : A thick ring and one chord.

    Examples
    --------
    >>> one_way_ring(4, 2).m
    16
    """
    return Graph.from_edges(*_between_layers(np.arange(check_count("layers", layers, 2)), size, layers))


def one_way_bipartite(size: int) -> Graph:
    """All arcs from the first `size` vertices to the other `size`. No cut sparsifier can drop any.

    Parameters
    ----------
    size : int
        The vertices on each side.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.one_way_ring : Layers in a directed cycle.

    Examples
    --------
    >>> one_way_bipartite(3).m
    9
    """
    return Graph.from_edges(*_between_layers(np.arange(1), size, 2))


def grid(rows: int, columns: int = 1) -> Graph:
    """An undirected lattice; with one column, a path.

    Parameters
    ----------
    rows, columns : int
        The vertices along each side.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.geometric : Points that are joined within a radius.

    Examples
    --------
    >>> grid(2, 3).m
    7
    """
    cell = np.arange(rows * columns).reshape(rows, columns)
    src, dst = np.r_[cell[:-1].ravel(), cell[:, :-1].ravel()], np.r_[cell[1:].ravel(), cell[:, 1:].ravel()]
    return Graph.from_edges(src, dst, n=cell.size, directed=False)


def weak_clusters(
    clusters: int, size: int, *, coupling: float = 1e-6, directed: bool = False, rng: Seed = None
) -> Graph:
    """A complete graph with weights near 1 inside each cluster, and near `coupling` between clusters.

    Parameters
    ----------
    clusters : int
        The number of clusters.
    size : int
        The vertices in each.
    coupling : float
        The usual weight of an edge between two of them.
    directed : bool
        Whether to give arcs both ways, each with a weight of its own.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.barbell : Two cliques and a bridge.

    Examples
    --------
    >>> weak_clusters(2, 3, rng=0).m
    15
    """
    src, dst = _pairs(clusters * size, directed)
    weight = generator(rng).uniform(0.5, 1.5, len(src)) * np.where(src // size == dst // size, 1, coupling)
    return Graph.from_edges(src, dst, weight, n=clusters * size, directed=directed)


def wide_weights(n: int, *, orders: float = 20, directed: bool = False, rng: Seed = None) -> Graph:
    """A complete graph whose weights span `orders` orders of magnitude: half by vertex, and half by edge.

    Parameters
    ----------
    n : int
        The number of vertices.
    orders : float
        The base-10 logarithm of the weights' range.
    directed : bool
        Whether to give arcs both ways, each with a weight of its own.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.weak_clusters : Cliques with light edges between them.

    Examples
    --------
    >>> wide_weights(5, rng=0).m
    10
    """
    rng, (src, dst) = generator(rng), _pairs(n, directed)
    level = rng.random(n) / 4
    weight = 10 ** (-orders * (level[src] + level[dst] + rng.random(len(src)) / 2))
    return Graph.from_edges(src, dst, weight, n=n, directed=directed)


def kernel(n: int, *, clusters: int = 5, width: float = 1.0, rng: Seed = None) -> Graph:
    """Gaussian similarities of points in 8 dimensions. Vertex v is drawn around centre v * clusters // n.

    Parameters
    ----------
    n : int
        The number of vertices.
    clusters : int
        The number of centres.
    width : float
        The kernel's width. A narrower one makes the clusters stand out more.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.implicit.kernel : The similarity graph of some points.

    Examples
    --------
    >>> kernel(10, rng=0).m
    45
    """
    from scipy.spatial.distance import pdist

    rng = generator(rng)
    points = rng.standard_normal((clusters, 8))[np.arange(n) * clusters // n] + 0.5 * rng.standard_normal((n, 8))
    weight = np.exp(-pdist(points, "sqeuclidean") / (4 * width**2))
    return Graph.from_edges(*_pairs(n, False), weight, n=n, directed=False)


def gravity(n: int, *, rng: Seed = None) -> Graph:
    """Directed flows between places of lognormal size, which fall with the square of the distance.

    Parameters
    ----------
    n : int
        The number of vertices.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.implicit.gravity : Masses times a decay of distance.

    Examples
    --------
    >>> gravity(10, rng=0).m
    90
    """
    rng, (src, dst) = generator(rng), _pairs(n, True)
    place, mass = rng.random(n) + 1j * rng.random(n), rng.lognormal(0, 1, n)
    weight = mass[src] * mass[dst] * rng.lognormal(0, 0.5, len(src)) / (0.05 + abs(place[src] - place[dst])) ** 2
    return Graph.from_edges(src, dst, weight, n=n)


def geometric(n: int, radius: float, *, directed: bool = False, rng: Seed = None) -> Graph:
    """Uniform points in the unit square, joined within `radius`, with lognormal(0, 0.5) weights each way.

    Parameters
    ----------
    n : int
        The number of vertices.
    radius : float
        The largest distance between two points that are joined.
    directed : bool
        Whether to give arcs both ways, each with a weight of its own.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.grid : A lattice or a path.

    Examples
    --------
    >>> geometric(10, 2.0, rng=0).m
    45
    """
    from scipy.spatial import KDTree

    rng = generator(rng)
    src, dst = KDTree(rng.random((n, 2))).query_pairs(radius, output_type="ndarray").astype(np.int32).T
    if directed:
        src, dst = np.r_[src, dst], np.r_[dst, src]
    return Graph.from_edges(src, dst, rng.lognormal(0, 0.5, len(src)), n=n, directed=directed)


def disjoint_union(*graphs: Graph) -> Graph:
    """The graphs side by side, in order.

    Parameters
    ----------
    *graphs : Graph
        The parts.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.generators.weak_clusters : Cliques with light edges between them.

    Examples
    --------
    >>> disjoint_union(grid(3), complete(4)).n
    7
    """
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

    Parameters
    ----------
    bits : array of shape (k, k)
        The 0s and 1s to hide in the cuts.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.sparsify : A smaller graph with a certified error.

    References
    ----------
    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> for_all_lower_bound([[0, 1], [1, 1]]).n
    4
    """
    bits = _bit_blocks(bits, 2)
    k, (right, left) = len(bits), np.nonzero(bits)
    return Graph.from_edges(np.r_[np.arange(k), k + right], np.r_[k + np.arange(k), left], n=2 * k)


def for_each_lower_bound(bits: ArrayLike, *, eps: float = 0.1) -> Graph:
    """The graph of Theorem 24 of Cen, Cheng, Panigrahi and Sun (2021), for bits of shape (layers - 1, k, k).

    The arc from vertex u of layer i to vertex v of layer i + 1 weighs 1 + bits[i, u, v], and a cycle of weight 1 / eps
    runs through each two adjacent layers. Only that one arc, and some cycle arcs, leave the set made of u, the rest
    of layer i + 1 without v, and all later layers.

    Parameters
    ----------
    bits : array of shape (layers - 1, k, k)
        The 0s and 1s to hide in the cuts.
    eps : float
        One over the weight of the cycles.

    Returns
    -------
    Graph

    See Also
    --------
    dsgpu.sketch : A small summary that estimates cuts.

    References
    ----------
    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> for_each_lower_bound([[[0, 1], [1, 1]]]).n
    4
    """
    bits = _bit_blocks(bits, 3)
    blocks, k = bits.shape[:2]
    src, dst = _between_layers(np.arange(blocks), k, blocks + 1)
    cycles = np.arange(blocks)[:, None] * k + np.arange(2 * k)
    weight = np.r_[1 + bits.ravel(), np.full(cycles.size, 1 / eps)]
    return Graph.from_edges(np.r_[src, cycles.ravel()], np.r_[dst, np.roll(cycles, -1, axis=1).ravel()], weight)

"""Split a cloud under the Gaussian kernel into islands: sets so well connected that an absolute error in their weights
does no harm. It runs on the host, on cells of about one width.

On an island, sum (x - mean)^2 is at most P times the energy of x. A cell of n points whose weights are all at least w
adds 1 / (w n) to P. Two cells conduct at least n n' w between their means, so a cell at a resistance R from the
island's root adds n R.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Indices
from .decay import gaussian
from .sampling import TreeSampler
from .tree import Tree

_CELL = 1.0  # widths: the longest side of a cell
_NEAREST_CELLS = 8  # that each cell tries to link with, before the gaps are searched
_LEAST_LINK = 1e-2  # conductance
_LINK_BY_SIZE = 1e-11  # times the points and the largest degree: across a weaker link, the lattice's rounding shows
_MOST_PAIRS = 200  # for each cell, that a search of the gaps may list
_STAGES = np.array([4.0, 16.0, 36.0, 81.0, 170.0, 350.0])  # the first covers the widest cell


class Islands(NamedTuple):
    label: Indices  # of each point
    cell: Indices  # for each point: one that stands for its cell
    root: Indices  # for each island: a point of its fullest cell
    poincare: Floats  # for each island: P
    likely_poincare: Floats  # an estimate of it, for the sake of rounding
    crowd: Floats  # for each island: the points in the cell of an average point
    longest_link: Floats  # for each island, in widths
    stages: Floats
    parts: Indices  # (islands, stages): two islands with one label are joined by links of at least exp(-stage)


def padded_sites(points: Floats) -> Floats:
    sites = np.zeros((3, len(points)))
    sites[: points.shape[1]] = points.T
    return sites


def _joined(count: int, a: Indices, b: Indices) -> Indices:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(len(a)), (a, b)), (count, count)), directed=False)[1]


class _Cells:
    def __init__(self, points: Floats, gamma: float) -> None:
        tree, order = Tree.grown(points, leaf=len(points), widest=_CELL / math.sqrt(gamma))
        self.gamma = gamma
        self.count = len(tree.leaves)
        self.sizes = tree.sizes[tree.leaves].astype(np.float64)
        self.boxes = tree.boxes(points[order])[tree.leaves]
        self.centroids = tree.reduced(np.add, points[order])[tree.leaves] / self.sizes[:, None]
        self.member = order[tree.first[tree.leaves]]
        self.of_point = np.empty(len(points), np.int32)
        self.of_point[order] = np.repeat(np.arange(self.count), tree.sizes[tree.leaves])
        self._spots = points[self.member]
        self._tree, self._order = Tree.grown(self._spots)

    def farthest(self, a: Indices, b: Indices) -> Floats:
        """The largest exponent between the points of two cells."""
        spans = np.maximum(self.boxes[a, 1] - self.boxes[b, 0], self.boxes[b, 1] - self.boxes[a, 0])
        return self.gamma * (spans * spans).sum(axis=1)

    def likely_conductances(self, a: Indices, b: Indices) -> Floats:
        gaps = self.centroids[a] - self.centroids[b]
        return self.sizes[a] * self.sizes[b] * np.exp(-self.gamma * (gaps * gaps).sum(axis=1))

    def least_conductances(self, a: Indices, b: Indices) -> Floats:
        return self.sizes[a] * self.sizes[b] * np.exp(-self.farthest(a, b))

    def nearest(self, within: float) -> tuple[Indices, Indices]:
        from scipy.spatial import KDTree

        middles = self.boxes.mean(axis=1)
        found = KDTree(middles).query(middles, range(2, _NEAREST_CELLS + 2), distance_upper_bound=within)[1]
        a, place = np.nonzero(found < self.count)
        return a, found[a, place]

    def heavier_than(self, least: float, mass: Floats, label: Indices) -> tuple[Indices, Indices]:
        """Pairs of cells with different labels, by the weight between their members. None, if they are too many: links
        that are missed cost time, and nothing else."""
        order = self._order
        sites = padded_sites(self._spots[order])
        sampler = TreeSampler(self._tree, gaussian(self.gamma), sites, mass[order], mass[order], False)
        found = sampler.heavier_than(least, _MOST_PAIRS * self.count, label[order])
        return (order[:0], order[:0]) if found is None else (order[found.src], order[found.dst])


def _links(cells: _Cells, dimensions: int) -> tuple[Indices, Indices]:
    largest_degree = min(cells.sizes.max() * (2 * math.sqrt(math.pi) / _CELL) ** dimensions, cells.sizes.sum())
    least = max(_LEAST_LINK, _LINK_BY_SIZE * cells.sizes.sum() * largest_degree)

    def strong(a: Indices, b: Indices) -> tuple[Indices, Indices]:
        is_strong = (cells.likely_conductances(a, b) >= least) & (a != b)
        return a[is_strong], b[is_strong]

    a, b = strong(*cells.nearest(math.sqrt(math.log(cells.sizes.max() ** 2 / least + 1) / cells.gamma)))
    across = strong(*cells.heavier_than(least, cells.sizes, _joined(cells.count, a, b)))
    a, b = np.concatenate([a, across[0]]), np.concatenate([b, across[1]])
    return np.divmod(np.unique(np.minimum(a, b).astype(np.int64) * cells.count + np.maximum(a, b)), cells.count)


def _parts(cells: _Cells, label: Indices) -> Indices:
    count = int(label.max()) + 1
    parts = [np.arange(count)]
    for stage in _STAGES[1:]:
        part = parts[-1][label]
        a, b = cells.heavier_than(math.exp(-stage), np.ones(cells.count), part)
        parts.append(_joined(count, part[a], part[b])[parts[-1]])
    return np.column_stack(parts)


def islands_of(points: Floats, gamma: float) -> Islands:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    cells = _Cells(points, gamma)
    a, b = _links(cells, points.shape[1])
    label = _joined(cells.count, a, b)
    by_island = np.lexsort((-cells.sizes, label))
    starts = np.flatnonzero(np.diff(label[by_island], prepend=-1))
    roots = by_island[starts]

    ends = a.astype(np.int32), b.astype(np.int32)  # SciPy 1.14 takes no wider indices

    def from_roots(conductances: Floats) -> tuple[Floats, Indices]:
        resistances = csr_array((1 / conductances, ends), (cells.count, cells.count))
        return dijkstra(resistances, False, roots, return_predecessors=True, min_only=True)[:2]

    to_root = from_roots(cells.least_conductances(a, b))[0]
    likely_to_root, before = from_roots(cells.likely_conductances(a, b))

    def largest(values: Floats) -> Floats:
        return np.maximum.reduceat(values[by_island], starts)

    every = np.arange(cells.count)
    within_cells = largest(np.exp(cells.farthest(every, every)) / cells.sizes)
    poincare, likely = (within_cells + np.bincount(label, cells.sizes * path) for path in (to_root, likely_to_root))
    crowd = np.bincount(label, cells.sizes**2) / np.bincount(label, cells.sizes)
    longest = np.sqrt(largest(cells.farthest(every, np.where(before < 0, every, before))))
    by_point = label[cells.of_point], cells.member[cells.of_point]
    weakest = float(-np.log(cells.least_conductances(a, b).min(initial=1.0)))
    stages = np.maximum(_STAGES, weakest)
    return Islands(*by_point, cells.member[roots], poincare, likely, crowd, longest, stages, _parts(cells, label))

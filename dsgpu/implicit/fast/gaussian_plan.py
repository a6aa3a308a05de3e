"""Which pairs of a cloud under the Gaussian kernel go by lattices, which go directly, and which are negligible.

The pairs within a large island go by its lattice. All others go directly, in blocks of two leaves of a tree, unless a
path of far heavier edges joins their ends. So a gap or an outlier costs only the pairs that lie near it.
"""

import math
from functools import cached_property

import numpy as np

from dsgpu_kernels.host.trees import ACCEPT, DROP, SPLIT_FIRST, SPLIT_SECOND
from dsgpu_kernels.points import LEAST_EXPONENT

from ...core.arrays import Array, Floats, Indices, Mask
from ...core.call import most_edges
from .block_list import BlockList, BlockRows
from .decay import gaussian
from .islands import Islands, islands_of, padded_sites
from .lattice import Lattice, Mesh
from .sampling import TreeSampler
from .tree import TooCostly, Tree, squared_gaps

FINE_ERROR = 2e-11
COARSE_ERROR = 1e-3
DROPPED = 1e-9  # of the energy of any vector, that the negligible pairs hold at most
_FINE_TAIL = 1e-9  # the same for what the windows cut off
_COARSE_TAIL = 5e-4
_LOST_DEGREE = 1e-13  # that the fine windows may cut off; no point of an island has a degree far under 0.01
_INNER_OVERLAP = 1.2  # widths, by which two windows overlap across the longest link, for an error of about 1e-3
_PATH_SLACK = 8  # a path also passes from its ends to the means of their cells

_LEAF = 32  # points of a direct block
_WIDEST_LEAF = 2.0  # widths: one block then has no weak cut inside either of its leaves
_FEWEST_POINTS = 256  # of an island with a lattice
_CLIQUE = 8  # points in an average cell, from which cells are worth a level of a preconditioner
_NODES_PER_POINT = 48  # beyond this, an island is a thread in a nearly empty box, and has few direct pairs
_SPARE_NODES = 1 << 18
_CELLS_IN_REACH = (16, 200, 2000)  # about, in each number of dimensions
# Costs, in pairs of the vectorised sweep of all pairs.
_DIRECT_COST = 8.0
_NODE_COST = 0.6  # to spread to one node of a window, and gather from it
_POINT_COST = 100.0
_SETUP_COST = 1e7
_USUAL_WIDTH = 14  # of a coarse window
_USUAL_REACH = 5.0  # of a fine one


def _lattice_cost(dimensions: int) -> float:
    return _POINT_COST + _NODE_COST * _USUAL_WIDTH**dimensions


def _all_pairs_cost(n: int) -> float:
    """Less what a plan costs before its first product."""
    return n * n / 2 - _SETUP_COST


def may_pay(n: int, dimensions: int) -> bool:
    """Before anything is known of the points."""
    return dimensions <= 3 and n > 1 and n * _POINT_COST < _all_pairs_cost(n)


def _deserve_lattices(islands: Islands, sizes: Indices, extents: Floats) -> Mask:
    dimensions = extents.shape[1]
    direct = _DIRECT_COST * np.minimum(sizes, islands.crowd * _CELLS_IN_REACH[dimensions - 1]) / 2
    nodes = Mesh.of(dimensions, FINE_ERROR, _USUAL_REACH).shapes(extents).prod(axis=1)
    is_compact = nodes <= _NODES_PER_POINT * sizes + _SPARE_NODES * sizes / sizes.sum()
    return (sizes >= _FEWEST_POINTS) & (direct > _lattice_cost(dimensions)) & is_compact


class GaussianPlan:
    """The points are in the order of the tree: island by island, and then those without a lattice."""

    def __init__(self, given: Floats, gamma: float, most_cost: float | None = None) -> None:
        """It raises `TooCostly` where a product would cost more than one by all pairs, or than `most_cost`."""
        n, self.dimensions = given.shape
        most_cost = most_cost or _all_pairs_cost(n)
        self.gamma = gamma
        islands = islands_of(given, gamma)
        low, high = np.full((2, len(islands.root), self.dimensions), [[[math.inf]], [[-math.inf]]])
        for axis, coordinates in enumerate(given.T):
            np.minimum.at(low[:, axis], islands.label, coordinates)
            np.maximum.at(high[:, axis], islands.label, coordinates)
        extents = (high - low) * math.sqrt(gamma)
        sizes = np.bincount(islands.label)
        chosen = np.flatnonzero(_deserve_lattices(islands, sizes, extents))
        number = np.full(len(sizes), len(chosen))
        number[chosen] = np.arange(len(chosen))

        tree, self.order = Tree.grown(given, group=number[islands.label], widest=_WIDEST_LEAF / math.sqrt(gamma))
        self.points = given[self.order]
        label = islands.label[self.order]
        self.on_lattices = int(sizes[chosen].sum())
        self.island = number[label[: self.on_lattices]].astype(np.int32)
        place = np.argsort(self.order)
        self.roots = place[islands.root[chosen]]
        cells = place[islands.cell[self.order]]
        self.cliques = cells if _CLIQUE * np.count_nonzero(cells == np.arange(n)) <= n else None
        self.sizes = sizes[chosen]
        self.poincare = islands.poincare[chosen]
        self.likely_poincare = islands.likely_poincare[chosen]
        self.extents = extents[chosen]
        self._low = low[chosen]
        self._longest_link = float(islands.longest_link[chosen].max(initial=0))
        # A dropped edge is so much lighter than a path between its ends, of at most n edges, and there are n^2.
        self.margin = math.log(_PATH_SLACK * float(n) ** 3 / DROPPED)

        ones = np.ones(n)
        self.sampler = TreeSampler(tree, gaussian(gamma), padded_sites(self.points), ones, ones, False)
        self.leaves = self._pruned(tree, number[label])
        room = most_cost - self.on_lattices * _lattice_cost(self.dimensions)
        self.blocks = self._direct_blocks(number[label], label, islands, room / _DIRECT_COST)
        self.cost = self.on_lattices * _lattice_cost(self.dimensions) + _DIRECT_COST * self.blocks.entries
        if self.cost > most_cost:
            raise TooCostly("too many of its pairs lie across gaps")

    def _pruned(self, tree: Tree, group: Indices) -> Tree:
        boxes = tree.boxes(self.points)
        is_wide = (boxes[:, 1] - boxes[:, 0]).max(axis=1) > _WIDEST_LEAF / math.sqrt(self.gamma)
        is_mixed = group[tree.first] != group[tree.end - 1]
        return tree.pruned(((tree.sizes > _LEAF) | is_wide | is_mixed) & (tree.child != 0))

    def _direct_blocks(self, group: Indices, label: Indices, islands: Islands, most_entries: float) -> BlockList:
        tree = self.leaves
        boxes = tree.boxes(self.points)
        sides = np.where(tree.child == 0, -1.0, (boxes[:, 1] - boxes[:, 0]).max(axis=1))
        lattice = np.where(
            (group[tree.first] == group[tree.end - 1]) & (tree.end <= self.on_lattices), group[tree.first], -1
        )
        part = np.empty((len(islands.stages), len(tree)), np.int32)
        for stage, of_island in enumerate(islands.parts.T):
            least, most = (tree.reduced(join, of_island[label]) for join in (np.minimum, np.maximum))
            part[stage] = np.where(least == most, least, -1)

        def judge(a: Indices, b: Indices) -> Array:
            exponent = self.gamma * squared_gaps(boxes, a, b)
            stage = np.searchsorted(islands.stages, exponent - self.margin, side="right") - 1
            is_negligible = (stage >= 0) & (part[stage, a] == part[stage, b]) & (part[stage, a] >= 0)
            is_on_lattice = (lattice[a] == lattice[b]) & (lattice[a] >= 0)
            verdict = np.where(sides[a] >= sides[b], SPLIT_FIRST, SPLIT_SECOND)
            verdict[(sides[a] < 0) & (sides[b] < 0)] = ACCEPT
            verdict[is_negligible | is_on_lattice | (exponent >= -LEAST_EXPONENT)] = DROP
            return verdict

        pairs = tree.blocks(judge, min(most_entries / _LEAF, most_edges()))
        owner = np.repeat(tree.leaves, tree.sizes[tree.leaves]).astype(np.int32)
        spans = np.column_stack([tree.first, tree.end])
        rows = BlockRows(
            self.sampler.table, self.sampler.sites, owner, spans, BlockRows.regions(tree.first, len(owner))
        )
        return BlockList(rows, pairs)

    def tail(self, mesh: Mesh) -> float:
        """The share of any vector's energy that the windows may cut off."""
        return mesh.loss * float((self.sizes * self.poincare).max(initial=0))

    def _lattice(self, error: float, reach: float) -> Lattice | None:
        if self.on_lattices == 0:
            return None
        positions = (self.points[: self.on_lattices] - self._low[self.island]) * math.sqrt(self.gamma)
        return Lattice(Mesh.of(self.dimensions, error, reach), positions, self.island, self.extents)

    def _reach_for(self, tail: float, lost_degree: float = math.inf) -> float:
        loss = np.minimum(tail / self.poincare, lost_degree) / self.sizes
        return Mesh.reach_for(self.dimensions, float(loss.min(initial=_COARSE_TAIL)))

    @cached_property
    def fine(self) -> Lattice | None:
        return self._lattice(FINE_ERROR, self._reach_for(_FINE_TAIL, _LOST_DEGREE))

    @cached_property
    def coarse(self) -> Lattice | None:
        return self._lattice(COARSE_ERROR, self._reach_for(_COARSE_TAIL))

    @cached_property
    def inner(self) -> Lattice | None:
        """Nothing is proved of it: a solver checks its work on the fine one."""
        return self._lattice(COARSE_ERROR, max(self._longest_link / 2, 1.0) + _INNER_OVERLAP)

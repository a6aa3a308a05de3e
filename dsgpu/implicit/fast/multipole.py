"""The matrix of a decay between all places, to a relative error in every entry, by a black-box multipole method.

A large node of the tree stands for its points by a Chebyshev grid on its box (Fong and Darve, 2009). A product is a
pass up the tree, sums over dense blocks, and a pass down. Each block is checked as it is formed.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dsgpu_kernels import places as kernels
from dsgpu_kernels.host.trees import ACCEPT, DROP, SPLIT_FIRST, check_blocks

from ...core.arrays import Array, Floats, Indices
from ...core.backend import like, namespace
from ...core.blocks import empty_block
from ...core.call import most_edges
from ...core.segments import offsets
from .block_list import BlockList, BlockRows
from .tree import Tree, squared_gaps

_MOST_BLOCKS = 40  # for each point; smooth decays need under 3
_MOST_HELD = 1000  # entries for each point
_FLOAT32_RANGE = 1e-30  # the least entry that may be held, where the nearest two places have 1
_ENTRIES_PER_EDGE = 10  # of the room that a memory limit leaves, so that held entries take a third of it


class Grade(NamedTuple):
    order: int  # of the grids, on each axis
    leaf: int  # the most points of a node without a grid
    tolerance: float  # of the check on each block
    may_hold: bool


class Chart(NamedTuple):
    """Places in the order of their tree. On the globe, the coordinates are latitude and longitude in radians."""

    tree: Tree
    coordinates: Floats  # (n, 2)
    table: Floats

    @property
    def is_globe(self) -> bool:
        return bool(self.table[0, 2])


def _factors(coordinates: Floats, is_globe: bool) -> Floats:
    """For coordinates of shape (count, 2, marks), the pairs of factors whose products are sites."""
    if is_globe:
        return np.stack([np.cos(coordinates), np.sin(coordinates)], axis=-1)
    factors = np.zeros((*coordinates.shape, 2))
    factors[:, 0, :, 0] = 1
    factors[:, 0, :, 1] = coordinates[:, 0]
    factors[:, 1, :, 0] = coordinates[:, 1]
    return factors


def sites_of(coordinates: Floats, is_globe: bool) -> Floats:
    """In shape (3, count)."""
    first, second = _factors(coordinates[:, :, None], is_globe)[:, :, 0].transpose(1, 2, 0)
    return np.stack([first[0] * second[0], first[0] * second[1], first[1]])


def _lagrange(nodes: Floats, at: Floats) -> Floats:
    """The Lagrange polynomials of the nodes, along a new last axis."""
    values = np.empty((*at.shape, len(nodes)))
    for k, node in enumerate(nodes):
        product = np.full(at.shape, 1 / np.prod(node - np.delete(nodes, k)))
        for other in np.delete(nodes, k):
            product *= at - other
        values[..., k] = product
    return values


class Sources(NamedTuple):
    """What a product needs of the masses, by row."""

    mass: Floats
    potential: Floats  # the sum of the decay times the masses, over the far blocks
    pivots: Indices  # each node's heaviest point


class Multipole:
    def __init__(self, chart: Chart, grade: Grade, least_decay: float, farthest: float = np.inf) -> None:
        """Blocks whose sites are over `farthest` apart, squared, are dropped. `least_decay` is the least of the others.

        It raises `TooCostly` if the blocks would be too many.
        """
        self.tree = tree = chart.tree.pruned(chart.tree.sizes > grade.leaf)
        self.n = len(chart.coordinates)
        self.drops_blocks = False
        chebyshev = np.cos(np.pi * (np.arange(grade.order) + 0.5) / grade.order)
        low, high = tree.boxes(chart.coordinates).transpose(1, 0, 2)
        middle, half = (low + high) / 2, (high - low) / 2
        pairs = self._checked_blocks(chart, middle, half, chebyshev, grade.tolerance, farthest)

        inner = np.flatnonzero(tree.child)
        grid = np.array(list(itertools.product(chebyshev, repeat=2)))
        coordinates = np.vstack([chart.coordinates, (middle[inner, None] + half[inner, None] * grid).reshape(-1, 2)])
        owner = np.concatenate([np.repeat(tree.leaves, tree.sizes[tree.leaves]), np.repeat(inner, len(grid))])
        grid_starts = self.n + len(grid) * offsets(tree.child > 0)
        spans = np.column_stack([tree.first, tree.end])
        spans[inner] = np.column_stack([grid_starts[inner], grid_starts[inner + 1]])
        self._levels = [(int(a), int(b - a)) for a, b in itertools.pairwise(grid_starts[tree.levels]) if b > a]
        above = tree.parent[owner]
        basis = _lagrange(chebyshev, (coordinates - middle[above]) / np.where(half > 0, half, 1.0)[above])
        self._transfers = {"cpu": (tree.child, tree.parent, basis)}
        sites = sites_of(coordinates, chart.is_globe)
        self._rows = rows = BlockRows(
            chart.table, sites, owner.astype(np.int32), spans, BlockRows.regions(tree.first, self.n)
        )

        self.entries = int(rows.counts[pairs].prod(axis=1).sum())
        has_room = self.entries <= min(_MOST_HELD * self.n, _ENTRIES_PER_EDGE * most_edges())
        self.holds_entries = grade.may_hold and has_room and least_decay > _FLOAT32_RANGE
        is_near = (tree.child[pairs] == 0).all(axis=1)
        self.near, self.far = (
            BlockList(rows, pairs[kind], holds_entries=self.holds_entries) for kind in (is_near, ~is_near)
        )

    def _checked_blocks(
        self, chart: Chart, middle: Floats, half: Floats, chebyshev: Floats, tolerance: float, farthest: float
    ) -> Indices:
        tree = self.tree
        probes = np.array([-1.0, 0.0, 1.0])
        marks = _factors(middle[:, :, None] + half[:, :, None] * np.concatenate([chebyshev, probes]), chart.is_globe)
        stretch = np.cos((abs(middle[:, 0]) - half[:, 0]).clip(0, None)) if chart.is_globe else 1.0
        radius = np.hypot(half[:, 0], stretch * half[:, 1])
        radius += (radius > 0) * 4 * np.sqrt(chart.table[0, 0])  # so that no grid comes closer than the table reaches
        balls = np.column_stack([*sites_of(middle, chart.is_globe), radius])
        sites = sites_of(chart.coordinates, chart.is_globe)
        boxes = tree.boxes(sites.T)
        settings = chart.table, sites, tree.nodes, marks, balls, _lagrange(chebyshev, probes), tolerance

        def judge(a: Indices, b: Indices) -> Array:
            are_leaves = (tree.child[a] == 0) & (tree.child[b] == 0)
            verdict = np.where(are_leaves, ACCEPT, SPLIT_FIRST)
            is_dropped = squared_gaps(boxes, a, b) > farthest
            verdict[is_dropped] = DROP
            self.drops_blocks |= bool(is_dropped.any())
            doubtful = np.flatnonzero(~are_leaves & ~is_dropped & (a != b))
            checked = np.empty(len(doubtful), np.int8)
            check_blocks(len(doubtful), a[doubtful], b[doubtful], *settings, checked)
            verdict[doubtful] = checked
            return verdict

        return tree.blocks(judge, _MOST_BLOCKS * self.n)

    def _layout(self, model: Array) -> tuple[Array, ...]:
        """Each row's node, each node's first child, parent and rows, and each row's place in the grid above it."""
        device = "cpu" if namespace(model) is np else "cuda"
        if device not in self._transfers:
            child, parent, basis = self._transfers["cpu"]
            self._transfers[device] = like(child, model), like(parent, model), like(basis, model)
        child, parent, basis = self._transfers[device]
        _, _, owner, spans = self._rows.beside(model)
        return owner, child, parent, spans, basis

    def _far_sums(self, x: Floats, centres: Floats, sources: Sources) -> tuple[Floats, Floats]:
        """The moments of all rows, and their sums over the far blocks, about their own nodes' centres."""
        owner, child, parent, spans, basis = self._layout(x)
        moments, sums = empty_block(x, 2, len(owner), x.shape[1])
        kernels.leaf_moments(self.n, owner, sources.mass, x, centres, moments)
        for first, count in reversed(self._levels):
            kernels.pass_up(count, first, owner, child, spans, basis, sources.mass, centres, moments)
        sums.fill(0)
        self.far.add_sums(False, sources.mass, centres, moments, sums)
        for first, count in [*self._levels[1:], (0, self.n if self._levels else 0)]:
            kernels.pass_down(count, first, owner, parent, spans, basis, sources.potential, centres, sums)
        return moments, sums

    def sources(self, mass: Floats, importance: Floats) -> Sources:
        """The pivots go by `importance`, which is on the host."""
        xp = namespace(mass)
        order = np.argsort(importance)
        rank = np.empty_like(order)
        rank[order] = np.arange(self.n)
        pivots = like(order[self.tree.reduced(np.maximum, rank)], mass)
        nothing = xp.zeros(len(self._rows.owner))
        rough = Sources(xp.concatenate([mass, nothing[self.n :]]), nothing, pivots)
        moments, sums = self._far_sums(xp.ones((self.n, 4)), xp.zeros((len(self.tree), 4)), rough)
        return Sources(moments[:, 0].copy(), sums[:, 0].copy(), pivots)

    def plain_sums(self, x: Floats) -> Floats:
        """`sums` with masses of 1, on the host."""
        mass = np.zeros(len(self._rows.owner))
        mass[: self.n] = 1
        return self.sums(x, Sources(mass, 0 * mass, self.tree.first), subtract=False)

    def potentials(self, sources: Sources) -> Floats:
        """`sums` of x = 1, for little more than the near blocks cost."""
        xp = namespace(sources.mass)
        sums = xp.zeros((len(sources.mass), 4))
        self.near.add_sums(False, sources.mass, xp.zeros((len(self.tree), 4)), sums + sources.mass[:, None], sums)
        return sums[: self.n, 0] + sources.potential[: self.n]

    def sums(self, x: Floats, sources: Sources, *, subtract: bool) -> Floats:
        """At each place i, the sum of f m[j] x[j] over the others, or of f m[j] (x[j] - x[i]). For 4 or 8 columns."""
        centres = x[sources.pivots] if subtract else namespace(x).zeros((len(self.tree), x.shape[1]))
        moments, sums = self._far_sums(x, centres, sources)
        sums = sums[: self.n]
        if subtract:
            kernels.leave_centres(self.n, self._layout(x)[0], sources.potential, x, centres, sums)
        self.near.add_sums(subtract, sources.mass, centres, x if subtract else moments, sums)
        return sums

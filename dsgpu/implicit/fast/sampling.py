"""Draw edges of a graph on points by a rule, in time that follows the sample's size. It runs on the host's threads."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from dsgpu_kernels.host.tree_sampling import (
    End,
    Geometry,
    add_boundaries,
    add_group_totals,
    describe_nodes,
    sample_pairs,
)
from dsgpu_kernels.launch import thread_count

from ...core.arrays import Floats, Indices, Mask
from ..matrix_free import Drawn, Rule
from .tree import Tree

_PARTS = 32  # subtrees, each of which is a task with its pairs to the later ones
_BUFFER = 1 << 17  # edges that one call of the kernel may find


class TreeSampler:
    """The arc i -> j weighs tail_mass[i] head_mass[j] f(i, j). Rules and samples are in the order of the tree."""

    def __init__(
        self, tree: Tree, table: Floats, sites: Floats, tail_mass: Floats, head_mass: Floats, directed: bool
    ) -> None:
        self.tree = tree
        self.table = table
        self.sites = sites
        self.masses = tail_mass, head_mass
        self.directed = directed
        self.n = len(tail_mass)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.table, self.sites, self.tree.nodes, self.tree.boxes(self.sites.T))

    def _ends(self, term: Floats, points: Floats, labels: Indices) -> list[End]:
        """For the tails and for the heads, from arrays over the lift."""
        ends = []
        count = len(self.tree)
        for side, mass in enumerate(self.masses):
            own = [np.ascontiguousarray(array[side * self.n : (side + 1) * self.n]) for array in (term, points, labels)]
            by_node = np.zeros((count, 4)), np.zeros((count, points.shape[1])), np.zeros((count, 3), np.int32)
            describe_nodes(count, self.tree.nodes, mass, *own, *by_node)
            ends.append(End(mass, own[0], own[1], own[2], *by_node))
        return ends

    def _labels(self, apart: Indices | None, together: Indices | None = None, group: Indices | None = None) -> Indices:
        labels = np.zeros((2 * self.n, 3), np.int32)
        labels[:, 0] = np.arange(2 * self.n) // self.n if apart is None else apart
        labels[:, 1] = 0 if together is None else together
        labels[:, 2] = 0 if group is None else np.tile(group, 2)
        return labels

    def _stack(self, pairs: int) -> Indices:
        return np.empty((pairs + 4 * len(self.tree.levels), 2), np.int32)

    def _task(
        self, ends: list[End], boost: Floats, only_certain: bool, seed: int, nodes: Indices, most: float
    ) -> list[Drawn]:
        """The pairs from the first of the nodes to all of them. It stops once it has more than `most`."""
        stack = self._stack(len(nodes))
        stack[: len(nodes), 0] = nodes[0]
        stack[: len(nodes), 1] = nodes
        state = np.array([len(nodes), 0])
        pairs, weights, certain = np.empty((_BUFFER, 2), np.int32), np.empty(_BUFFER), np.empty(_BUFFER, bool)
        found = []
        while state[0] and most >= 0:
            count = sample_pairs(
                self._geometry, *ends, boost, only_certain, seed, stack, state, pairs, weights, certain
            )
            found.append(Drawn(pairs[:, 0], pairs[:, 1], weights, certain).take(np.arange(count)))
            most -= count
        return found

    def _sampled(
        self, ends: list[End], boost: Floats, only_certain: bool, seed: int, most: float
    ) -> list[Drawn] | None:
        """None if there would be more than `most` edges."""
        tree = self.tree
        is_top = tree.sizes[tree.parent] > self.n // _PARTS
        parts = np.flatnonzero(is_top & ((tree.sizes <= self.n // _PARTS) | (tree.child == 0)))
        parts = parts[np.argsort(tree.first[parts])]
        found: list[Drawn] = []

        def work(number: int) -> None:
            is_backward, start = divmod(number, len(parts))
            room = most - sum(len(part.src) for task in tasks for part in task)
            own_seed = hash((seed, number)) % 2**62
            if is_backward:
                drawn = self._task(ends[::-1], boost.T.copy(), only_certain, own_seed, parts[start:], room)
                tasks[number] = [part._replace(src=part.dst, dst=part.src) for part in drawn]
            else:
                tasks[number] = self._task(ends, boost, only_certain, own_seed, parts[start:], room)

        tasks = [found] * (len(parts) * (2 if self.directed else 1))
        with ThreadPoolExecutor(thread_count(), "dsgpu-draw") as pool:
            list(pool.map(work, range(len(tasks))))
        found = [part for task in tasks for part in task]
        return found if sum(len(part.src) for part in found) <= most else None

    def draw(self, rule: Rule, rate: float, seed: int, most: float) -> Drawn | None:
        """None if there would be more than `most` edges. With a boost, no leaf of the tree may have two groups."""
        group, boost = rule.boost or (None, np.zeros((1, 1)))
        depth = 1 if rule.levels is None else rule.levels.depth
        terms = rule.degree_term.reshape(2, depth, self.n)
        points = rule.points.reshape(2, depth, self.n, rule.points.shape[1])
        apart = rule.label
        found: list[Drawn] = []
        for level in range(depth):
            together = None if rule.levels is None else np.concatenate([side[:, level] for side in rule.levels])
            scaled = (points[:, level] * math.sqrt(rate)).reshape(2 * self.n, points.shape[-1])
            with np.errstate(over="ignore"):
                ends = self._ends((rate * terms[:, level]).ravel(), scaled, self._labels(apart, together, group))
            drawn = self._sampled(ends, rate * boost, False, hash((seed, level)), most)
            if drawn is None:
                return None
            most -= sum(len(part.src) for part in drawn)
            found += drawn
            apart = together
        return Drawn.joined(found)

    def heavier_than(self, least: float, most: float = math.inf, label: Indices | None = None) -> Drawn | None:
        """The edges of at least this weight, between different labels. None if there are more than `most`."""
        labels = self._labels(None if label is None else np.tile(label, 2))
        ends = self._ends(np.zeros(2 * self.n), np.zeros((2 * self.n, 0)), labels)
        found = self._sampled(ends, np.full((1, 1), 1 / least), True, 0, most)
        return None if found is None else Drawn.joined(found)

    def boundaries(self, label: Indices) -> Floats:
        """For each label of the lift, about the weight of the arcs that join it to others."""
        tails, heads = self._ends(np.zeros(2 * self.n), np.zeros((2 * self.n, 0)), self._labels(label))
        totals = np.zeros(int(label.max()) + 1)
        for first, second in ((tails, heads), (heads, tails)):
            add_boundaries(self._geometry, first, second, self._stack(1), totals)
        return totals

    def by_groups(self, group: Indices) -> tuple["TreeSampler", Indices]:
        """On a tree whose leaves have one group each, and the order of the vertices in that."""
        tree, order = Tree.grown(self.sites.T, group=group)
        tail_mass, head_mass = (mass[order] for mass in self.masses)
        sites = np.ascontiguousarray(self.sites[:, order])
        return TreeSampler(tree, self.table, sites, tail_mass, head_mass, self.directed), order

    def group_totals(self, group: Indices, is_wanted: Mask) -> Floats:
        """Of an undirected graph, on and above the diagonal. It is quick for groups that lie far apart."""
        sampler, order = self.by_groups(group)
        labels = self._labels(None, None, group[order])
        ends = sampler._ends(np.zeros(2 * self.n), np.zeros((2 * self.n, 0)), labels)[0]
        totals = np.zeros(is_wanted.shape)
        add_group_totals(sampler._geometry, ends, sampler._stack(1), is_wanted, totals)
        return totals

"""Laplacians of any range of weights, in the hierarchical basis of their scales.

A vertex's coordinate is its potential less that of the leader under which it first comes. Each component's last leader
is its ground, and its coordinate stays 0. In these coordinates a Laplacian is about as well conditioned as that of an
ordinary graph, and nothing cancels. `core.scales` has the levels and their copies of the vertices.
"""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.blocks import empty_block
from ...core.levels import Levels
from ...core.progress import log_route
from ...core.rows import Csr
from ...core.scales import cluster_sums, leaders_by_level
from ...core.segments import offsets
from .cliques import cycle_for
from .multigrid import SparseLaplacian


class HierarchicalBasis:
    def __init__(self, graph: Adjacency, rank: Floats | None = None, cliques: Indices | None = None) -> None:
        """`rank` chooses the leaders. The graph's `cliques` lie within the first level."""
        log_route("hierarchical basis")
        xp = self._xp = graph.xp
        n = graph.n
        leaders = leaders_by_level(graph, rank)
        self.levels = Levels(leaders, leaders)
        self.layered = graph.layered(self.levels)
        self._after = leaders.T.ravel()  # for each copy, its leader at its own level
        self._before = xp.concatenate([xp.arange(n, dtype=np.int32), self._after[:-n]])  # and at the one before
        is_taken_in = self._before != self._after
        taken_in = self._before[is_taken_in]
        self._steps = Csr(offsets(is_taken_in), taken_in, xp.ones(len(taken_in)), n)
        self._sums = self._steps.transposed()
        self._build_blocks(cliques)

    def _build_blocks(self, cliques: Indices | None) -> None:
        """The diagonal block of each level is a Laplacian on the clusters before it, grounded at their leader's."""
        xp = self._xp
        layered = self.layered.as_undirected(0.5)
        leaders = self.levels.tails
        n, count = leaders.shape
        first = xp.repeat(xp.arange(count, dtype=np.int32) * np.int32(n), n)
        cluster = first + self._before
        ground = first + self._after
        own = xp.flatnonzero((cluster == xp.arange(count * n)) & (cluster != ground))  # a copy for each coordinate
        later = xp.zeros((count, n))
        later[:-1] = layered.degree.reshape(count, n)[1:]
        leaving = cluster_sums(leaders, later).ravel()[own]  # by the edges of later levels
        is_used = xp.zeros(count * n, bool)
        is_used[own] = True
        is_used[ground[own]] = True
        numbers = offsets(is_used)
        size = int(numbers[-1])
        node: Indices = numbers[:-1].astype(np.int32)
        src = node[xp.concatenate([cluster[layered.src], own])]
        dst = node[xp.concatenate([cluster[layered.dst], ground[own]])]
        blocks = Adjacency.from_edges(src, dst, xp.concatenate([layered.weight, leaving]), size, False)
        coordinate = self._before[own]
        signs = xp.concatenate([xp.ones(len(own)), -xp.ones(len(own))])
        nodes = node[xp.concatenate([own, ground[own]])]
        self._to_nodes = Csr.from_entries(nodes, xp.concatenate([coordinate, coordinate]), signs, size, n)
        self._from_nodes = self._to_nodes.transposed()
        if cliques is not None:  # no two clusters may share one
            at_first = cliques.astype(np.int64) * n + leaders[:, 0]
            cliques = xp.concatenate([at_first, -xp.arange(n, count * n)])[is_used]
        self._cycle = cycle_for(SparseLaplacian(blocks.outgoing, symmetric=True), cliques)
        self.diagonal: Floats = xp.zeros(n)  # of the Laplacian, in these coordinates
        self.diagonal[coordinate] = blocks.degree[node[own]]
        self.equivalence = self._cycle.equivalence

    def _by_level(self, block: Floats) -> Floats:
        return block.reshape(self.levels.depth, -1, block.shape[1])

    def steps(self, z: Floats) -> Floats:
        """At each copy, what its level adds to the vertex's potential."""
        return self._steps.apply(z)

    def potentials(self, z: Floats) -> Floats:
        """At each copy, the vertex's potential less its leader's. The last level has the potentials themselves."""
        copies = self.steps(z)
        by_level = self._by_level(copies)
        for level in range(1, len(by_level)):
            by_level[level] += by_level[level - 1]
        return copies

    def from_steps(self, currents: Floats) -> Floats:
        """The transpose of `steps`."""
        return self._sums.apply(currents)

    def currents(self, at_copies: Floats) -> Floats:
        """The transpose of `potentials`."""
        onward = empty_block(at_copies, *at_copies.shape)
        onward[:] = at_copies
        by_level = self._by_level(onward)
        for level in reversed(range(len(by_level) - 1)):
            by_level[level] += by_level[level + 1]
        return self.from_steps(onward)

    def product(self, z: Floats) -> Floats:
        """With the graph's own Laplacian, which must be undirected."""
        return self.currents(self.layered.laplacian_products(self.potentials(z))[0])

    def precondition(self, residual: Floats, out: Floats | None = None) -> Floats:
        """Block Jacobi, with a multigrid cycle for the blocks. Its inverse is at most `equivalence` times
        `diagonal`."""
        return self._from_nodes.apply(self._cycle.relax(self._to_nodes.apply(residual)), out=out)

"""The coordinates in which a grounded system is solved: residuals from the graph, and a cycle from its model.

Both kinds have a row for each vertex of a chain: the free vertices, and last a ground, which stands for all the others
and whose coordinate stays 0.
"""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency, exact_shifts
from ..core.arrays import Floats, Indices
from ..core.components import Components
from ..core.operator import GraphOperator, padded_products
from ..core.scales import Levels
from ..errors import ConvergenceError
from ..implicit.matrix_free import MatrixFree
from ..linalg.conditioning import condition, weak_cut
from ..linalg.eulerian import eulerian_scale
from ..linalg.preconditioners.hierarchical_basis import HierarchicalBasis
from ..linalg.preconditioners.multigrid import SparseLaplacian, multigrid

_SCALE_RTOL = 1e-6  # a cycle needs its chain to be only nearly Eulerian
_STIFFEST = 1e24  # beyond this, the rounding of a residual hides what crosses a cut; see `conditioning`
_PLAIN_SUMS = 1e7  # the condition up to which a net flow may be the difference of two sums


class Side(Enum):
    """Which Laplacian a digraph stands for."""

    OUT = auto()  # D_out - A, for what a walk will meet
    IN = auto()  # D_out - A^T, for where it will be
    BOTH = auto()  # that of (A + A^T) / 2


class Grounding(NamedTuple):
    free: Indices
    node: Indices  # each vertex's row in the chain
    shift: Floats  # a column


class Residual(NamedTuple):
    at_vertices: Floats
    in_coordinates: Floats


def chain_scale(chain: Adjacency) -> Floats:
    xp = chain.xp
    scale = eulerian_scale(chain, Components(xp.zeros(chain.n, np.int32), 1, xp.ones(chain.n)), _SCALE_RTOL)
    return scale / scale.max()


def _symmetric_product(graph: GraphOperator, x: Floats) -> Floats:
    out, into = padded_products(graph, x)
    return (out + into) / 2 if graph.directed else out


class Coordinates(ABC):
    diagonal: Floats
    condition: float

    @abstractmethod
    def values(self, z: Floats) -> Floats:
        """At the chain's vertices."""

    @abstractmethod
    def currents(self, b: Floats) -> Floats:
        """A right-hand side, from one at the graph's vertices."""

    @abstractmethod
    def product(self, z: Floats) -> Floats:
        """With the model's matrix."""

    @abstractmethod
    def precondition(self, residual: Floats) -> Floats:
        """A fixed linear map that roughly inverts `product`."""

    @abstractmethod
    def residual(self, z: Floats, b: Floats, fixed: Floats) -> Residual:
        """In the graph itself, where the vertices that are not free are at `fixed`. It takes one sweep."""


class VertexCoordinates(Coordinates):
    """The values themselves. A directed chain is scaled to be Eulerian: by its equations, or for IN by its unknowns."""

    def __init__(self, graph: Adjacency | MatrixFree, chain: Adjacency, grounding: Grounding, side: Side) -> None:
        xp = graph.xp
        self._graph = graph
        self._grounding = grounding
        self._side = side
        self._scale = (chain_scale(chain) if chain.directed else xp.ones(chain.n))[:, None]
        flows = chain.rows.scaled(by_row=self._scale[:, 0]) if chain.directed else chain.outgoing
        self._operator = SparseLaplacian(flows.transposed() if side is Side.IN else flows, not chain.directed)
        self._cycle = multigrid(self._operator)
        self.diagonal = self._operator.diagonal
        whole = Components(xp.zeros(chain.n, np.int32), 1, self.diagonal)
        self.condition = condition(self._cycle, whole, self.diagonal)
        if not self.condition <= _STIFFEST:
            raise ConvergenceError(weak_cut(self.condition))

    def values(self, z: Floats) -> Floats:
        return self._scale * z if self._side is Side.IN else z

    def currents(self, b: Floats) -> Floats:
        currents: Floats = self._graph.xp.zeros((len(self._scale), b.shape[1]))
        currents[:-1] = b[self._grounding.free]
        return self._scale * currents if self._side is Side.OUT else currents

    def product(self, z: Floats) -> Floats:
        image = -self._operator.residual(0 * z, z) if self._side is Side.IN else self._operator.product(z)
        image[-1] = 0
        return image

    def precondition(self, residual: Floats) -> Floats:
        closed = residual.copy()
        closed[-1] = -residual[:-1].sum(axis=0)
        potentials = self._cycle.relax(closed)
        return potentials - potentials[-1]

    def _net_flow(self, x: Floats) -> Floats:
        """Across a weak cut, each arc's flow must count for exactly the same at both of its ends."""
        graph = self._graph
        if self.condition <= _PLAIN_SUMS or x.shape[1] > 1:
            return graph.out_degree[:, None] * x - graph.products(x)[1]
        shift = exact_shifts(graph.out_degree * abs(x[:, 0]))
        listed = graph.edge_by_edge() if isinstance(graph, MatrixFree) else graph
        sums = listed.scaled(x[:, 0].copy(), graph.xp.ones(graph.n)).split_degrees(shift, shift)
        assert sums is not None
        return (sums[0] - sums[1]).sum(axis=0)[:, None]

    def residual(self, z: Floats, b: Floats, fixed: Floats) -> Residual:
        x = fixed + self.values(z)[self._grounding.node]
        match self._side:
            case Side.OUT:
                image = padded_products(self._graph, x)[0]
            case Side.IN:
                image = self._net_flow(x)
            case Side.BOTH:
                image = _symmetric_product(self._graph, x)
        residual = b - image - self._grounding.shift * x
        return Residual(residual, self.currents(residual))


class TreeCoordinates(Coordinates):
    """The hierarchical basis, for an undirected chain with cuts of any weight."""

    condition = np.inf  # of the vertices' own potentials

    def __init__(self, graph: Adjacency | MatrixFree, chain: Adjacency, grounding: Grounding) -> None:
        self._xp = graph.xp
        self._grounding = grounding
        rank = chain.degree.copy()
        rank[-1] = np.inf  # the ground leads every cluster that it is in
        self._basis = HierarchicalBasis(chain, rank)
        self._depth = self._basis.levels.depth
        leaders = self._basis.levels.tails[grounding.node]
        self._layered = graph.layered(Levels(leaders, leaders))
        self.diagonal = self._basis.diagonal

    def _copies(self, z: Floats) -> Floats:
        return self._basis.potentials(z).reshape(self._depth, *z.shape)

    def _from_copies(self, at_copies: Floats) -> Floats:
        """From currents at the last few levels' copies of the graph's vertices."""
        currents = self._xp.zeros((self._depth, len(self.diagonal), at_copies.shape[2]))
        currents[-len(at_copies) :, :-1] = at_copies[:, self._grounding.free]
        return self._basis.currents(currents.reshape(-1, at_copies.shape[2]))

    def values(self, z: Floats) -> Floats:
        return self._copies(z)[-1].copy()

    def currents(self, b: Floats) -> Floats:
        return self._from_copies(b[None])

    def product(self, z: Floats) -> Floats:
        return self._basis.product(z)

    def precondition(self, residual: Floats) -> Floats:
        return self._basis.precondition(residual)

    def residual(self, z: Floats, b: Floats, fixed: Floats) -> Residual:
        copies = fixed + self._copies(z)[:, self._grounding.node]
        residual = -_symmetric_product(self._layered, copies.reshape(-1, z.shape[1])).reshape(copies.shape)
        residual[-1] += b - self._grounding.shift * copies[-1]
        return Residual(residual.sum(axis=0), self._from_copies(residual))

"""The coordinates in which a cycle solves a Dirichlet problem.

Both kinds have a row for each vertex of a chain: the free vertices, and last a ground, which stands for all the others
and whose coordinate stays 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices
from ..core.components import Components
from ..core.levels import Levels
from ..core.operator import GraphOperator
from ..core.rows import Csr
from ..core.segments import offsets
from ..linalg.conditioning import condition
from ..linalg.preconditioners.grounded import with_ground
from ..linalg.preconditioners.hierarchical_basis import HierarchicalBasis
from ..linalg.preconditioners.multigrid import Level, SparseLaplacian
from .problem import Defect, Problem, Side

_PLAIN_SUMS = 1e7  # the condition estimate up to which a net flow may be the difference of two sums


def chain_of(problem: Problem, sample: Adjacency) -> Csr:
    """The sample's rows with its fixed vertices merged into the ground. In a digraph, walks start again from there."""
    xp = problem.xp
    free = problem.free
    inner = sample.as_directed()
    leak = returning = problem.leak(sample)
    if sample.directed and problem.restart is not None:
        restart = xp.where(problem.restart, 1.0 if problem.null is None else problem.null, 0.0)
        returning = sample.incoming.multiply(restart)[free]
    elif sample.directed:
        returning = xp.full(len(free), float(leak.max()))
    return with_ground((inner if len(free) == inner.n else inner.induced(free)).rows, leak, returning)


class Coordinates(ABC):
    diagonal: Floats
    condition: float

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._xp = problem.xp
        self._node = self._xp.where(problem.is_fixed, len(problem.free), offsets(~problem.is_fixed)[:-1])

    @abstractmethod
    def values(self, z: Floats) -> Floats:
        """At the graph's vertices."""

    @abstractmethod
    def currents(self, b: Floats) -> Floats:
        """A right-hand side, from one at the graph's vertices."""

    @abstractmethod
    def product(self, z: Floats) -> Floats:
        """With the chain's matrix."""

    @abstractmethod
    def precondition(self, residual: Floats) -> Floats:
        """A fixed linear map that roughly inverts `product`."""

    @abstractmethod
    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        """In the graph itself."""

    def product_by(self, operator: GraphOperator, z: Floats) -> Floats:
        """With an approximation of the graph, in place of the chain."""
        x = self.values(z)
        return self.currents(self._problem.laplacian(x, operator) + self._problem.shift[:, None] * x)


class VertexCoordinates(Coordinates):
    """The values themselves. A directed chain is scaled to be Eulerian: by its equations, or for IN by its unknowns."""

    def __init__(
        self, problem: Problem, chain: Csr, scale: Floats | None, cycle: Callable[[SparseLaplacian], Level]
    ) -> None:
        super().__init__(problem)
        self._scale = 1.0 if scale is None else scale[:, None]
        flows = chain if scale is None else chain.scaled(by_row=scale)
        self._laplacian = SparseLaplacian(flows.transposed() if problem.side is Side.IN else flows, scale is None)
        self._cycle = cycle(self._laplacian)
        self.diagonal = self._laplacian.diagonal
        self.condition = condition(self._cycle, Components.one(self.diagonal), self.diagonal)

    def values(self, z: Floats) -> Floats:
        return (self._scale * z if self._problem.side is Side.IN else z)[self._node]

    def currents(self, b: Floats) -> Floats:
        currents: Floats = self._xp.zeros((len(self.diagonal), b.shape[1]))
        currents[:-1] = b[self._problem.free]
        return self._scale * currents if self._problem.side is Side.OUT else currents

    def product(self, z: Floats) -> Floats:
        image = self._laplacian.product(z) if self._problem.side is Side.IN else self._laplacian.rows.differences(z)
        image[-1] = 0
        return image

    def precondition(self, residual: Floats) -> Floats:
        closed = residual.copy()
        closed[-1] = -residual[:-1].sum(axis=0)
        potentials = self._cycle.relax(closed)
        potentials -= potentials[-1].copy()
        return potentials

    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        residual = b - self._problem.image(boundary + self.values(z), carefully=self.condition > _PLAIN_SUMS)
        return Defect(residual, self.currents(residual))


class HierarchicalCoordinates(Coordinates):
    """The hierarchical basis, for an undirected chain with cuts of any weight."""

    condition = np.inf  # of the vertices' own potentials

    def __init__(self, problem: Problem, chain: Csr, cliques: Indices | None) -> None:
        super().__init__(problem)
        rank = chain.row_sums()
        rank[-1] = np.inf  # the ground leads every cluster that it is in
        self._basis = HierarchicalBasis(Adjacency(chain.triangle(upper=True), False), rank, cliques)
        self._depth = self._basis.levels.depth
        leaders = self._basis.levels.tails[self._node]
        self._layered = problem.graph.layered(Levels(leaders, leaders))
        self.diagonal = self._basis.diagonal

    def _copies(self, z: Floats) -> Floats:
        return self._basis.potentials(z).reshape(self._depth, *z.shape)

    def _from_copies(self, at_copies: Floats) -> Floats:
        """From currents at the last few levels' copies of the graph's vertices."""
        currents = self._xp.zeros((self._depth, len(self.diagonal), at_copies.shape[2]))
        currents[-len(at_copies) :, :-1] = at_copies[:, self._problem.free]
        return self._basis.currents(currents.reshape(-1, at_copies.shape[2]))

    def values(self, z: Floats) -> Floats:
        return self._copies(z)[-1][self._node]

    def currents(self, b: Floats) -> Floats:
        return self._from_copies(b[None])

    def product(self, z: Floats) -> Floats:
        return self._basis.product(z)

    def product_by(self, operator: GraphOperator, z: Floats) -> Floats:
        return self.product(z)  # the vertices' own potentials would lose the weak cuts

    def precondition(self, residual: Floats) -> Floats:
        return self._basis.precondition(residual)

    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        problem = self._problem
        problem.products += 1
        copies = boundary + self._copies(z)[:, self._node]
        residual = -problem.laplacian(copies.reshape(-1, z.shape[1]), self._layered).reshape(copies.shape)
        residual[-1] += b - problem.shift[:, None] * copies[-1]
        return Defect(residual.sum(axis=0) * ~problem.is_fixed[:, None], self._from_copies(residual))

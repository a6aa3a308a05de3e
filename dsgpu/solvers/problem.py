"""A Dirichlet problem, and the interface of whatever corrects its iterates."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency, exact_shifts
from ..core.arrays import Floats, Indices, Mask
from ..core.operator import GraphOperator, padded_products
from ..errors import ConvergenceError
from .stopping import Standing, Stop
from .support import Support


class OutOfRange(ConvergenceError):
    """The answer lies beyond float64, so no other approach is worth trying."""


class Side(Enum):
    """Which Laplacian a digraph stands for."""

    OUT = auto()  # D_out - A, for what a walk will meet
    IN = auto()  # D_out - A^T, for where it will be
    BOTH = auto()  # that of (A + A^T) / 2


class Problem:
    """(L + diag(shift)) x = b at the free vertices, each of which has a path to a fixed vertex or a shift.

    A digraph's cycles need it scaled to be Eulerian. `null` is that scale, if the caller knows it. Otherwise walks that
    are absorbed start again anywhere, or from the fixed vertices marked in `restart`, which must reach all free ones.
    """

    def __init__(
        self, support: Support, is_fixed: Mask, shift: Floats, side: Side, null: Floats | None, restart: Mask | None
    ) -> None:
        self.support = support
        self.graph = support.graph
        self.xp = support.xp
        self.is_fixed = is_fixed
        self.shift = shift
        self.side = side if self.graph.directed else Side.BOTH
        self.null = null
        self.restart = restart
        self.products = 0  # with the graph, so far

    @cached_property
    def free(self) -> Indices:
        return self.xp.flatnonzero(~self.is_fixed)

    @cached_property
    def diagonal(self) -> Floats:
        """As a column."""
        return ((self.graph.degree if self.side is Side.BOTH else self.graph.out_degree) + self.shift)[:, None]

    def leak(self, graph: Adjacency) -> Floats:
        """The diagonal excess at the free vertices: the shift, and the weight of the arcs to fixed ones."""
        return (graph.outgoing.multiply(self.is_fixed.astype(np.float64)) + self.shift)[self.free]

    def laplacian(self, x: Floats, operator: GraphOperator) -> Floats:
        """Without the shift."""
        if self.side is Side.IN:
            return operator.out_degree[:, None] * x - operator.product(x, transposed=True)
        if self.side is Side.BOTH and operator.directed:
            out, into = padded_products(operator, x)
            return (out + into) / 2
        return operator.differences(x)

    def _net_flow(self, x: Floats) -> Floats:
        """Across a weak cut, each arc's flow must count for exactly the same at both of its ends."""
        graph = self.graph
        shift = exact_shifts(graph.out_degree * abs(x))
        sums = graph.edge_by_edge().scaled(x.copy(), self.xp.ones(graph.n)).split_degrees(shift, shift)
        assert sums is not None
        return (sums[0] - sums[1]).sum(axis=0)

    def image(self, x: Floats, *, carefully: bool = False) -> Floats:
        """(L + diag(shift)) x at the free vertices, and 0 at the others."""
        self.products += 1
        if carefully and self.side is Side.IN and x.shape[1] == 1:
            image = self._net_flow(x[:, 0])[:, None]
        else:
            image = self.laplacian(x, self.graph)
        if self._has_shift:
            image += self.shift[:, None] * x
        image[self._fixed] = 0
        return image

    @cached_property
    def _fixed(self) -> Indices:
        return self.xp.flatnonzero(self.is_fixed)

    @cached_property
    def _has_shift(self) -> bool:
        return bool(self.shift.any())


class Defect(NamedTuple):
    """A residual."""

    at_vertices: Floats
    in_coordinates: Floats


class Correction(NamedTuple):
    step: Floats  # in coordinates
    leftover: float  # the share of the error that it claims to leave; 1 if it is no more than an estimate of the error


class Corrector(ABC):
    """Turns a residual into a correction. It has coordinates of its own, which by default are the values themselves."""

    is_exact = False  # whether its first correction is the answer
    estimates_error = True  # whether a correction is about as large as the error

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    @abstractmethod
    def condition(self) -> float:
        """About how many times over the rounding of b can show in x."""

    @abstractmethod
    def correction(self, defect: Floats, z: Floats, stop: Stop, reduction: float) -> Correction:
        """For a residual in coordinates, which should fall by `reduction` if that is within its reach."""

    def values(self, z: Floats) -> Floats:
        """At the vertices, with 0 at the fixed ones."""
        return z

    def currents(self, b: Floats) -> Floats:
        """A right-hand side in coordinates. It has the shape that they have."""
        return b

    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        """It takes one product with the graph."""
        residual = b - self.problem.image(boundary + self.values(z))
        return Defect(residual, self.currents(residual))

    def assessed(self, standing: Standing, stop: Stop) -> Standing:
        """With whatever more it knows of the error."""
        return standing

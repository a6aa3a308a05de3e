"""The one way to open a graph argument: in memory, implicit, or a large dense array, which is used where it lies."""

from functools import cached_property
from typing import Any

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..graph import Graph, adjacency_of, as_graph
from .graph import ImplicitGraph, matrix_free_of
from .kinds.matrix import dense_source
from .matrix_free import MatrixFree


class OpenGraph:
    """`owner` has the vertices and their labels. Nothing else is computed until it is asked for.

    The operator's weights are the user's over `unit`, a power of two that keeps their sums within float64.
    """

    def __init__(self, owner: Graph | ImplicitGraph, *, has_rates: bool = False) -> None:
        self.owner = owner
        self.n = owner.n
        self.anchor = owner._anchor
        self.has_rates = has_rates  # whether the weights are those of a continuous-time chain

    @cached_property
    def _scaled(self) -> tuple[Adjacency | MatrixFree, float]:
        source = matrix_free_of(self.owner)
        return adjacency_of(self.owner).normalised() if source is None else (source, source.unit)

    @property
    def operator(self) -> Adjacency | MatrixFree:
        return self._scaled[0]

    @property
    def unit(self) -> float:
        return self._scaled[1]

    @cached_property
    def loops(self) -> Floats:
        """Each vertex's self-loop, in the operator's unit."""
        source = matrix_free_of(self.owner)
        return self.from_user(adjacency_of(self.owner).loop_weights() if source is None else source.survey.loops)

    def from_user(self, weights: Floats) -> Floats:
        """Weights, shifts or currents in the operator's unit. It also takes resistances back to the user's."""
        return weights / self.unit

    def to_user(self, weights: Floats) -> Floats:
        return weights * self.unit

    @property
    def holding(self) -> Floats:
        """Each vertex's out-degree, times how long a walk stays there on a visit: in steps, or in the rates' unit."""
        if self.has_rates:
            return self.from_user(self.operator.xp.ones(self.n))
        return self.operator.out_degree + self.loops


def open_graph(g: Any, *, outlives_call: bool = False) -> OpenGraph:
    """What `outlives_call` takes a copy of a dense array, which its owner is then free to change."""
    if isinstance(g, ImplicitGraph):
        return OpenGraph(g)
    dense = dense_source(g, copy=outlives_call)
    return OpenGraph(ImplicitGraph(dense) if dense else as_graph(g))

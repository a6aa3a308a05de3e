"""A graph, and a model of it: a sparsifier in memory, which preconditions its solves and suggests its structure.

Nothing is taken on the model's word. Whatever it suggests is checked by a sweep of the graph, so it needs no
certificate.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Mask
from ..core.backend import like, to_host
from ..core.call import most_edges
from ..core.components import Components, strong_components, weak_components
from ..core.rows import Csr
from ..errors import ConvergenceError, InputError
from ..implicit.graph import sweepable
from ..implicit.matrix_free import MatrixFree
from ..linalg.elimination import DENSE_STATES
from ..linalg.eulerian import LARGEST_HINT, irreducible_parts
from ..sparsifiers.fit.sinkhorn import sinkhorn
from ..sparsifiers.out_of_core.summary import rough_sparsifier

T = TypeVar("T")

_RATE = 48.0  # edges a vertex: the error is then about 0.2, and each sweep gains about a digit
_MOST_RESCALING = 3.0  # of an edge: a fit that needs more has run away, and the sample is better as it is
_TRACE = 0.01  # of an earlier model's weights, that a later one takes on if it needs them to hold together


def _reaching(incoming: Csr, goal: Mask) -> Mask:
    """Mark the vertices with a path to the goal. On the host."""
    from scipy.sparse.csgraph import breadth_first_order

    n = incoming.height
    indices = np.concatenate([incoming.indices, np.flatnonzero(goal).astype(np.int32)])
    with_start = Csr(np.append(incoming.indptr, len(indices)), indices, np.ones(len(indices)), n + 1)
    reached = np.zeros(n + 1, bool)
    reached[breadth_first_order(with_start.to_scipy(), n, return_predecessors=False)] = True
    return reached[:n]


def _sample(graph: Adjacency | MatrixFree, rng: np.random.Generator) -> Adjacency:
    """With about the graph's own degrees, which takes out half of a sample's error."""
    sample = rough_sparsifier(graph, rng, _RATE)
    if sample is graph or sample.m == 0:
        return sample
    with np.errstate(all="ignore"):
        tails, heads, _ = sinkhorn(sample, graph.out_degree, graph.in_degree)
        fitted = sample.rows.scaled(tails, heads).data
        is_sound = float(abs(graph.xp.log(fitted / sample.weight)).max()) < np.log(_MOST_RESCALING)
    return sample.with_weight(fitted) if is_sound else sample


class Model:
    """`sample` has the components of `graph`. It gains arcs as sweeps show paths that it lacks."""

    def __init__(self, graph: Adjacency | MatrixFree, sample: Adjacency, rng: np.random.Generator) -> None:
        self.graph = graph
        self.sample = sample
        self._rng = rng

    @staticmethod
    def of(graph: Adjacency | MatrixFree, rng: np.random.Generator) -> "Model":
        if isinstance(graph, MatrixFree) and (graph.m <= _RATE * graph.sides * graph.n or graph.is_too_wide):
            graph = graph.whole()
        return Model(graph, _sample(graph, rng), rng)

    @staticmethod
    def held(graph: Adjacency) -> "Model":
        return Model(graph, graph, np.random.default_rng(0))

    @property
    def is_exact(self) -> bool:
        return self.sample is self.graph

    def or_held(self, task: Callable[["Model"], T]) -> T:
        """Where iteration fails on a graph that is small enough to be eliminated, the task gets that graph whole."""
        try:
            return task(self)
        except ConvergenceError:
            graph = self.graph
            if self.is_exact or (isinstance(graph, MatrixFree) and graph.m > min(DENSE_STATES**2, most_edges())):
                raise
        return task(Model.held(self.graph.whole()))

    def _scaled_sample(self, by_row: Floats, by_column: Floats) -> Adjacency:
        scaled = self.graph.scaled(by_row, by_column)
        sample = _sample(scaled, self._rng)
        return sample.with_weight(sample.weight * scaled.unit) if isinstance(scaled, MatrixFree) else sample

    def reaching(self, goal: Mask, blocked: Mask | None = None, *, backward: bool = False) -> Mask:
        """The vertices with a path to the goal, or `backward` from it. No path starts at or passes a blocked vertex."""
        xp = self.graph.xp
        is_open = xp.ones(self.graph.n, bool) if blocked is None else ~blocked
        reached = goal
        while True:
            arcs = (self.sample.outgoing if backward else self.sample.incoming).to("cpu")
            if blocked is not None:
                arcs = arcs.take(np.flatnonzero(to_host(is_open)[arcs.indices]))
            reached = like(_reaching(arcs, to_host(reached)), goal)
            outside = is_open & ~reached
            if self.is_exact or not bool(reached.any() & outside.any()):
                return reached
            indicator = reached.astype(np.float64)
            missed = outside & (self.graph.products(indicator[:, None])[backward][:, 0] > 0)
            if not bool(missed.any()):
                return reached
            if self.graph.directed:
                ends = (indicator, missed.astype(np.float64)) if backward else (missed.astype(np.float64), indicator)
                self.sample = self.sample.plus(self._scaled_sample(*ends))
            reached = reached | missed

    def components(self) -> Components:
        return Components(*weak_components(self.sample.rows), self.graph.xp.ones(self.graph.n))

    def roots(self, parts: Components) -> Mask:
        """A heavy vertex of each part."""
        is_root: Mask = self.graph.xp.zeros(self.graph.n, bool)
        if self.graph.n:
            is_root[parts.heaviest(self.graph.in_degree)] = True
        return is_root

    def irreducible_parts(self, task: str, exempt: Mask | None = None) -> Components:
        """The components, which must be strongly connected, apart from those of the `exempt` vertices."""
        if self.is_exact and exempt is None:
            return irreducible_parts(self.sample, task)
        parts = self.components()
        if self.graph.directed:
            goal = self.roots(parts) if exempt is None else self.roots(parts) | exempt
            if not all(bool(self.reaching(goal, backward=backward).all()) for backward in (False, True)):
                raise InputError(
                    f"{task} needs each component to be strongly connected, but some of this graph's edges lead where "
                    f"there is no way back: sparsify it and {LARGEST_HINT}, or use PageRank or a positive shift"
                )
        return parts

    def by_flow(self, scale: Floats) -> "Model":
        """Of a digraph, drawn again by how often each arc is walked: its weight times its tail's `scale`.

        The weak cuts of a walk are those of its flow, and the weights alone may not show them.
        """
        if self.is_exact:
            return self
        scale = scale / scale.max()
        flows = self._scaled_sample(scale, self.graph.xp.ones(self.graph.n))
        sample = Adjacency(flows.rows.scaled(by_row=1 / scale), True)
        if strong_components(sample.rows)[1] > strong_components(self.sample.rows)[1]:
            sample = sample.plus(self.sample.with_weight(_TRACE * self.sample.weight))
        return Model(self.graph, sample, self._rng)


def model_of(g: Any) -> tuple[Model, float]:
    """For the functions that solve a graph in memory as it is. Also the unit that the weights are in."""
    graph, unit = sweepable(g)
    return Model.of(graph, np.random.default_rng(0)) if isinstance(graph, MatrixFree) else Model.held(graph), unit

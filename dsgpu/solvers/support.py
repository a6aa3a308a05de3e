"""A graph and its support graph: a sparsifier in memory, which preconditions solves and suggests structure.

Nothing is taken on the sparsifier's word. Whatever it suggests is checked by a product with the graph, so it needs no
certificate. It is drawn only when something asks for it.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices, Mask
from ..core.backend import like, to_host
from ..core.components import Components, strong_components, weak_components
from ..core.operator import GraphOperator
from ..core.rows import Csr
from ..core.segments import offsets
from ..errors import InputError
from . import strategy

Draw = Callable[[GraphOperator], Adjacency]  # a sparsifier with the graph's components, or the graph itself

LARGEST_HINT = "take g.largest_component() (--largest-component)"
_TRACE = 0.01  # of an earlier sample's weights, that a later one takes on if it needs them to hold together
_SEARCH_HOPS = 8  # by products alone, before a sample is drawn to search in


def _reaching(incoming: Csr, goal: Mask) -> Mask:
    """Mark the vertices with a path to the goal. On the host."""
    from scipy.sparse.csgraph import breadth_first_order

    n = incoming.height
    indices = np.concatenate([incoming.indices, np.flatnonzero(goal).astype(np.int32)])
    with_start = Csr(np.append(incoming.indptr, len(indices)), indices, np.ones(len(indices)), n + 1)
    reached = np.zeros(n + 1, bool)
    reached[breadth_first_order(with_start.to_scipy(), n, return_predecessors=False)] = True
    return reached[:n]


class Support:
    def __init__(self, graph: GraphOperator, draw: Draw | None = None) -> None:
        """An explicit graph needs no `draw`."""
        self.graph = graph.whole() if strategy.is_worth_holding(graph) else graph
        self.xp = graph.xp
        self._draw = draw

    @cached_property
    def sample(self) -> Adjacency:
        """It gains arcs as products show paths that it lacks."""
        return self.graph.whole() if self._draw is None else self._draw(self.graph)

    def edge_by_edge(self) -> "Support":
        return Support(self.graph.edge_by_edge(), self._draw)

    @property
    def _pattern(self) -> Adjacency:
        return self.graph.whole() if self.graph.is_explicit else self.sample

    @property
    def _is_worth_waiting(self) -> bool:
        """Whether a solve may yet do without the sample."""
        return not self.graph.is_explicit and "sample" not in vars(self) and strategy.tries_diagonal(self.graph)

    def _has_arc(self, to: Mask, *, backward: bool) -> Mask:
        """Mark the vertices with an arc to a marked one, or `backward` from it. It takes one product."""
        return self.graph.product(to.astype(np.float64)[:, None], transposed=backward)[:, 0] > 0

    def _add_arcs(self, tails: Mask, heads: Mask) -> None:
        assert self._draw is not None
        self.sample = self.sample.plus(self._draw(self.graph.scaled(tails.astype(float), heads.astype(float))))

    def reaching(self, goal: Mask, blocked: Mask | None = None, *, backward: bool = False) -> Mask:
        """The vertices with a path to the goal, or `backward` from it. No path starts at or passes a blocked vertex."""
        is_open = self.xp.ones(self.graph.n, bool) if blocked is None else ~blocked
        reached = goal
        free_hops = _SEARCH_HOPS if self._is_worth_waiting else 0
        while True:
            if free_hops == 0:
                arcs = (self._pattern.outgoing if backward else self._pattern.incoming).to("cpu")
                if blocked is not None:
                    arcs = arcs.take(np.flatnonzero(to_host(is_open)[arcs.indices]))
                reached = like(_reaching(arcs, to_host(reached)), goal)
            outside = is_open & ~reached
            if self.graph.is_explicit or not bool(reached.any() & outside.any()):
                return reached
            missed = outside & self._has_arc(reached, backward=backward)
            if not bool(missed.any()):
                return reached
            if self.graph.directed and free_hops == 0:
                self._add_arcs(*((reached, missed) if backward else (missed, reached)))
            reached = reached | missed
            free_hops = max(free_hops - 1, 0)

    def _is_plainly_irreducible(self) -> bool:
        if not self._is_worth_waiting or self.graph.n == 0:
            return False
        root = self.xp.arange(self.graph.n) == self.graph.in_degree.argmax()
        ways = (False, True)[: self.graph.sides]
        return all(bool(self.reaching(root, backward=backward).all()) for backward in ways)

    @cached_property
    def components(self) -> Components:
        """The weak ones."""
        ones = self.xp.ones(self.graph.n)
        if self._is_plainly_irreducible():
            return Components.one(ones)
        return Components(*weak_components(self._pattern.rows), ones)

    def _leaving_classes(self, label: Indices, is_closed: Mask) -> Mask:
        """Mark the vertices of closed classes of the sample that have an arc out of their class in the graph.

        Two classes differ in some bit of their numbers, so one product with two columns for each bit finds them all.
        """
        xp = self.xp
        number = xp.where(is_closed, offsets(is_closed)[1:], 0)[label]
        bits = (number[:, None] >> xp.arange(int(is_closed.sum()).bit_length()) & 1).astype(bool)
        columns = xp.concatenate([bits, ~bits], axis=1)
        reached = self.graph.product(columns.astype(np.float64), transposed=False) > 0
        return (reached & ~columns).any(axis=1) & is_closed[label]

    @cached_property
    def closed_classes(self) -> tuple[Components, Mask]:
        """The strong components, and a mask of the vertices whose component no walk can leave.

        For an implicit digraph, only those closed ones are sure to be whole.
        """
        xp = self.xp
        ones = xp.ones(self.graph.n)
        if not self.graph.directed:
            return self.components, ones > 0
        if self._is_plainly_irreducible():
            return Components.one(ones), ones > 0
        while True:
            pattern = self._pattern
            label, count = strong_components(pattern.rows)
            is_closed = xp.ones(count, bool)
            if count > 1:
                is_closed[label[pattern.src[pattern.rows.crossing(label, label)]]] = False
            if (
                count == 1
                or self.graph.is_explicit
                or not bool((leaving := self._leaving_classes(label, is_closed)).any())
            ):
                return Components(label, count, ones), is_closed[label]
            is_own = label == label[leaving.argmax()]
            self._add_arcs(leaving & is_own, ~is_own)

    def irreducible_parts(self, task: str, exempt: Mask | None = None) -> Components:
        """The components, which must be strongly connected, apart from the `exempt` vertices."""
        classes, is_recurrent = self.closed_classes
        if bool(is_recurrent.all()):
            return classes
        if exempt is None or not bool((is_recurrent | exempt).all()):
            largest = int(self.xp.bincount(classes.label).max())
            raise InputError(
                f"{task} needs each component to be strongly connected, but edges run one way between this graph's "
                f"strong components, the largest of {largest:,} vertices: {LARGEST_HINT}"
                + ("" if self.graph.is_explicit else " of its sparsifier")
            )
        return self.components

    def by_flow(self, scale: Floats) -> Adjacency:
        """A digraph's sample, drawn again by how often each arc is walked: its weight times its tail's `scale`.

        The weak cuts of a walk are those of its flow, and the weights alone may not show them.
        """
        assert self._draw is not None
        scale = scale / scale.max()
        flows = self._draw(self.graph.scaled(scale, self.xp.ones(self.graph.n)))
        sample = Adjacency(flows.rows.scaled(by_row=1 / scale), True)
        if strong_components(sample.rows)[1] > strong_components(self.sample.rows)[1]:
            sample = sample.plus(self.sample.with_weight(_TRACE * self.sample.weight))
        return sample

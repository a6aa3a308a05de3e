"""Put together the sampler that a request calls for, from the stages that its graph needs."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Indices
from ..implicit.edges import places_of
from .fit.groups import GroupTotals
from .methods.balanced import Balanced
from .methods.by_classes import ByClasses, has_deep_cut
from .methods.grouped import Grouped
from .methods.method import Method
from .methods.pinned import Pinned
from .methods.rounded import Rounded, Rounding, as_stored
from .scores.importance import ResistanceEmbedding


class Recipe(NamedTuple):
    rng: np.random.Generator
    kind: type[Method] = Balanced
    group: Indices | None = None
    unit: float = 1.0  # of the graph's weights
    pinned: Adjacency | None = None  # edges that keep their weight
    rounding: Rounding | None = None

    def _core(self, graph: Adjacency, embedding: ResistanceEmbedding | None = None) -> Method:
        if self.group is not None:
            return Grouped(graph, self.rng, GroupTotals.of(graph, self.group), embedding)
        return Balanced(graph, self.rng, embedding) if self.kind is Balanced else self.kind(graph, self.rng)

    def _unpinned(self, graph: Adjacency, embedding: ResistanceEmbedding | None = None) -> Method:
        takes_any_range = self.kind is Balanced and not graph.directed
        if not takes_any_range and has_deep_cut(graph):
            return ByClasses(graph, self.rng, self._core, self.unit)
        return self._core(graph, embedding)

    def method(self, graph: Adjacency, embedding: ResistanceEmbedding | None = None) -> Method:
        """`embedding` is for a caller that has found it already, for the edges that are not pinned."""
        if self.pinned is None:
            method = self._unpinned(graph, embedding)
        else:
            method = Pinned(
                graph, self.rng, places_of(self.pinned, graph)[1], partial(self._unpinned, embedding=embedding)
            )
        rounding = self.rounding or (as_stored(self.unit) if self.unit < 1 else None)
        return method if rounding is None else Rounded(method, rounding)

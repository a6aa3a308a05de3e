"""Put together the sampler that a request calls for, from the stages that its graph needs."""

from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Indices
from .fit.groups import GroupTotals
from .methods.balanced import Balanced
from .methods.by_classes import ByClasses, has_deep_cut
from .methods.grouped import Grouped
from .methods.method import Method
from .methods.rounded import Rounded, as_stored
from .scores.importance import Far


class Recipe(NamedTuple):
    rng: np.random.Generator
    kind: type[Method] = Balanced
    group: Indices | None = None
    unit: float = 1.0  # of the graph's weights

    def _core(self, graph: Adjacency, far: Far | None = None) -> Method:
        if self.group is not None:
            return Grouped(graph, self.rng, GroupTotals.of(graph, self.group), far)
        return Balanced(graph, self.rng, far) if self.kind is Balanced else self.kind(graph, self.rng)

    def method(self, graph: Adjacency, far: Far | None = None) -> Method:
        """`far` is for a caller that has found it already."""
        takes_any_range = self.kind is Balanced and not graph.directed
        if not takes_any_range and has_deep_cut(graph):
            method: Method = ByClasses(graph, self.rng, self._core, self.unit)
        else:
            method = self._core(graph, far)
        return Rounded(method, as_stored(self.unit)) if self.unit < 1 else method

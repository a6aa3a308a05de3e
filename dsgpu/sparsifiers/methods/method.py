"""What the driver needs from a method."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array
from ...core.components import weak_components
from ...core.sampling import Sample

_LARGEST_TRY = 0.8  # of the edges: a first try above this would save too little


class Method(ABC):
    """Samples one loopless graph at any density. Its output keeps each vertex's out-degree minus in-degree."""

    undirected_only = False
    obstacle: str | None = None  # what to blame, if the graph cannot shrink
    power: float | None = None  # of 1 / error that the edges go by, if `first_budget` has found it
    density: float  # typical edges for error eps, in units of n / eps^2, undirected

    def __init__(self, graph: Adjacency, rng: np.random.Generator) -> None:
        self.graph, self.rng = graph, rng

    @abstractmethod
    def sample(self, budget: int) -> Sample | None:
        """At most `budget` edges and close to it, or None if this attempt failed."""

    def first_budget(self, eps: float) -> float:
        """Where the search for the density starts."""
        unit = (2 if self.graph.directed else 1) * self.active_vertices / eps**2
        # A graph that is denser than the best sparsifiers deserves a try, even below this method's usual size.
        return min(self.density * unit, max(_LARGEST_TRY * self.graph.m, unit))

    def mixes_quickly(self) -> bool:
        """A guess that the graph has no slow modes, so that its certificate needs no multigrid."""
        return False

    def reinforce(self, errors: Array, vectors: Array, eps: float) -> None:  # noqa: B027 (optional)
        """Learn from the directions in which a sample was too far off."""

    def mend(self, sample: Sample, errors: Array, left: Array, right: Array, aim: float) -> Sample | None:
        """The same edges, reweighted to bring each error left^T (L_H - L_G) right down to `aim`, if the method may."""
        return None

    def squeeze(self, budget: int) -> Sample | None:
        """A last resort for a budget at which `sample` keeps failing."""
        return None

    def whole(self) -> Sample:
        return Sample(self.graph.xp.arange(self.graph.m), self.graph)

    @cached_property
    def active_vertices(self) -> int:
        return int((self.graph.degree > 0).sum())

    @cached_property
    def component_count(self) -> int:
        return weak_components(self.graph.rows)[1]

    def holds_together(self, sample: Sample) -> bool:
        count = weak_components(sample.graph.rows)[1]
        return count == 1 or count == self.component_count

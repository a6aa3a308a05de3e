"""A sampler of a graph in memory."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Indices
from ...core.components import weak_components
from ...core.sampling import Sample
from ..goal import Goal, Outcome, unchanged
from ..planner import Forecast
from ..sampler import Sampler

if TYPE_CHECKING:
    from .balanced import Balanced

_LARGEST_TRY = 0.8  # of the edges: a first try above this would save too little


class Core(NamedTuple):
    """The default method within another, and the edges that it samples, unless those are all."""

    method: "Balanced"
    edges: Indices | None


class Method(Sampler):
    """Samples one loopless graph at any density. Its output keeps each vertex's out-degree minus in-degree."""

    undirected_only = False
    obstacle: str | None = None  # what to blame, if the graph cannot shrink
    remedy = "allow more"  # for a budget that the obstacle rules out
    density: float  # typical edges for error eps, in units of n / eps^2, undirected

    def __init__(self, graph: Adjacency, rng: np.random.Generator) -> None:
        self.graph = self.target = graph
        self.rng = rng

    @abstractmethod
    def draw(self, budget: int) -> Sample | None:
        """As `sample`, but it may fall apart."""

    def sample(self, budget: int) -> Sample | None:
        sample = self.draw(budget)
        return sample if sample is not None and self.is_spanned_by(sample.graph) else None

    def forecast(self, eps: float) -> Forecast:
        unit = self.graph.sides * self.active_vertices / eps**2
        # A graph that is denser than the best sparsifiers deserves a try, even below this method's usual size.
        return Forecast(min(self.density * unit, max(_LARGEST_TRY * self.graph.m, unit)))

    def give_up(self, goal: Goal, why: str) -> Outcome:
        return unchanged(self.graph, goal, f"{self.obstacle or why} at eps {goal.eps:g}, so it is returned whole")

    def squeeze(self, budget: int) -> Sample | None:
        """A last resort for a budget at which `sample` keeps failing."""
        return None

    @property
    def core(self) -> Core | None:
        """For a caller that chooses the edges itself. None if it must be left to choose its own."""
        return None

    def completed(self, sample: Sample) -> Sample | None:
        """From a fitted sample of its core, one of its own."""
        return sample

    def whole(self) -> Sample:
        return Sample(self.graph.xp.arange(self.graph.m), self.graph)

    @cached_property
    def active_vertices(self) -> int:
        return int((self.graph.degree > 0).sum())

    @cached_property
    def component_count(self) -> int:
        return weak_components(self.graph.rows)[1]

    def is_spanned_by(self, sample: Adjacency) -> bool:
        count = weak_components(sample.rows)[1]
        return count == 1 or count == self.component_count

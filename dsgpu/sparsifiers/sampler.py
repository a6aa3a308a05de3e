"""What the search needs from whatever proposes its samples."""

from abc import ABC, abstractmethod

import numpy as np

from ..certificate.certify import Directions
from ..core.adjacency import Adjacency
from ..core.operator import GraphOperator
from ..core.sampling import Sample
from .goal import Goal, Outcome
from .planner import Forecast


class Sampler(ABC):
    """A method on a graph in memory is one. So are a summary of an implicit graph, and the optimiser's results."""

    target: GraphOperator  # what the samples are certified against
    rng: np.random.Generator
    most_set_aside = 3  # see `planner.Problem`
    too_close = 0.985  # of eps: above this, certifying takes longer than a denser try
    reweight_to = 0.88  # of eps

    @property
    def most_edges(self) -> int:
        """The size of what `give_up` returns."""
        return self.target.m

    def support(self, sample: Adjacency) -> Adjacency:
        """A graph in memory with about the target's spectrum, to precondition the certificate of this sample."""
        return sample

    @abstractmethod
    def forecast(self, eps: float) -> Forecast: ...

    @abstractmethod
    def sample(self, budget: int) -> Sample | None:
        """At most `budget` edges and close to it, or None if this draw failed."""

    @abstractmethod
    def give_up(self, goal: Goal, why: str) -> Outcome:
        """What stands if no sample can be certified."""

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        """The same edges, with the error in each direction brought down to `aim`, if the method allows that."""
        return None

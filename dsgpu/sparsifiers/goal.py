"""What a search is asked for, and what it gives back."""

from collections.abc import Iterator
from typing import NamedTuple

from ..certificate.certify import Certificate
from ..core.adjacency import Adjacency
from ..core.progress import Progress
from ..core.sampling import Sample
from ..results import Attempt, Verdict


class Goal(NamedTuple):
    """An error to allow, or else a budget of edges."""

    eps: float | None
    edges: int  # without the self-loops
    certify: bool
    progress: Progress
    shares: Iterator[float]  # of the failure probability: every certificate of one call takes the next
    loops: int = 0  # self-loops, which pass through, and which the user's counts include
    arcs: int = 1  # of the user's graph, for each edge here

    def as_counted(self, edges: int) -> int:
        """A number of edges as the user counts them."""
        return self.arcs * edges + self.loops


class Outcome(NamedTuple):
    sample: Sample
    error: float | None
    bound: float | None
    attempts: tuple[Attempt, ...]
    certificate: Certificate | None = None  # the certificate, which knows the worst directions

    @property
    def is_whole(self) -> bool:
        return self.bound == 0

    def noted(self, note: str | None) -> "Outcome":
        notes = [text for text in (self.sample.note, note) if text]
        return self._replace(sample=self.sample._replace(note="; ".join(notes) or None))

    def after(self, earlier: tuple[Attempt, ...]) -> "Outcome":
        return self._replace(attempts=earlier + self.attempts)


def unchanged(graph: Adjacency, goal: Goal, note: str | None) -> Outcome:
    """The whole graph, whose error is 0."""
    attempt = Attempt(goal.as_counted(graph.m), 0.0, Verdict.CERTIFIED)
    return Outcome(Sample(graph.xp.arange(graph.m), graph, note), 0.0, 0.0, (attempt,))


def unchecked(sample: Sample, goal: Goal) -> Outcome:
    return Outcome(sample, None, None, (Attempt(goal.as_counted(sample.graph.m), None, Verdict.UNCHECKED),))

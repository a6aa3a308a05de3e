"""`pin=`: some edges keep their weight, and the others are sampled around them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...certificate.certify import Directions
from ...core.adjacency import Adjacency
from ...core.arrays import Indices
from ...core.sampling import Sample, chances, rate_for
from ..planner import Forecast
from .balanced import Balanced
from .method import Core, Method

_OWN_SHARE = 0.35  # of its score among the unpinned edges, that an edge keeps at least: those need a fit of their own


class Pinned(Method):
    """The unpinned edges keep their own degrees, so the whole does. Samples are certified against the whole."""

    def __init__(
        self, graph: Adjacency, rng: np.random.Generator, pinned: Indices, make: Callable[[Adjacency], Method]
    ) -> None:
        super().__init__(graph, rng)
        self._pinned = pinned
        self._is_pinned = graph.xp.zeros(graph.m, bool)
        self._is_pinned[pinned] = True
        self._others = graph.xp.flatnonzero(~self._is_pinned)
        self._plain = make(graph.take(self._others))
        self._unpinned = Balanced(graph, rng)
        self.obstacle = self._plain.obstacle or f"with {len(pinned):,} edges pinned, this graph cannot shrink"
        self.remedy = "allow more, or pin fewer" if self._plain.obstacle is None else self._plain.remedy

    @cached_property
    def _rest(self) -> Method:
        """An edge matters by its place in the whole graph, where the pinned edges take some of the load."""
        rest = self._plain
        if not isinstance(rest, Balanced):
            return rest
        in_whole = self._unpinned.leverage.scores[self._others]
        return rest.with_scores(self.graph.xp.maximum(in_whole, np.float32(_OWN_SHARE) * rest.leverage.scores))

    def _with_pinned(self, sample: Sample | None) -> Sample | None:
        if sample is None:
            return None
        xp = self.graph.xp
        edges = xp.concatenate([self._pinned, self._others[sample.edges]])
        weight = xp.concatenate([self.graph.weight[self._pinned], sample.graph.weight])
        order = xp.argsort(edges)
        return Sample(edges[order], self.graph.take(edges[order], weight[order]), sample.note)

    @property
    def core(self) -> Core | None:
        inner = self._rest.core
        return inner and inner._replace(edges=self._others)

    def completed(self, sample: Sample) -> Sample | None:
        return self._with_pinned(sample)

    def forecast(self, eps: float) -> Forecast:
        if len(self._others) == 0:
            return Forecast(self.graph.m)
        if type(self._plain) is not Balanced:
            forecast = self._rest.forecast(eps)
            return forecast._replace(budget=forecast.budget + len(self._pinned))
        forecast = self._unpinned.forecast(eps)
        scores = self._unpinned.leverage.scores
        kept_anyway = float(chances(scores[self._pinned], rate_for(scores, forecast.budget)).sum())
        return forecast._replace(budget=forecast.budget + len(self._pinned) - kept_anyway)

    def draw(self, budget: int) -> Sample | None:
        room = budget - len(self._pinned)
        return self._with_pinned(self._rest.sample(room)) if room > 0 else None

    def squeeze(self, budget: int) -> Sample | None:
        room = budget - len(self._pinned)
        return self._with_pinned(self._rest.squeeze(room)) if room > 0 else None

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        xp = self.graph.xp
        free = xp.flatnonzero(~self._is_pinned[sample.edges])
        rest = Sample(xp.searchsorted(self._others, sample.edges[free]), sample.graph.take(free), sample.note)
        return self._with_pinned(self._rest.reweighted(rest, worst, aim))

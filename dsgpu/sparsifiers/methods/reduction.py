"""What the methods that thin a graph in rounds have in common."""

from abc import abstractmethod
from functools import cached_property

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.sampling import Sample
from ...linalg.resistance import edge_resistances
from ..fit.degrees import balance_weak_cuts
from .method import Method

_STALLED = 0.02  # of the surplus edges removed in a round
_CHECKPOINT = 4  # times the budget: the rounds until then have added little of the error
_LEAST_CHECKPOINT = 1.5  # times a later budget, or its sample would have no randomness of its own


class Reduction(Method):
    """Each round reweights the edges of low leverage, and some of them vanish. Resistances are estimated once."""

    leverage_limit = 1.5  # times the mean, for an edge to take part in a round
    _checkpoint: Sample | None = None

    @abstractmethod
    def reweight(self, graph: Adjacency, resistance: Floats, eligible: Indices, surplus: int) -> Floats:
        """New weights, of which about `surplus` at most are 0. Only the `eligible` edges change."""

    def finish(self, sample: Sample) -> Sample | None:
        return sample._replace(graph=balance_weak_cuts(sample.graph, self.graph))

    @cached_property
    def _resistance(self) -> Floats:
        return edge_resistances(self.graph, self.rng)

    def draw(self, budget: int) -> Sample | None:
        # The early rounds cost the most and add the least error, so later attempts share them.
        if self._checkpoint is not None and self._checkpoint.graph.m < _LEAST_CHECKPOINT * budget:
            self._checkpoint = None
        xp = self.graph.xp
        current = self._checkpoint or self.whole()
        limit = self.leverage_limit
        while (surplus := current.graph.m - budget) > 0:
            edges, graph, _ = current
            if graph.m >= _CHECKPOINT * budget:
                self._checkpoint = current
            resistance = self._resistance[edges]
            leverage = graph.weight * resistance
            eligible = xp.flatnonzero(leverage <= limit * leverage.mean())
            weight = self.reweight(graph, resistance, eligible, surplus)
            kept = xp.flatnonzero(weight > 0)
            if graph.m - len(kept) <= _STALLED * surplus:
                if len(eligible) == graph.m:
                    return None
                limit *= self.leverage_limit
            current = Sample(edges[kept], graph.take(kept, weight[kept]))
        return self.finish(current)

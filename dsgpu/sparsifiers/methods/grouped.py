"""The default method, keeping the total weight between groups too."""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array, new_seed
from ...core.sampling import Sample, expected_edges, rate_for
from ...core.segments import inverse, sum_by
from ..fit.degrees import Fit, settle, worst_misfit
from ..fit.groups import GroupTotals
from ..fit.margins import Margins
from ..scores.importance import missed_cuts
from .balanced import Balanced

EDGES_PER_CELL = 3.0  # with just one, a cell's total fixes that edge's weight, and often no fit exists
_REPAIRS = 12
_REPAIR_BOOST = 2.5
_MOVED = 4.0  # an edge that a failed fit moved this many times over shows where more edges are needed
_RATE_ROUNDS = 4
_SETTLED_TOTALS = 1e-9


class Grouped(Balanced):
    """An edge's chance also rises by its share of its pair of groups. Totals are exact, and the error is certified."""

    obstacle = "with so many pairs of groups to keep, this graph cannot shrink"

    def __init__(self, graph: Adjacency, rng: np.random.Generator, totals: GroupTotals) -> None:
        super().__init__(graph, rng)
        self._totals, self._cell = totals.totals, totals.cells(graph)
        self._wanted = graph.xp.full(len(self._totals), EDGES_PER_CELL)

    def _extra(self) -> Array:
        chance = self.graph.weight * (self._wanted * inverse(self._totals)).take(self._cell)
        return self.graph.xp.minimum(chance, 1).astype(np.float32)

    def first_budget(self, eps: float) -> float:
        return expected_edges(self._scores * np.float32(self.density / eps**2) + self._extra(), 1.0)

    def _with_extra(self, budget: int) -> Array | None:
        """Scores at which the extra chances come on top of those that the rest of the budget buys."""
        extra, scores = self._extra(), self._scores
        if expected_edges(extra, 1.0) >= budget:
            return None
        for _ in range(_RATE_ROUNDS):
            scores = self._scores + extra * np.float32(1 / rate_for(scores, budget))
        return scores

    def margins(self, sample: Sample) -> Margins:
        graph = self.graph
        return Margins(sample.graph, graph.out_degree, graph.in_degree, self._cell[sample.edges], self._totals)

    def fit(self, sample: Sample) -> Fit:
        """On failure, `starved` marks the edges that moved too far."""
        graph, cell = self.graph, self._cell[sample.edges]
        weight, exact = self.margins(sample).fitted(sample.graph.weight)
        if not exact:
            ratio = weight / sample.graph.weight
            return Fit(None, ~((ratio < _MOVED) & (ratio > 1 / _MOVED)))
        fitted = sample.graph.with_weight(weight)
        settled = settle(fitted, graph) if self.weakly_cut else fitted
        kept = worst_misfit(sum_by(cell, settled.weight, len(self._totals)), self._totals) <= _SETTLED_TOTALS
        return Fit(settled if kept else fitted)

    def sample(self, budget: int) -> Sample | None:
        graph, xp, seed, unfitted = self.graph, self.graph.xp, new_seed(self.rng), 0
        for _ in range(_REPAIRS):
            if (scores := self._with_extra(budget)) is None:
                return None
            sample = self._auction(scores, budget, seed)
            cell, (missed, shares) = self._cell[sample.edges], missed_cuts(graph, sample.graph)
            needy = xp.ones(len(self._totals), bool)
            needy[cell] = False
            if len(missed):
                self._boost(missed, shares)
            elif not bool(needy.any()):
                fitted, moved = self.fit(sample)
                if fitted is not None:
                    return Sample(sample.edges, fitted)
                needy[cell[moved]], unfitted = True, unfitted + 1
                if unfitted > 1:  # so it may be the vertices that lack edges
                    tails, heads = xp.zeros((2, graph.n), bool)
                    tails[sample.graph.src[moved]] = heads[sample.graph.dst[moved]] = True
                    tails, heads = (tails, heads) if graph.directed else (tails | heads,) * 2
                    self._boost(xp.flatnonzero(tails[graph.src] | heads[graph.dst]))
            self._wanted *= xp.where(needy, _REPAIR_BOOST, 1.0)
        return None

    def squeeze(self, budget: int) -> Sample | None:
        return None

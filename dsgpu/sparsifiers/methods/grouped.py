"""The default method, keeping the total weight between groups too."""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask, Scores
from ...core.backend import new_seed
from ...core.sampling import Sample, expected_edges, rate_for
from ...core.segments import inverse, sum_by
from ..fit.degrees import Fit, balance_weak_cuts
from ..fit.groups import GroupTotals
from ..fit.marginals import Marginals
from ..fit.newton import worst_misfit
from ..planner import Forecast
from ..scores.importance import ResistanceEmbedding, missed_cuts
from .auction import auction
from .balanced import Balanced, boosted

_EDGES_PER_CELL = 3.0  # with just one, a cell's total fixes that edge's weight, and often no fit exists
_REPAIRS = 12  # more than for degrees alone, since a draw may starve other cells than the last did
_REPAIR_BOOST = 2.5  # times the edges that a cell is to get
_MOVED = 4.0  # an edge that a failed fit moved this many times over shows where more edges are needed
_RATE_ROUNDS = 4  # the rate and the extra scores depend on each other, and agree after a few rounds
_BALANCED_TOTALS = 1e-9  # how far balancing a weak cut may move a total


class Grouped(Balanced):
    """An edge's chance also rises by its share of its pair of groups. Totals are exact, and the error is certified."""

    obstacle = "with so many pairs of groups to keep, this graph cannot shrink"
    remedy = "allow more, or use fewer groups"

    def __init__(
        self,
        graph: Adjacency,
        rng: np.random.Generator,
        totals: GroupTotals,
        embedding: ResistanceEmbedding | None = None,
    ) -> None:
        super().__init__(graph, rng, embedding)
        self._totals = totals.totals
        self._cell = totals.cells(graph)
        self._usual_quota = graph.xp.full(len(self._totals), _EDGES_PER_CELL)

    def _extra_chances(self, quota: Floats) -> Scores:
        chance = self.graph.weight * (quota * inverse(self._totals)).take(self._cell)
        return chance.clip(None, 1).astype(np.float32)

    def forecast(self, eps: float) -> Forecast:
        if self.graph.m == 0:
            return Forecast(0)
        chances = self.leverage.scores * np.float32(self.density / eps**2) + self._extra_chances(self._usual_quota)
        return Forecast(expected_edges(chances, 1.0), mixes_quickly=self.leverage.embedding.mixes_quickly)

    def _with_quota(self, scores: Scores, quota: Floats, budget: int) -> Scores | None:
        """Scores at which each cell's quota of edges comes on top of what the rest of the budget buys."""
        extra = self._extra_chances(quota)
        if expected_edges(extra, 1.0) >= budget:
            return None
        both = scores
        for _ in range(_RATE_ROUNDS):
            both = scores + extra * np.float32(1 / rate_for(both, budget))
        return both

    def marginals(self, sample: Sample) -> Marginals:
        cells = self._cell[sample.edges], self._totals
        return Marginals(sample.graph, self.graph.out_degree, self.graph.in_degree, cells)

    def fit(self, sample: Sample) -> Fit:
        """On failure, `starved` marks the edges that moved too far."""
        sample, is_bridge = self._with_true_bridges(sample)
        weight, exact = self.marginals(sample).fitted(sample.graph.weight, is_bridge)
        if not exact:
            ratio = weight / sample.graph.weight
            return Fit(None, ~((ratio < _MOVED) & (ratio > 1 / _MOVED)))
        fitted = sample.graph.with_weight(weight)
        if not self.leverage.has_weak_cut:
            return Fit(fitted)
        balanced = balance_weak_cuts(fitted, self.graph, is_bridge)
        totals = sum_by(self._cell[sample.edges], balanced.weight, len(self._totals))
        return Fit(balanced if worst_misfit(totals, self._totals) <= _BALANCED_TOTALS else fitted)

    def _sharing_an_end(self, sample: Adjacency, marked: Mask) -> Indices:
        graph = self.graph
        tails, heads = graph.xp.zeros((2, graph.n), bool)
        tails[sample.src[marked]] = True
        heads[sample.dst[marked]] = True
        if not graph.directed:
            tails = heads = tails | heads
        return graph.xp.flatnonzero(tails[graph.src] | heads[graph.dst])

    def draw(self, budget: int) -> Sample | None:
        xp = self.graph.xp
        scores = self.leverage.scores
        quota = self._usual_quota
        seed = new_seed(self.rng)
        failed_fits = 0
        for _ in range(_REPAIRS):
            with_quota = self._with_quota(scores, quota, budget)
            if with_quota is None:
                return None
            sample = auction(self.graph, with_quota, budget, seed)
            cell = self._cell[sample.edges]
            needy = xp.ones(len(self._totals), bool)
            needy[cell] = False
            missed, shares = missed_cuts(self.graph, sample.graph)
            if len(missed):
                scores = boosted(scores, missed, shares)
            elif not bool(needy.any()):
                fitted, moved = self.fit(sample)
                if fitted is not None:
                    return Sample(sample.edges, fitted)
                assert moved is not None
                needy[cell[moved]] = True
                failed_fits += 1
                if failed_fits > 1:  # so it may be the vertices that lack edges
                    scores = boosted(scores, self._sharing_an_end(sample.graph, moved))
            quota = quota * xp.where(needy, _REPAIR_BOOST, 1.0)
        return None

    def squeeze(self, budget: int) -> Sample | None:
        return None

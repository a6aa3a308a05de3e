"""The default method, keeping the total weight between groups too."""

import math

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Mask, Scores
from ...core.backend import new_seed
from ...core.sampling import Sample, expected_edges, rate_for
from ...core.segments import inverse, sum_by
from ..fit.degrees import Fit, balance_weak_cuts
from ..fit.groups import GroupTotals
from ..fit.marginals import Marginals
from ..fit.newton import worst_misfit
from ..planner import Forecast
from ..scores.importance import ResistanceEmbedding
from .auction import auction
from .balanced import Balanced
from .mending import MOST_MENDINGS, Mending, at_own_weight, heaviest_missing, missing_at, patched

_EDGES_PER_CELL = 3.0  # with just one, a cell's total fixes that edge's weight, and often no fit exists
_MOVED = 4.0  # an edge that a failed fit moved this many times over shows where more edges are needed
_OVERLOADED = 3.0  # times the leverage of a usual sampled edge, that a fit may add to one
_CHOOSY_MENDINGS = 3  # after these, any sample that can be fitted is left to the certificate
_RESERVE = 0.015  # of a budget, that is left for mending
_DRAWS = 4  # each leaves more for it
_RATE_ROUNDS = 4  # the rate and the extra scores depend on each other, and agree after a few rounds
_BALANCED_TOTALS = 1e-9  # how far balancing a weak cut may move a total


def with_extra_chances(scores: Scores, extra: Scores | None, budget: float) -> Scores | None:
    """Scores at which the extra chances come on top of what the rest of the budget buys."""
    if extra is None:
        return scores
    if expected_edges(extra, 1.0) >= budget:
        return None
    both = scores
    for _ in range(_RATE_ROUNDS):
        both = scores + extra * np.float32(1 / rate_for(both, budget))
    return both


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

    @property
    def extra_chances(self) -> Scores:
        chance = self.graph.weight * (_EDGES_PER_CELL * inverse(self._totals)).take(self._cell)
        return chance.clip(None, 1).astype(np.float32)

    def forecast(self, eps: float) -> Forecast:
        if self.graph.m == 0:
            return Forecast(0)
        plain = super().forecast(eps)
        scores = self.leverage.scores
        rate = min(rate_for(scores, plain.budget), self.density / eps**2)
        return plain._replace(budget=expected_edges(scores * np.float32(rate) + self.extra_chances, 1.0))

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

    def _overloaded(self, sample: Sample, fitted: Adjacency) -> Mask:
        """Where a cell's heavy edges were missed, the fit loads their weight on a light one. One such edge can double
        the error of the whole sample."""
        resistance = self.leverage.scores[sample.edges] / self.graph.weight[sample.edges]
        added = (fitted.weight - sample.graph.weight) * resistance
        return added > _OVERLOADED / rate_for(self.leverage.scores, sample.graph.m)

    def mended(self, sample: Sample, earlier: int) -> Mending:
        graph = self.graph
        xp = graph.xp
        if (patch := self._across_missed_cuts(sample)) is not None:
            return Mending(None, patch)
        cell = self._cell[sample.edges]
        is_needy = xp.ones(len(self._totals), bool)
        is_needy[cell] = False
        if bool(is_needy.any()):
            return Mending(None, at_own_weight(graph, [heaviest_missing(graph, sample, self._cell, is_needy, earlier)]))
        fitted, moved = self.fit(sample)
        if fitted is not None:
            moved = self._overloaded(sample, fitted) & (earlier < _CHOOSY_MENDINGS)
        assert moved is not None
        is_needy[cell[moved]] = True
        found = [heaviest_missing(graph, sample, self._cell, is_needy, earlier)]
        if fitted is not None and len(found[0]) == 0:
            return Mending(Sample(sample.edges, fitted), None)
        if fitted is None:  # it may be the vertices that lack edges
            at_ends = xp.zeros(2 * graph.n, bool)
            at_ends[sample.graph.src[moved]] = at_ends[graph.n + sample.graph.dst[moved]] = True
            found += missing_at(graph, sample, at_ends, earlier)
        return Mending(None, at_own_weight(graph, found))

    def _until_fitted(self, sample: Sample) -> Sample | None:
        for earlier in range(MOST_MENDINGS):
            fitted, patch = self.mended(sample, earlier)
            if patch is None or len(patch.edges) == 0:
                return fitted
            sample = patched(self.graph, sample, patch)
        return None

    def draw(self, budget: int) -> Sample | None:
        extra = self.extra_chances
        drawn = budget - math.ceil(_RESERVE * budget)
        seed = new_seed(self.rng)
        for _ in range(_DRAWS):
            scores = with_extra_chances(self.leverage.scores, extra, drawn)
            sample = None if scores is None else self._until_fitted(auction(self.graph, scores, drawn, seed))
            if sample is None or sample.graph.m <= budget:
                return sample
            drawn -= 2 * (sample.graph.m - budget)
        return None

    def squeeze(self, budget: int) -> Sample | None:
        return None

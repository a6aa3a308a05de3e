"""The default method: sample so that degrees come out nearly right, then restore them exactly."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np

from dsgpu_kernels.sampling import add_slopes

from ...certificate.certify import Directions
from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask, Scores
from ...core.backend import like, new_seed
from ...core.indexing import picked
from ...core.sampling import Sample, expected_edges, sample_at_rate
from ..fit.bridges import bridges_of, fit_around
from ..fit.degrees import Fit, balance_weak_cuts
from ..fit.marginals import Marginals
from ..optimise.thinning import thin
from ..planner import Forecast
from ..scores.forecast import likely_budget
from ..scores.importance import ResistanceEmbedding, degree_scores, missed_cuts
from ..scores.leverage import Leverage, estimate_leverage
from .auction import auction
from .mending import Mending, at_own_weight, missing_at
from .method import Core, Method

_REPAIRS = 4  # draws, each with higher scores where the last lacked edges
_REPAIR_BOOST = 3.0  # times a score
_REPAIR_CAP = 6.0  # or a budget too small for any repair would raise some scores until no other edge had a chance
_SURVEYED_BELOW = 2.5  # edges, in units of n times the rate: the degree scores add up to at most 2n
_NEARLY_ALL = 0.9  # of the edges: then the low-frequency term is not worth finding
_FIRST_AIM = 0.95  # of eps
_PROJECTION_SWEEPS = 3  # onto the marginals, in a reweighting: the fit makes up for what they leave
_LARGEST_REWEIGHTING = 0.5  # in the logarithm of a weight, since the step is only a linear guess
_BRIDGE_SCORE = 3.0  # only the low-frequency term reaches this: the edge may carry much of a cut
_LIGHT_BRIDGE = 0.1  # of the degree at each end, so that the other edges can make up for it
_CUT_EDGES = 12.0  # that are added across a cut that a sample has missed
_FITTABLE = 6  # edges a vertex, from which a sample can nearly always be given its degrees


def likely_edges(graph: Adjacency, eps: float) -> float:
    """A quick estimate of the sparsifier's size, from degrees alone."""
    return expected_edges(degree_scores(graph), Balanced.density / eps**2)


def boosted(scores: Scores, edges: Indices, least: Scores | float = 0.0) -> Scores:
    """A copy in which these edges are more likely."""
    raised = scores.copy()
    raised[edges] = (scores[edges].clip(least, None) * _REPAIR_BOOST).clip(None, _REPAIR_CAP).clip(scores[edges], None)
    return raised


class Balanced(Method):
    """Sampling by estimated leverage, with the coins of each vertex coupled by an auction, and then an exact fit.

    On a complete graph the outcome is close to a random regular graph, and so to the Ramanujan bound. The guarantee is
    certified at run time.
    """

    density = 2.15

    def __init__(
        self, graph: Adjacency, rng: np.random.Generator, embedding: ResistanceEmbedding | None = None
    ) -> None:
        """`embedding` is for a caller that has found it already."""
        super().__init__(graph, rng)
        self._embedding = embedding
        self._bridges: Indices | None = None  # found with the first sample

    @cached_property
    def leverage(self) -> Leverage:
        return estimate_leverage(self.graph, self.rng, self._embedding)

    def with_scores(self, scores: Scores) -> Self:
        other = copy.copy(self)
        other.leverage = self.leverage._replace(scores=scores)
        return other

    def forecast(self, eps: float) -> Forecast:
        graph = self.graph
        if graph.m == 0:
            return Forecast(0)
        rate = self.density / eps**2
        if graph.m < _SURVEYED_BELOW * rate * graph.n:
            budget = likely_edges(graph, eps)
            if budget > _NEARLY_ALL * graph.m:
                return Forecast(budget)
        return likely_budget(graph, self.leverage, rate, _FIRST_AIM * eps)

    def draw(self, budget: int) -> Sample | None:
        graph = self.graph
        scores = self.leverage.scores
        seed = new_seed(self.rng)
        for _ in range(_REPAIRS):
            sample = auction(graph, scores, budget, seed)
            missed, shares = missed_cuts(graph, sample.graph)
            if len(missed):
                scores = boosted(scores, missed, shares)
                continue
            fitted, starved = self.fit(sample)
            if fitted is not None:
                return Sample(sample.edges, fitted)
            assert starved is not None
            at_starved = starved[graph.src] | starved[graph.n :][graph.dst]
            scores = boosted(scores, graph.xp.flatnonzero(at_starved))
        return None

    def sample(self, budget: int) -> Sample | None:
        return self.draw(budget)  # which has checked that the lift holds together, and that is stricter

    @property
    def core(self) -> Core:
        return Core(self, None)

    @property
    def extra_chances(self) -> Scores | None:
        """What each edge's chance needs beyond its share of the budget."""
        return None

    def _across_missed_cuts(self, sample: Sample) -> Sample | None:
        missed, shares = missed_cuts(self.graph, sample.graph)
        if len(missed) == 0:
            return None
        patch = sample_at_rate(self.graph.take(missed), shares, _CUT_EDGES, new_seed(self.rng))
        return Sample(missed[patch.edges], patch.graph)

    def mended(self, sample: Sample, earlier: int) -> Mending:
        """Fit a sample that must keep all the edges that it has, after so many `earlier` tries."""
        if (patch := self._across_missed_cuts(sample)) is not None:
            return Mending(None, patch)
        fitted, starved = self.fit(sample)
        if fitted is not None:
            return Mending(Sample(sample.edges, fitted), None)
        assert starved is not None
        return Mending(None, at_own_weight(self.graph, missing_at(self.graph, sample, starved, earlier)))

    def marginals(self, sample: Sample) -> Marginals:
        return Marginals(sample.graph, self.graph.out_degree, self.graph.in_degree)

    def _with_true_bridges(self, sample: Sample) -> tuple[Sample, Mask]:
        """With each bridge at its own weight, which a noisy score may have scaled up, and a mask of the bridges."""
        xp = self.graph.xp
        if self._bridges is None:
            self._bridges = bridges_of(self.graph, sample.graph)
        is_bridge: Mask = xp.zeros(sample.graph.m, bool)
        if len(self._bridges) == 0:
            return sample, is_bridge
        is_bridge = xp.isin(sample.edges, self._bridges)
        return sample.with_weight(xp.where(is_bridge, self.graph.weight[sample.edges], sample.graph.weight)), is_bridge

    def _near_bridges(self, sample: Sample) -> Mask:
        """Light edges that carry much of a cut, in an undirected graph. A fit does best to leave them alone too."""
        degree = self.graph.out_degree
        sparse = sample.graph
        is_near = picked(self.leverage.scores, sample.edges) > _BRIDGE_SCORE
        if bool(is_near.any()):  # most samples have none, and are spared these gathers
            is_near &= sparse.weight < _LIGHT_BRIDGE * sparse.xp.minimum(degree[sparse.src], degree[sparse.dst])
            is_near &= bool((2 * sparse.take(sparse.xp.flatnonzero(is_near)).out_degree <= degree).all())
        return is_near

    def fit(self, sample: Sample) -> Fit:
        sample, is_bridge = self._with_true_bridges(sample)
        degrees = self.graph.out_degree, self.graph.in_degree
        if not self.graph.directed and bool(((is_near := self._near_bridges(sample)) & ~is_bridge).any()):
            fit = fit_around(sample.graph, is_near | is_bridge, degrees)
            if fit.graph is not None:
                return fit
        fit = fit_around(sample.graph, is_bridge, degrees)
        if fit.graph is not None and self.leverage.has_weak_cut:
            return Fit(balance_weak_cuts(fit.graph, self.graph, is_bridge))
        return fit

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        """One step down the gradient of the excess errors, within the marginals, and of Polyak's length."""
        xp = self.graph.xp
        sparse = sample.graph
        excess = np.maximum(worst.errors - aim, 0)
        gradient: Floats = xp.zeros(sparse.m)
        left = worst.left * like(excess, worst.left)
        add_slopes(sparse.m, *worst.ends(sparse), left, worst.right, sparse.directed, gradient)
        # In this metric, a step of given length adds least to the error in all other directions.
        with np.errstate(all="ignore"):  # it squares the weights, so on the widest graphs there is no gain to be had
            resistance = self.leverage.scores[sample.edges] / self.graph.weight[sample.edges]
            metric = sparse.weight / resistance
            slope = self.marginals(sample).projected(gradient, metric, _PROJECTION_SWEEPS) / resistance
            gain = float((gradient * sparse.weight * slope).sum())
        if not 0 < gain < math.inf:
            return None
        step = (slope * (float(excess @ excess) / gain)).clip(-_LARGEST_REWEIGHTING, _LARGEST_REWEIGHTING)
        fitted = self.fit(sample.with_weight(sparse.weight * xp.exp(-step))).graph
        return None if fitted is None else sample._replace(graph=fitted)

    def squeeze(self, budget: int) -> Sample | None:
        """Thin the smallest sample that can be fitted."""
        size = max(2 * budget, _FITTABLE * self.active_vertices)
        sample = None
        while sample is None and size < self.graph.m:
            sample = self.sample(size)
            size *= 2
        thinned = thin(sample or self.whole(), budget, self.rng)
        return None if thinned is None else thinned._replace(graph=balance_weak_cuts(thinned.graph, self.graph))

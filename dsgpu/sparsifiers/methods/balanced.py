"""The default method: sample so that degrees come out nearly right, then restore them exactly."""

import math
from functools import cached_property

import numpy as np

from dsgpu_kernels import sampling

from ...core.adjacency import Adjacency
from ...core.backend import Array, like, new_seed, uniforms
from ...core.rows import Csr
from ...core.sampling import Sample, expected_edges, rate_for, sample_to_budget, smallest, toss
from ...core.segments import inverse
from ...linalg.resistance import add_distances
from ..fit.degrees import Fit, fit_degrees, settle
from ..fit.margins import Margins
from ..optimise.thinning import thin
from ..scores.forecast import likely_budget
from ..scores.importance import (
    Far,
    coarse_sample,
    far_points,
    full_scores,
    has_slow_modes,
    missed_cuts,
    near_resistances,
    near_scores,
)
from .method import Method

# An edge between a light vertex and a heavy one adds noise at one end only, so it is needed less: by variances alone,
# the relief would be 0.5. But light vertices then keep few edges, and among many of them the unluckiest sets the error.
_RELIEF, _RELIEVED_VERTICES = 0.35, 5000
_ROUNDS = 56  # of bidding, over sqrt(edges a vertex): with more edges, one too many matters less
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 30
_FIRST_PACE = 0.9  # of a full step; both ends move at once, and the pace falls to 0 so that the bids settle
_CERTAIN_BID = 0.4 * sampling.CERTAIN_ASK  # from both ends, it wins the certain edges and no others
_PLAIN_RATE = 60.0  # from here on, degrees come out so nearly right that an auction is not worth its time
_SURPLUS = 1.03  # candidates for each edge wanted, before allowing for chance
_SPREADS = 3  # standard deviations of chance that are allowed for
_MOST_SURPLUS = 4.0
_REPAIRS = 4
_REPAIR_BOOST = 3.0
_REPAIR_CAP = 6.0
_SURVEYED_BELOW = 2.5  # edges, in units of n times the rate: the near scores add up to at most 2n
_NEARLY_ALL = 0.9  # of the edges: then the far part is not worth finding
_FIRST_AIM = 0.95  # of eps
_BRIDGE_SCORE = 3.0  # only the far part reaches this: the edge may carry much of a cut
_LIGHT_BRIDGE = 0.1  # of the degree at each end
_MEND_SWEEPS = 3  # of projection onto the margins: the fit makes up for what they leave
_LARGEST_MEND = 0.5  # in the logarithm of a weight
_FITTABLE = 6  # edges a vertex, from which a sample can nearly always be given its degrees
_FAILING = 0.97  # of eps: a direction this far off gets more edges
_REINFORCEMENT = 2.0  # times an edge's share of the energy of such a direction


def likely_edges(graph: Adjacency, eps: float) -> float:
    """A quick estimate of the sparsifier's size, from degrees alone."""
    return expected_edges(near_scores(graph), Balanced.density / eps**2)


def _bids(rows: Csr, asks: Array, graph: Adjacency, rate: float) -> tuple[Array, Array]:
    """The bids of the tails and of the heads, at which the candidates that are accepted make up about each degree."""
    xp, n = graph.xp, graph.n
    positions = rows.transposed_positions()
    sides = (rows, asks), (positions.with_data(rows.data[positions.data]), asks[positions.data])
    wanted, none = (graph.out_degree, graph.in_degree), xp.zeros(0)

    def turn(bids: list[Array], gains: list[Array], pace: float) -> list[Array]:
        """Both sides' next bids, or without gains what they still want. Undirected, the two sides are one."""
        out = [xp.empty(n), xp.empty(n)]
        for side, (matrix, prices) in enumerate(sides):
            goal = wanted[side] if graph.directed or side == 0 else out[0]
            gain = gains[side] if graph.directed or side == 1 else none
            matrix.launch(sampling.bid, matrix.data, prices, bids[side], bids[1 - side], goal, gain, pace, out[side])
        return out if graph.directed else [out[1]] * 2

    uncertain = turn([xp.full(n, _CERTAIN_BID)] * 2, [none] * 2, 0.0)
    # A unit of bid wins about the weight that is left to chance. One typical edge is added, in case that is none.
    gains = [inverse(xp.maximum(left, 0) + total / rate) for left, total in zip(uncertain, wanted, strict=True)]
    bids, rounds = [xp.zeros(n)] * 2, round(min(max(_ROUNDS / math.sqrt(rate), _FEWEST_ROUNDS), _MOST_ROUNDS))
    for done in range(rounds):
        bids = turn(bids, gains, _FIRST_PACE * (1 - done / rounds))
    return bids[0], bids[1]


class Balanced(Method):
    """Sampling by estimated leverage, with the coins of each vertex coupled by an auction.

    Every candidate edge asks a random price, and is kept if its two ends together bid more. Vertices raise or lower
    their bids, all at once, until the weight they keep is their degree to within about an edge. On a complete graph
    the outcome is close to a random regular graph, and so to the Ramanujan bound. The guarantee is certified at run
    time.
    """

    density = 2.15
    _full: Array | None = None
    weakly_cut = _has_far_part = False

    @property
    def _relief(self) -> float:
        return _RELIEF if self.graph.n <= _RELIEVED_VERTICES else 0.0

    @cached_property
    def _near(self) -> Array:
        return near_scores(self.graph, self._relief)

    @cached_property
    def _coarse(self) -> Sample:
        return coarse_sample(self.graph, self._near, self.rng)

    @cached_property
    def far(self) -> Far:
        """A caller that has these points already may set them."""
        return far_points(self.graph, self._coarse, self.rng)

    @property
    def _scores(self) -> Array:
        if self._full is None:
            self._full, self.weakly_cut = full_scores(self.graph, self._near, self.far.points, self._relief)
            self._has_far_part, _ = self._full is not self._near, self._coarse
            del self._near
        return self._full

    def mixes_quickly(self) -> bool:
        return self.far.quick

    def first_budget(self, eps: float) -> float:
        rate = self.density / eps**2
        if self.graph.m < _SURVEYED_BELOW * rate * self.graph.n:
            budget = expected_edges(self._near, rate)
            if budget > _NEARLY_ALL * self.graph.m:
                return budget
        scores, slow = self._scores, has_slow_modes(self.graph, self.far.points)
        budget, self.power = likely_budget(self.graph, self._coarse, scores, rate, _FIRST_AIM * eps, slow=slow)
        return budget

    def sample(self, budget: int) -> Sample | None:
        graph, seed = self.graph, new_seed(self.rng)
        for _ in range(_REPAIRS):
            sample = self._auction(self._scores, budget, seed)
            missed, shares = missed_cuts(graph, sample.graph)
            if len(missed):
                self._boost(missed, shares)
                continue
            fitted, starved = self.fit(sample)
            if fitted is not None:
                return Sample(sample.edges, fitted)
            assert starved is not None
            self._boost(graph.xp.flatnonzero(starved[graph.src] | starved[graph.n :][graph.dst]))
        return None

    def _around_bridges(self, sample: Sample) -> Adjacency | None:
        """A fit that leaves the bridges alone, since whatever it does to one is error."""
        graph, sparse, xp = self.graph, sample.graph, self.graph.xp
        ends = xp.minimum(graph.out_degree[sparse.src], graph.out_degree[sparse.dst])
        bridge = (self._scores[sample.edges] > _BRIDGE_SCORE) & (sparse.weight < _LIGHT_BRIDGE * ends)
        if not bool(bridge.any()):
            return None
        left, rest = graph.out_degree - sparse.take(xp.flatnonzero(bridge)).out_degree, xp.flatnonzero(~bridge)
        if (
            not bool((left >= graph.out_degree / 2).all())
            or (fitted := fit_degrees(sparse.take(rest), left, left)[0]) is None
        ):
            return None
        weight = sparse.weight.copy()
        weight[rest] = fitted.weight
        return sparse.with_weight(weight)

    def spans(self, sample: Adjacency) -> bool:
        return super().holds_together(Sample(None, sample))

    def margins(self, sample: Sample) -> Margins:
        return Margins(sample.graph, self.graph.out_degree, self.graph.in_degree, None, None)

    def fit(self, sample: Sample) -> Fit:
        graph = self.graph
        if self._has_far_part and not graph.directed and (fitted := self._around_bridges(sample)) is not None:
            return Fit(fitted)
        fitted, starved = fit_degrees(sample.graph, graph.out_degree, graph.in_degree)
        return Fit(settle(fitted, graph) if fitted is not None and self.weakly_cut else fitted, starved)

    def _boost(self, edges: Array, least: Array = 0) -> None:
        """Capped, or a budget too small for any repair would raise some scores until no other edge had a chance."""
        xp, scores = self.graph.xp, self._scores[edges]
        self._scores[edges] = xp.maximum(scores, xp.minimum(xp.maximum(scores, least) * _REPAIR_BOOST, _REPAIR_CAP))

    def _auction(self, scores: Array, budget: int, seed: int) -> Sample:
        graph, xp = self.graph, self.graph.xp
        rate = rate_for(scores, budget)
        surplus = _SURPLUS + _SPREADS / math.sqrt(budget)
        if rate > _PLAIN_RATE:
            edges = toss(scores, rate * surplus, seed)
            chosen = sample_to_budget(
                graph.take(edges), scores[edges], uniforms(seed, edges), min(budget, len(edges) - 1)
            )
            return Sample(edges[chosen.edges], chosen.graph)
        # Bids have a spread of 1 / sqrt(edges a vertex), and no edge far beyond that gets accepted.
        edges = toss(scores, rate * min(surplus + _SPREADS / math.sqrt(rate), _MOST_SURPLUS), seed)
        rows, asks = graph.rows.take(edges), xp.empty(len(edges))
        rows.launch(sampling.make_offers, rows.data, edges, scores, near_resistances(graph), rate, seed, asks)
        bids = _bids(rows, asks, graph, rate)
        chosen = smallest(rows.with_data(asks).shifted(-bids[0], -bids[1]).data, budget)
        return Sample(edges[chosen], Adjacency(rows.take(chosen), graph.directed))

    def holds_together(self, sample: Sample) -> bool:
        return True  # `sample` has checked the lift, which is stricter

    def reinforce(self, errors: Array, vectors: Array, eps: float) -> None:
        """Raise the scores of the edges that carry the energy of the failing directions."""
        graph = self.graph
        failing = like(np.flatnonzero(errors > _FAILING * eps), vectors)
        if len(failing):
            drops = graph.xp.zeros(graph.m)
            add_distances(drops, graph.src, graph.dst, vectors[:, failing])
            drops *= graph.weight
            self._scores[:] += (drops * _REINFORCEMENT).astype(np.float32)

    def mend(self, sample: Sample, errors: Array, left: Array, right: Array, aim: float) -> Sample | None:
        xp, sparse, excess = self.graph.xp, sample.graph, np.maximum(errors - aim, 0)
        gradient, resistance = xp.zeros(sparse.m), self._scores[sample.edges] / self.graph.weight[sample.edges]
        sampling.add_slopes(
            sparse.m, sparse.src, sparse.dst, left * like(excess, left), right, sparse.directed, gradient
        )
        slope = self.margins(sample).projected(gradient, sparse.weight / resistance, _MEND_SWEEPS) / resistance
        if not 0 < (gain := float((gradient * sparse.weight * slope).sum())) < math.inf:
            return None
        step = (slope * (float(excess @ excess) / gain)).clip(-_LARGEST_MEND, _LARGEST_MEND)
        fitted = self.fit(sample._replace(graph=sparse.with_weight(sparse.weight * xp.exp(-step)))).graph
        return None if fitted is None else sample._replace(graph=fitted)

    def squeeze(self, budget: int) -> Sample | None:
        roomy = max(2 * budget, _FITTABLE * self.active_vertices)
        while roomy < self.graph.m:
            sample = self.sample(roomy)
            if sample is not None:
                return self._settled(thin(sample, budget, self.rng))
            roomy *= 2
        return self._settled(thin(self.whole(), budget, self.rng))

    def _settled(self, sample: Sample | None) -> Sample | None:
        return sample and sample._replace(graph=settle(sample.graph, self.graph))

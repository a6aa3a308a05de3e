"""The default method: sample so that degrees come out nearly right, then restore them exactly."""

import math
from functools import cached_property

import numpy as np

from dsgpu_kernels import sampling

from ...core.adjacency import Adjacency
from ...core.backend import Array, like, new_seed, uniforms
from ...core.rows import Csr, inverse, sum_lanes
from ...core.sampling import Sample, expected_edges, rate_for, sample_to_budget, smallest, toss
from ...linalg.resistance import add_distances
from ..degrees import fit_degrees
from ..importance import full_scores, missed_cuts, near_resistances, near_scores
from ..thinning import thin
from .method import Method

_ROUNDS = 56  # of bidding, over sqrt(edges a vertex): with more edges, one too many matters less
_PLAIN_RATE = 60.0  # from here on, degrees come out so nearly right that an auction is not worth its time
_REPAIRS = 4
_REPAIR_BOOST = 3.0
_REPAIR_CAP = 6.0


def _accepted(rows: Csr, asks: Array, row_bid: Array, column_bid: Array) -> Array:
    out = rows.xp.empty(rows.height * rows.lanes)
    rows.launch(sampling.accepted_weight, rows.data, asks, row_bid, column_bid, out)
    return sum_lanes(out, rows.lanes)


def likely_edges(graph: Adjacency, eps: float) -> float:
    """A quick estimate of the sparsifier's size, from degrees alone."""
    return expected_edges(near_scores(graph), Balanced.density / eps**2)


class Balanced(Method):
    """Sampling by estimated leverage, with the coins of each vertex coupled by an auction.

    Every candidate edge asks a random price, and is kept if its two ends together bid more. Vertices raise or lower
    their bids, all at once, until the weight they keep is their degree to within about an edge. On a complete graph
    the outcome is close to a random regular graph, and so to the Ramanujan bound. The guarantee is certified at run
    time.
    """

    density = 2.15
    _full: Array | None = None

    @cached_property
    def _near(self) -> Array:
        return near_scores(self.graph)

    @property
    def _scores(self) -> Array:
        if self._full is None:
            self._full = full_scores(self.graph, self._near, self.rng)
            del self._near
        return self._full

    def first_budget(self, eps: float) -> float:
        rate = self.density / eps**2
        budget = expected_edges(self._near, rate)
        return budget if budget > 0.9 * self.graph.m else expected_edges(self._scores, rate)

    def sample(self, budget: int) -> Sample | None:
        graph, seed = self.graph, new_seed(self.rng)
        for _ in range(_REPAIRS):
            sample = self._auction(budget, seed)
            missed, shares = missed_cuts(graph, sample.graph)
            if len(missed):
                self._boost(missed, shares)
                continue
            fitted, starved = fit_degrees(sample.graph, graph.out_degree, graph.in_degree)
            if fitted is not None:
                return Sample(sample.edges, fitted)
            assert starved is not None
            self._boost(graph.xp.flatnonzero(starved[graph.src] | starved[graph.n :][graph.dst]))
        return None

    def _boost(self, edges: Array, least: Array = 0) -> None:
        """Capped, or a budget too small for any repair would raise some scores until no other edge had a chance."""
        xp, scores = self.graph.xp, self._scores[edges]
        self._scores[edges] = xp.maximum(scores, xp.minimum(xp.maximum(scores, least) * _REPAIR_BOOST, _REPAIR_CAP))

    def _auction(self, budget: int, seed: int) -> Sample:
        graph, xp, n = self.graph, self.graph.xp, self.graph.n
        rate = rate_for(self._scores, budget)
        if rate > _PLAIN_RATE:
            edges = toss(self._scores, rate * (1.02 + 4 / math.sqrt(budget)), seed)
            chosen = sample_to_budget(
                graph.take(edges), self._scores[edges], uniforms(seed, edges), min(budget, len(edges) - 1)
            )
            return Sample(edges[chosen.edges], chosen.graph)
        # Bids have a spread of 1 / sqrt(edges a vertex), and no edge beyond three such spreads gets accepted.
        edges = toss(self._scores, rate * min(1.03 + 3 / math.sqrt(rate) + 3 / math.sqrt(budget), 4), seed)
        rows, asks = graph.rows.take(edges), xp.empty(len(edges))
        rows.launch(sampling.make_offers, rows.data, edges, self._scores, near_resistances(graph), rate, seed, asks)
        positions = rows.transposed_positions()
        columns, column_asks = positions.with_data(rows.data[positions.data]), asks[positions.data]

        def accepted(bids: Array) -> Array:
            out, into = _accepted(rows, asks, bids[:n], bids[n:]), _accepted(columns, column_asks, bids[n:], bids[:n])
            return xp.concatenate([out, into] if graph.directed else [out + into] * 2)

        wanted = xp.concatenate([graph.out_degree, graph.in_degree])
        certain = accepted(xp.full(2 * n, -4e3))
        gain = inverse(xp.maximum(wanted - certain, 0) + wanted / rate)
        bids = xp.zeros(2 * n)
        rounds = round(min(max(_ROUNDS / math.sqrt(rate), 2), 30))
        for turn in range(rounds):
            bids += xp.clip(0.9 * (1 - turn / rounds) * gain * (wanted - accepted(bids)), -0.5, 0.5)
        chosen = smallest(rows.with_data(asks).shifted(-bids[:n], -bids[n:]).data, budget)
        return Sample(edges[chosen], Adjacency(rows.take(chosen), graph.directed))

    def holds_together(self, sample: Sample) -> bool:
        return True  # `sample` has checked the lift, which is stricter

    def reinforce(self, errors: Array, vectors: Array, eps: float) -> None:
        """Raise the scores of the edges that carry the energy of the failing directions."""
        graph = self.graph
        failing = like(np.flatnonzero(errors > 0.97 * eps), vectors)
        if len(failing):
            drops = graph.xp.zeros(graph.m)
            add_distances(drops, graph.src, graph.dst, vectors[failing].reshape(-1, graph.n))
            drops *= graph.weight
            self._scores[:] += (drops * 2.0).astype(np.float32)

    def squeeze(self, budget: int) -> Sample | None:
        roomy = max(2 * budget, 6 * self.active_vertices)
        while roomy < self.graph.m:
            sample = self.sample(roomy)
            if sample is not None:
                return thin(sample, budget, self.rng)
            roomy *= 2
        return thin(self.whole(), budget, self.rng)

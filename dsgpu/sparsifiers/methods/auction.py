"""Couple the coins of each vertex's edges by an auction, so that a sample's degrees come out nearly right.

Every candidate edge asks a random price, and is kept if its two ends together bid more. Vertices raise or lower their
bids, all at once, until the weight that they keep is their degree to within about an edge.
"""

import math

from dsgpu_kernels import sampling

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Scores
from ...core.backend import uniforms
from ...core.indexing import picked
from ...core.rows import Csr
from ...core.sampling import Sample, rate_for, sample_to_budget, smallest, toss
from ...core.segments import inverse
from ..scores.importance import degree_terms

_ROUNDS = 56  # of bidding, over sqrt(edges a vertex): with more edges, one too many matters less
_FEWEST_ROUNDS = 2  # one to move, and one to settle
_MOST_ROUNDS = 30  # more do not lower the error
_FIRST_PACE = 0.9  # of a full step; both ends move at once, and the pace falls to 0 so that the bids come to rest
_CERTAIN_BID = 0.4 * sampling.CERTAIN_ASK  # from both ends, it wins the certain edges and no others
_INDEPENDENT_FROM = 60.0  # edges a vertex, from which degrees come out so nearly right that bidding is not worth it
_SURPLUS = 1.03  # candidates for each edge wanted, before allowing for chance
_SPREADS = 3  # standard deviations of chance that are allowed for
_MOST_SURPLUS = 4.0  # or the tiniest budgets would make every edge a candidate


def _bids(graph: Adjacency, rows: Csr, asks: Floats, rate: float) -> tuple[Floats, Floats]:
    """The bids of the tails and of the heads, at which the candidates that are accepted make up about each degree."""
    xp = graph.xp
    columns, positions = rows.transposed_positions()
    column_asks = picked(asks, positions)
    no_gain = xp.zeros(0)

    def respond(
        side: Csr, prices: Floats, own: Floats, other: Floats, wanted: Floats, gain: Floats, pace: float
    ) -> Floats:
        out: Floats = xp.empty(graph.n)
        side.launch(sampling.bid, side.data, prices, own, other, wanted, gain, pace, out)
        return out

    def turn(tails: Floats, heads: Floats, gains: tuple[Floats, Floats], pace: float) -> tuple[Floats, Floats]:
        """Both sides' next bids, or without gains the weight that they still want."""
        if graph.directed:
            next_tails = respond(rows, asks, tails, heads, graph.out_degree, gains[0], pace)
            return next_tails, respond(columns, column_asks, heads, tails, graph.in_degree, gains[1], pace)
        # An undirected edge is stored once, so a vertex asks of its column what its row has left wanting.
        wanting = respond(rows, asks, tails, tails, graph.out_degree, no_gain, pace)
        bids = respond(columns, column_asks, tails, tails, wanting, gains[1], pace)
        return bids, bids

    def gain(uncertain: Floats, degree: Floats) -> Floats:
        """A unit of bid wins about the weight that is left to chance. One typical edge is added, in case that is 0."""
        return inverse(xp.maximum(uncertain, 0) + degree / rate)

    certain = xp.full(graph.n, _CERTAIN_BID)
    uncertain_out, uncertain_in = turn(certain, certain, (no_gain, no_gain), 0.0)
    gains = gain(uncertain_out, graph.out_degree), gain(uncertain_in, graph.in_degree)
    rounds = round(min(max(_ROUNDS / math.sqrt(rate), _FEWEST_ROUNDS), _MOST_ROUNDS))
    tails = heads = xp.zeros(graph.n)
    for done in range(rounds):
        tails, heads = turn(tails, heads, gains, _FIRST_PACE * (1 - done / rounds))
    return tails, heads


def auction(graph: Adjacency, scores: Scores, budget: int, seed: int) -> Sample:
    """`budget` edges, each scaled up by its chance."""
    rate = rate_for(scores, budget)
    surplus = _SURPLUS + _SPREADS / math.sqrt(budget)
    if rate > _INDEPENDENT_FROM:
        edges = toss(scores, rate * surplus, seed)
        chosen = sample_to_budget(graph.take(edges), scores[edges], uniforms(seed, edges), min(budget, len(edges) - 1))
        return Sample(edges[chosen.edges], chosen.graph)
    # Bids have a spread of 1 / sqrt(edges a vertex), and no edge far beyond that gets accepted.
    edges = toss(scores, rate * min(surplus + _SPREADS / math.sqrt(rate), _MOST_SURPLUS), seed)
    rows = graph.rows.take(edges)
    asks = graph.xp.empty(len(edges))
    rows.launch(sampling.make_offers, rows.data, edges, scores, degree_terms(graph), rate, seed, asks)
    tails, heads = _bids(graph, rows, asks, rate)
    accepted = smallest(rows.with_data(asks).shifted(-tails, -heads).data, budget)
    return Sample(picked(edges, accepted), Adjacency(rows.take(accepted), graph.directed))

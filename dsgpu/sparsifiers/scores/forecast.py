"""Guess the error of a sample before drawing it, so that the search's first try is usually its last.

A random matrix's norm is about the root of its rows' variances plus that of its columns'. Edges that are certain add no
variance, which is why real graphs need fewer edges than complete ones. The corrections to that are tuned on 22
real and generated graphs, the benchmark's among them, and most are then within 5%. A poor guess costs a try, and
nothing else.
"""

import math

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array, like, to_host
from ...core.sampling import Sample, chances, survey
from ...core.segments import inverse

_FACTOR = 0.904
_TRUST = 0.707  # in the variances, as a power; the rest goes to the plain 1 / sqrt(rate)
_TAIL_POWER = 0.577  # of how far the largest variances stand out
_VERTICES_POWER = 0.014  # among more vertices, the unluckiest is unluckier
_FILL_POWER = -0.112  # of the edges kept, over those that the rate would keep if none were certain
_SHARE_DECAY = 0.249  # with the share of all edges that is kept
_CUT_NOISE = 0.35  # over the rate: what slow modes add to the noise at vertices
_OTHER_RATE = 0.7  # of the usual one: a second point on the curve
_LEAST_EDGES, _MOST_EDGES = 0.5, 1.3  # of those at the usual rate
_LEAST_POWER = 0.6


def _errors(graph: Adjacency, coarse: Sample, scores: Array, rates: Array) -> Array:
    xp, sample, scale = graph.xp, coarse.graph, inverse(graph.degree)
    squares = sample.rows.scaled(scale, scale).data * graph.weight[coarse.edges]
    odds = [inverse(chances(scores[coarse.edges], rate)) - 1 for rate in rates.tolist()]
    varied = [sample.with_weight(squares * part) for part in odds]
    sides = to_host(xp.stack([xp.stack([part.out_degree, part.in_degree]) for part in varied]))
    with np.errstate(all="ignore"):
        sums = np.stack([(sides**power).sum(axis=2) for power in (1, 2, 3)])
        typical, top = np.sqrt(sums[1:] / sums[:-1]).sum(axis=2)
        return _FACTOR * top**_TRUST * rates ** ((_TRUST - 1) / 2) * (top / typical) ** _TAIL_POWER


def likely_budget(
    graph: Adjacency, coarse: Sample, scores: Array, usual: float, aim: float, *, slow: bool
) -> tuple[float, float | None]:
    """The edges at which the error should come to `aim`, and the power of 1 / error that they go by near there."""
    rates, surveyed = np.array([usual, _OTHER_RATE * usual]), survey(scores)
    sizes = to_host(graph.xp.minimum(surveyed * like(rates[:, None], surveyed), 1).mean(axis=1)) * len(scores)
    vertices = int((graph.degree > 0).sum())
    with np.errstate(all="ignore"):
        correction = vertices**_VERTICES_POWER * (sizes / (rates * vertices * (1 + graph.directed))) ** _FILL_POWER
    correction *= np.exp(slow * _CUT_NOISE / rates - _SHARE_DECAY * sizes / graph.m)
    (edges, fewer), (at_usual, at_other) = sizes, _errors(graph, coarse, scores, rates) * correction
    if not (0 < at_usual < at_other < math.inf and 0 < fewer < edges):
        return edges, None
    power = math.log(edges / fewer) / math.log(at_other / at_usual)
    factor = min(max((at_usual / aim) ** power, _LEAST_EDGES), _MOST_EDGES)
    return edges * factor, min(max(power, _LEAST_POWER), 2.0)

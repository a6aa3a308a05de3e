"""Guess the error of a sample before drawing it, so that the search's first try is usually its last.

A random matrix's norm is about the root of its rows' variances plus that of its columns'. Edges that are certain add no
variance, which is why real graphs need fewer edges than complete ones. Where the variances are uneven, the larger ones
count for more: the constants for that come from a least-squares fit on 14 real and generated graphs, to about 5%. A
poor guess costs a try, and nothing else.
"""

import math

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, like, to_host
from ..core.sampling import Sample, chances, survey
from ..core.segments import inverse

_FACTOR, _TAIL_POWER, _SPREAD_POWER = 0.845, 2.0, -0.46
_DIRECTED = 1.06  # what the same variances give more in a digraph
_OTHER_RATE = 0.7  # of the usual one: a second point on the curve
_NEAR_ENOUGH = 0.06  # in the error: within the fit's own accuracy, the usual rate is the better guess
_LEAST_EDGES, _MOST_EDGES = 0.5, 1.3  # of those at the usual rate
_LEAST_POWER = 0.6


def _errors(graph: Adjacency, coarse: Sample, scores: Array, rates: tuple[float, ...]) -> list[float]:
    xp, sample, scale = graph.xp, coarse.graph, inverse(graph.degree)
    squares = sample.rows.scaled(scale, scale).data * graph.weight[coarse.edges]
    odds = [inverse(chances(scores[coarse.edges], rate)) - 1 for rate in rates]
    varied = [sample.with_weight(squares * part) for part in odds]
    sides = to_host(xp.stack([xp.stack([part.out_degree, part.in_degree]) for part in varied]))
    with np.errstate(all="ignore"):
        sums = np.stack([(sides > 0).sum(axis=2), *((sides**power).sum(axis=2) for power in (1, 2, 3))])
        plain, weighted, top = np.sqrt(sums[1:] / sums[:-1]).sum(axis=2)
        return list(
            _FACTOR
            * _DIRECTED**graph.directed
            * top
            * (top / weighted) ** _TAIL_POWER
            * (weighted / plain) ** _SPREAD_POWER
        )


def likely_budget(
    graph: Adjacency, coarse: Sample, scores: Array, usual: float, aim: float
) -> tuple[float, float | None]:
    """The edges at which the error should come to `aim`, and the power of 1 / error that they go by near there."""
    at_usual, at_other = _errors(graph, coarse, scores, (usual, _OTHER_RATE * usual))
    surveyed = survey(scores)
    sizes = graph.xp.minimum(surveyed * like(np.array([[usual], [_OTHER_RATE * usual]]), surveyed), 1).mean(axis=1)
    edges, fewer = to_host(sizes) * len(scores)
    if not (0 < at_usual < at_other < math.inf and 0 < fewer < edges):
        return edges, None
    power = math.log(edges / fewer) / math.log(at_other / at_usual)
    factor = 1.0 if abs(at_usual / aim - 1) < _NEAR_ENOUGH else (at_usual / aim) ** power
    return edges * min(max(factor, _LEAST_EDGES), _MOST_EDGES), min(max(power, _LEAST_POWER), 2.0)

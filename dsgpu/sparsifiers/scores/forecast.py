"""Guess the error of a sample before drawing it, so that the search's first try is usually its last.

A random matrix's norm is about the root of its rows' variances plus that of its columns'. Edges that are certain add no
variance, which is why real graphs need fewer edges than complete ones. The logarithm of the error is taken to be linear
in a few such features. `python -m bench.forecast` fits the coefficients, and tests them on graphs left out of the fit.
A poor guess costs a try, and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats
from ...core.backend import like, to_host
from ...core.indexing import picked
from ...core.sampling import chances, survey
from ...core.segments import inverse
from ..planner import Forecast
from .leverage import Leverage


class Terms(NamedTuple):
    """The features of a sample, or the coefficient of each."""

    constant: float
    spread: float  # log of the root variance at the noisiest vertices, over 1 / sqrt(rate)
    tail: float  # log of how far those stand out from the typical ones
    vertices: float  # log of their number: among more, the unluckiest is unluckier
    fill: float  # log of the edges kept, over those that the rate would keep if none were certain
    share: float  # of all the edges, that is kept


COEFFICIENTS = Terms(constant=-0.083, spread=0.777, tail=0.963, vertices=0.008, fill=-0.076, share=-0.306)
_OTHER_RATE = 0.7  # of the usual one: a second point on the curve
_LEAST_EDGES = 0.5  # of those at the usual rate: the curve is not followed further than this
_MOST_EDGES = 1.3  # nor upwards, where a try that is too dense costs little
_LEAST_POWER = 0.6  # of 1 / error that the edges go by, as where most are certain
_MOST_POWER = 2.0  # as where none is


def _variances(graph: Adjacency, leverage: Leverage, rates: Floats) -> Floats:
    """Of each row and column of the normalised sample, as the coarse one shows them: shape (rates, 2, n)."""
    coarse = leverage.coarse
    scale = inverse(graph.degree)
    squares = coarse.graph.rows.scaled(scale, scale).data * picked(graph.weight, coarse.edges)
    scores = picked(leverage.scores, coarse.edges)
    sides = []
    for rate in rates.tolist():
        odds = inverse(chances(scores, rate)) - 1
        varied = coarse.graph.with_weight(squares * odds)
        sides.append(graph.xp.stack([varied.out_degree, varied.in_degree]))
    return to_host(graph.xp.stack(sides))


def features(graph: Adjacency, leverage: Leverage, rates: Floats) -> tuple[Floats, Floats]:
    """For each rate, the edges that it keeps, and a row of `Terms`. Times sqrt(rate), the error is exp of their sum."""
    surveyed = survey(leverage.scores)
    shares = to_host((surveyed * like(rates[:, None], surveyed)).clip(None, 1).mean(axis=1))
    sizes = shares * graph.m
    vertices = int((graph.degree > 0).sum())
    with np.errstate(all="ignore"):  # where every edge is certain there is no variance, and the caller sees NaN
        variances = _variances(graph, leverage, rates)
        squares = variances * variances
        first, second, third = (power.sum(axis=2) for power in (variances, squares, squares * variances))
        typical = np.sqrt(second / first).sum(axis=1)
        noisiest = np.sqrt(third / second).sum(axis=1)
        columns = [
            np.ones(len(rates)),
            np.log(noisiest * np.sqrt(rates)),
            np.log(noisiest / typical),
            np.full(len(rates), math.log(vertices)),
            np.log(sizes / (rates * vertices * graph.sides)),
            shares,
        ]
    return sizes, np.column_stack(columns)


def likely_budget(graph: Adjacency, leverage: Leverage, usual_rate: float, aim: float) -> Forecast:
    """The edges at which the error should come to `aim`."""
    rates = np.array([usual_rate, _OTHER_RATE * usual_rate])
    (edges, fewer), terms = features(graph, leverage, rates)
    with np.errstate(all="ignore"):
        at_usual, at_other = np.exp((terms * COEFFICIENTS).sum(axis=1)) / np.sqrt(rates)
    quick = leverage.embedding.mixes_quickly
    if not (0 < at_usual < at_other < math.inf and 0 < fewer < edges):
        return Forecast(edges, None, quick)
    power = math.log(edges / fewer) / math.log(at_other / at_usual)
    log_factor = np.clip(power * math.log(at_usual / aim), math.log(_LEAST_EDGES), math.log(_MOST_EDGES))
    return Forecast(edges * math.exp(log_factor), min(max(power, _LEAST_POWER), _MOST_POWER), quick)

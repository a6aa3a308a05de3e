"""Sums at the ends of edges that come in any order, with no sort, and the same bits on every run.

Floating-point atomics depend on their order only because they round. So a first pass finds each sum's largest term, and
the second splits every term into two parts on fixed grids below that, which add exactly (Demmel and Nguyen, 2013). The
sums have shape (2, n, width): at the tails, and at the heads.
"""

import math

import numpy as np

from .helpers import atomic_add, atomic_max
from .launch import Array, Kernel, inline

MOST_TERMS = 1 << 20  # of one sum; the two parts then hold 60 bits below its largest term
_HEADROOM = 4.0 * MOST_TERMS
_LOWER_GRID = 2.0**-53 * _HEADROOM


@inline
def _term(tails: Array, heads: Array, weight: Array, x: Array, subtract: bool, task: int) -> tuple[int, float]:
    """A task is an edge, an end and a column. Returns its place among the sums, and its term."""
    n, width = x.shape
    edge, end, column = task // (2 * width), task // width % 2, task % width
    own, other = (heads[edge], tails[edge]) if end else (tails[edge], heads[edge])
    value = x[own, column] - x[other, column] if subtract else x[other, column]
    return (end * n + own) * width + column, weight[edge] * value


@Kernel
def largest_terms(task: int, tails: Array, heads: Array, weight: Array, x: Array, subtract: bool, out: Array) -> None:
    place, term = _term(tails, heads, weight, x, subtract, task)
    atomic_max(out, place, np.float64(abs(term)).view(np.int64))  # the bits are in the order of the numbers


@Kernel
def add_terms(
    task: int, tails: Array, heads: Array, weight: Array, x: Array, subtract: bool, largest: Array, parts: Array
) -> None:
    place, term = _term(tails, heads, weight, x, subtract, task)
    exponent = math.frexp(np.int64(largest[place]).view(np.float64))[1]
    term = math.ldexp(term, -exponent)
    leading = (term + _HEADROOM) - _HEADROOM
    shift = _HEADROOM * _LOWER_GRID
    atomic_add(parts, 2 * place, leading)
    atomic_add(parts, 2 * place + 1, (term - leading + shift) - shift)


@Kernel
def join_parts(place: int, largest: Array, parts: Array, out: Array, into: Array) -> None:
    exponent = math.frexp(np.int64(largest[place]).view(np.float64))[1]
    total = math.ldexp(parts[2 * place] + parts[2 * place + 1], exponent)
    if place < len(out):
        out[place] += total
    else:
        into[place - len(out)] += total

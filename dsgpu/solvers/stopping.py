"""When a solve is accurate enough."""

import math
from typing import NamedTuple

from ..core.arrays import Floats
from ..core.backend import namespace
from ..core.rounding import ROUNDOFF
from ..core.segments import inverse

_SMALLEST = 1e-300  # an entry below this counts as 0
_RESOLUTION = 1e-12  # of the largest entry: what refinement can reach where sums cancel
_FORWARD = 100.0  # times a residual's tolerance: the error allowed in x, of which it says little at light vertices
_AT_ROUNDING = 8 * ROUNDOFF  # of degree times x: the residual that rounding x itself leaves


def _lengths(block: Floats, unit: Floats) -> Floats:
    scaled = block * inverse(unit)
    return namespace(block).sqrt((scaled * scaled).sum(axis=0))


class Standing(NamedTuple):
    """What is known of an iterate. Errors are relative to the stop's `size`."""

    x: Floats
    residual: Floats
    b: Floats
    diagonal: Floats  # a column
    error: float  # a bound, or an estimate that a correction has confirmed
    expected: float  # what the last inner iteration claims to have left


class Stop:
    """On the error of every entry."""

    watches_residual = False

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance

    def size(self, x: Floats) -> Floats:
        """What each entry's error is measured against. It may need broadcasting."""
        return abs(x).max(axis=0, keepdims=True)

    def shortfall(self, standing: Standing) -> float:
        """How many times too far off the iterate is."""
        return standing.error / self.tolerance

    def reduction(self, standing: Standing) -> float:
        """By which the residual should now fall."""
        return self.tolerance / max(standing.expected, _SMALLEST)


class MaxNorm(Stop):
    """Absolute, for values of about 1."""

    def size(self, x: Floats) -> Floats:
        return namespace(x).ones(1)


class Entrywise(Stop):
    """Relative to each entry, however small. Neither b nor the boundary may be negative."""

    def size(self, x: Floats) -> Floats:
        return abs(x).clip(_SMALLEST, None)


class SmallestEntry(Stop):
    """Relative to the smallest entry of each column that is not 0, but no finer than the rounding of the largest."""

    def finest(self, x: Floats) -> Floats:
        return abs(x).max(axis=0, keepdims=True) * (_RESOLUTION / self.tolerance)

    def size(self, x: Floats) -> Floats:
        xp = namespace(x)
        smallest = xp.where(x == 0, math.inf, abs(x)).min(axis=0, keepdims=True)
        return xp.maximum(smallest, self.finest(x)).clip(_SMALLEST, None)


class Residual(Stop):
    """|b - L x| <= tolerance |b|, or down to the rounding of x."""

    watches_residual = True

    def excess(self, standing: Standing) -> float:
        unit = abs(standing.b).max(axis=0)
        rounding = _AT_ROUNDING * _lengths(standing.diagonal * standing.x, unit)
        allowed = self.tolerance * _lengths(standing.b, unit) + rounding
        # A singular system is grounded at a root, whose own residual is the sum of the others.
        left = _lengths(standing.residual, unit) + abs(standing.residual.sum(axis=0)) * inverse(unit)
        return float((left * inverse(allowed)).max())

    def shortfall(self, standing: Standing) -> float:
        return max(self.excess(standing), standing.expected / (_FORWARD * self.tolerance))

    def reduction(self, standing: Standing) -> float:
        return 1 / max(self.excess(standing), _SMALLEST)


class OneNorm(Residual):
    """On the sum of the residual's entries in size. Where the shift damps every walk, that bounds the error."""

    def excess(self, standing: Standing) -> float:
        excess = float(abs(standing.residual).sum(axis=0).max()) / self.tolerance
        return excess if excess == excess else math.inf

    def shortfall(self, standing: Standing) -> float:
        return self.excess(standing)

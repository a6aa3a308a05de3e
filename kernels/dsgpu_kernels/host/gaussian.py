"""The CPU forms of `sampling.exponents` and of exp, for the tiles of a kernel graph.

BLAS is slow on a product this thin, and NumPy vectorises exp only where there is AVX-512.
"""

import numpy as np

from ..launch import Array, inline, sequential
from ..wide import add_scaled, load, store, zeros

GROUP = 16  # columns; four registers' sums hide the latency of adding
_LANES = (0.0,) * GROUP
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the first are exact


@sequential
def thin_product(left: Array, right: Array, out: Array) -> None:
    """left @ R.T, where `right` has R's rows in transposed groups. `right` and `out` have GROUP columns."""
    depth = left.shape[1]
    groups = len(right) // depth
    for group in range(groups):
        for row in range(len(left)):
            total = zeros(_LANES)
            for k in range(depth):
                total = add_scaled(total, left[row, k], load(right, group * depth + k, _LANES))
            store(out, row * groups + group, total)


@inline
def _exp(x: float) -> float:
    """2^k exp(r) with |r| < 0.35, where Taylor's series to r^13 is exact to rounding."""
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    q = r * r
    even = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600))))))
    odd = 1 + q * (
        1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880 + q * (1 / 39916800 + q * (1 / 6227020800)))))
    )
    return (even + r * odd) * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@sequential
def exponentiate(values: Array, least: float) -> None:
    """In place, for values up to 700. Those not above `least`, which is at least -700, give 0."""
    for i in range(len(values)):
        values[i] = _exp(values[i]) if values[i] > least else 0.0

"""Inner products and sums of blocks, column by column.

Inner products avoid BLAS, whose results change with its thread count.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsgpu_kernels import blocks
from dsgpu_kernels.host.products import wide_combine, wide_inner_products
from dsgpu_kernels.launch import lanes_for

from ...core.arrays import Array, Floats
from ...core.backend import namespace
from ...core.blocks import fills_registers

Map = Callable[[Array], Array]

_PART = 4096  # vertices in one part of an inner product: a block of them stays in the cache


class Iterated(NamedTuple):
    x: Floats
    reduction: float  # of the worst vector's residual, in the method's own norm


def dots(a: Floats, b: Floats) -> Floats:
    return namespace(a).einsum("...n,...n->...", a, b)


def inner_products(basis: Floats, first: Floats, second: Floats, out: Floats | None = None) -> Floats:
    """Column by column, each block of the basis times the two others: shape (blocks, 2, width)."""
    xp = namespace(first)
    count, n, width = basis.shape
    parts = max(-(-n // _PART), 1)
    sums = out[None] if parts == 1 and out is not None else xp.empty((parts, count, 2, width))
    if fills_registers(first):
        wide_inner_products(parts * count, basis, first, second, (0.0,) * width, sums)
    else:
        blocks.inner_products(parts * count, lanes_for(n / parts), basis, first, second, sums)
    return sums[0] if parts == 1 else sums.sum(axis=0, out=out)


def column_dots(a: Floats, b: Floats) -> Floats:
    return inner_products(a[None], b, b)[0, 0]


def combine(factors: Floats, a: Floats, b: Floats, c: Floats, d: Floats, out: Floats) -> None:
    """Column by column, the sum of each block times its row of `factors`."""
    if all(map(fills_registers, (a, b, c, d, out))):
        wide_combine(len(out), factors, a, b, c, d, (0.0,) * out.shape[1], out)
    else:
        blocks.combine(len(out), factors, a, b, c, d, out)


def advance(base: Floats, direction: Floats, sign: float, above: Floats, below: Floats, out: Floats) -> None:
    """See `blocks.advance`."""
    if all(map(fills_registers, (base, direction, out))):
        factors = np.zeros((2, len(above)))
        factors[0] = 1
        np.divide(sign * above, below, out=factors[1], where=np.minimum(above, below) > 0)
        combine(factors, base, direction, base, base, out)
    else:
        blocks.advance(len(out), base, direction, sign, above, below, out)

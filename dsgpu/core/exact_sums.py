"""Sums of floats with no rounding at all, in limbs of integers. On the host."""

import itertools

import numpy as np

from .adjacency import Adjacency

_LIMB_BITS = 26  # a mantissa then touches three limbs, and an int64 holds 2^37 such parts
_MASK = (1 << _LIMB_BITS) - 1


def is_balanced_alike(first: Adjacency, second: Adjacency) -> bool:
    """Whether two digraphs give each vertex exactly the same out-degree minus in-degree."""
    first = first.to("cpu")
    second = second.to("cpu")
    plus = np.concatenate([first.src, second.dst])
    minus = np.concatenate([first.dst, second.src])
    fraction, exponent = np.frexp(np.concatenate([first.weight, second.weight]))
    rest = np.ldexp(fraction, 53).astype(np.int64)
    limb, offset = np.divmod(exponent - exponent.min(), _LIMB_BITS)
    table = np.zeros((int(limb.max()) + 4, first.n), np.int64)
    for above in range(3):
        part = (rest & (_MASK >> offset)) << offset
        np.add.at(table, (limb + above, plus), part)
        np.subtract.at(table, (limb + above, minus), part)
        rest >>= _LIMB_BITS - offset
        offset = np.zeros_like(offset)
    np.add.at(table, (limb + 3, plus), rest)
    np.subtract.at(table, (limb + 3, minus), rest)
    for lower, upper in itertools.pairwise(table):
        upper += lower >> _LIMB_BITS
        lower &= _MASK
    return not table.any()

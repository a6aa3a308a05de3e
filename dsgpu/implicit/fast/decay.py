"""A decay as a table of cubics, so that one compiled loop serves any function, in the plane and on the globe.

The cubics are in the separation q of `dsgpu_kernels.places`, and the leading bits of q choose among them.
"""

import math
from collections.abc import Callable

import numpy as np

from dsgpu_kernels.places import MANTISSA

from ...core.arrays import Floats

TABLE_ERROR = 1e-10  # relative
_BITS = range(6, 14)  # each more doubles the cubics, and gains a factor of 16
_MOST_CUBICS = 1 << 20
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_PROBES = (1 - np.cos(np.pi * np.arange(5) / 4)) / 2  # where the error of interpolating at those is largest


def gaussian(gamma: float) -> Floats:
    """The table of exp(-gamma q), which is computed and not looked up. Gamma must be near 1."""
    return np.array([[0.0, math.inf, 0.0, gamma]])


def tabulated(decay: Callable[[Floats], Floats], least: float, most: float, is_globe: bool) -> Floats | None:
    """For a positive function of q, from `least` to `most`. None if it is not smooth and decreasing there."""
    for bits in _BITS:
        shift = MANTISSA - bits
        first, last = np.array([least, most]).view(np.int64) >> shift
        if last - first > _MOST_CUBICS:
            break
        edges = (np.arange(first, last + 2) << shift).view(np.float64)
        values, truth = (
            decay((edges[:-1, None] + np.diff(edges)[:, None] * places).ravel()).reshape(-1, len(places))
            for places in (_NODES, _PROBES)
        )
        if not (truth.min() > 0 and (np.diff(truth.ravel()) <= TABLE_ERROR * truth.ravel()[1:]).all()):
            break
        cubics = np.linalg.solve(np.vander(_NODES, increasing=True), values.T).T
        if abs(cubics @ np.vander(_PROBES, 4, increasing=True).T / truth - 1).max() <= TABLE_ERROR / 2:
            return np.vstack([[edges[0], most, float(is_globe), bits], cubics])
    return None

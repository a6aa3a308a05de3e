"""Bucket positive values, such as weights, into geometric classes."""

import numpy as np

from dsgpu_kernels.sampling import bucket

from ..core.arrays import Array
from ..core.backend import namespace


def geometric_classes(
    values: Array, per_octave: float = 1.0, *, top: float | None = None, last: int = 1 << 16
) -> Array:
    """int32 classes, where class k holds values near top / 2^(k / per_octave). `top` defaults to the largest."""
    classes = namespace(values).empty(len(values), np.int32)
    if len(values):
        bucket(len(values), values, float(values.max()) if top is None else top, float(per_octave), last, classes)
    return classes

"""Laplacian products in float32, for the certificate, which counts their rounding in its bound."""

import math
from collections.abc import Callable
from typing import Any

from .arrays import Floats

SINGLE_ROUNDOFF = 2.0**-24
_SAFETY = 16  # covers the length of the sums, and an estimate of the condition that falls short


def rounding_of_float32(condition: float) -> float:
    """What they may add to an error. See `linalg.conditioning`."""
    return _SAFETY * SINGLE_ROUNDOFF * (1 + math.sqrt(condition))


class Float32Products:
    """A graph, with other Laplacian products."""

    def __init__(self, graph: Any, products: Callable[[Floats], tuple[Floats, Floats]]) -> None:
        self._graph = graph
        self.laplacian_products = products

    def __getattr__(self, name: str) -> Any:
        return getattr(self._graph, name)

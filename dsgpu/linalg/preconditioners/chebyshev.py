"""Three cycles in one, by Chebyshev's polynomial: a closer preconditioner, for when sweeps are dear."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats

_SPECTRUM = (0.2, 1.6)  # where a cycle times its own Laplacian usually has its eigenvalues


def _coefficients() -> Floats:
    """Of the quadratic p for which t p(t) is closest to 1 on the spectrum, from the constant up."""
    residual = np.polynomial.Chebyshev.basis(3, _SPECTRUM).convert(kind=np.polynomial.Polynomial).coef
    return -residual[1:] / residual[0]


CONSTANT, LINEAR, SQUARE = _coefficients().tolist()
# p is positive everywhere, whatever the true spectrum. So the new map is at least this many times the cycle.
LEAST = CONSTANT - LINEAR**2 / (4 * SQUARE)


def accelerated(cycle: Callable[[Floats], Floats], product: Callable[[Floats], Floats], b: Floats) -> Floats:
    """p(cycle product) cycle b, by Horner's rule."""
    x = cycle(LINEAR * b + SQUARE * product(cycle(b)))
    return cycle(CONSTANT * b + product(x))

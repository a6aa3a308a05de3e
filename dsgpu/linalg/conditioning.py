"""How much a graph's weak cuts magnify rounding.

Across a cut that holds a share s of the weight, a potential of unit energy has entries 1 / sqrt(s) times their usual
size. Sums of differences then carry that many times the usual rounding, and sums of degrees 1 / s times.
"""

import numpy as np

from ..core.arrays import Floats
from ..core.backend import namespace, to_host, uniforms
from ..core.components import Components
from .krylov.vectors import column_dots
from .preconditioners.multigrid import Diagonal, Level

ROUNDOFF = 2.0**-53
_PROBES = 4  # random vectors: one alone may miss the weakest cut
_SAFETY = 64  # covers the length of the sums, and probes that happen to fall short


def probes(diagonal: Floats) -> Floats:
    """A fixed block of random currents, whose covariance is this diagonal."""
    xp = namespace(diagonal)
    noise = uniforms(7, xp.arange(len(diagonal) * _PROBES)).reshape(-1, _PROBES) - 0.5
    return noise * xp.sqrt(12 * diagonal)[:, None]


def condition(cycle: Level | Diagonal, components: Components, diagonal: Floats) -> float:
    """About the sum of 1 / eigenvalue over the normalised Laplacian, so at least 1 / s. inf if even that is lost."""
    with np.errstate(all="ignore"):
        currents = components.balance(probes(diagonal))
        energies = to_host(column_dots(currents, components.centre(cycle.relax(currents))))
    return float(abs(energies).max()) if np.isfinite(energies).all() else np.inf


def rounding_of_differences(condition: float) -> float:
    return _SAFETY * ROUNDOFF * condition**0.5


def rounding_of_degrees(condition: float) -> float:
    return 4 * ROUNDOFF * condition


def weak_cut(condition: float) -> str:
    """The cause, for a message."""
    share = f"about {1 / condition:.0e}" if condition < 1e28 else "under 1e-28"
    return (
        f"the graph has a cut so weak ({share} of the weight beside it) that rounding hides what happens across it, as "
        "between far clusters, or around a few outliers, under a narrow kernel"
    )

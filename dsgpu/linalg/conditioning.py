"""Estimate a graph's condition: 1 over the share of the weight that its weakest cut holds."""

import numpy as np

from ..core.arrays import Floats
from ..core.backend import namespace, to_host, uniforms
from ..core.components import Components
from .krylov.vectors import column_dots
from .preconditioners.multigrid import Diagonal, Level

_PROBES = 4  # random vectors: one alone may miss the weakest cut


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


def weak_cut(condition: float) -> str:
    """The cause, for a message."""
    share = f"about {1 / condition:.0e}" if condition < 1e28 else "under 1e-28"
    return (
        f"the graph has a cut so weak ({share} of the weight beside it) that rounding hides what happens across it, as "
        "between far clusters, or around a few outliers, under a narrow kernel"
    )

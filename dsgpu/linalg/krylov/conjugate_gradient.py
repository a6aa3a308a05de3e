"""Preconditioned conjugate gradient, for each column of a block."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.backend import cupyx, namespace, on_host, to_host
from ...core.blocks import empty_block, recycling
from ...core.segments import inverse
from .vectors import Iterated, Map, advance, column_dots

_GPU_REVIEW = 4  # steps between looks at the residual, each of which makes the host wait
_GRACE_STEPS = 8  # over which the rate of an impatient run is judged


def _cupyx_cg(operator: Map, precondition: Map, b: Floats, rtol: float, max_steps: int) -> Floats:
    linalg = cupyx("scipy.sparse.linalg")
    n = len(b)

    def wrap(function: Map) -> Floats:
        return linalg.LinearOperator((n, n), matvec=lambda x: function(x.reshape(n, 1))[:, 0], dtype=np.float64)

    x, _ = linalg.cg(wrap(operator), b[:, 0], rtol=rtol, maxiter=max_steps, M=wrap(precondition))
    return x[:, None]


@recycling()
def conjugate_gradient(
    operator: Map, precondition: Map, b: Floats, rtol: float, max_steps: int, *, through_cupyx: bool = False,
    most_energy: float = math.inf, impatient: bool = False,
) -> Iterated:  # fmt: skip
    """Iterate until sqrt(r M^-1 r), which estimates the error's energy, has fallen by `rtol` for every column.

    `through_cupyx` sends a single column on the GPU through cupyx's solver first. That one watches the plain residual,
    so the loop here checks its answer, and finishes it if need be. It gives up once some x^T b, which only rises,
    passes `most_energy`; or if `impatient`, once its latest rate would not get there in `max_steps`.
    """
    xp = namespace(b)
    x, residual = (empty_block(b, *b.shape) for _ in range(2))
    x[:] = 0
    residual[:] = b
    direction = precondition(residual)
    energy = column_dots(residual, direction)
    scale = inverse(abs(to_host(energy)))
    if through_cupyx and b.shape[1] == 1 and not on_host(b) and scale[0] > 0:
        start = _cupyx_cg(operator, precondition, b, rtol, max_steps)
        if bool(xp.isfinite(start).all()):
            x = start
            residual = b - operator(start)
            direction = precondition(residual)
            energy = column_dots(residual, direction)
    earlier = 1.0
    for step in range(max_steps + 1):
        if on_host(b) or step % _GPU_REVIEW == 0 or step == max_steps:
            left = to_host(energy) * scale
            if step == max_steps or not (left > rtol**2).any():
                break
            if impatient and step % _GRACE_STEPS == 0:
                rate = float(left.max()) / earlier
                earlier = float(left.max())
                if step and earlier * min(rate, 1) ** ((max_steps - step) / _GRACE_STEPS) > rtol**2:
                    break
            if most_energy < math.inf and step % _GPU_REVIEW == 0 and to_host(column_dots(x, b)).max() > most_energy:
                break
        image = operator(direction)
        curvature = column_dots(direction, image)
        advance(x, direction, 1.0, energy, curvature, x)
        advance(residual, image, -1.0, energy, curvature, residual)
        preconditioned = precondition(residual)
        previous = energy
        energy = column_dots(residual, preconditioned)
        advance(preconditioned, direction, 1.0, energy, previous, direction)
    return Iterated(x, float(abs(left).max()) ** 0.5)

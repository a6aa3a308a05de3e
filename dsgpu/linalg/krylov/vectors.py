"""Conjugate gradients on blocks of shape (n, vectors), and GMRES on vectors of shape (vectors, n).

Inner products avoid BLAS, whose results change with its thread count.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsgpu_kernels import blocks
from dsgpu_kernels.host.products import wide_combine, wide_inner_products
from dsgpu_kernels.launch import lanes_for

from ...core.arrays import Array, Floats
from ...core.backend import cupyx, like, namespace, on_host, to_host
from ...core.blocks import empty_block, fills_registers, recycling
from ...core.segments import inverse

Map = Callable[[Array], Array]

_PART = 4096  # vertices in one part of an inner product: a block of them stays in the cache
_GPU_REVIEW = 4  # steps between looks at the residual, each of which makes the host wait
_RESTART = 40  # steps of GMRES, whose basis then takes 320 bytes a vertex
_GRACE_STEPS = 8  # before which GMRES is often slow, however fast it ends
_STAGNANT = 0.98  # of the residual: a restart that leaves more has gained nothing
_SLOW = 0.45  # what four steps may leave of the residual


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


def _gmres_cycle(
    operator: Map, residual: Floats, goal: Floats, steps: int, impatient: bool
) -> tuple[Floats, Floats, int]:
    """One restart. Returns the correction, the residual norms on the host, and the steps taken."""
    xp = namespace(residual)
    count = len(residual)
    norms = xp.sqrt(dots(residual, residual))
    basis = xp.empty((count, steps + 1, residual.shape[1]))
    basis[:, 0] = residual * inverse(norms)[:, None]
    triangle = np.zeros((count, steps, steps))
    rotations = np.tile(np.eye(steps + 1), (count, 1, 1))
    start = to_host(norms)
    left = start
    history = []
    for j in range(steps):
        vector = operator(basis[:, j])
        known = basis[:, : j + 1]
        overlap = xp.einsum("kjn,kn->kj", known, vector)
        vector -= xp.einsum("kjn,kj->kn", known, overlap)
        length = xp.sqrt(dots(vector, vector))
        basis[:, j + 1] = vector * inverse(length)[:, None]
        column = to_host(xp.concatenate([overlap, length[:, None]], axis=1))
        column = np.einsum("kij,kj->ki", rotations[:, : j + 2, : j + 2], column)
        column[left <= goal] = 0  # a vector that has converged stays
        radius = np.hypot(column[:, j], column[:, j + 1])
        cosine = np.where(radius > 0, column[:, j] * inverse(radius), 1.0)[:, None]
        sine = (column[:, j + 1] * inverse(radius))[:, None]
        upper = rotations[:, j].copy()
        lower = rotations[:, j + 1].copy()
        rotations[:, j] = cosine * upper + sine * lower
        rotations[:, j + 1] = cosine * lower - sine * upper
        triangle[:, :j, j] = column[:, :j]
        triangle[:, j, j] = radius
        left = np.where(radius > 0, abs(rotations[:, j + 1, 0]) * start, left)
        history.append(left)
        is_slow = j >= _GRACE_STEPS and ((left > goal) & (left > _SLOW * history[-5])).any()
        if (left <= goal).all() or (impatient and is_slow):
            break
    taken = j + 1
    weights = rotations[:, :taken, 0] * start[:, None]
    for i in reversed(range(taken)):
        weights[:, i] -= dots(triangle[:, i, i + 1 : taken], weights[:, i + 1 :])
        weights[:, i] *= inverse(triangle[:, i, i])
    return xp.einsum("kjn,kj->kn", basis[:, :taken], like(weights, residual)), left, taken


def gmres(
    operator: Map, precondition: Map, b: Floats, rtol: float, max_steps: int, *, impatient: bool = False
) -> Iterated:
    """Restarted GMRES. Preconditioning from the left makes it minimise |M^-1 r|, which estimates the error in x.

    It stops when a restart gains nothing or, if `impatient`, as soon as progress is slow.
    """
    xp = namespace(b)
    residual = precondition(b)
    size = abs(residual).max(axis=1, keepdims=True)
    b = b * inverse(size)
    residual = residual * inverse(size)
    start = to_host(xp.sqrt(dots(residual, residual)))
    x = xp.zeros_like(b)
    reduction = 1.0 if start.any() else 0.0
    while max_steps > 0 and reduction > rtol:
        if reduction < 1:
            residual = precondition(b - operator(x))
        steps = min(_RESTART, max_steps)
        correction, left, taken = _gmres_cycle(
            lambda v: precondition(operator(v)), residual, rtol * start, steps, impatient
        )
        x += correction
        max_steps -= taken
        previous = reduction
        reduction = float((left * inverse(start)).max())
        if not reduction < _STAGNANT * previous or (impatient and taken < steps):
            break
    return Iterated(x * size, reduction)

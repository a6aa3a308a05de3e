"""Restarted GMRES, for each column of a block."""

import numpy as np

from ...core.arrays import Floats
from ...core.backend import like, namespace, to_host
from ...core.segments import inverse
from .vectors import Iterated, Map, dots

_RESTART = 40  # steps, whose basis then takes 320 bytes a vertex
_GRACE_STEPS = 8  # before which GMRES is often slow, however fast it ends
_RATE_STEPS = 4  # over which the rate of an impatient run is judged
_STAGNANT = 0.98  # of the residual: a restart that leaves more has gained nothing


def _gmres_cycle(
    operator: Map, residual: Floats, goal: Floats, steps: int, patience: int | None
) -> tuple[Floats, Floats, int]:
    """One restart. Returns the correction, the residual norms on the host, and the steps taken.

    It is given up if it would take more than `patience` steps.
    """
    xp = namespace(residual)
    count = len(residual)
    norms = xp.sqrt(dots(residual, residual))
    basis = xp.empty((count, steps + 1, residual.shape[1]))
    basis[:, 0] = residual * inverse(norms)[:, None]
    triangle = np.zeros((count, steps, steps))
    rotations = np.tile(np.eye(steps + 1), (count, 1, 1))
    start = to_host(norms)
    left = start
    history = [start]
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
        if (left <= goal).all():
            break
        if patience is not None and j + 1 >= max(min(_GRACE_STEPS, patience // 3), _RATE_STEPS):
            rate = left * inverse(history[-1 - _RATE_STEPS])
            if (left * rate ** ((patience - j - 1) / _RATE_STEPS) > goal).any():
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
    """Preconditioning from the left makes it minimise |M^-1 r|, which estimates the error in x.

    It stops when a restart gains nothing or, if `impatient`, once its latest rate would not get there in `max_steps`.
    """
    xp = namespace(b)

    def by_rows(block: Floats) -> Floats:
        """The basis holds each column's vectors together, so that their inner products read memory in order."""
        return xp.ascontiguousarray(block.T)

    def step(rows: Floats) -> Floats:
        return by_rows(precondition(operator(by_rows(rows))))

    residual = by_rows(precondition(b))
    size = abs(residual).max(axis=1)
    b = b * inverse(size)
    residual = residual * inverse(size)[:, None]
    start = to_host(xp.sqrt(dots(residual, residual)))
    x = xp.zeros_like(b)
    reduction = 1.0 if start.any() else 0.0
    while max_steps > 0 and reduction > rtol:
        if reduction < 1:
            residual = by_rows(precondition(b - operator(x)))
        steps = min(_RESTART, max_steps)
        correction, left, taken = _gmres_cycle(step, residual, rtol * start, steps, max_steps if impatient else None)
        x += correction.T
        max_steps -= taken
        previous = reduction
        reduction = float((left * inverse(start)).max())
        if not reduction < _STAGNANT * previous or (impatient and taken < steps):
            break
    return Iterated(x * size, reduction)

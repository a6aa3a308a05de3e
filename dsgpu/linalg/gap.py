"""A certified lower bound on the spectral gap of a connected undirected graph, on the host."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Floats
from ..core.rows import Csr
from .dense import eigh
from .krylov.lanczos import tridiagonal
from .krylov.vectors import dots

_FAILURE = 1e-5  # for each part, so that a hundred parts stay within 1e-3
_DENSE_VERTICES = 96  # up to here LAPACK is faster
_MAX_STEPS = 240  # the basis is kept, so this bounds the memory
_TIGHT_ENOUGH = 0.7  # of the Ritz value: closer bounds take many more steps


class Gap(NamedTuple):
    lower: float
    vector: Floats  # near the second eigenvector of the walk


def _certified(diagonal: list[float], beside: list[float], ritz: float, needed: float) -> float:
    """The largest t below which no eigenvalue can hide, by the argument in `certificate`."""
    t = ritz * np.linspace(0, 1, 65)[:-1]
    previous = np.zeros_like(t)
    current = np.ones_like(t)
    total = np.ones_like(t)
    coupling = 0.0
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for alpha, beta in zip(diagonal, beside, strict=True):
            previous, current = current, ((alpha - t) * current - coupling * previous) / beta
            total = np.fmax(total, total + current**2)
            coupling = beta
    return float(t[total >= needed].max(initial=0))


def spectral_gap(rows: Csr, negligible: float, rng: np.random.Generator) -> Gap:
    """Bound the normalised Laplacian's second eigenvalue, failing with probability 1e-5. Stops early if it is tiny."""
    from scipy.linalg import eigh_tridiagonal

    n = rows.height
    root = np.sqrt(rows.row_sums())
    if n <= _DENSE_VERTICES:
        values, vectors = eigh(np.eye(n) - rows.to_scipy().toarray() / root / root[:, None])
        return Gap(max(values[1] - 1e-12, 0.0), vectors[:, 1] / root)
    null = root / math.sqrt(dots(root, root))
    start = rng.standard_normal(n)
    needed = float(dots(start, start)) * 2 / (math.pi * _FAILURE**2)
    basis: list[Array] = []
    diagonal: list[float] = []
    beside: list[float] = []
    for row in tridiagonal(lambda y: rows.differences(y / root) / root, start, null, _MAX_STEPS):
        basis.append(row.vector)
        diagonal.append(row.diagonal)
        beside.append(row.beside)
        exhausted = row.beside < 1e-12 or len(basis) == _MAX_STEPS
        if exhausted or len(basis) % 8 == 0:
            (ritz,), weights = eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=(0, 0))
            lower = _certified(diagonal, beside, max(ritz, 0.0), needed)
            if exhausted or lower >= _TIGHT_ENOUGH * ritz or (ritz < negligible and len(basis) >= 24):
                break
    return Gap(lower, np.einsum("kn,k->n", basis, weights[:, 0]) / root)

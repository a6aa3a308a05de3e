"""A multigrid cycle for an undirected Laplacian plus a diagonal: the leak from each vertex to a common ground."""

import numpy as np

from ...core.arrays import Floats
from ...core.rows import Csr
from .multigrid import SparseLaplacian, multigrid


def with_ground(rows: Csr, leaving: Floats, returning: Floats) -> Csr:
    """With one more vertex, the last, and arcs to it and from it wherever their weight is not 0."""
    xp = rows.xp
    n = rows.height
    indptr = xp.concatenate([xp.arange(n + 1), xp.full(1, 2 * n)])
    heads = xp.concatenate([xp.full(n, n, np.int32), xp.arange(n, dtype=np.int32)])
    border = Csr(indptr, heads, xp.concatenate([leaving, returning]), n + 1)
    inner = Csr(xp.concatenate([rows.indptr, rows.indptr[-1:]]), rows.indices, rows.data, n + 1)
    return inner.followed_by(border.take(xp.flatnonzero(border.data)))


class GroundedCycle:
    """A fixed, symmetric, positive definite map, if each component has a leak."""

    def __init__(self, rows: Csr, leak: Floats) -> None:
        self._xp = rows.xp
        self._cycle = multigrid(SparseLaplacian(with_ground(rows, leak, leak), symmetric=True))

    def relax(self, currents: Floats) -> Floats:
        xp = self._xp
        closed = xp.concatenate([currents, -currents.sum(axis=0, keepdims=True)])
        potentials = self._cycle.relax(xp.ascontiguousarray(closed))
        return potentials[:-1] - potentials[-1]

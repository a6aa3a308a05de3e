"""Solve systems that are grounded at some vertices, with every entry accurate, however small."""

import contextlib

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..core.backend import like, to_host
from ..core.components import Components
from ..core.rows import Csr
from ..core.segments import inverse
from ..errors import ConvergenceError
from .conditioning import ROUNDOFF
from .elimination import DENSE_STATES, Elimination, TooLarge
from .eulerian import eulerian_scale
from .krylov.gmres import gmres
from .preconditioners.grounded import with_ground
from .preconditioners.multigrid import DENSE_VERTICES, SparseLaplacian, multigrid

_STEPS = 400  # of GMRES, in one refinement
_REFINEMENTS = 12  # two or three nearly always do
_MORE_FOR_SMALL_ENTRIES = 100  # each gains at least three orders of magnitude
_TRUSTED_RESIDUAL = 0.1  # of a positive b, at every vertex: then no slow mode can have been missed
_RESOLVED = 32 * ROUNDOFF  # of a row's terms: a smaller residual is rounding


class _Iteration:
    """A ground vertex takes the leaks and returns them to every vertex, which gives a chain that can be scaled to be
    Eulerian."""

    def __init__(self, rows: Csr, leak: Floats, symmetric: bool) -> None:
        xp = rows.xp
        n = rows.height
        chain = with_ground(rows, leak, leak if symmetric else xp.full(n, float(leak.mean())))
        scale = xp.ones(n + 1)
        if not symmetric:
            scale = eulerian_scale(Adjacency(chain, True), Components(xp.zeros(n + 1, np.int32), 1, scale), 1e-6)
        self._flows = chain.scaled(by_row=scale)
        self._scale = scale[:n]
        self._xp = xp
        self._cycle = multigrid(SparseLaplacian(self._flows, symmetric))
        self._total = self._flows.row_sums()[:n]

    def _operator(self, x: Floats) -> Floats:
        return self._flows.differences(self._xp.concatenate([x, self._xp.zeros((1, 1))], axis=1))[:, :-1]

    def _precondition(self, residual: Floats) -> Floats:
        x = self._cycle.apply(self._xp.concatenate([residual, -residual.sum(axis=1, keepdims=True)], axis=1))
        return x[:, :-1] - x[:, -1:]

    def solve(self, b: Floats, rtol: float) -> Floats:
        """A residual well below b at every vertex vouches for the answer. Where b is 0, or lost in the rounding of x,
        there is no such residual. Then the same test on the walks' lengths vouches for the cycle instead."""
        if bool(b.all()):
            with contextlib.suppress(ConvergenceError):
                return self._refined(b, rtol, positive=True)
        # Each step of a walk adds the residual that is dropped as rounding.
        if _RESOLVED * float(self._refined(self._total / self._scale, 1e-3, positive=True).max()) > rtol:
            raise ConvergenceError("walks take so many steps that their rounding adds up")
        return self._refined(b, rtol, positive=False)

    def _refined(self, b: Floats, rtol: float, *, positive: bool) -> Floats:
        xp = self._xp
        b = (self._scale * b)[None]
        change = np.inf
        x = xp.zeros_like(b)
        residual = b
        for _ in range(_REFINEMENTS if positive else _MORE_FOR_SMALL_ENTRIES):
            correction, reduction = gmres(
                self._operator, self._precondition, residual, 1e-3 if change < 1 else rtol / 10, _STEPS
            )
            x += correction
            change = float((abs(correction) / xp.maximum(x, 1e-300)).max())
            residual = b - self._operator(x)
            if positive:
                sound = float((abs(residual) * inverse(b)).max()) <= _TRUSTED_RESIDUAL
            else:  # rounding at the large entries would drown what the small ones still need
                sound = float((abs(residual) / xp.maximum(self._total * x, 1e-300)).max()) <= rtol
                residual = residual * (abs(residual) > _RESOLVED * self._total * abs(x))
            if change <= rtol and reduction < 0.1 and sound:
                return x[0]
        raise ConvergenceError(f"iteration reached a relative accuracy of {max(change, rtol):.1e} at best")


def _eliminated(rows: Csr, leak: Floats, b: Floats) -> Floats:
    x = Elimination(rows.to("cpu"), to_host(leak)).solve(to_host(b)[:, None])[:, 0]
    if not np.isfinite(x).all():
        raise ConvergenceError("the answer is larger than float64 can hold")
    return like(x, b)


def solve_grounded(rows: Csr, leak: Floats, b: Floats, *, symmetric: bool, rtol: float) -> Floats:
    """The x with sum_v w(u, v) (x[u] - x[v]) + leak[u] x[u] = b[u] >= 0, each entry within about rtol.

    Every vertex must be able to reach a leak, and a vertex where b is positive. Small or thin systems are eliminated.
    So are those on which iteration cannot vouch for its answer, if they fit.
    """
    # Where b has zeros, no residual vouches for the smallest entries, so elimination takes all that it can.
    if rows.height <= (DENSE_VERTICES if bool(b.all()) else DENSE_STATES) or rows.nnz <= 2 * rows.height:
        try:
            return _eliminated(rows, leak, b)
        except TooLarge:
            pass
    try:
        with np.errstate(all="ignore"):
            return _Iteration(rows, leak, symmetric).solve(b, rtol)
    except ConvergenceError as failure:
        try:
            return _eliminated(rows, leak, b)
        except TooLarge as error:
            raise ConvergenceError(f"this chain's wells are too deep for its size: {failure}, and {error}") from None

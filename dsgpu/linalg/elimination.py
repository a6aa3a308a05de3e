"""Solve (diag(row sums of W + leak) - W) x = b without subtraction (Grassmann, Taksar and Heyman, 1985), on the host.

Each pivot is summed from what leaves its vertex, so for b >= 0 every entry of x is right to rounding, however deep the
wells are. Vertices with few edges go first. What is left is inverted densely, so it must be small.
"""

from __future__ import annotations

import numpy as np
import scipy  # its subpackages load on first use

from ..core.arrays import Floats, Indices, Mask
from ..core.backend import uniforms
from ..core.rows import Csr
from ..errors import ConvergenceError

DENSE_STATES = 2500  # about a second, and 150 MB
_FEW_STATES = 100  # not worth another sparse round
_FREE_FILL = 9  # arcs in times arcs out, for a vertex whose elimination adds hardly any
_MOST_ENTRIES = 4_000_000  # beyond this, fill-in is running away
_LEAST_PROGRESS = 0.01  # of the vertices, in one round


class TooLarge(ConvergenceError):
    """Elimination would fill the matrix in."""


def _inverse(weights: Floats, leak: Floats) -> Floats:
    """For small graphs. Every block of the inverse is a sum of products of non-negative matrices."""
    half = len(leak) // 2
    if half == 0:
        return 1 / leak[:, None]
    across = weights[:half, half:]
    back = weights[half:, :half]
    first = _inverse(weights[:half, :half], leak[:half] + across.sum(axis=1))
    onward = first @ across
    returning = back @ first
    second = _inverse(weights[half:, half:] + back @ onward, leak[half:] + returning @ leak[:half])
    out = np.empty((len(leak), len(leak)))
    out[half:, half:] = second
    out[:half, half:] = onward @ second
    out[half:, :half] = second @ returning
    out[:half, :half] = first + onward @ out[half:, :half]
    return out


def _independent(weights: scipy.sparse.csr_array, only_free: bool) -> Mask:
    """Mark vertices of little fill, no two of them adjacent."""
    n = weights.shape[0]
    entries = weights.tocoo()
    fill = np.diff(weights.indptr) * np.bincount(entries.col, minlength=n)
    chosen = fill <= (_FREE_FILL if only_free else max(np.median(fill), _FREE_FILL))
    priority = np.where(chosen, (fill + 1) * (1 + uniforms(8, np.arange(n))), np.inf)
    chosen[np.where(priority[entries.row] > priority[entries.col], entries.row, entries.col)] = False
    return chosen


class Elimination:
    """W has no diagonal, and every vertex can reach a leak."""

    def __init__(self, rows: Csr, leak: Floats) -> None:
        self._total = rows.row_sums() + leak
        weights = rows.scaled(by_row=1 / self._total).to_scipy()
        leak = leak / self._total
        self._rounds = []
        with np.errstate(all="ignore"):
            while (n := len(leak)) > _FEW_STATES and weights.nnz <= _MOST_ENTRIES:
                gone = _independent(weights, only_free=n <= DENSE_STATES)
                if gone.sum() < _LEAST_PROGRESS * n:
                    break
                staying = weights[~gone]
                leaving = weights[gone][:, ~gone]
                pivots = leaving.sum(axis=1) + leak[gone]
                entering = staying[:, gone] @ scipy.sparse.diags_array(1 / pivots)
                weights = (staying[:, ~gone] + entering @ leaving).tocsr()
                weights = (scipy.sparse.triu(weights, 1) + scipy.sparse.tril(weights, -1)).tocsr()
                leak = leak[~gone] + entering @ leak[gone]
                self._rounds.append((gone, pivots[:, None], entering, leaving))
            if n > DENSE_STATES:
                raise TooLarge(f"exact elimination leaves {n:,} states, above its limit of {DENSE_STATES:,}")
            self._inverse = _inverse(weights.toarray(), leak) if n else np.zeros((0, 0))

    def solve(self, b: Floats, *, transposed: bool = False) -> Floats:
        """For a block. Entries beyond the range of float64 come back as inf or NaN."""
        parts = []
        with np.errstate(all="ignore"):
            b = b if transposed else b / self._total[:, None]
            for gone, pivots, entering, leaving in self._rounds:
                parts.append(b[gone] / pivots)
                b = b[~gone] + (leaving.T @ parts[-1] if transposed else entering @ b[gone])
            x = (self._inverse.T if transposed else self._inverse) @ b
            for (gone, pivots, entering, leaving), own in zip(self._rounds[::-1], parts[::-1], strict=True):
                coarse = x
                x = np.empty((len(gone), x.shape[1]))
                x[~gone] = coarse
                x[gone] = own + (entering.T @ coarse if transposed else leaving @ coarse / pivots)
            return x / self._total[:, None] if transposed else x


def rooted(rows: Csr, roots: Indices) -> Elimination:
    """With one leak in each strong component. A transposed solve then gives potentials that are 0 at the roots, plus
    the component's null vector times what b sums to."""
    leak = np.zeros(rows.height)
    total = rows.row_sums()
    leak[roots] = np.where(total > 0, total, 1.0)[roots]
    return Elimination(rows, leak)

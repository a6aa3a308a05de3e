"""Aggregation multigrid for Laplacians, on either device.

It approximates the inverse of diag(column sums of W) - W, for a W with no diagonal that is symmetric or has strongly
connected components. A cycle is a fixed linear map. For symmetric W it is symmetric, and its inverse M satisfies
M <= ceiling * diag, which the certificate relies on.

Levels either eliminate low-degree vertices exactly, which settles paths and trees, or merge stars of strong ties, in
the manner of Livne and Brandt's LAMG.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from dsgpu_kernels.host.elimination import factor_dense

from ..core.backend import Array, device_of, like
from ..core.rows import Csr, inverse
from .coarsening import aggregate, eliminable, eliminate

DENSE_VERTICES = 160
_DAMPING = 0.75
_SPARSE_DEGREE = 40
_STRETCH = 1.5  # below 2, so that a cycle stays positive definite
_WORTH_ELIMINATING = 0.15  # of the vertices


class Level(Protocol):
    ceiling: float

    def apply(self, b: Array) -> Array:
        """An approximate solution for each right-hand side."""

    def null_vector(self) -> Array:
        """A positive approximation of the null vector, computed without subtraction."""


class Operator:
    """diag(column sums) - W, applied as differences along the rows plus what the columns weigh more."""

    def __init__(self, rows: Csr, symmetric: bool) -> None:
        self.rows, self.symmetric = rows, symmetric
        totals = rows.row_sums()
        self.diagonal = totals if symmetric else rows.column_sums()
        self.inverse_diagonal = inverse(self.diagonal)
        # Across a weak cut, rounding in the degrees would outweigh the cut itself.
        self.excess = None if symmetric or not rows.nnz else rows.column_excess(float((self.diagonal + totals).max()))

    def __call__(self, x: Array) -> Array:
        out = self.rows.differences(x)
        return out if self.excess is None else out + self.excess * x


def dense_factors(operator: Operator) -> tuple[Array, Array, Array]:
    """Host arrays (forward, pivots, backward) with inverse = backward diag(1 / pivots) forward^T. For small graphs."""
    n = operator.rows.height
    weights = operator.rows.to_scipy().toarray()
    order = np.argsort(-weights.sum(axis=0), kind="stable")  # ground each component at its heaviest vertex
    pivots, forward, backward = np.zeros(n), np.eye(n), np.eye(n)
    factor_dense(np.ascontiguousarray(weights[np.ix_(order, order)]), pivots, forward, backward)
    place = np.argsort(order)
    return forward[place], pivots, backward[place]


class _Dense:
    ceiling = 2.0

    def __init__(self, operator: Operator) -> None:
        forward, pivots, backward = dense_factors(operator)
        model = operator.diagonal
        self._forward = Csr.from_dense(forward.T * inverse(pivots)[:, None]).to(device_of(model))
        self._backward = Csr.from_dense(backward).to(device_of(model))
        self._grounds = like((pivots == 0).astype(np.float64), model)

    def apply(self, b: Array) -> Array:
        return self._backward.multiply(self._forward.multiply(b))

    def null_vector(self) -> Array:
        return self._backward.multiply(self._grounds)


class _Elimination:
    def __init__(self, operator: Operator, gone: Array) -> None:
        coarse, self._restrict, self._prolong = eliminate(operator.rows, operator.inverse_diagonal, gone)
        self._own = operator.inverse_diagonal * gone
        self._isolated = operator.diagonal == 0
        self._coarse = multigrid(Operator(coarse, operator.symmetric))
        self.ceiling = self._coarse.ceiling + 2

    def apply(self, b: Array) -> Array:
        return self._prolong.multiply(self._coarse.apply(self._restrict.multiply(b))) + self._own * b

    def null_vector(self) -> Array:
        return self._prolong.multiply(self._coarse.null_vector()) + self._isolated


class _Aggregation:
    ceiling = 1 / (2 * _DAMPING * (1 - _DAMPING))  # what the two Jacobi sweeps alone guarantee

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._step = _DAMPING * operator.inverse_diagonal
        self._label, count = aggregate(operator.rows)
        self._members = Csr.grouping(self._label, count)
        self._coarse_operator = Operator(operator.rows.relabelled(self._label, count), operator.symmetric)
        self._coarse = multigrid(self._coarse_operator)
        # Visiting a level twice stops errors from compounding, and is affordable if it is much smaller. A dense
        # level needs no second visit.
        entries = self._coarse_operator.rows.nnz
        self._twice = count > DENSE_VERTICES and entries < min(operator.rows.nnz / 3, _SPARSE_DEGREE * count)
        # Constant pieces overstate a smooth vector's energy. Stretching is safe if the coarse solve never overshoots.
        self._stretch = _STRETCH if self._twice or count <= DENSE_VERTICES else 1.0

    def apply(self, b: Array) -> Array:
        x = self._step * b
        coarse_b = self._members.multiply(b - self._operator(x))
        correction = self._coarse.apply(coarse_b)
        if self._twice:
            correction += self._coarse.apply(coarse_b - self._coarse_operator(correction))
        x += self._stretch * correction.take(self._label, axis=-1)
        x += self._step * (b - self._operator(x))
        return x

    def null_vector(self) -> Array:
        x = self._coarse.null_vector()[self._label]
        for _ in range(3):
            x = (1 - _DAMPING) * x + self._step * self._operator.rows.multiply(x)
        return x


def multigrid(operator: Operator) -> Level:
    n = operator.rows.height
    if n <= DENSE_VERTICES:
        return _Dense(operator)
    gone = eliminable(operator.rows)
    if int(gone.sum()) >= _WORTH_ELIMINATING * n:
        return _Elimination(operator, gone)
    return _Aggregation(operator)

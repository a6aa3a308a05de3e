"""Aggregation multigrid for Laplacians, on either device.

It approximates the inverse of diag(column sums of W) - W, for a W with no diagonal that is symmetric or has strongly
connected components. A cycle is a fixed linear map. For symmetric W it is symmetric, and its inverse M satisfies
M <= equivalence * diag, which the certificate relies on.

Levels either eliminate low-degree vertices exactly, which settles paths and trees, or merge stars of strong ties, in
the manner of Livne and Brandt's LAMG.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from dsgpu_kernels.host.elimination import eliminate_dense, invert_factors

from ...core.adjacency import exact_shifts
from ...core.arrays import Floats, Mask
from ...core.backend import device_of, like
from ...core.rows import Csr, row_factors
from ...core.segments import inverse
from .coarsening import aggregate, eliminable, eliminate

DENSE_VERTICES = 160  # a dense solve then costs no more than another level
_DAMPING = 0.75  # of Jacobi's sweeps: below 1, so that bipartite graphs are smoothed too
_SPARSE_DEGREE = 40  # a denser level mixes well enough for one visit
_STRETCH = 1.5  # below 2, so that a cycle stays positive definite
_WORTH_ELIMINATING = 0.15  # of the vertices


class Level(ABC):
    equivalence: float

    @abstractmethod
    def relax(self, b: Floats) -> Floats:
        """An approximate solution for each column of a block."""

    @abstractmethod
    def null_vector(self) -> Floats:
        """A positive approximation of the null vector, computed without subtraction."""


class SparseLaplacian:
    """diag(column sums) - W, applied as differences along the rows plus what the columns weigh more."""

    def __init__(self, rows: Csr, symmetric: bool) -> None:
        self.rows = rows
        self.symmetric = symmetric
        self.diagonal = totals = rows.row_sums()
        self.excess = None
        if not symmetric and rows.nnz:
            self.diagonal = rows.column_sums()
            # Across a weak cut, rounding in the degrees would outweigh the cut itself.
            shift = exact_shifts(self.diagonal + totals)
            parts = rows.split_sums(shift, by_column=True) - rows.split_sums(shift, by_column=False)
            self.excess = parts[0] + parts[1]
        self.inverse_diagonal = inverse(self.diagonal)

    @cached_property
    def _factors(self) -> Floats | None:
        return None if self.excess is None else row_factors(1.0, -self.excess, self.rows.xp.ones(self.rows.height))

    def residual(self, b: Floats, x: Floats) -> Floats:
        """b - A x, for blocks."""
        return self.rows.apply(x, own=x, base=b, factors=self._factors)

    def product(self, x: Floats) -> Floats:
        """For a block."""
        factors = None if self._factors is None else -self._factors
        return self.rows.apply(x, own=x, factors=factors, gain=-1.0)

    def jacobi(self, damping: float) -> Floats:
        """The factors with which `rows.apply` takes x to x + damping (b - A x) / diagonal."""
        step = damping * self.inverse_diagonal
        return row_factors(step, 1.0 if self.excess is None else 1 - step * self.excess, step)


class Diagonal:
    """Jacobi's preconditioner. On a graph with no slow modes it does as well as a cycle, and costs next to nothing."""

    equivalence = 1.0

    def __init__(self, inverse_diagonal: Floats) -> None:
        self.relax = Csr.diagonal(inverse_diagonal).apply


def dense_factors(operator: SparseLaplacian) -> tuple[Floats, Floats, Floats]:
    """Host arrays (forward, pivots, backward) with inverse = backward diag(1 / pivots) forward^T. For small graphs."""
    n = operator.rows.height
    weights = operator.rows.to_scipy().toarray()
    order = np.argsort(-weights.sum(axis=0), kind="stable")  # ground each component at its heaviest vertex
    pivots = np.zeros(n)
    forward = np.eye(n)
    backward = np.eye(n)
    weights = np.ascontiguousarray(weights[np.ix_(order, order)])
    eliminate_dense(weights, pivots)
    invert_factors(weights, pivots, forward, backward)
    place = np.argsort(order)
    return forward[place], pivots, backward[place]


class DenseLevel(Level):
    equivalence = 2.0

    def __init__(self, operator: SparseLaplacian) -> None:
        forward, pivots, backward = dense_factors(operator)
        model = operator.diagonal
        self._forward = Csr.from_dense(forward.T * inverse(pivots)[:, None]).to(device_of(model))
        self._backward = Csr.from_dense(backward).to(device_of(model))
        self._grounds = like((pivots == 0).astype(np.float64), model)

    def relax(self, b: Floats) -> Floats:
        return self._backward.apply(self._forward.apply(b))

    def null_vector(self) -> Floats:
        return self._backward.multiply(self._grounds)


class _EliminationLevel(Level):
    def __init__(self, operator: SparseLaplacian, gone: Mask) -> None:
        coarse, self._step = eliminate(operator.rows, gone)
        self._coarse = multigrid(SparseLaplacian(coarse, operator.symmetric))
        self.equivalence = self._coarse.equivalence + 2

    def relax(self, b: Floats) -> Floats:
        step = self._step
        return step.prolong.apply(self._coarse.relax(step.restrict.apply(b)), base=b, factors=step.own)

    def null_vector(self) -> Floats:
        return self._step.prolong.multiply(self._coarse.null_vector()) + self._step.is_last


class _AggregationLevel(Level):
    equivalence = 1 / (2 * _DAMPING * (1 - _DAMPING))  # what the two Jacobi sweeps alone guarantee

    def __init__(self, operator: SparseLaplacian) -> None:
        self._operator = operator
        self._step = _DAMPING * operator.inverse_diagonal
        self._label, count = aggregate(operator.rows)
        self._members = Csr.grouping(self._label, count)
        self._coarse_operator = SparseLaplacian(operator.rows.relabelled(self._label, count), operator.symmetric)
        self._coarse = multigrid(self._coarse_operator)
        # Visiting a level twice stops errors from compounding, and is affordable if it is much smaller. A dense
        # level needs no second visit.
        entries = self._coarse_operator.rows.nnz
        self._twice = count > DENSE_VERTICES and entries < min(operator.rows.nnz / 3, _SPARSE_DEGREE * count)
        # Constant pieces overstate a smooth vector's energy. Stretching is safe if the coarse solve never overshoots.
        stretch = _STRETCH if self._twice or count <= DENSE_VERTICES else 1.0
        xp = operator.rows.xp
        n = operator.rows.height
        ones = xp.ones(n)
        self._stepped = operator.rows.scaled(ones, self._step)
        self._spread = Csr(xp.arange(n + 1), self._label, ones, count)
        self._before = row_factors(1 - _DAMPING, 0.0, ones)
        self._between = row_factors(self._step, 0.0, stretch * ones)
        self._after = operator.jacobi(_DAMPING)

    def relax(self, b: Floats) -> Floats:
        coarse_b = self._members.apply(self._stepped.apply(b, base=b, factors=self._before))  # of b - A (step b)
        correction = self._coarse.relax(coarse_b)
        if self._twice:
            correction += self._coarse.relax(self._coarse_operator.residual(coarse_b, correction))
        x = self._spread.apply(correction, base=b, factors=self._between)
        return self._operator.rows.apply(x, own=x, base=b, factors=self._after)

    def null_vector(self) -> Floats:
        x = self._coarse.null_vector()[self._label]
        for _ in range(3):
            x = (1 - _DAMPING) * x + self._step * self._operator.rows.multiply(x)
        return x


def multigrid(operator: SparseLaplacian) -> Level:
    n = operator.rows.height
    if n <= DENSE_VERTICES:
        return DenseLevel(operator)
    gone = eliminable(operator.rows)
    if int(gone.sum()) >= _WORTH_ELIMINATING * n:
        return _EliminationLevel(operator, gone)
    return _AggregationLevel(operator)

"""Randomised approximate LU of a directed Laplacian (Cohen, Kelner, Kyng, Peebles, Peng, Rao and Sidford, 2018).

Eliminating a vertex joins all its tails to all its heads. Here a sample takes the place of that biclique, which is
unbiased and keeps every row's and column's sum. It departs from the paper in taking one sample and not many, in taking
the vertices by least degree, a whole independent set at once, and in never sparsifying between. So its quality is only
observed: the iteration that it preconditions checks its own result.
"""

from functools import partial

import numpy as np

from dsgpu_kernels.aggregation import turn_wheels

from ...core.arrays import Floats, Mask
from ...core.backend import uniforms
from ...core.rows import Csr
from ...core.segments import offsets, owners
from .coarsening import Paths, SchurStep, eliminate, every_path, independent_set
from .multigrid import DenseLevel, Level, SparseLaplacian

_PIECES = 16  # no share on the wheel is above 1 / this, so that a heavy arc meets every likely way on
_EXACT_WITHIN = 2  # times the size of its sample: a biclique that small is added as it is
_DENSE_VERTICES = 400  # what is left by then is nearly complete, and its independent sets are tiny
_PASSES = 4  # of choosing an independent set: more add few vertices
_DEGREE_QUANTILE = 0.7  # only vertices of a lower degree than this share of them are eliminated in a round


def _shuffled(rows: Csr, keys: Floats) -> Csr:
    """With each row in the order of keys between 0 and 1."""
    order = rows.xp.argsort(rows.row_ids + keys)
    return Csr(rows.indptr, rows.indices[order], rows.data[order], rows.width)


def _wheels(shares: Csr, weights: Csr, seed: int) -> Paths:
    """For each row, a sample of the outer product of its shares and its weights.

    The weights lie round one wheel in random order, and pieces of the shares are spread evenly round another. One is
    turned by a random angle, and each overlap is an entry.
    """
    xp = shares.xp
    count = (shares.data * _PIECES).astype(np.int64) + 1
    starts = offsets(count)
    entry = owners(starts, int(starts[-1]))
    angle = (uniforms(seed, entry.astype(np.int64)) + xp.arange(len(entry)) - starts[entry]) / count[entry]
    pieces = _shuffled(
        Csr(starts[shares.indptr], shares.indices[entry], (shares.data / count)[entry], shares.width), angle
    )
    weights = _shuffled(weights, uniforms(seed + 1, xp.arange(weights.nnz)))
    total = pieces.nnz + weights.nnz
    row, column = xp.zeros((2, total), np.int32)
    data = xp.zeros(total)
    wheels = pieces.indptr, pieces.indices, pieces.data, weights.indptr, weights.indices, weights.data
    turn_wheels(shares.height, *wheels, seed + 2, row, column, data)
    return row, column, data


def _rows_where(rows: Csr, is_chosen: Mask) -> Csr:
    xp = rows.xp
    part = rows.take(xp.flatnonzero(is_chosen[rows.row_ids]))
    return Csr(xp.concatenate([part.indptr[:-1][is_chosen], part.indptr[-1:]]), part.indices, part.data, rows.width)


def _sampled_paths(shares: Csr, weights: Csr, seed: int) -> Paths:
    is_large = shares.lengths * weights.lengths > _EXACT_WITHIN * (shares.lengths + weights.lengths + _PIECES)
    exact = every_path(_rows_where(shares, ~is_large), _rows_where(weights, ~is_large))
    sampled = _wheels(_rows_where(shares, is_large), _rows_where(weights, is_large), seed)
    row, column, data = (shares.xp.concatenate(pair) for pair in zip(exact, sampled, strict=True))
    return row, column, data


def _next_to_go(rows: Csr) -> Mask:
    """A nearly maximal independent set among the vertices of low degree."""
    xp = rows.xp
    degree = rows.lengths + rows.with_data(xp.ones(rows.nnz)).column_sums()
    is_allowed = degree <= xp.sort(degree)[int(_DEGREE_QUANTILE * len(degree))]
    among = rows.take(xp.flatnonzero(is_allowed[rows.row_ids] & is_allowed[rows.indices]))
    gone = xp.zeros(rows.height, bool)
    for _ in range(_PASSES):
        gone |= independent_set(among, is_allowed, degree)
        is_allowed &= ~gone
        is_allowed[among.row_ids[gone[among.indices]]] = False
        is_allowed[among.indices[gone[among.row_ids]]] = False
        among = among.take(xp.flatnonzero(is_allowed[among.row_ids] & is_allowed[among.indices]))
    return gone


class ApproximateLu(Level):
    """A fixed linear map, which is not symmetric. The graph should be nearly Eulerian, as a chain's flow is."""

    equivalence = np.inf  # so it cannot serve the certificate

    def __init__(self, laplacian: SparseLaplacian, seed: int = 0) -> None:
        self._steps: list[SchurStep] = []
        rows = laplacian.rows
        while rows.height > _DENSE_VERTICES:
            gone = _next_to_go(rows)
            own_seed = hash((seed, len(self._steps))) % 2**61
            rows, step = eliminate(rows, gone, partial(_sampled_paths, seed=own_seed))
            self._steps.append(step)
        self._last = DenseLevel(SparseLaplacian(rows, symmetric=False))

    def relax(self, b: Floats) -> Floats:
        given = []
        for step in self._steps:
            given.append(b)
            b = step.restrict.apply(b)
        x = self._last.relax(b)
        for step in reversed(self._steps):
            x = step.prolong.apply(x, base=given.pop(), factors=step.own)
        return x

    def null_vector(self) -> Floats:
        x = self._last.null_vector()
        for step in reversed(self._steps):
            x = step.prolong.multiply(x) + step.is_last
        return x

"""Choose the vertices that a multigrid level merges or eliminates."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dsgpu_kernels.aggregation import affinities, best_neighbour

from ...core.arrays import Array, Floats, Indices, Mask
from ...core.backend import uniforms
from ...core.components import compact
from ...core.rows import Csr, row_factors
from ...core.segments import inverse, offsets, owners

Paths: TypeAlias = tuple[Indices, Indices, Floats]  # entries: rows, columns and weights

_TEST_VECTORS = 4  # they fill half a cache line
_TEST_SWEEPS = 4  # enough to smooth out what Jacobi can
_TEST_DAMPING = 0.7  # near Jacobi's best for that
_ROUNDS = 8  # of choosing centres: each settles about half of the rest
_UNDECIDED = 0.005  # of the vertices: so few may be left for the last step
_LEAST_SHRINK = 0.75  # of the vertices, that a level may keep
_FREE_DEGREE = 3  # a star of three edges becomes a triangle
_LIGHTEST_TIE = 0.25  # of a row's typical weight
_FARTHEST_TIE = 1.5  # of a row's mean squared distance


def _smooth_points(rows: Csr, inverse_total: Floats) -> Floats:
    """Relaxed random vectors. They still differ across a bottleneck, which edge weights alone do not reveal."""
    xp = rows.xp
    x = uniforms(1, xp.arange(_TEST_VECTORS * rows.height)).reshape(-1, _TEST_VECTORS)
    factors = row_factors(0.0, 1.0, _TEST_DAMPING * inverse_total)
    for _ in range(_TEST_SWEEPS):
        x = rows.apply(x, own=x, factors=factors)
    return x


def aggregate(rows: Csr) -> tuple[Indices, int]:
    """Group vertices into stars of strong ties: edges that are heavy and algebraically short."""
    xp = rows.xp
    n = rows.height
    inverse_total = inverse(rows.row_sums())
    distance = xp.empty(rows.nnz, np.float32)
    means = xp.empty((2, n))
    rows.launch(affinities, rows.data, inverse_total, _smooth_points(rows, inverse_total), distance, means)
    vertex = xp.arange(n)

    def best(active: Mask, rank: Floats, min_weight: Floats, max_distance: Floats) -> tuple[Floats, Indices]:
        key = xp.empty(n)
        choice = xp.empty(n, np.int64)
        rows.launch(best_neighbour, rows.data, distance, min_weight, max_distance, active, rank, key, choice)
        return key, choice

    # Rank is 0 for a centre, -inf once attached, and in between while undecided, highest for hubs.
    rank = -1 / ((rows.lengths + 1) * (1 + uniforms(2, vertex)))
    centre = vertex
    undecided = xp.ones(n, bool)
    limits = _LIGHTEST_TIE * means[0], _FARTHEST_TIE * means[1]
    for _ in range(_ROUNDS):
        key, choice = best(undecided, rank, *limits)
        joins = undecided & (key >= 0)
        leads = undecided & (key < rank)
        centre = xp.where(joins, choice, centre)
        rank = xp.where(joins, -np.inf, xp.where(leads, 0.0, rank))
        undecided &= ~(joins | leads)
        if int(undecided.sum()) <= _UNDECIDED * n:
            break
    alone = xp.bincount(centre, minlength=n)[centre] == 1
    key, choice = best(alone, xp.where(alone, -np.inf, 0.0), *limits)
    centre = xp.where(key >= 0, centre[choice], centre)
    label, count = compact(centre)
    if (
        count > _LEAST_SHRINK * n
    ):  # strong ties are scarce: follow each vertex's closest neighbour, so that levels do shrink
        everyone = xp.ones(n, bool)
        _, choice = best(everyone, xp.zeros(n), xp.zeros(n), xp.full(n, np.inf))
        follower = uniforms(3, vertex) < 0.5
        label, count = compact(xp.where(follower & (choice >= 0) & ~follower[choice], choice, vertex))
    return label, count


def independent_set(rows: Csr, is_allowed: Mask, degree: Array) -> Mask:
    """Mark allowed vertices of which no two are adjacent. Of two neighbours, the one of lower degree wins."""
    xp = rows.xp
    priority = uniforms(4, xp.arange(rows.height)) - degree
    clash = xp.flatnonzero(is_allowed[rows.row_ids] & is_allowed[rows.indices])
    a = rows.row_ids[clash]
    b = rows.indices[clash]
    chosen = is_allowed.copy()
    chosen[xp.where(priority[a] < priority[b], a, b)] = False
    return chosen


def eliminable(rows: Csr) -> Mask:
    """Mark an independent set of vertices whose elimination adds no entries."""
    cheap = rows.lengths <= _FREE_DEGREE
    if int(cheap.sum()) == 0:
        return cheap
    cheap &= rows.with_data(rows.xp.ones(rows.nnz)).column_sums() <= _FREE_DEGREE
    return independent_set(rows, cheap, rows.lengths)


class SchurStep(NamedTuple):
    """x = own b + prolong (the solution of the Schur complement for restrict b)."""

    restrict: Csr
    prolong: Csr
    own: Floats  # as `row_factors`
    is_last: Mask  # of its component, and so with no pivot


def every_path(shares: Csr, weights: Csr) -> Paths:
    """For each row, the outer product of its shares and its weights."""
    middle = shares.row_ids
    starts = offsets(weights.lengths[middle])
    first = owners(starts, int(starts[-1]))
    second = weights.indptr[middle[first]] + shares.xp.arange(len(first)) - starts[first]
    return shares.indices[first], weights.indices[second], shares.data[first] * weights.data[second]


def eliminate(rows: Csr, gone: Mask, paths: Callable[[Csr, Csr], Paths] = every_path) -> tuple[Csr, SchurStep]:
    """The Schur complement onto the other vertices. `paths` gets the columns and the rows of those that go."""
    xp = rows.xp
    n = rows.height
    stay = xp.flatnonzero(~gone)
    count = len(stay)
    index = offsets(~gone)[:-1].astype(np.int32)
    to_gone = gone[rows.indices]
    from_gone = gone[rows.row_ids]
    columns = rows.take(xp.flatnonzero(to_gone)).transposed()
    inverse_diagonal = inverse(columns.row_sums())
    shares = columns.scaled(by_row=inverse_diagonal)
    weights = rows.take(xp.flatnonzero(from_gone))
    direct = rows.take(xp.flatnonzero(~(to_gone | from_gone)))

    row, column, data = paths(shares, weights)
    off = xp.flatnonzero((row != column) & (data > 0))
    row = index[xp.concatenate([direct.row_ids, row[off]])]
    column = index[xp.concatenate([direct.indices, column[off]])]
    coarse = Csr.from_entries(row, column, xp.concatenate([direct.data, data[off]]), count, count)

    identity = Csr(offsets(~gone), index[stay], xp.ones(count), count)

    def with_identity(part: Csr) -> Csr:
        return identity.followed_by(Csr(part.indptr, index[part.indices], part.data, count))

    prolong = with_identity(weights.scaled(by_row=inverse_diagonal))
    own = row_factors(inverse_diagonal, 0.0, xp.ones(n))
    return coarse, SchurStep(with_identity(shares).transposed(), prolong, own, gone & (inverse_diagonal == 0))

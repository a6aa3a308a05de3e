"""A graph with fast sums, less its pinned edges."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, to_host
from ...core.levels import Levels
from ...core.segments import sum_by
from ..kinds.explicit import Explicit
from ..matrix_free import Drawn, MatrixFree, Rule, Survey
from ..streaming.pairs import matches
from .summation import in_batches

_CANCELLED = 1e-3  # of a sum: if the pins leave less, the rest has lost too many digits, and is added up afresh
_MOSTLY_PINNED = 0.25  # of an estimate, from which it says too little of the rest


class Remainder(MatrixFree):
    has_own_unit = False
    has_quick_draws = True

    def __init__(self, whole: MatrixFree, left_out: Adjacency, weights: Callable[[Indices, Indices], Floats]) -> None:
        """`weights` gives those of the whole graph, for host arrays that broadcast."""
        super().__init__(whole.n, whole.directed, whole.anchor)
        self.kind = whole.kind
        self._whole = whole
        self._weights = weights
        self._left_out = left_out

    @cached_property
    def _all_pairs(self) -> MatrixFree:
        return self._whole.edge_by_edge().without(self._left_out)

    def _rest(self, degree: Floats, *, transposed: bool) -> Floats:
        pins = (self._left_out.incoming if transposed else self._left_out.outgoing).to("cpu").to_scipy()
        rest = to_host(degree) - pins.sum(axis=1)
        everyone = np.arange(self.n)
        for rows in in_batches(np.flatnonzero(rest < _CANCELLED * to_host(degree)), self.n):
            weights = self._weights(*((everyone, rows[:, None]) if transposed else (rows[:, None], everyone)))
            weights[pins[rows].nonzero()] = 0
            rest[rows] = weights.sum(axis=1)
        return like(rest, self.anchor)

    def _survey(self) -> Survey:
        survey = self._whole.survey
        out = self._rest(survey.out_degree, transposed=False)
        into = self._rest(survey.in_degree, transposed=True) if self.directed else out
        return survey._replace(out_degree=out, in_degree=into, m=survey.m - self._left_out.m)

    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        drawn = self._whole.draw(rule, rate, seed)
        pins = self._left_out.outgoing
        is_kept = self.xp.ones(len(drawn.src), bool)
        size = np.int64(self.n)
        is_kept[matches(pins.row_ids * size + pins.indices, drawn.src * size + drawn.dst)[0]] = False
        return drawn.take(self.xp.flatnonzero(is_kept))

    def boundary(self, label: Indices) -> Floats:
        boundary = self._whole.boundary(label)
        total, pinned = (
            sum_by(label, part, 2 * self.n) for part in (boundary, Explicit(self._left_out).boundary(label))
        )
        return self._all_pairs.boundary(label) if bool((pinned > _MOSTLY_PINNED * total).any()) else boundary

    def leaving_by_level(self, leaders: Indices) -> Floats:
        return self.leaving_by_boundaries(leaders)

    def group_totals(self, group: Indices, count: int) -> Floats:
        totals = self._whole.group_totals(group, count)
        pinned = Explicit(self._left_out).group_totals(group, count)
        if not self.directed:
            pinned = self.xp.triu(pinned) + self.xp.tril(pinned, -1).T
        if bool((totals - pinned < _CANCELLED * totals).any()):
            return self._all_pairs.group_totals(group, count)
        return totals - pinned

    def to(self, device: str) -> MatrixFree:
        return self._whole.to(device).without(self._left_out.to(device))

    def edge_by_edge(self) -> MatrixFree:
        return self._all_pairs

    def whole_within(self, most: float) -> Adjacency | None:
        return self._all_pairs.whole_within(most) if self.m <= most else None

    def layered(self, levels: Levels) -> MatrixFree:
        return self._all_pairs.layered(levels)

    def scaled(self, by_row: Floats, by_column: Floats) -> MatrixFree:
        return self._whole.scaled(by_row, by_column).without(self._left_out.scaled(by_row, by_column))

    def has_whole_weights(self) -> bool:
        return self._whole.has_whole_weights()

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        return self._all_pairs.products(x)

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        return self._all_pairs.laplacian_products(x)

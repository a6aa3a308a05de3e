"""A complete graph on points, with sums and samples in nearly linear time. What those cannot serve goes by all
pairs."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import like, to_host
from ...core.call import meter, most_edges
from ...core.levels import Levels
from ...core.operator import GraphOperator
from ...core.progress import log_route
from ...core.sampling import smallest
from ...core.segments import sum_by
from ..matrix_free import Drawn, GroupBoost, MatrixFree, Rule, Survey
from ..streaming.streamed import Streamed
from .remainder import Remainder
from .summation import Summation, in_batches

LARGEST_CHARGE = 1e-3  # beyond this, all pairs serve better
_THINNING = 0.7  # of the rate, each time that a sample outgrows its room
_TRUSTED = 1e-11  # of a sum: with a larger doubt, it is taken again pair by pair
_FEW_ROWS = 0.02  # of the vertices, beyond which one sweep of all pairs is quicker than taking rows one by one
_SPARE_CANDIDATES = 4  # times the heaviest edges that are wanted, that may be listed to find them
_GROUPS_AT_A_TIME = 8
_FAINTEST = 1e-300


class _Layers:
    """The operator of a graph's levels. Only its Laplacian is asked for."""

    directed = False

    def __init__(self, differences: Callable[[Floats], Floats]) -> None:
        self.differences = differences

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        product = self.differences(x)
        return product, product


class FastGraph(MatrixFree):
    has_own_unit = False
    has_quick_draws = True

    def __init__(self, summation: Summation, order: Indices | None = None, remark: str | None = None) -> None:
        """`order` lists the vertices as the summation has them, unless that is their own order."""
        super().__init__(summation.sampler.n, summation.sampler.directed, summation.anchor)
        self.kind = summation.kind
        self.remark = remark
        self.costly_sweeps = self.directed  # whose certificate needs the finest sums
        self.loses_small_entries = summation.loses_small_entries
        self.accuracy = summation.accuracy
        self.held_bytes = summation.bytes_per_vertex * self.n
        self._summation = summation
        self._is_reordered = order is not None
        self._order = np.arange(self.n, dtype=np.int32) if order is None else order.astype(np.int32)
        self._place = np.empty_like(self._order)
        self._place[self._order] = np.arange(self.n)

    def _with(self, summation: Summation) -> FastGraph:
        return FastGraph(summation, self._order if self._is_reordered else None, self.remark)

    @cached_property
    def _orders_on_device(self) -> tuple[Indices, Indices]:
        return like(self._order, self.anchor), like(self._place, self.anchor)

    def _inward(self, by_vertex: Array) -> Array:
        return by_vertex.take(self._orders_on_device[0], axis=0) if self._is_reordered else by_vertex

    def _outward(self, in_own_order: Array) -> Array:
        return in_own_order.take(self._orders_on_device[1], axis=0) if self._is_reordered else in_own_order

    def in_own_order(self) -> tuple[MatrixFree, Indices | None]:
        return FastGraph(self._summation, None, self.remark), self._orders_on_device[0]

    def to(self, device: str) -> FastGraph:
        return self._with(self._summation.to(device))

    def _survey(self) -> Survey:
        out, into = map(self._outward, self._summation.degrees)
        tails, heads = (mass > 0 for mass in self._summation.sampler.masses)
        arcs = int(tails.sum()) * int(heads.sum()) - int((tails & heads).sum())
        return Survey(out, into, self.xp.zeros(self.n), arcs * self.sides // 2, _FAINTEST)

    @property
    def product_cost(self) -> float:
        return self._summation.entries

    @cached_property
    def inner_operator(self) -> GraphOperator | None:
        inner = self._summation.inner
        return None if inner is None else self._with(inner)

    @cached_property
    def cliques(self) -> Indices | None:
        own = self._summation.cliques
        return None if own is None else like(self._order[own][self._place], self.anchor)

    def _sums(self, x: Floats, *, transposed: bool, subtract: bool) -> Floats:
        return self._outward(self._summation.sums(self._inward(x), transposed=transposed, subtract=subtract))

    def product(self, x: Floats, *, transposed: bool) -> Floats:
        return self._sums(x, transposed=transposed, subtract=False)

    def differences(self, x: Floats) -> Floats:
        return self._sums(x, transposed=False, subtract=True)

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        out = self.product(x, transposed=False)
        return out, self.product(x, transposed=True) if self.directed else out

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        out = self.differences(x)
        return out, self._sums(x, transposed=True, subtract=True) if self.directed else out

    def weights(self, src: Indices, dst: Indices) -> Floats:
        """For host arrays that broadcast."""
        return self._summation.weights(self._place[src], self._place[dst])

    def adjacency_product(self, x: Floats, *, transposed: bool) -> Floats:
        """Each entry is right in proportion to its own terms."""
        product = self.product(x, transposed=transposed)
        doubt = self._summation.doubt(self._inward(x))
        if doubt is None:
            return product
        is_doubtful = self._outward(doubt) > _TRUSTED * abs(product)
        if bool(is_doubtful.any()) and bool((x < 0).any()):
            is_doubtful &= self._outward(doubt) > _TRUSTED * self.product(abs(x), transposed=transposed)
        rows = np.flatnonzero(to_host(is_doubtful.any(axis=1)))
        sources = np.flatnonzero(to_host(x.any(axis=1)))
        if len(rows) * len(sources) > _FEW_ROWS * self.n**2:
            return self.edge_by_edge().adjacency_product(x, transposed=transposed)
        values = to_host(x)[sources]
        for batch in in_batches(rows, len(sources)):
            product[like(batch, x)] = like(self.weights(batch[:, None], sources) @ values, x)
        return product

    def entrywise_product(self, x: Floats) -> Floats:
        return self.adjacency_product(x, transposed=False)  # its unit is 1, and it has no self-loops

    def approximation(self, condition: float, allowed: float) -> tuple[GraphOperator, float]:
        for summation in self._summation.coarser(condition, allowed):
            if (charge := summation.charge(condition)) <= allowed:
                log_route(f"coarse sums of a {self.kind}")
                return self._with(summation), charge
        charge = self._summation.charge(condition)
        return (self, charge) if charge <= LARGEST_CHARGE else self.edge_by_edge().approximation(condition, allowed)

    def vouched_for(self, condition: Callable[[], float]) -> MatrixFree:
        if not self.directed or self._summation.charge(condition()) <= LARGEST_CHARGE:
            return self
        direct = self._summation.all_pairs(self._place).to(self.device)
        direct.remark = "its weak cuts need more digits than sums by blocks have, so every sweep visits all pairs"
        return direct

    @cached_property
    def _all_pairs(self) -> Streamed:
        direct = self._summation.all_pairs(self._place)
        direct.has_own_unit = False
        if self.device != "cpu":
            direct = direct.to(self.device)
            direct.has_own_unit = False
        return direct

    def edge_by_edge(self) -> Streamed:
        log_route("all pairs in place of fast sums")
        return self._all_pairs

    def whole_within(self, most: float) -> Adjacency | None:
        return self.edge_by_edge().whole_within(most) if self.m <= most else None

    def layered(self, levels: Levels) -> Any:
        own = self._summation.layered(Levels(*map(self._inward, levels)))
        if own is None:
            self.remark = "its cuts are too weak for sums by blocks, so the certificate's sweeps visit all pairs"
            meter().report(self.remark)
            return self.edge_by_edge().layered(levels)

        def by_copy(move: Callable[[Array], Array], x: Floats) -> Floats:
            return self.xp.concatenate([move(level) for level in x.reshape(levels.depth, self.n, -1)])

        return _Layers(lambda x: by_copy(self._outward, own(by_copy(self._inward, x))))

    def scaled(self, by_row: Floats, by_column: Floats) -> MatrixFree:
        summation = self._summation.scaled(self._inward(by_row), self._inward(by_column))
        return self.edge_by_edge().scaled(by_row, by_column) if summation is None else self._with(summation)

    def has_whole_weights(self) -> bool:
        is_possible = not (self.weights(np.zeros(1, int), np.arange(self.n)) % 1).any()
        return is_possible and self.edge_by_edge().has_whole_weights()

    def _of_lift(self, values: Array, order: Indices) -> Array:
        """An array over the lift, or over its copies at each level, on the host and in another order."""
        by_vertex = to_host(values).reshape(len(values) // self.n, self.n, *values.shape[1:])
        return by_vertex.take(order, axis=1).reshape(values.shape)

    def boundary(self, label: Indices) -> Floats:
        """An estimate for each label, shared evenly among its vertices."""
        totals = self._summation.sampler.boundaries(self._of_lift(label, self._order))
        return like(totals, label)[label] / self.xp.bincount(label)[label]

    def leaving_by_level(self, leaders: Indices) -> Floats:
        return self.leaving_by_boundaries(leaders)

    def _on_device(self, drawn: Drawn, order: Indices) -> Drawn:
        anchor = self.anchor
        src, dst = order.take(drawn.src), order.take(drawn.dst)
        return Drawn(like(src, anchor), like(dst, anchor), like(drawn.weight, anchor), like(drawn.certain, anchor))

    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        sampler, order = self._summation.sampler, self._order
        boost = None
        if rule.boost is not None:
            group = to_host(rule.boost.group)
            sampler, regrouped = sampler.by_groups(group[order])
            order = order[regrouped]
            boost = GroupBoost(group[order], to_host(rule.boost.table))
        label = None if rule.label is None else self._of_lift(rule.label, order)
        levels = rule.levels and Levels(*(to_host(side)[order] for side in rule.levels))
        own = Rule(self._of_lift(rule.degree_term, order), self._of_lift(rule.points, order), label, boost, levels)
        while (drawn := sampler.draw(own, rate, seed, most_edges())) is None:
            rate *= _THINNING
        return self._on_device(drawn, order)

    def group_totals(self, group: Indices, count: int) -> Floats:
        xp = self.xp
        summation = self._summation
        own = self._inward(group)
        totals, doubts = np.zeros((2, count, count))
        for start in range(0, count, _GROUPS_AT_A_TIME):
            members = (own[:, None] == xp.arange(start, min(start + _GROUPS_AT_A_TIME, count))).astype(np.float64)
            sums = summation.sums(members, transposed=False, subtract=False)
            for table, values in ((totals, sums), (doubts, summation.doubt(members))):
                for k, column in enumerate(() if values is None else values.T):
                    table[:, start + k] = to_host(sum_by(own, column.copy(), count))
        if not self.directed:
            totals = np.triu(totals) - np.diag(totals.diagonal() / 2)
        is_doubtful = np.triu(doubts > _TRUSTED * totals)
        if is_doubtful.any():
            totals = np.where(is_doubtful, summation.sampler.group_totals(to_host(own), is_doubtful), totals)
        return like(totals, self.anchor)

    def heaviest(self, count: int) -> Adjacency:
        """By bisection on the least weight, until the edges above it are enough and not far too many."""
        sampler = self._summation.sampler
        low, high = math.log(_FAINTEST), math.log(2 * float(self.out_degree.max(initial=_FAINTEST)))
        while True:
            is_settled = high - low < _TRUSTED  # many edges weigh the same, or there are too few in all
            middle = low if is_settled else max((low + high) / 2, high - _SPARE_CANDIDATES)
            found = sampler.heavier_than(math.exp(middle), math.inf if is_settled else _SPARE_CANDIDATES * count)
            if found is not None and (len(found.src) >= count or is_settled):
                break
            low, high = (middle, high) if found is None else (low, middle)
        found = found._replace(weight=self._summation.weights(found.src, found.dst))
        return self._on_device(found.take(smallest(-found.weight, count)), self._order).graph(self)

    def weights_of(self, wanted: Adjacency) -> Floats:
        return like(self.weights(to_host(wanted.src), to_host(wanted.dst)), self.anchor)

    def without(self, left_out: Adjacency) -> MatrixFree:
        return Remainder(self, left_out, self.weights)

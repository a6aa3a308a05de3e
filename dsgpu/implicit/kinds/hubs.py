"""Sums and samples over the two-step paths u -> k -> v through hubs k, in time that follows the factors."""

from functools import cached_property

import numpy as np

from dsgpu_kernels.sampling import add_distances, pick_entries

from ...core.arrays import Floats, Indices, Mask
from ...core.backend import uniforms
from ...core.rows import Csr
from ...core.segments import inverse, offsets, owners
from ..matrix_free import Drawn, Rule


class HubSide:
    """The weights between each hub, a row, and its tails or its heads."""

    def __init__(self, by_hub: Csr) -> None:
        self.by_hub = by_hub
        self.total = by_hub.row_sums()
        self.hub = by_hub.row_ids
        self.vertex = by_hub.indices
        self.weight = by_hub.data
        self._through_hubs: Csr | None = None  # each entry times what its hub has on the other side

    @cached_property
    def by_vertex(self) -> Csr:
        return self.by_hub.transposed()

    def weight_at(self, hub: Indices, vertex: Indices) -> Floats:
        """0 where the hub lacks the vertex."""
        xp = self.by_hub.xp
        width = np.int64(self.by_hub.width)
        if self.by_hub.nnz == 0:
            return xp.zeros(len(hub))
        keys = self.hub * width + self.vertex
        wanted = hub * width + vertex
        place = xp.minimum(xp.searchsorted(keys, wanted), len(keys) - 1)
        return xp.where(keys[place] == wanted, self.weight[place], 0.0)

    def heaviest(self) -> Indices:
        """Each hub's vertex of most weight. No hub may be empty."""
        xp = self.by_hub.xp
        order = xp.argsort(-self.weight, kind="stable")
        return self.vertex[order[xp.argsort(self.hub[order], kind="stable")][self.by_hub.indptr[:-1]]]

    def where(self, keep: Mask) -> "HubSide":
        return HubSide(self.by_hub.take(self.by_hub.xp.flatnonzero(keep)))

    def differences(self, other: "HubSide", x: Floats, at_pivots: Floats) -> Floats:
        """At each vertex here, the sum of w (x[u] - x[v]) over its paths to the other side.

        Values are taken relative to each hub's pivot, so that a constant on the hub cancels before it is multiplied.
        """
        spread = other.by_hub.apply(x, own=at_pivots)
        if self._through_hubs is None:
            self._through_hubs = self.by_vertex.scaled(by_column=other.total)
        return self.by_vertex.apply(spread, base=self._through_hubs.apply(at_pivots, own=x, gain=-1.0), gain=-1.0)


class PathSampler:
    """Draws paths with replacement: each entry of a side picks its partners evenly through the hub's weight.

    A path's score is split between its two steps, by |p[u] - p[v]|^2 <= 2 |p[u] - c|^2 + 2 |c - p[v]|^2 for the mean c
    of the hub's points.
    """

    def __init__(self, tails: HubSide, heads: HubSide, rule: Rule, directed: bool) -> None:
        self._sides = (tails, heads)
        self._rule = rule
        self._directed = directed
        xp = tails.by_hub.xp
        n = tails.by_hub.width
        near = (rule.degree_term[:n], rule.degree_term[n:])
        points = (rule.points[:n], rule.points[n:])
        self._scores = [near[k].take(side.vertex) for k, side in enumerate(self._sides)]
        if rule.points.shape[1]:
            centre = sum(
                s.by_hub.apply(p) * inverse(2 * s.total)[:, None] for s, p in zip(self._sides, points, strict=True)
            )
            for k, side in enumerate(self._sides):
                # An undirected path may run either way, so its entries answer for both copies of their vertex.
                copies = [points[k]] if directed else points
                for copy in copies:
                    stacked = xp.concatenate([copy, centre]) * (2 / len(copies)) ** 0.5
                    add_distances(len(side.hub), side.vertex, side.hub + np.int32(n), stacked, self._scores[k])
        self._turns = (0, 1) if directed else (0,)

    def expected(self) -> float:
        """The number of paths at rate 1, apart from those for groups."""
        sides = self._sides
        return sum(
            float((sides[k].weight * self._scores[k] * sides[1 - k].total[sides[k].hub]).sum()) for k in self._turns
        )

    def _from_side(self, turn: int, partner_group: int | None, rate: float, seed: int) -> Drawn:
        own = self._sides[turn]
        other = self._sides[1 - turn]
        partner_scores = self._scores[1 - turn]
        xp = own.by_hub.xp
        scores = self._scores[turn]
        boost: Floats | float = 0.0
        if partner_group is not None and self._rule.boost is not None:
            group, table = self._rule.boost
            inside = group[other.vertex] == partner_group
            other = other.where(inside)
            partner_scores = partner_scores[inside]
            boost = (table.T if turn == 0 else table)[partner_group][group[own.vertex]] / 2
        wanted = rate * own.weight * other.total[own.hub] * (scores + boost)
        phase = uniforms(seed, xp.arange(len(wanted)))
        starts = offsets(xp.ceil(wanted - phase).astype(np.int64))
        entry = owners(starts, int(starts[-1]))
        share = (xp.arange(len(entry)) - starts[entry] + phase[entry]) / wanted[entry]
        partner = xp.empty(len(entry), np.int64)
        pick_entries(len(entry), other.by_hub.indptr, other.by_hub.running_sums(), own.hub[entry], share, partner)
        del share
        u = own.vertex[entry]
        v = other.vertex[partner]
        weight = 1 / (rate * ((scores + 2 * boost)[entry] + partner_scores[partner]))
        proper = xp.flatnonzero(u != v)
        src, dst = (u, v) if turn == 0 else (v, u)
        return Drawn(src[proper], dst[proper], weight[proper], xp.zeros(len(proper), bool))

    def draw(self, rate: float, seed: int) -> list[Drawn]:
        groups = [None] if self._rule.boost is None else range(len(self._rule.boost.table))
        jobs = [(turn, group) for turn in self._turns for group in groups]
        return [self._from_side(*job, rate, hash((seed, k)) % 2**62) for k, job in enumerate(jobs)]

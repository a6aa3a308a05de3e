"""One sample for all the tables of a series.

An arc's chance is the largest that any table would give it, and the coins are coupled on the mean table. Each table
scales its own weights by the same factors, and fits its own sums. So two tables' samples differ about as the tables do.
"""

import math
from typing import NamedTuple

import numpy as np

from ...certificate.certify import Directions
from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask, Scores
from ...core.backend import new_seed
from ...core.sampling import Sample, expected_edges, rate_for
from ...core.units import LIGHTEST
from ..methods.auction import auction
from ..methods.grouped import with_extra_chances
from ..methods.mending import MOST_MENDINGS
from ..methods.method import Method
from ..planner import Forecast
from .matching import Matching

_NEARLY_ALL = 0.99  # of the arcs: a rate that keeps them all would be infinite


class Draw(NamedTuple):
    is_kept: Mask  # for each arc of any table
    samples: list[Sample]  # by table


class SharedSampler:
    """`budgets` are what each table would need alone, and weigh the tables' scores against each other."""

    def __init__(
        self, methods: list[Method], matching: Matching, budgets: list[float], rng: np.random.Generator
    ) -> None:
        xp = self._xp = methods[0].graph.xp
        self.methods = methods
        self._rng = rng
        keys = xp.zeros(0, np.int64)
        for table, method in enumerate(methods):
            keys = xp.concatenate([keys, matching.keys(table, method.graph)])
            keys.sort(kind="stable")  # which merges two sorted runs in one pass
            keys = keys[xp.diff(keys, prepend=-1) > 0]
        self.arcs = [xp.searchsorted(keys, matching.keys(table, method.graph)) for table, method in enumerate(methods)]
        self._is_forced: Mask = xp.zeros(len(keys), bool)
        self._whole: set[int] = set()
        self._scores: Scores = xp.zeros(len(keys), np.float32)
        self._extra: Scores = xp.zeros(len(keys), np.float32)
        mean = xp.zeros(len(keys))
        for table, (method, budget) in enumerate(zip(methods, budgets, strict=True)):
            mean[self.arcs[table]] += method.graph.weight / (float(method.graph.weight.sum()) or 1)
            self._take_in(table, budget)
        tails, heads = (end.astype(np.int32) for end in divmod(keys, matching.n))
        self._mean = Adjacency.from_edges(tails, heads, mean.clip(LIGHTEST, None), matching.n, matching.directed)

    def _sampled_arcs(self, table: int) -> Indices:
        core = self.methods[table].core
        assert core is not None
        return self.arcs[table] if core.edges is None else self.arcs[table][core.edges]

    def _take_in(self, table: int, budget: float) -> None:
        method = self.methods[table]
        core = method.core if method.graph.m else None
        if core is None or core.method.graph.m == 0:
            self.keep_whole(table)
            return
        arcs = self._sampled_arcs(table)
        if core.edges is not None:
            is_pinned = self._xp.ones(method.graph.m, bool)
            is_pinned[core.edges] = False
            self._is_forced[self.arcs[table][is_pinned]] = True
        scores = core.method.leverage.scores
        rate = rate_for(scores, min(max(budget - (method.graph.m - len(arcs)), 1), _NEARLY_ALL * len(arcs)))
        self._scores[arcs] = self._xp.maximum(self._scores[arcs], scores * np.float32(rate))
        if (extra := core.method.extra_chances) is not None:
            self._extra[arcs] = self._xp.maximum(self._extra[arcs], extra)

    def keep_whole(self, table: int) -> None:
        """From the next draw on. Every other table then keeps those of its arcs too."""
        self._whole.add(table)
        self._is_forced[self.arcs[table]] = True

    def is_whole(self, table: int) -> bool:
        return table in self._whole

    def _chances(self, rate: float) -> Scores:
        return self._xp.where(
            self._is_forced, np.float32(1), (self._scores * np.float32(rate) + self._extra).clip(0, 1)
        )

    def expected(self, table: int, rate: float = 1.0) -> float:
        """The table's arcs in a draw. At rate 1, every table has at least the chances that it would have alone."""
        return float(self._chances(rate)[self.arcs[table]].sum(dtype=np.float64))

    def rate_for(self, table: int, budget: float) -> float | None:
        """None if the arcs that the table must keep are too many."""
        arcs = self.arcs[table]
        free = arcs[~self._is_forced[arcs]]
        room = min(budget - (len(arcs) - len(free)), _NEARLY_ALL * len(free))
        if len(free) == 0:
            return math.inf if budget >= len(arcs) else None
        both = with_extra_chances(self._scores[free], self._extra[free], room)
        return None if both is None else rate_for(both, room)

    def _factors(self, rate: float) -> Floats:
        """By which each arc is scaled up, or 0."""
        chances = self._chances(rate)
        budget = round(expected_edges(chances, 1.0))
        if not 0 < budget < self._mean.m:
            return self._xp.ones(self._mean.m)
        scores = self._xp.where(self._is_forced, self._scores.max() * np.float32(rate) + 2, self._extra)
        sample = auction(self._mean, scores + self._scores * np.float32(rate), budget, new_seed(self._rng))
        factors: Floats = self._xp.zeros(self._mean.m)
        factors[sample.edges] = sample.graph.weight / self._mean.weight[sample.edges]
        factors[self._is_forced] = 1
        return factors

    def _tried(self, table: int, factors: Floats, earlier: int) -> Sample | bool:
        """The table's sample; or else whether arcs could be added to `factors` for another try."""
        method = self.methods[table]
        if self.is_whole(table):
            return method.whole()
        core = method.core
        assert core is not None
        graph, arcs = core.method.graph, self._sampled_arcs(table)
        own = factors[arcs]
        edges = self._xp.flatnonzero(own)
        if len(edges) == graph.m:
            return method.whole()
        fitted, patch = core.method.mended(Sample(edges, graph.take(edges, graph.weight[edges] * own[edges])), earlier)
        if patch is not None:
            factors[arcs[patch.edges]] = patch.graph.weight / graph.weight[patch.edges]
            return len(patch.edges) > 0
        assert fitted is not None
        return method.completed(fitted) or False

    def draw(self, rate: float) -> Draw | None:
        """An arc that one table needs is added to all, and each table is fitted again until none has gained an arc."""
        factors = self._factors(rate)
        count = len(self.methods)
        fitted: dict[int, tuple[Sample, int]] = {}  # by table: its sample, and the arcs that it was offered
        mendings = [0] * count
        while True:
            offered = [int(self._xp.count_nonzero(factors[arcs])) for arcs in self.arcs]
            waiting = [table for table in range(count) if table not in fitted or fitted[table][1] != offered[table]]
            if not waiting:
                return Draw(factors > 0, [fitted[table][0] for table in range(count)])
            for table in waiting:
                size = int(self._xp.count_nonzero(factors[self.arcs[table]]))
                found = self._tried(table, factors, mendings[table])
                if isinstance(found, Sample):
                    fitted[table] = found, size
                    continue
                mendings[table] += 1
                if not found or mendings[table] == MOST_MENDINGS:
                    return None


class OneTable(Method):
    """A table's view of the shared sampler, for the search. It starts from the `present` draw, if there is one."""

    def __init__(self, shared: SharedSampler, table: int, present: Draw | None) -> None:
        self._own = shared.methods[table]
        super().__init__(self._own.graph, self._own.rng)
        self._shared = shared
        self._table = table
        self._present = present
        self._draws = [] if present is None else [present]
        self.obstacle = self._own.obstacle
        if present is not None:  # it is as small as an earlier table allows
            self.most_set_aside = 0

    def forecast(self, eps: float) -> Forecast:
        own = self._own.forecast(eps)
        if self._present is None:
            return own._replace(budget=self._shared.expected(self._table))
        return own._replace(budget=self._present.samples[self._table].graph.m)

    def sample(self, budget: int) -> Sample | None:
        return self.draw(budget)

    def draw(self, budget: int) -> Sample | None:
        if self._present is not None and self._present.samples[self._table].graph.m == budget:
            return self._present.samples[self._table]
        rate = self._shared.rate_for(self._table, budget)
        draw = None if rate is None else self._shared.draw(rate)
        if draw is None:
            return None
        self._draws.append(draw)
        return draw.samples[self._table]

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        return self._own.reweighted(sample, worst, aim)

    def draw_of(self, sample: Sample) -> Draw:
        """The one that a sample came from. Rounding may have dropped a few of its arcs since."""
        arcs = self._shared.arcs[self._table][sample.edges]
        holding = [draw for draw in self._draws if bool(draw.is_kept[arcs].all())]
        return min(holding, key=lambda draw: draw.samples[self._table].graph.m)

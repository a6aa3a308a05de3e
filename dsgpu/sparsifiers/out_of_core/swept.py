"""Sparsify a graph that is never formed: search on a summary of it, then certify against the graph itself."""

from collections.abc import Callable

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array
from ...core.sampling import Sample
from ...errors import ConvergenceError, InputError
from ...implicit.source import Source
from ...linalg.certificate import Comparison, Unresolvable, failure_shares
from ..fit.groups import GroupTotals
from ..methods.balanced import Balanced
from ..methods.grouped import Grouped
from ..search import TOO_CLOSE, Goal, Outcome, measured, tightened, uncertified
from .summary import Summary, is_small, lift_size, summarise

EXPECTED_SWEEPS = 20
_ROOM = 8.0  # the summary's edges over the result's: its own noise then adds about 6% to the error
_LEAST_ROOM = 2.5
_REHEARSAL = 0.915  # of eps: what the summary's noise leaves, less a margin that saves sweeps
_AIM = 0.92  # of eps, after a failure
_LEAST_CUT, _MOST_CUT = 0.96, 0.7  # of the rehearsal's eps, after a failure
_ATTEMPTS = 12

Search = Callable[[Balanced, Goal], Outcome]


def default_method(graph: Adjacency, totals: GroupTotals | None, rng: np.random.Generator) -> Balanced:
    return Balanced(graph, rng) if totals is None else Grouped(graph, rng, totals)


class Swept:
    """Call it with a goal, as often as need be. The samples' `edges` then index a summary, and mean nothing outside."""

    def __init__(self, source: Source, group: Array, search: Search, rng: np.random.Generator) -> None:
        self._source, self._group, self._search, self._rng = source, group, search, rng
        self._totals: GroupTotals | None = None
        self._rate, self._exact = 0.0, False
        self._method: Balanced | None = None

    def _summarised(self, rate: float, least_rate: float) -> Balanced:
        source = self._source
        if self._method is not None and (self._exact or self._rate >= least_rate):
            return self._method
        self._method = None  # let the old summary go first
        small = Summary(source.whole()) if is_small(source, rate) else None
        if self._group is not None and self._totals is None:
            self._totals = GroupTotals.of(small.graph if small else source, self._group)
        summary = small or summarise(source, rate, self._totals, self._rng)
        self._method = default_method(summary.graph, self._totals, self._rng)
        self._rate, self._exact = rate, summary.exact
        if summary.far is not None:
            self._method.far = summary.far
        return self._method

    def _check_room(self, edges: float) -> None:
        if min(_LEAST_ROOM * edges, self._source.m) > self._source.most_edges:
            raise InputError(
                f"a result of {edges:,.0f} edges needs room for {_LEAST_ROOM * edges:,.0f}, and the memory limit "
                f"leaves room for {self._source.most_edges:,.0f}: allow more memory, or a larger eps"
            )

    def _on_summary(self, method: Balanced, goal: Goal) -> Sample:
        sample, _, bound, _ = self._search(method, goal._replace(shares=failure_shares()))
        return sample._replace(note=None) if bound == 0 or goal.eps is not None else sample

    def _to_budget(self, goal: Goal) -> Outcome:
        self._check_room(edges := max(goal.edges - goal.loops, 0))
        rate = max(edges / max(lift_size(self._source), 1), Balanced.density)
        method = self._summarised(_ROOM * rate, _ROOM / 2 * rate)
        if self._exact:
            return self._search(method, goal)
        sample = self._on_summary(method, goal._replace(certify=False))
        return measured(self._source, sample, goal, self._rng) if goal.certify else Outcome(sample, None, None)

    def _to_error(self, eps: float, goal: Goal) -> Outcome:
        source, share, rate = self._source, _REHEARSAL, _ROOM * Balanced.density / eps**2
        self._check_room(rate / _ROOM * lift_size(source))
        for attempt in range(_ATTEMPTS):
            method = self._summarised(rate, rate)
            if self._exact:
                return self._search(method, goal)
            sample = self._on_summary(method, goal._replace(eps=share * eps))
            if not goal.certify:
                return Outcome(sample, None, None)
            goal.progress(f"measuring the error of {sample.graph.m:,} edges against the whole graph")
            try:
                comparison = Comparison(source, sample.graph, sample.graph, self._rng)
                if comparison.certify(eps, next(goal.shares), ceiling=TOO_CLOSE * eps):
                    return Outcome(sample, *tightened(comparison, eps, goal))
            except Unresolvable as cause:
                return uncertified(sample, cause)
            goal.progress(f"{sample.graph.m:,} edges: error {comparison.forecast:.4f}")
            method.reinforce(*comparison.worst_vectors(1), eps)
            cut = _AIM * eps / comparison.forecast
            if attempt % 2 or cut < _MOST_CUT:  # the summary itself is to blame
                rate *= 2
            else:
                share *= min(cut, _LEAST_CUT)
            del method, comparison
        raise ConvergenceError(f"no sample of this graph could be certified at eps {eps:g}: allow more memory")

    def __call__(self, goal: Goal) -> Outcome:
        return self._to_budget(goal) if goal.eps is None else self._to_error(goal.eps, goal)

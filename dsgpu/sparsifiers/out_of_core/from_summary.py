"""Sparsify a graph that is never formed: sample from a summary of it, and certify against the graph itself."""

import math
from collections.abc import Callable

from ...certificate.certify import Directions, failure_shares
from ...core.adjacency import Adjacency
from ...core.call import most_edges
from ...core.sampling import Sample
from ...errors import ConvergenceError, InputError
from ...implicit.matrix_free import MatrixFree
from ..fit.groups import GroupTotals
from ..goal import Goal, Outcome, unchanged
from ..methods.balanced import Balanced, likely_edges
from ..methods.method import Method
from ..planner import Forecast
from ..sampler import Sampler
from ..search import measured, to_error
from ..stages import Recipe
from .memory import bytes_for
from .summary import Summary, lift_size, summarise

EXPECTED_SWEEPS = 20  # for the estimate of the time left
_ROOM = 8.0  # the summary's edges over the result's: its own noise then adds about 6% to the error
_QUICK_ROOM = 2.75  # the same where draws are quick, and fitting a large summary would take most of the time
_LEAST_ROOM = 2.5  # that a memory limit may leave
_MOST_WHOLE = 2e8  # edges of a complete graph, that may be listed if it cannot shrink
_OUTGROWN = 2.0  # times the size that a summary was drawn for, from which it is drawn again
_ON_SUMMARY = 0.915  # of eps: what the summary's noise leaves, less a margin that saves sweeps
# Where samples are certified against the graph at once. A forecast from the summary knows nothing of its own noise, and
# the error falls about as fast as the edges grow, since a few slow modes set it.
_FIRST_TRY = 0.95  # of the usual density
_EVEN_TRY = 1.05  # of what the degrees alone call for: it is the larger where no edge is heavy enough to be certain
_POWER = 1.0

Search = Callable[[Method, Goal], Outcome]


class FromSummary(Sampler):
    """The samples' `edges` index a summary, and mean nothing outside."""

    def __init__(self, source: MatrixFree, recipe: Recipe, search: Search, *, is_plain: bool) -> None:
        """`search` is what runs on a summary. If it `is_plain`, it does no more than `to_error` would."""
        self._source = self.target = source
        self.rng = recipe.rng
        self._recipe = recipe
        self._sampled = source if recipe.pinned is None else source.without(recipe.pinned)
        self._totals = None if recipe.group is None else GroupTotals.of(self._sampled, recipe.group)
        self._pins = 0 if recipe.pinned is None else recipe.pinned.m
        self._search = search
        self._held: tuple[Summary, Method] | None = None
        self._drawn_for = 0.0
        self._first: Sample | None = None
        self._forecast = Forecast(source.m)
        self._is_searched_directly = source.has_quick_draws and not source.costly_sweeps and is_plain
        # Costly sweeps cost more than the edges that another try would save.
        self.most_set_aside = int(self._is_searched_directly)

    def _check_room(self, edges: float) -> None:
        source = self._source
        needed = math.ceil(min(_LEAST_ROOM * edges + self._pins, source.m))
        if needed > most_edges():
            raise InputError(
                f"a result of {edges:,.0f} edges needs room for {needed:,}, and the memory limit leaves room for "
                f"{most_edges():,.0f}: allow {bytes_for(needed) - bytes_for(int(most_edges())):,} bytes more, or a "
                "larger eps"
            )

    def _summary_for(self, edges: float) -> tuple[Summary, Method]:
        if self._held is None or (edges > _OUTGROWN * self._drawn_for and not self._held[0].is_whole):
            self._check_room(edges)
            self._held = None  # let the old summary go first
            size = max(lift_size(self._source), 1)
            self._drawn_for = max(edges, Balanced.density * size)
            room = _QUICK_ROOM if self._source.has_quick_draws else _ROOM
            summary = summarise(self._sampled, room * self._drawn_for / size, self._totals, self.rng)
            if self._recipe.pinned is not None:
                summary = summary._replace(graph=summary.graph.plus(self._recipe.pinned))
            self._held = summary, self._recipe.method(*summary)
        return self._held

    @property
    def summary(self) -> Adjacency:
        return self._summary_for(0)[0].graph

    def support(self, sample: Adjacency) -> Adjacency:
        """A sample is a poor preconditioner in just the directions in which its error is largest."""
        return sample if self._is_searched_directly else self.summary

    def _rounded(self, sample: Sample) -> Sample | None:
        """A summary's own weights are fitted, and not yet rounded."""
        return sample if self._recipe.rounding is None else self._recipe.rounding(sample)

    def _as_sample(self, found: Outcome) -> Sample:
        """A summary that came back whole is a sample of the source like any other."""
        sample = self._rounded(found.sample._replace(note=None)) if found.is_whole else found.sample
        if sample is None:
            raise ConvergenceError("no sample of this graph could be rounded to whole numbers")
        return sample

    def forecast(self, eps: float) -> Forecast:
        return self._forecast

    def sample(self, budget: int) -> Sample | None:
        if self._first is not None and self._first.graph.m == budget:
            return self._first
        method = self._summary_for(budget)[1]
        return method.sample(budget) if budget < method.graph.m else self._rounded(method.whole())

    def reweighted(self, sample: Sample, worst: Directions, aim: float) -> Sample | None:
        return self._summary_for(0)[1].reweighted(sample, worst, aim)

    def give_up(self, goal: Goal, why: str) -> Outcome:
        self._check_room(self._source.m)
        if self._source.m > _MOST_WHOLE and self._source.has_quick_draws:
            raise ConvergenceError(
                f"{why} at eps {goal.eps:g}, and its {self._source.m:,} edges are too many to return"
            )
        return unchanged(self._source.whole(), goal, f"{why} at eps {goal.eps:g}, so it is returned whole")

    def reach(self, goal: Goal) -> Outcome:
        eps = goal.eps
        expected = goal.edges if eps is None else Balanced.density / eps**2 * lift_size(self._source)
        summary, method = self._summary_for(expected)
        if summary.is_whole:
            return self._search(method, goal)
        # What is certified of the summary is no part of the result's bound, so it takes no share of its failure.
        on_summary = goal._replace(shares=failure_shares())
        if eps is None:
            found = self._search(method, on_summary._replace(certify=False))
            return measured(self._source, self._as_sample(found), goal, self.rng)
        if goal.certify and self._is_searched_directly:
            least = max(_FIRST_TRY * expected, _EVEN_TRY * likely_edges(summary.graph, eps))
            self._forecast = Forecast(max(method.forecast(eps).budget, least), _POWER)
            del summary, method
            return to_error(self, eps, goal)
        found = self._search(method, on_summary._replace(eps=_ON_SUMMARY * eps))
        self._first = self._as_sample(found)
        if not goal.certify:
            return measured(self._source, self._first, goal, self.rng)
        mixes_quickly = found.certificate is not None and found.certificate.mixes_quickly()
        self._forecast = Forecast(self._first.graph.m, mixes_quickly=mixes_quickly)
        del summary, method, found
        return to_error(self, eps, goal)

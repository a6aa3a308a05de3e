"""Sample each class of weights apart, as in section 10 of Spielman and Teng (2011). Errors add over the classes."""

import itertools
import math
import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Indices
from ...core.backend import to_host
from ...core.sampling import Sample, expected_edges
from ...core.scales import has_high_contrast, weakest_share
from ...core.segments import run_offsets, sort_keys
from ..fit.exact_balance import exactly_balanced
from ..planner import Forecast
from ..scores.importance import degree_scores
from .method import Method

_OCTAVES = 16  # in a class: few enough for `exactly_balanced` to keep the degrees of its light vertices
_DEEP = 2.0**-46  # of a cluster's volume: a fit cannot balance a lighter cut, nor a solve find its resistance
_WORTH_SAMPLING = 0.7  # of a class's edges: one that would keep more stays whole
_BISECTIONS = 20  # of the logarithm of the rate
_HIGHEST_RATE = 1e6

MakeMethod = Callable[[Adjacency], Method]


class _Class:
    def __init__(self, graph: Adjacency, edges: Indices, make: MakeMethod, unit: float) -> None:
        self.edges = edges
        part = graph.take(edges)
        # As the user gets them, subnormal weights have too few bits to be balanced exactly.
        self.can_be_balanced = not graph.directed or part.weight_range[0] * unit >= sys.float_info.min
        self._unit = math.ldexp(1.0, math.frexp(part.weight_range[1])[1] - 1)
        self.method = make(part.in_units(self._unit))
        self._scores = to_host(degree_scores(self.method.graph))
        self._carriers = self.method.active_vertices if graph.directed else 0  # see `exactly_balanced`

    def size(self, rate: float) -> int:
        size = int(expected_edges(self._scores, rate)) + self._carriers
        return size if self.can_be_balanced and size < _WORTH_SAMPLING * len(self.edges) else len(self.edges)

    def sample(self, size: int) -> Sample | None:
        graph = self.method.graph
        sample = self.method.sample(max(size - self._carriers, 1))
        if sample is not None and graph.directed:
            sample = exactly_balanced(graph, sample)
        return None if sample is None else sample.with_weight(sample.graph.weight * self._unit)


class ByClasses(Method):
    """Any method, on a graph with cuts too weak for it. It costs about the method's edges for each dense class."""

    obstacle = "with weights of so many orders, each of which is sampled apart, this graph cannot shrink"

    def __init__(self, graph: Adjacency, rng: np.random.Generator, make: MakeMethod, unit: float) -> None:
        super().__init__(graph, rng)
        self._unit = unit
        self._make = make

    @cached_property
    def _classes(self) -> list[_Class]:
        exponent = self.graph.xp.frexp(self.graph.weight)[1]
        number = (exponent.max() - exponent) // _OCTAVES
        numbers, order = sort_keys(number, int(number.max()) + 1)
        runs = itertools.pairwise(run_offsets(numbers).tolist())
        return [_Class(self.graph, order[start:stop], self._make, self._unit) for start, stop in runs]

    def forecast(self, eps: float) -> Forecast:
        return Forecast(sum(part.size(part.method.density / eps**2) for part in self._classes))

    def _rate(self, classes: list[_Class], budget: int) -> float:
        low = 1.0
        high = _HIGHEST_RATE
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if sum(part.size(middle) for part in classes) <= budget:
                low = middle
            else:
                high = middle
        return low

    def draw(self, budget: int) -> Sample | None:
        """From the smallest class up, so that the large ones make up for any that has to stay whole."""
        xp = self.graph.xp
        weight = self.graph.weight.copy()
        waiting = sorted(self._classes, key=lambda part: len(part.edges))
        failed = sum(len(part.edges) for part in waiting if not part.can_be_balanced)
        rate = self._rate(waiting, budget)
        for place, part in enumerate(waiting):
            size = part.size(rate)
            sample = part.sample(size) if size < len(part.edges) else None
            if sample is not None:
                weight[part.edges] = 0
                weight[part.edges[sample.edges]] = sample.graph.weight
            budget -= len(part.edges) if sample is None else sample.graph.m
            if budget < 0:
                return None
            if sample is None and size < len(part.edges):
                failed += len(part.edges)
                rate = self._rate(waiting[place + 1 :], budget)
        edges = xp.flatnonzero(weight)
        note = f"{failed:,} edges, in classes of weight of which no sample could be balanced, are kept whole"
        return Sample(edges, self.graph.take(edges, weight[edges]), note if failed else None)


def has_deep_cut(graph: Adjacency) -> bool:
    return has_high_contrast(graph) and weakest_share(graph) < _DEEP

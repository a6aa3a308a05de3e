"""Spielman and Srivastava's sparsifier (2008)."""

from functools import cached_property

from ...core.arrays import Floats
from ...core.backend import new_seed, uniforms
from ...core.sampling import Sample, sample_to_budget
from ...linalg.resistance import edge_resistances
from .method import Method


class Resistance(Method):
    """Independent sampling by leverage score, for undirected graphs. It is the baseline: degrees are not restored.

    It departs from the paper in sampling without replacement, and in using 32 projections for the resistances. The
    guarantee is certified at run time.
    """

    undirected_only = True
    density = 7.0

    @cached_property
    def _leverage(self) -> Floats:
        return self.graph.weight * edge_resistances(self.graph, self.rng)

    def draw(self, budget: int) -> Sample:
        coins = uniforms(new_seed(self.rng), self.graph.xp.arange(self.graph.m))
        return sample_to_budget(self.graph, self._leverage, coins, budget)

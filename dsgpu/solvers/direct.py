"""Solve by exact elimination."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.backend import like, to_host
from ..linalg.preconditioners.elimination import Elimination
from ..linalg.preconditioners.symbolic import Budget
from .problem import Correction, Corrector, OutOfRange, Problem, Side
from .stopping import Stop
from .strategy import held


class Direct(Corrector):
    """One factor serves every right-hand side and every boundary. It is on the host."""

    is_exact = True

    def __init__(self, problem: Problem, budget: Budget) -> None:
        super().__init__(problem)
        graph = held(problem.graph)
        graph = graph.as_undirected(0.5) if problem.side is Side.BOTH else graph
        inner = graph if len(problem.free) == graph.n else graph.induced(problem.free)
        self._elimination = Elimination(inner.to("cpu"), to_host(problem.leak(graph)), budget)
        if self._elimination.lost_pivots:
            raise OutOfRange("the chance of leaving some well is smaller than float64 can hold")

    def _solve(self, b: Floats) -> Floats:
        free = self.problem.free
        found = self._elimination.solve(to_host(b[free]), transposed=self.problem.side is Side.IN)
        if not np.isfinite(found).all():
            raise OutOfRange("the answer is larger than float64 can hold")
        x: Floats = self.problem.xp.zeros(b.shape)
        x[free] = like(found, b)
        return x

    @cached_property
    def condition(self) -> float:
        return float(self._solve(self.problem.diagonal).max())

    def correction(self, defect: Floats, z: Floats, stop: Stop, reduction: float) -> Correction:
        return Correction(self._solve(defect), 0.0)

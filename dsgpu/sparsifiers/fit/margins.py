"""The sums that a sample must keep: degrees, and perhaps group totals. Each edge is in one margin of each family."""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array
from ...core.rows import Csr
from ...core.segments import inverse
from ...linalg.krylov import conjugate_gradient
from .degrees import ACCEPTABLE, GOAL, worst_misfit

_SHARED_STEP = 0.6  # an undirected edge is moved from both ends at once, so each goes part of the way
_FIRST_SWEEPS = 6
_NEWTON_STEPS = 25
_SOLVER_STEPS = 600
_STEP_RTOL, _ROUGH_RTOL = 1e-3, 0.1  # of one Newton step; rounding at heavy margins makes a tighter solve wander
_RIDGE = 1e-11  # margins depend on each other, so the Hessian alone is singular
_LARGEST_STEP = 1.5  # in the logarithm of a weight
_VANISHED = 1e-4  # of an edge's weight: the fit would need it to be 0 or less


class Margins:
    def __init__(self, sample: Adjacency, out_degree: Array, in_degree: Array, cell: Array, totals: Array) -> None:
        """`cell` and `totals` may be None."""
        xp, n, m, grouped = sample.xp, sample.n, sample.m, cell is not None
        vertices = n * (1 + sample.directed)
        self._xp, self._wanted = xp, xp.concatenate([out_degree, in_degree, totals][1 - sample.directed : 2 + grouped])
        members = [sample.src, sample.dst + np.int32(vertices - n), *([cell + np.int32(vertices)] if grouped else [])]
        count, place = len(members), xp.arange(len(self._wanted))
        self._by_edge = Csr(xp.arange(m + 1) * count, xp.stack(members, axis=1).ravel(), xp.ones(count * m), len(place))
        self._by_margin = self._by_edge.transposed()
        ends = [place < n, (place >= n) & (place < vertices)] if sample.directed else [(place < n) * _SHARED_STEP]
        self._families = ends + [place >= vertices] * grouped

    def sums(self, values: Array) -> Array:
        return self._by_margin.apply(values[:, None])[:, 0]

    def spread(self, values: Array) -> Array:
        """At each edge, the sum over its margins."""
        return self._by_edge.apply(values[:, None])[:, 0]

    def scaled(self, weight: Array, sweeps: int) -> Array:
        """Proportional fitting."""
        xp = self._xp
        for family in self._families * sweeps:
            sums = self.sums(weight)
            weight = weight * xp.exp(self.spread(family * xp.log(self._wanted * inverse(sums) + (sums == 0))))
        return weight

    def projected(self, values: Array, metric: Array, sweeps: int) -> Array:
        """Less a term for each margin, so that metric * values sums to about 0 in each."""
        scale = inverse(self.sums(metric))
        for family in self._families * sweeps:
            values = values - self.spread(family * scale * self.sums(metric * values))
        return values

    def fitted(self, start: Array) -> tuple[Array, bool]:
        """The nearest weights in relative entropy, by Newton steps, and whether they keep every margin."""
        xp, wanted, weight = self._xp, self._wanted, start
        if bool(((wanted > 0) & (self.sums(start) == 0)).any()):
            return start, False
        for step in range(_NEWTON_STEPS):
            actual = self.sums(weight := self.scaled(weight, 1 if step else _FIRST_SWEEPS))
            if (misfit := worst_misfit(actual, wanted)) <= GOAL or not float((weight / start).min()) > _VANISHED:
                break
            weighted, ridge = self._by_margin.scaled(by_column=weight), _RIDGE * actual[:, None]

            def hessian(y: Array, weighted: Csr = weighted, ridge: Array = ridge) -> Array:
                return weighted.apply(self._by_edge.apply(y)) + ridge * y

            short = ((wanted - actual) * (abs(wanted - actual) > GOAL * _STEP_RTOL * wanted))[:, None]
            jacobi, rtol = Csr.diagonal(inverse(actual)).apply, max(_STEP_RTOL, min(misfit, _ROUGH_RTOL))
            change = self.spread(conjugate_gradient(hessian, jacobi, short, rtol, _SOLVER_STEPS).x[:, 0])
            weight = weight * xp.exp(change * min(1.0, _LARGEST_STEP / (float(abs(change).max()) or 1.0)))
        return weight, worst_misfit(self.sums(weight), wanted) <= ACCEPTABLE

"""The sums that a sample must keep: degrees, and perhaps group totals. Each edge is in one marginal of each family."""

import copy

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask
from ...core.rows import Csr
from ...core.segments import inverse
from ...linalg.krylov.conjugate_gradient import conjugate_gradient
from .newton import ACCEPTABLE, GOAL, NewtonStep, newton, remainder, worst_misfit

_SHARED_STEP = 0.6  # an undirected edge is moved from both ends at once, so each goes part of the way
_FIRST_SWEEPS = 6  # of proportional fitting, which takes out the noise at single marginals
_NEWTON_STEPS = 25  # more than for degrees alone, since the solves are rough
_SOLVER_STEPS = 600  # Jacobi's preconditioner needs hundreds across a weak cut
_STEP_RTOL = 1e-3  # of one Newton step; rounding at heavy marginals makes a tighter solve wander
_ROUGH_RTOL = 0.1  # while the misfit is still large
_RIDGE = 1e-11  # marginals depend on each other, so the Hessian alone is singular
_VANISHED = 1e-4  # of an edge's weight: the fit would need it to be 0 or less


class Marginals:
    def __init__(
        self, sample: Adjacency, out_degree: Floats, in_degree: Floats, cells: tuple[Indices, Floats] | None = None
    ) -> None:
        """`cells` is each edge's pair of groups, and each pair's total."""
        xp = self._xp = sample.xp
        if sample.directed:
            wanted = [out_degree, in_degree]
            members = [sample.src, sample.dst + np.int32(sample.n)]
            paces = [1.0, 1.0]
        else:
            wanted = [out_degree]
            members = [sample.src, sample.dst]
            paces = [_SHARED_STEP]
        if cells is not None:
            members.append(cells[0] + np.int32(sample.sides * sample.n))
            wanted.append(cells[1])
            paces.append(1.0)
        self._wanted = xp.concatenate(wanted)
        family = xp.concatenate([xp.full(len(sums), number) for number, sums in enumerate(wanted)])
        self._families = [xp.where(family == number, pace, 0.0) for number, pace in enumerate(paces)]
        indices = xp.stack(members, axis=1).ravel()
        self._by_edge = Csr(xp.arange(sample.m + 1) * len(members), indices, xp.ones(len(indices)), len(family))
        self._by_margin = self._by_edge.transposed()

    def sums(self, values: Floats) -> Floats:
        return self._by_margin.apply(values[:, None])[:, 0]

    def spread(self, values: Floats) -> Floats:
        """At each edge, the sum over its marginals."""
        return self._by_edge.apply(values[:, None])[:, 0]

    def scaled(self, weight: Floats, sweeps: int) -> Floats:
        """Iterative proportional fitting."""
        xp = self._xp
        for family in self._families * sweeps:
            sums = self.sums(weight)
            ratio = xp.where(sums > 0, self._wanted * inverse(sums), 1.0)
            weight = weight * xp.exp(self.spread(family * xp.log(ratio)))
        return weight

    def projected(self, values: Floats, metric: Floats, sweeps: int) -> Floats:
        """Less a term for each marginal, so that metric * values sums to about 0 in each."""
        scale = inverse(self.sums(metric))
        for family in self._families * sweeps:
            values = values - self.spread(family * scale * self.sums(metric * values))
        return values

    def _step(self, weight: Floats) -> NewtonStep | None:
        """With group totals the Hessian is no Laplacian, so multigrid cannot serve, as it does for degrees."""
        actual = self.sums(weight)
        misfit = worst_misfit(actual, self._wanted)
        if misfit <= GOAL:
            return None
        weighted = self._by_margin.scaled(by_column=weight)
        ridge = _RIDGE * actual[:, None]

        def hessian(y: Floats) -> Floats:
            return weighted.apply(self._by_edge.apply(y)) + ridge * y

        shortfall = self._wanted - actual
        is_noise = abs(shortfall) <= GOAL * _STEP_RTOL * self._wanted  # at heavy marginals, it would drown light ones
        shortfall = self._xp.where(is_noise, 0.0, shortfall)
        jacobi = Csr.diagonal(inverse(actual)).apply
        rtol = max(_STEP_RTOL, min(misfit, _ROUGH_RTOL))
        by_sum = conjugate_gradient(hessian, jacobi, shortfall[:, None], rtol, _SOLVER_STEPS).x[:, 0]
        # Conjugate gradient attends to the heavy marginals. A sweep after it sees to the light ones.
        change = self.spread(by_sum)
        if float(abs(change).max()) < 1:
            change = (self.scaled(weight * (1 + change), 1) - weight) * inverse(weight)
        return NewtonStep(by_sum, change)

    def fitted(self, start: Floats, is_held: Mask | None = None) -> tuple[Floats, bool]:
        """The nearest weights in relative entropy, and whether they keep every marginal. Those that are held stay."""
        if is_held is not None and bool(is_held.any()):
            held = start * is_held
            others = copy.copy(self)
            others._wanted = remainder(self._wanted, self.sums(held), self.sums(start - held))
            weight, exact = others.fitted(start - held)
            return weight + held, exact
        if bool(((self._wanted > 0) & (self.sums(start) == 0)).any()):
            return start, False
        weight = self.scaled(start, _FIRST_SWEEPS)
        weight = newton(weight, 0 * self._wanted, self._step, _NEWTON_STEPS, _VANISHED * start).weight
        return weight, worst_misfit(self.sums(weight), self._wanted) <= ACCEPTABLE

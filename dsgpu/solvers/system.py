"""The one Laplacian system, and its one outer loop: take the residual in the graph itself, correct, and repeat."""

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.rounding import ROUNDOFF
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.krylov.anderson import Anderson
from .attempts import Attempts
from .cycles import CycleCorrector
from .diagonal import Jacobi
from .direct import Direct
from .problem import Corrector, Defect, Problem, Side
from .stopping import Entrywise, Residual, SmallestEntry, Standing, Stop
from .strategy import Approach, Choice, choices_for
from .support import Support

_MOST_ROUNDS = 100
_PATIENCE = 12  # rounds in which the error may fail to halve
_STALLED = 0.5  # of the error: if a round leaves more, rounding has been reached
_AIM = 0.3  # of the reduction that would just do, since inner iterations go by another norm
_LEAST_REDUCTION = 1e-13  # that is asked of one inner iteration
_ELIMINATION_ERROR = 64 * ROUNDOFF  # of the solution for |b|


class Solution(NamedTuple):
    x: Floats  # a block, with the boundary's values at the fixed vertices
    error: float  # an estimate or a bound for the worst entry, in the terms of the stop
    products: int  # with the graph
    method: str


class LaplacianSystem:
    """(L + diag(shift)) x = b, with x given where `fixed`. See `Problem` for the other arguments.

    `preconditioner` is "auto", the name of an `Approach`, or the choices to try in turn. Whatever serves one solve is
    kept for the next.
    """

    def __init__(
        self,
        support: Support,
        *,
        fixed: Mask | None = None,
        shift: Floats | None = None,
        side: Side = Side.OUT,
        preconditioner: str | Sequence[Choice] = "auto",
        null: Floats | None = None,
        restart: Mask | None = None,
    ) -> None:
        nothing = support.xp.zeros(support.graph.n)
        is_fixed = nothing > 0 if fixed is None else fixed
        self._problem = Problem(support, is_fixed, nothing if shift is None else shift, side, null, restart)
        choices = choices_for(support.graph, preconditioner) if isinstance(preconditioner, str) else preconditioner
        self._attempts = Attempts(choices)
        self._built: tuple[Choice, Corrector] | None = None

    def _corrector(self, choice: Choice) -> Corrector:
        if self._built is None or self._built[0] is not choice:
            self._built = None  # let the last one go first
            match choice.approach:
                case Approach.ELIMINATION:
                    self._built = choice, Direct(self._problem, choice.budget)
                case Approach.DIAGONAL:
                    self._built = choice, Jacobi(self._problem, choice)
                case _:
                    self._built = choice, CycleCorrector(self._problem, choice)
        return self._built[1]

    @property
    def is_trivial(self) -> bool:
        return len(self._problem.free) == 0

    def corrector(self) -> Corrector:
        """The first that can be built. Building it now takes the products that all solves share."""
        return self._attempts.first(self._corrector)

    def _refined(self, corrector: Corrector, b: Floats, boundary: Floats, stop: Stop) -> tuple[Floats, float]:
        """The solution in the corrector's coordinates, and its error."""
        problem = self._problem
        z = problem.xp.zeros_like(currents := corrector.currents(b))
        defect = corrector.defect(z, b, boundary) if bool(boundary.any()) else Defect(b, currents)
        if corrector.is_exact:
            return corrector.correction(defect.in_coordinates, z, stop, 0.0).step, _ELIMINATION_ERROR
        mixer = Anderson()
        error, expected = math.inf, 1.0
        errors: list[float] = []
        while True:
            x = boundary + corrector.values(z)
            standing = corrector.assessed(Standing(x, defect.at_vertices, b, problem.diagonal, error, expected), stop)
            if stop.shortfall(standing) <= 1:
                return z, min(standing.error, standing.expected)
            has_stalled = len(errors) > 1 and errors[-1] > _STALLED * errors[-2]
            if has_stalled and isinstance(stop, Residual) and stop.excess(standing) <= 1:
                return z, error
            is_stuck = len(errors) > _PATIENCE and not min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) / 2
            if is_stuck or len(errors) == _MOST_ROUNDS:
                raise ConvergenceError(f"iteration reached a relative accuracy of {min(errors):.1e} at best")

            reduction = min(max(_AIM * stop.reduction(standing), _LEAST_REDUCTION), _AIM)
            step, leftover = corrector.correction(defect.in_coordinates, z, stop, reduction)
            change = corrector.values(step)
            size = stop.size(x + change)
            earlier = z
            z = mixer.mixed(z + step, change, size) if leftover == 1 else z + step
            # Where a sparsifier is far off, the mixed step knows more of the error than the correction does.
            errors.append(
                float((problem.xp.maximum(abs(change), abs(corrector.values(z - earlier))) * inverse(size)).max())
            )
            if not errors[-1] < math.inf:
                raise ConvergenceError("iteration left the range of float64")
            error = errors[-1] if corrector.estimates_error else math.inf
            expected = errors[-1] * leftover
            if error <= stop.tolerance and not stop.watches_residual:
                return z, error
            defect = corrector.defect(z, b, boundary)

    def solve(self, b: Floats | None = None, boundary: Floats | None = None, *, stop: Stop) -> Solution:
        """For blocks, of which one must be given. Only the free rows of b count, and the fixed ones of `boundary`."""
        problem = self._problem
        is_fixed = problem.is_fixed[:, None]
        nothing = problem.xp.zeros_like(boundary if b is None else b)
        load = nothing if b is None else problem.xp.where(is_fixed, 0.0, b)
        given = nothing if boundary is None else problem.xp.where(is_fixed, boundary, 0.0)
        if self.is_trivial or not (bool(load.any()) or bool(given.any())):
            return Solution(given, 0.0, 0, "none")
        if problem.graph.loses_small_entries:
            return self._with_lossy_products(load, given, stop)
        return self._solved(load, given, stop)

    @cached_property
    def _edge_by_edge(self) -> "LaplacianSystem":
        problem = self._problem
        support = problem.support.edge_by_edge()
        return LaplacianSystem(support, fixed=problem.is_fixed, shift=problem.shift, side=problem.side)

    def _with_lossy_products(self, load: Floats, given: Floats, stop: Stop) -> Solution:
        """Where such products cannot give what is asked, every edge is passed instead."""
        with contextlib.suppress(ConvergenceError):
            if not isinstance(stop, Entrywise):
                return self._solved(load, given, stop)
            by_smallest = SmallestEntry(stop.tolerance)
            found = self._solved(load, given, by_smallest)
            if bool((found.x[self._problem.free] >= by_smallest.finest(found.x)).all()):
                return found
        return self._edge_by_edge.solve(load, given, stop=stop)

    def _solved(self, load: Floats, given: Floats, stop: Stop) -> Solution:
        problem = self._problem
        before = problem.products

        def attempt(choice: Choice) -> Solution:
            corrector = self._corrector(choice)
            z, error = self._refined(corrector, load, given, stop)
            return Solution(given + corrector.values(z), error, problem.products - before, str(choice.approach))

        return self._attempts.first(attempt)

    def energies(self, b: Floats, *, stop: Stop) -> Floats:
        """b^T x for each column. It is summed in the corrector's coordinates, in which no weak cut makes it cancel."""
        load = self._problem.xp.where(self._problem.is_fixed[:, None], 0.0, b)

        def attempt(choice: Choice) -> Floats:
            corrector = self._corrector(choice)
            return (corrector.currents(load) * self._refined(corrector, load, 0 * load, stop)[0]).sum(axis=0)

        return self._attempts.first(attempt)

    def rounding(self, b: Floats, visible: float) -> Floats:
        """For each column, how far rounding at the size of b could move x; or 0 if that is well below `visible` of
        x."""
        problem = self._problem
        if self._built is None or _ELIMINATION_ERROR * self._built[1].condition <= visible:
            return problem.xp.zeros(b.shape[1])
        corrector = self._built[1]
        currents = corrector.currents(abs(b) * ~problem.is_fixed[:, None])
        with np.errstate(all="ignore"):
            step = corrector.correction(currents, 0 * currents, Stop(_AIM), _AIM).step
        return (_ELIMINATION_ERROR if corrector.is_exact else ROUNDOFF) * abs(corrector.values(step)).max(axis=0)

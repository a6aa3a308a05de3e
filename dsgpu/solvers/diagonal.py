"""Solve by conjugate gradient or GMRES on the graph itself, with the diagonal as the preconditioner.

Such an iteration can miss a slow mode, so its own progress proves nothing. But the matrix has a positive inverse. If it
takes some u to at least g > 0, then every entry of the error is at most u times the largest of |residual| / g. That u,
the length of the walks, is solved for in one more column.
"""

import math

from ..core.arrays import Floats
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.krylov.conjugate_gradient import conjugate_gradient
from ..linalg.krylov.gmres import gmres
from ..linalg.krylov.vectors import Iterated
from .problem import Correction, Corrector, Defect, Problem, Side
from .stopping import OneNorm, Standing, Stop
from .strategy import Choice

_LENGTHS_RTOL = 0.1  # over the root of the number of vertices, so that it holds at each of them
_LENGTHS_MISFIT = 0.5  # of g, at any vertex
_SLOW = 100.0  # times the length that the fixed vertices' share of the weight explains: there is a weak cut
_FAR_OFF = 30.0  # times the reduction that was asked for: a trial that ends above this has failed
_TRIAL_ROUNDS = 4  # each aims at the tolerance, so more would not get there either


class Jacobi(Corrector):
    estimates_error = False

    def __init__(self, problem: Problem, choice: Choice) -> None:
        super().__init__(problem)
        self._choice = choice
        graph = problem.graph
        is_free = ~problem.is_fixed[:, None]
        self._inverse = inverse(problem.diagonal) * is_free
        # Few fixed vertices leave one very slow mode, the graph's null vector. Where that is known, it is solved for.
        null = problem.xp.ones(graph.n) if problem.null is None or problem.side is not Side.IN else problem.null
        into_fixed = graph.out_degree if problem.side is Side.IN else graph.in_degree
        leak = float((null * problem.xp.where(problem.is_fixed, into_fixed, problem.shift)).sum())
        self._load = problem.diagonal * null[:, None] * is_free
        self._usual_length = float(self._load.sum()) / leak if leak else math.inf
        is_known = leak > 0 and (problem.side is not Side.IN or problem.null is not None)
        self._slow_mode = null[:, None] * is_free / leak if is_known else None
        self._null = null[:, None]
        self._unchecked: Floats | None = None
        self._lengths: Floats | None = None
        self._rounds = 0

    @property
    def condition(self) -> float:
        return 1.0 if self._lengths is None else float((self._lengths / self._null).max())

    def _precondition(self, residual: Floats) -> Floats:
        x = self._inverse * residual
        if self._slow_mode is not None:
            x += self._slow_mode * residual.sum(axis=0)
        return x

    def _iterated(self, b: Floats, stop: Stop, rtol: float) -> Iterated:
        image = self.problem.image
        steps, impatient = self._choice.steps, self._choice.is_trial
        if self.problem.side is Side.BOTH:
            return conjugate_gradient(
                image, self._precondition, b, rtol, steps, through_cupyx=not impatient, impatient=impatient
            )
        if stop.watches_residual:
            found = gmres(lambda r: image(self._precondition(r)), lambda r: r, b, rtol, steps, impatient=impatient)
            return found._replace(x=self._precondition(found.x))
        # The bound goes by the residual over the load, so that is what GMRES is made to minimise.
        weight = inverse(self._load)
        found = gmres(
            lambda r: weight * image(self._precondition(self._load * r)),
            lambda r: r,
            weight * b,
            rtol,
            steps,
            impatient=impatient,
        )
        return found._replace(x=self._precondition(self._load * found.x))

    def _needs_lengths(self, stop: Stop) -> bool:
        goes_by_residual_alone = isinstance(stop, OneNorm) or (stop.watches_residual and not self._choice.is_trial)
        return self._lengths is None and not goes_by_residual_alone

    def correction(self, defect: Floats, z: Floats, stop: Stop, reduction: float) -> Correction:
        xp = self.problem.xp
        self._rounds = self._rounds + 1 if bool(z.any()) else 0
        with_lengths = self._needs_lengths(stop)
        if with_lengths:
            defect = xp.concatenate([defect, self._load], axis=1)
            reduction = min(reduction, _LENGTHS_RTOL / math.sqrt(len(z)))
        x, reached = self._iterated(defect, stop, reduction)
        if self._choice.is_trial and (not reached <= min(_FAR_OFF * reduction, 0.5) or self._rounds >= _TRIAL_ROUNDS):
            raise ConvergenceError("the diagonal is too weak a preconditioner")
        if with_lengths:
            self._unchecked = x[:, -1:].copy()
            x = x[:, :-1].copy()
        return Correction(x, 0.0)

    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        if self._unchecked is None:
            return super().defect(z, b, boundary)
        lengths, self._unchecked = self._unchecked, None
        image = self.problem.image(self.problem.xp.concatenate([boundary + z, lengths], axis=1))
        misfit = float((abs(image[:, -1:] - self._load) * inverse(self._load)).max())
        if not misfit <= _LENGTHS_MISFIT:
            raise ConvergenceError("the diagonal leaves a slow mode, which no residual would show")
        self._lengths = lengths / (1 - misfit)
        residual = b - image[:, :-1]
        return Defect(residual, residual)

    def assessed(self, standing: Standing, stop: Stop) -> Standing:
        if stop.watches_residual:
            if self._choice.is_trial and self.condition > _SLOW * max(self._usual_length, 1):
                raise ConvergenceError("a weak cut may hide a large error behind a small residual")
            return standing
        worst = (abs(standing.residual) * inverse(self._load)).max(axis=0)
        lengths = self._usual_length * self._null if self._lengths is None else self._lengths
        # Before the first correction there is no x to measure against, and one step of the preconditioner stands in.
        x = standing.x if standing.expected != 1 else standing.x + self._precondition(standing.residual)
        error = float((lengths * worst * inverse(stop.size(x)) * ~self.problem.is_fixed[:, None]).max())
        return standing._replace(error=math.inf if self._lengths is None else error, expected=error)

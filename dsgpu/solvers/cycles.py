"""Solve by a Krylov method inside, with a multigrid or an approximate LU of the graph or of its sparsifier.

On a sparsifier, the inner solve gives the error of every entry to within the sparsifier's own error. That is the next
correction, and the stopping rule.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..core.components import Components
from ..core.rounding import ROUNDOFF
from ..core.rows import Csr
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.conditioning import probes, weak_cut
from ..linalg.krylov.conjugate_gradient import conjugate_gradient
from ..linalg.krylov.gmres import gmres
from ..linalg.krylov.vectors import Iterated
from ..linalg.preconditioners import chebyshev
from ..linalg.preconditioners.cliques import cycle_for
from .coordinates import Coordinates, HierarchicalCoordinates, VertexCoordinates, chain_of
from .eulerian import CYCLES, eulerian_scale
from .problem import Correction, Corrector, Defect, Problem, Side
from .stopping import Entrywise, Stop
from .strategy import Approach, Choice

_DEEP = 1e10  # the condition estimate from which rounding would slow the vertices' own coordinates
_ROUGH_SCALE_RTOL = 1e-2  # a cycle needs its chain to be only nearly Eulerian
_SCALE_RTOL = 1e-6  # unless it has deep cuts
_ROUGH_RTOL = 3e-3  # a sparsifier's own error is far larger in the 2-norm, but this has to hold for every entry
_CLOSE_RTOL = 1e-3  # about the error of a graph's inner operator
_MOST_STEPS = 400  # a limit only
_COLUMNS = 8  # that are solved together: they fill a vector register
_REFINEMENTS = 150  # each gains over two orders of magnitude for the smallest entries
_REFINED = 0.1  # of a correction: a refinement that changes less is the last
_RESOLVED = 32 * ROUNDOFF  # of a row's terms: a smaller residual is rounding
_POWER_STEPS = 12  # to estimate an eigenvalue of the cycle
_LONGEST_STEP = 1.5  # over the largest of those: safely below 2
_FIXED_RTOL = 0.05  # of the fixed linear inverse: well below a sparsifier's own error
_MOST_CYCLES = 60  # in that


def _undirected(problem: Problem, sample: Adjacency) -> Coordinates:
    chain = chain_of(problem, sample.as_undirected(0.5))
    cliques = problem.graph.cliques
    if cliques is not None:  # the ground is in none
        cliques = problem.xp.concatenate([cliques[problem.free], problem.xp.full(1, problem.graph.n)])
    coordinates = VertexCoordinates(problem, chain, None, partial(cycle_for, cliques=cliques))
    return coordinates if coordinates.condition <= _DEEP else HierarchicalCoordinates(problem, chain, cliques)


def _directed(problem: Problem, sample: Adjacency, choice: Choice) -> Coordinates:
    xp = problem.xp
    is_whole = sample is problem.graph

    def scale_of(chain: Csr, rtol: float) -> Floats:
        if is_whole and problem.null is not None:
            return xp.concatenate([problem.null[problem.free], xp.ones(1)])
        graph = Adjacency(chain, True)
        choices = [choice] if is_whole else None  # for the graph itself, the others have been ruled out already
        return eulerian_scale(graph, Components.one(xp.ones(graph.n)), rtol, choices)

    chain = chain_of(problem, sample)
    if not is_whole:
        scale = scale_of(chain, _ROUGH_SCALE_RTOL)
        at_vertices = xp.full(problem.graph.n, scale[-1])
        at_vertices[problem.free] = scale[:-1]
        chain = chain_of(problem, problem.support.by_flow(at_vertices))
    for rtol in (_ROUGH_SCALE_RTOL, _SCALE_RTOL):
        scale = scale_of(chain, rtol)
        coordinates = VertexCoordinates(problem, chain, scale / scale.max(), CYCLES[choice.approach])
        if coordinates.condition <= _DEEP:
            break
    if not is_whole:
        # A sample has another stationary vector than the graph. So the rounding of x leaks into the slowest mode, which
        # magnifies it by the length of the walks.
        lengths = coordinates.precondition(coordinates.diagonal[:, None])
        coordinates.condition = max(coordinates.condition, float(abs(lengths).max()))
    if not coordinates.condition <= choice.condition:
        raise ConvergenceError(weak_cut(coordinates.condition))
    return coordinates


class CycleCorrector(Corrector):
    def __init__(self, problem: Problem, choice: Choice) -> None:
        super().__init__(problem)
        graph = problem.graph
        is_sampled = choice.approach is Approach.SPARSIFIER or not graph.is_explicit
        sample = problem.support.sample if is_sampled else graph.whole()
        self._is_whole = sample is graph
        self._coordinates = (
            _undirected(problem, sample) if problem.side is Side.BOTH else _directed(problem, sample, choice)
        )

    @property
    def condition(self) -> float:
        return self._coordinates.condition

    def values(self, z: Floats) -> Floats:
        return self._coordinates.values(z)

    def currents(self, b: Floats) -> Floats:
        return self._coordinates.currents(b)

    def defect(self, z: Floats, b: Floats, boundary: Floats) -> Defect:
        return self._coordinates.defect(z, b, boundary)

    def _product(self, z: Floats) -> Floats:
        self.problem.products += self._is_whole
        inner = self.problem.graph.inner_operator
        return self._coordinates.product(z) if inner is None else self._coordinates.product_by(inner, z)

    def _precondition(self, residual: Floats) -> Floats:
        """Where a product costs several cycles, a few cycles on the sample save more than they cost."""
        coordinates = self._coordinates
        graph = self.problem.graph
        if graph.inner_operator is None or graph.cliques is not None or self.problem.side is not Side.BOTH:
            return coordinates.precondition(residual)
        return chebyshev.accelerated(coordinates.precondition, coordinates.product, residual)

    def _inner_solve(self, defect: Floats, stop: Stop, rtol: float) -> Iterated:
        """Conjugate gradient goes by energy, and would overlook light vertices unless the residual is what counts."""
        precondition = self._precondition
        is_plain = (
            self._is_whole and stop.watches_residual and self.problem.side is Side.BOTH and self.condition <= _DEEP
        )
        parts = []
        for start in range(0, defect.shape[1], _COLUMNS):
            block = defect[:, start : start + _COLUMNS].copy()
            if is_plain:
                parts.append(
                    conjugate_gradient(self._product, precondition, block, rtol, _MOST_STEPS, through_cupyx=True)
                )
            else:
                parts.append(gmres(self._product, precondition, block, rtol, _MOST_STEPS))
            if not parts[-1].reduction <= _REFINED:
                raise ConvergenceError(f"an inner solve reached only {parts[-1].reduction:.1e} of its residual")
        x = self.problem.xp.concatenate([part.x for part in parts], axis=1)
        return Iterated(x, max(part.reduction for part in parts))

    def _with_small_entries(self, defect: Floats, z: Floats, total: Floats, stop: Stop) -> Floats:
        """Refine a correction to z until it is right for each entry by that entry's own size, however small."""
        xp = self.problem.xp
        for _ in range(_REFINEMENTS):
            left = defect - self._product(total)
            # Rounding at the large entries would drown what the small ones still need.
            rounding = _RESOLVED * (self._coordinates.diagonal[:, None] * abs(total) + abs(defect))
            left = xp.where(abs(left) > rounding, left, 0.0)
            size = stop.size(self.values(z + total))
            whole = min(float((abs(self.values(total)) / size).max()), 1)
            if float((abs(self.values(self._coordinates.precondition(left))) / size).max()) <= _REFINED**2 * whole:
                return total
            step = self._inner_solve(left, stop, _ROUGH_RTOL).x
            total = total + step
            if float((abs(self.values(step)) / stop.size(self.values(z + total))).max()) <= _REFINED * whole:
                return total
        raise ConvergenceError("the smallest entries do not settle")

    def correction(self, defect: Floats, z: Floats, stop: Stop, reduction: float) -> Correction:
        rtol = _ROUGH_RTOL if self.problem.graph.inner_operator is None else _CLOSE_RTOL
        step, reached = self._inner_solve(defect, stop, min(reduction, rtol) if self._is_whole else rtol)
        if isinstance(stop, Entrywise):
            step = self._with_small_entries(defect, z, step, stop)
        return Correction(step, reached if self._is_whole else 1.0)

    @cached_property
    def _richardson(self) -> tuple[float, int]:
        """The step and the number of cycles that invert the chain well, from two runs of the power method."""
        coordinates = self._coordinates
        root = self.problem.xp.sqrt(coordinates.diagonal)[:, None]

        def growth(step: Callable[[Floats], Floats]) -> float:
            z = coordinates.precondition(probes(coordinates.diagonal))
            rate = 0.0
            for _ in range(_POWER_STEPS):
                z = step(z * inverse(abs(z * root).max(keepdims=True)))
                rate = float(abs(z * root).max())
            return rate

        def cycled(z: Floats) -> Floats:
            return coordinates.precondition(coordinates.product(z))

        step = min(_LONGEST_STEP / growth(cycled), 1.0)
        rate = min(max(growth(lambda z: z - step * cycled(z)), _FIXED_RTOL), _FIXED_RTOL ** (1 / _MOST_CYCLES))
        return step, math.ceil(math.log(_FIXED_RTOL) / math.log(rate))

    def fixed_inverse(self, b: Floats) -> Floats:
        """A linear map that is close to the chain's inverse, and symmetric if that is. It does not read the graph."""
        coordinates = self._coordinates
        step, cycles = self._richardson
        currents = self.currents(b)
        z = step * coordinates.precondition(currents)
        for _ in range(cycles - 1):
            z += step * coordinates.precondition(currents - coordinates.product(z))
        return self.values(z)

"""Solve (L + diag(shift)) x = b at the free vertices, with the others' values fixed, in a few sweeps of the graph.

Each sweep gives the residual in the graph itself, for all right-hand sides at once. Solving the model for that residual
gives the error of every entry, to within the model's own error. That is the next correction, and the stopping rule.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Mask
from ..core.blocks import as_block
from ..core.scales import weakest_share
from ..core.segments import inverse, offsets
from ..errors import ConvergenceError
from ..linalg.conditioning import ROUNDOFF, probes
from ..linalg.krylov.anderson import Anderson
from ..linalg.krylov.gmres import gmres
from .coordinates import Coordinates, Grounding, Side, TreeCoordinates, VertexCoordinates, chain_scale
from .model import Model

_DEEP = 1e-10  # of a cluster's volume: across a lighter cut, rounding would slow the vertices' own coordinates
_MODEL_RTOL = 3e-3  # a model's own error is far larger in the 2-norm, but this has to hold for every entry
_MODEL_STEPS = 400  # a limit only
_COLUMNS = 8  # solved together in the model: they fill a vector register
_REFINEMENTS = 150  # each gains over two orders of magnitude for the smallest entries
_REFINED = 0.1  # of a correction: a refinement that changes less is the last
_RESOLVED = 32 * ROUNDOFF  # of a row's terms: a smaller residual is rounding
_SMALLEST = 1e-300  # an entry below this counts as 0
_MOST_SWEEPS = 100
_PATIENCE = 12  # sweeps in which the error may fail to halve
_POWER_STEPS = 12  # to estimate an eigenvalue of the cycle
_LONGEST_STEP = 1.5  # over the largest of those: safely below 2
_FIXED_RTOL = 0.05  # of the fixed linear inverse: well below the model's own error
_MOST_CYCLES = 60  # in that

Size = Callable[[Floats], Floats]  # from values, what the error of each is measured against


def own_size(x: Floats) -> Floats:
    return abs(x).clip(_SMALLEST, None)


class Iterate(NamedTuple):
    x: Floats  # after this sweep's correction
    coordinates: Floats  # likewise
    checked: Floats  # the values before it
    residual: Floats  # theirs
    error: float  # an estimate for the worst entry, before it


def _chain(sample: Adjacency, grounding: Grounding, restart: Floats | None) -> Adjacency:
    """The sample with its fixed vertices merged into the ground. In a digraph, walks start again from there."""
    xp = sample.xp
    count = len(grounding.free)
    inner = xp.arange(count, dtype=np.int32)
    ground = xp.full(count, count, np.int32)
    src = grounding.node[sample.src]
    dst = grounding.node[sample.dst]
    weight = xp.where(src != count if sample.directed else src != dst, sample.weight, 0.0)
    parts = [(src, dst, weight), (inner, ground, grounding.shift[grounding.free, 0])]
    if sample.directed:
        returning = xp.full(count, float(xp.concatenate([weight, parts[1][2]]).max()))
        parts.append((ground, inner, returning if restart is None else restart[grounding.free]))
    src, dst, weight = (xp.concatenate(column) for column in zip(*parts, strict=True))
    return Adjacency.from_edges(src, dst, weight, count + 1, sample.directed)


class GroundedSystem:
    """Every free vertex must have a path in the model to a fixed vertex or a shift, and there must be a free vertex.

    In a digraph, walks that are absorbed start again anywhere, or along the arcs out of the vertices marked in
    `restart`, which must reach all free ones. That sets only the scale at which each vertex is solved for.
    """

    def __init__(
        self, model: Model, is_fixed: Mask, side: Side, shift: Floats | None = None, *, restart: Floats | None = None
    ) -> None:
        xp = self._xp = model.graph.xp
        free = xp.flatnonzero(~is_fixed)
        node = xp.where(is_fixed, len(free), offsets(~is_fixed)[:-1]).astype(np.int32)
        grounding = Grounding(free, node, (xp.zeros(len(node)) if shift is None else shift)[:, None])
        self._node = node
        self._coordinates: Coordinates
        if side is Side.BOTH or not model.graph.directed:
            chain = _chain(model.sample.as_undirected(0.5), grounding, None)
            if weakest_share(chain) < _DEEP:
                self._coordinates = TreeCoordinates(model.graph, chain, grounding)
            else:
                self._coordinates = VertexCoordinates(model.graph, chain, grounding, Side.BOTH)
            return

        def chain_of(sample: Adjacency) -> Adjacency:
            return _chain(sample, grounding, None if restart is None else sample.incoming.multiply(restart))

        if not model.is_exact:
            model = model.by_flow(chain_scale(chain_of(model.sample))[node])
        self._coordinates = VertexCoordinates(model.graph, chain_of(model.sample), grounding, side)

    @property
    def condition(self) -> float:
        return self._coordinates.condition

    def currents(self, b: Floats) -> Floats:
        return self._coordinates.currents(b)

    def _values(self, z: Floats) -> Floats:
        return self._coordinates.values(z)[self._node]

    def _model_solve(self, residual: Floats) -> Floats:
        """By GMRES, since conjugate gradient goes by energy, and would overlook the vertices of tiny degree."""
        coordinates = self._coordinates
        parts = []
        for start in range(0, residual.shape[1], _COLUMNS):
            found = gmres(
                lambda v: coordinates.product(as_block(v)).T,
                lambda v: coordinates.precondition(as_block(v)).T.copy(),
                residual[:, start : start + _COLUMNS].T.copy(),
                _MODEL_RTOL,
                _MODEL_STEPS,
            )
            if not found.reduction <= _REFINED:
                raise ConvergenceError(f"a solve in the sparsifier reached only {found.reduction:.1e} of its residual")
            parts.append(found.x)
        return as_block(self._xp.concatenate(parts))

    def correction(self, residual: Floats) -> Floats:
        """From a residual at the vertices, for a caller with an iteration of its own."""
        return self._values(self._model_solve(self.currents(residual)))

    def _refined_solve(self, residual: Floats, z: Floats) -> Floats:
        """Until the correction to z is right for each entry by that entry's own size, however small."""
        coordinates = self._coordinates
        total = self._model_solve(residual)
        for _ in range(_REFINEMENTS):
            left = residual - coordinates.product(total)
            # Rounding at the large entries would drown what the small ones still need.
            rounding = _RESOLVED * (coordinates.diagonal[:, None] * abs(total) + abs(residual))
            step = self._model_solve(self._xp.where(abs(left) > rounding, left, 0.0))
            total += step
            size = own_size(self._values(z + total))
            change, whole = (float((abs(self._values(part)) / size).max()) for part in (step, total))
            if change <= _REFINED * min(whole, 1):
                return total
        raise ConvergenceError("the smallest entries do not settle")

    def iterates(self, b: Floats, fixed: Floats, size: Size) -> Iterator[Iterate]:
        """One for each sweep, for blocks. `fixed` is 0 at the free vertices. It raises once it makes no progress."""
        coordinates = self._coordinates

        def solve(residual: Floats, z: Floats) -> Floats:
            return self._refined_solve(residual, z) if size is own_size else self._model_solve(residual)

        z = self._xp.zeros((len(coordinates.diagonal), b.shape[1]))
        if not bool(fixed.any()):  # then the first residual needs no sweep
            z = solve(self.currents(b), z)
        mixer = Anderson()
        errors: list[float] = []
        while len(errors) < _MOST_SWEEPS:
            residual = coordinates.residual(z, b, fixed)
            correction = solve(residual.in_coordinates, z)
            error = self._values(correction)
            sizes = size(fixed + self._values(z + correction))
            earlier = z
            z = mixer.mixed(z + correction, error, sizes)
            # Where the model is far off, the mixed step knows more of the error than the correction does.
            errors.append(float((self._xp.maximum(abs(error), abs(self._values(z - earlier))) * inverse(sizes)).max()))
            yield Iterate(fixed + self._values(z), z, fixed + self._values(earlier), residual.at_vertices, errors[-1])
            if len(errors) > _PATIENCE and not min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) / 2:
                break
        raise ConvergenceError(f"iteration reached a relative accuracy of {min(errors):.1e} at best")

    def solve(self, b: Floats, fixed: Floats, size: Size, tol: float) -> Iterate:
        with np.errstate(all="ignore"):
            return next(iterate for iterate in self.iterates(b, fixed, size) if iterate.error <= tol)

    @cached_property
    def _richardson(self) -> tuple[float, int]:
        """The step and the number of cycles that invert the model well, from two runs of the power method."""
        coordinates = self._coordinates
        root = self._xp.sqrt(coordinates.diagonal)[:, None]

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
        """A linear map that is close to the model's inverse, and symmetric if that is. It takes no sweep."""
        coordinates = self._coordinates
        step, cycles = self._richardson
        currents = self.currents(b)
        z = step * coordinates.precondition(currents)
        for _ in range(cycles - 1):
            z += step * coordinates.precondition(currents - coordinates.product(z))
        return self._values(z)

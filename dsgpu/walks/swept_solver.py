"""Solve (L + diag(shift)) x = b by sweeps. A component without a shift is singular, and is grounded at one vertex."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.backend import to_host
from ..core.blocks import as_block
from ..core.components import Components
from ..core.segments import inverse
from ..errors import ConvergenceError, InputError, warn
from ..linalg.conditioning import ROUNDOFF, weak_cut
from ..linalg.elimination import Elimination
from .coordinates import Side
from .held_solver import HeldSolver
from .model import Model
from .stationary import null_vector
from .system import GroundedSystem

_NULL_RTOL = 1e-8
_FORWARD = 100.0  # times rtol: the error allowed in x, of which a residual says little at vertices of tiny degree
_AT_ROUNDING = 64 * ROUNDOFF  # of the largest entry: no correction can be smaller
_SENSITIVE = 1e-6  # of x: if the rounding of b can move it by more, the user is told
_STALLED = 0.5  # of the error: if a sweep leaves more, rounding has been reached


class SweptSolver:
    """Vectors have shape (vectors, n)."""

    def __init__(self, model: Model, shift: Floats) -> None:
        xp = self._xp = model.graph.xp
        self._model = model
        self._shift = shift
        parts = model.components()
        self.is_singular = parts.totals(shift) + xp.zeros(len(shift)) == 0
        if model.graph.directed and not bool((model.reaching(shift > 0) | self.is_singular).all()):
            raise InputError(
                "L + diag(shift) is singular, as walks can end up where the shift is 0: make it positive there too"
            )
        self.parts = model.irreducible_parts("solve", ~self.is_singular)
        self._is_root = model.roots(parts) & self.is_singular

    @cached_property
    def _system(self) -> GroundedSystem:
        restart = self._is_root.astype(np.float64) if bool(self.is_singular.all()) else None
        return GroundedSystem(self._model, self._is_root, Side.IN, self._shift, restart=restart)

    @cached_property
    def _null(self) -> Floats:
        return null_vector(self._model, self.parts, self.is_singular, _NULL_RTOL)

    def set_up(self) -> None:
        """Take now the sweeps that all solves share."""
        if not bool(self._is_root.all()):
            _ = self._system, self._null

    def _least_norm(self, x: Floats) -> Floats:
        null = self._null
        return x - null * (self.parts.totals(x * null) * inverse(self.parts.totals(null * null)))

    def _balanced(self, b: Floats) -> Floats:
        mass = self._model.graph.out_degree * self._null
        return b - Components(self.parts.label, self.parts.count, mass).share * self.parts.totals(b)

    def precondition(self, block: Floats) -> Floats:
        """Linear, and symmetric for an undirected graph."""
        if bool(self._is_root.all()):
            return 0 * block
        parts = Components(self.parts.label, self.parts.count, self._model.graph.out_degree * self._null)
        x = self._system.fixed_inverse(parts.balance(block))
        return x if self._model.graph.directed else parts.centre(x)

    def _iterated(self, b: Floats, rtol: float) -> Floats:
        xp = self._xp
        system = self._system
        scale = abs(b).max(axis=1)
        block = as_block(b) * inverse(scale)
        goal = rtol * xp.sqrt((block * block).sum(axis=0))
        error = np.inf
        for iterate in system.iterates(block, 0 * block, lambda x: abs(x).max(axis=0)):
            is_settled = iterate.error <= _FORWARD * rtol or iterate.error > _STALLED * error
            error = iterate.error
            is_small = bool((xp.sqrt((iterate.residual**2).sum(axis=0)) <= goal).all())
            if (is_small and is_settled) or error <= _AT_ROUNDING:
                break
        x = self._least_norm(iterate.checked.T)
        if ROUNDOFF * system.condition > _SENSITIVE:
            moved = ROUNDOFF * to_host(abs(system.correction(abs(block))).max(axis=0))
            if error > max(_FORWARD * rtol, _SENSITIVE) or (moved > _SENSITIVE * to_host(abs(x).max(axis=1))).any():
                warn(f"x may be far from the exact solution: {weak_cut(system.condition)}")
        return x * scale[:, None]

    def _solved(self, b: Floats, rtol: float, model: Model) -> Floats:
        if model is self._model:
            try:
                return self._iterated(self._balanced(b), rtol)
            except ConvergenceError:
                if not model.is_exact:
                    raise
        if bool(self.is_singular.all()):
            return HeldSolver(model.sample, "auto", np.random.default_rng(0)).solve(b, rtol)
        leak = self._shift + self._is_root * self._xp.where(model.graph.out_degree > 0, model.graph.out_degree, 1.0)
        elimination = Elimination(model.sample.outgoing.to("cpu"), to_host(leak))
        return self._least_norm(self._xp.asarray(elimination.solve(to_host(as_block(b)), transposed=True).T))

    def solve(self, b: Floats, rtol: float) -> Floats:
        if bool(self._is_root.all()):
            return 0 * b
        with np.errstate(all="ignore"):
            return self._model.or_held(lambda model: self._solved(b, rtol, model))

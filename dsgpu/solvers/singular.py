"""The least-norm solution of (L + diag(shift)) x = b, where a component without a shift makes the matrix singular."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.rounding import ROUNDOFF
from ..core.segments import inverse
from ..errors import ConvergenceError, InputError, warn
from ..linalg.conditioning import weak_cut
from .cycles import CycleCorrector
from .null_space import null_vector, roots_of
from .problem import Side
from .stopping import Residual
from .support import Support
from .system import LaplacianSystem

_UNSETTLED = 1e3  # times the residual's tolerance: an error above this did not come down with the residual
_NULL_RTOL = 1e-8
_VISIBLE = 1e-6  # of x or of b: if rounding can move either by more, the user is told


class Pseudoinverse:
    """Each singular component is grounded at one vertex, and then moved along its null vector."""

    def __init__(self, support: Support, shift: Floats, preconditioner: str) -> None:
        self._support = support
        self._shift = shift
        self._preconditioner = preconditioner
        has_shift = bool(shift.any())
        self.is_singular = support.xp.ones(len(shift), bool)
        if has_shift:
            self.is_singular &= support.components.totals(shift) == 0
            if support.graph.directed and not bool((support.reaching(shift > 0) | self.is_singular).all()):
                raise InputError(
                    "L + diag(shift) is singular, as walks can end up where the shift is 0: make it positive there too"
                )
        self.parts = (
            support.components
            if not bool(self.is_singular.any())
            else support.irreducible_parts("solve", ~self.is_singular if has_shift else None)
        )
        self._null = null_vector(support, self.parts, self.is_singular, _NULL_RTOL)
        self._by_mass = self.parts.weighted(support.graph.out_degree * self._null)
        self._system = self._grounded(self._by_mass.share, preconditioner)
        if not self._system.is_trivial:
            self._system.corrector()

    def _grounded(self, heaviness: Floats, preconditioner: str) -> LaplacianSystem:
        is_root = roots_of(self.parts, heaviness, self.is_singular)
        is_eulerian = bool(self.is_singular.all() & (self._null > 0).all())
        return LaplacianSystem(
            self._support,
            fixed=is_root,
            shift=self._shift,
            side=Side.IN,
            preconditioner=preconditioner,
            null=self._null if is_eulerian else None,
            restart=is_root if is_eulerian else None,
        )

    def _least_norm(self, x: Floats) -> Floats:
        null = self._null[:, None]
        return x - null * (self.parts.totals(x * null) * inverse(self.parts.totals(null * null)))

    def _solved(self, system: LaplacianSystem, b: Floats, rtol: float) -> tuple[Floats, float]:
        """And how far rounding may have moved it, relative to its largest entry."""
        solution = system.solve(b, stop=Residual(rtol))
        x = self._least_norm(solution.x)
        moved = float((system.rounding(b, _VISIBLE) * inverse(abs(x).max(axis=0))).max())
        return x, max(moved, solution.error if solution.error > _UNSETTLED * rtol else 0.0)

    def solve(self, b: Floats, rtol: float) -> Floats:
        """For a block that sums to about 0 on each singular component."""
        size = abs(b).max(axis=0)
        b = self._by_mass.balance(b * inverse(size))
        x, doubt = self._solved(self._system, b, rtol)
        if not doubt <= _VISIBLE and bool(self.is_singular.any()):
            # Currents that cancel on their way to a far root leave their rounding, so ground where they are largest.
            again = self._solved(self._grounded(abs(b).max(axis=1), self._preconditioner), b, rtol)
            x, doubt = min((x, doubt), again, key=lambda found: found[1])
        if not doubt <= _VISIBLE:
            warn(f"x may be far from the exact solution: {weak_cut(doubt / ROUNDOFF)}")
        self._warn_if_too_large(x, b, rtol)
        return x * size

    def _warn_if_too_large(self, x: Floats, b: Floats, rtol: float) -> None:
        """Rounding x to float64 leaves a residual of about this size, however well it was solved for."""
        with np.errstate(over="ignore"):
            rounding = ROUNDOFF * self._support.graph.degree[:, None] * x
            left, wanted = (self._support.xp.linalg.norm(block, axis=0) for block in (rounding, b))
        share = float((left * inverse(wanted)).max())
        if not share <= max(rtol, _VISIBLE):
            warn(
                "x may be far from solving L x = b: its entries are so large that float64 cannot hold their "
                f"differences, which leaves a relative residual of about {min(share, 1):.0e}. A very weak cut, as "
                "around an outlier, has to carry part of b: make b sum to 0 on each side of it, or give a shift"
            )

    @cached_property
    def cycles(self) -> CycleCorrector | None:
        """On the sparsifier, or None if there is nothing to solve."""
        if self._system.is_trivial:
            return None
        corrector = self._grounded(self._by_mass.share, "sparsifier").corrector()
        if not isinstance(corrector, CycleCorrector):
            raise ConvergenceError("this chain's wells are too deep for a preconditioner that is a cycle")
        return corrector

    def precondition(self, block: Floats) -> Floats:
        """Linear, and symmetric for an undirected graph."""
        if self.cycles is None:
            return 0 * block
        x = self.cycles.fixed_inverse(self._by_mass.balance(block))
        return x if self._support.graph.directed else self._by_mass.centre(x)

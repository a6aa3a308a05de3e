"""Potentials that are right in energy, by conjugate gradient: all that scores, fits and projections need."""

import math
from functools import cached_property

from ..core.arrays import Floats
from ..core.components import Components, weak_components
from ..core.rows import Csr
from ..errors import ConvergenceError
from .krylov.conjugate_gradient import conjugate_gradient
from .krylov.vectors import Iterated
from .preconditioners.multigrid import Diagonal, Level, SparseLaplacian, multigrid

_MAX_STEPS = 2000  # a limit only
_DIAGONAL_STEPS = 80  # about what building and using a multigrid costs


class Potentials:
    """Build once from a symmetric matrix of weights, and solve often, for blocks. Currents are balanced first."""

    def __init__(self, weights: Csr) -> None:
        self.operator = SparseLaplacian(weights, symmetric=True)
        self.components = Components(*weak_components(weights), self.operator.diagonal)

    @cached_property
    def cycle(self) -> Level:
        return multigrid(self.operator)

    def precondition(self, residual: Floats) -> Floats:
        return self.components.centre(self.cycle.relax(self.components.balance(residual)))

    def approximate(self, b: Floats, rtol: float, max_steps: int) -> Iterated:
        return conjugate_gradient(self.operator.product, self.precondition, self.components.balance(b), rtol, max_steps)

    def solve(self, b: Floats, rtol: float) -> Floats:
        """Potentials whose error has about `rtol` of their energy norm."""
        x, reduction = self.approximate(b, rtol, _MAX_STEPS)
        if not reduction <= rtol:
            raise ConvergenceError(f"conjugate gradient reached a relative error of {reduction:.1e}, not {rtol:.1e}")
        return x

    def by_diagonal(self, b: Floats, rtol: float, max_steps: int, most_energy: float = math.inf) -> Iterated:
        jacobi = Diagonal(self.operator.inverse_diagonal).relax
        b = self.components.balance(b)
        return conjugate_gradient(self.operator.product, jacobi, b, rtol, max_steps, most_energy=most_energy)

    def route(self, b: Floats, rtol: float) -> Floats:
        """Potentials that leave little of b unrouted, for callers that check the outcome and repeat.

        It builds a multigrid only if the diagonal alone proves too weak.
        """
        b = self.components.balance(b)
        if "cycle" in self.__dict__:
            return self.approximate(b, rtol, _MAX_STEPS // 10).x
        jacobi = Diagonal(self.operator.inverse_diagonal).relax
        x, reduction = conjugate_gradient(self.operator.product, jacobi, b, rtol, _DIAGONAL_STEPS, impatient=True)
        if reduction > rtol:
            x += self.approximate(self.operator.residual(b, x), rtol / reduction, _MAX_STEPS // 10).x
        return x

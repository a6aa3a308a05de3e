"""The Lanczos recurrence, for each column of a block, with its scalars left on the device."""

from collections.abc import Iterator
from typing import NamedTuple

from dsgpu_kernels import blocks

from ...core.arrays import Floats
from ...core.backend import namespace, to_host
from .vectors import Map, combine, inner_products


class Lanczos:
    """For a matrix t U + E, preconditioned by the caller. A start takes `span` adjacent columns.

    A step is `measure`, with z = M^-1 residual, and then `advance`, with the images of that z. Row k + 1 of `record`
    has z . residual and z . (the residual before), and then z^T U z and z^T E z, of step k.
    """

    def __init__(self, start: Floats, balance: Map, most_steps: int, span: int = 1) -> None:
        """`balance` projects on the range of the matrix, which rounding would leave."""
        xp = namespace(start)
        self.residual = self._previous = balance(start)
        self.record: Floats = xp.zeros((most_steps + 2, 2, 2, start.shape[1]))
        self._factors = xp.empty((4, start.shape[1]))
        self._balance = balance
        self._span = span
        self._step = 0

    def measure(self, z: Floats) -> None:
        inner_products(z[None], self.residual, self._previous, self.record[self._step + 1, :1])

    def advance(self, t: float, energy: Floats, change: Floats, gram: Floats) -> None:
        """Given U z, which is overwritten, E z, and their inner products with z."""
        last, now = self.record[self._step], self.record[self._step + 1]
        blocks.lanczos_factors(energy.shape[1], t, self._span - 1, gram, last, now, self._factors)
        combine(self._factors, energy, change, self.residual, self._previous, energy)
        self._previous = self.residual
        self.residual = self._balance(energy)
        self._step += 1


class TridiagonalRow(NamedTuple):
    vector: Floats  # of length 1
    diagonal: float
    beside: float  # the coupling to the next vector


def tridiagonal(operator: Map, start: Floats, null: Floats, most_steps: int) -> Iterator[TridiagonalRow]:
    """Plain Lanczos on one vector, kept orthogonal to the unit vector `null`. The operator takes a vector."""
    xp = namespace(start)
    run = Lanczos(start[:, None], lambda block: block - null[:, None] * (null * block[:, 0]).sum(), most_steps)
    nothing = xp.zeros((len(start), 1))
    run.measure(run.residual)
    for step in range(1, most_steps + 1):
        z = run.residual
        image = operator(z[:, 0])[:, None]
        run.advance(1.0, image, nothing, inner_products(z[None], image, nothing)[0])
        run.measure(run.residual)
        (square, curvature), (next_square, _) = to_host(run.record[step : step + 2, :, 0, 0]).tolist()
        if not square > 0:
            return
        yield TridiagonalRow(z[:, 0] / square**0.5, curvature / square, next_square**0.5)

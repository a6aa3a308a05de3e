"""The search space of the block eigensolver, which serves both the slowest modes and the optimiser's worst directions.

It grows by preconditioned residuals, as in Davidson's method, and keeps the previous Ritz vectors when it restarts, as
LOBPCG does (Knyazev, 2001). SciPy's and cupyx's own LOBPCG take known vectors only as a dense block, break down when a
block holds repeated eigenvalues near 0, and cannot follow a matrix that changes between steps.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Floats
from ..core.backend import like, namespace, to_host
from ..core.segments import inverse
from .dense import eigh

_DEPENDENT = 1e-12  # a unit direction with this squared length, once the basis is taken out of it, is rounding


def times(block: Floats, weights: Floats) -> Floats:
    """Combinations of a block's columns, by weights on the host."""
    return namespace(block).matmul(block, like(np.ascontiguousarray(weights), block))


def inner(first: Floats, second: Floats) -> Floats:
    """first^T second, on the host."""
    return to_host(namespace(first).matmul(first.T, second))


def _whitening(gram: Floats) -> Floats:
    """Weights that make columns orthonormal, without those that depend on the others."""
    scale = inverse(np.sqrt(abs(gram.diagonal())))
    sizes, axes = eigh(np.nan_to_num(gram * scale * scale[:, None]))
    kept = sizes > _DEPENDENT
    return scale[:, None] * axes[:, kept] / np.sqrt(sizes[kept])


class SearchSpace:
    """A basis, and its images under some matrices, so that each step applies them to the new block only.

    `apply` gives those images. The basis is orthonormal: plainly, or if `weighted`, in the first of the matrices.
    """

    def __init__(
        self, apply: Callable[[Floats], list[Floats]], project: Callable[[Floats], Floats], *, weighted: bool
    ) -> None:
        """`project` takes out of a block what the space must stay clear of."""
        self._apply = apply
        self._project = project
        self._weighted = weighted
        self._held: list[Floats] = []
        self._previous = np.zeros((0, 0))

    @property
    def size(self) -> int:
        return self._held[0].shape[1] if self._held else 0

    @property
    def basis(self) -> Floats:
        return self._held[0]

    @property
    def images(self) -> list[Floats]:
        return self._held[1:]

    def _novel(self, block: Floats) -> Floats:
        xp = namespace(block)
        block = self._project(block)
        block = block * inverse(xp.sqrt((block * block).sum(axis=0)))
        if self._held:
            dual = self.images[0] if self._weighted else self.basis
            block = block - xp.matmul(self.basis, xp.matmul(dual.T, block))
        sizes, axes = eigh(inner(block, block))
        kept = sizes > _DEPENDENT
        return times(block, axes[:, kept] / np.sqrt(sizes[kept])) if kept.any() else block[:, :0]

    def extend(self, block: Floats) -> bool:
        """Take in what is new in a block, and say whether anything was."""
        for _ in range(2):  # one pass leaves rounding along the basis, which normalising magnifies
            block = self._novel(block)
            if block.size == 0:
                return False
        fresh = [block, *self._apply(block)]
        if self._weighted:
            weights = _whitening(inner(block, fresh[1]))
            fresh = [times(part, weights) for part in fresh]
        if self._held:
            fresh = [namespace(block).concatenate(pair, axis=1) for pair in zip(self._held, fresh, strict=True)]
        self._held = fresh
        return True

    def remember(self, current: Floats) -> None:
        """The weights of this step's Ritz vectors, for the next restart."""
        self._previous = current

    def restart(self, kept: Floats, current: Floats) -> None:
        """Shrink to the span of the `kept` combinations, which hold the `current` ones, and of the previous ones."""
        previous = np.pad(self._previous, ((0, self.size - len(self._previous)), (0, 0)))
        frame = np.linalg.qr(np.hstack([kept, previous]))[0]
        self._held = [times(part, frame) for part in self._held]
        self.remember(frame.T @ current)

"""The extreme Rayleigh quotients x^T D x / x^T U x over the vectors that each start has produced."""

import numpy as np

from dsgpu_kernels.blocks import mix

from ..core.arrays import Array, Floats
from ..core.backend import like, namespace, to_host
from ..core.blocks import empty_block
from ..linalg.dense import eigh
from ..linalg.krylov.vectors import inner_products

_MOST_BLOCKS = 48  # most runs end before they fill them
_FEWEST_BLOCKS = 16  # with fewer, restarts would slow the estimate. They have no bearing on the bound.
_USUAL_ENTRIES = 1 << 26  # of all blocks: half a gigabyte
_KEPT_AT_EACH_END = 3  # of the spectrum, across a restart


class Subspace:
    """Holds blocks on the device, and Gram matrices on the host. A start takes `span` adjacent columns of a block.

    Directions whose energy is below `rank_rtol` are taken for rounding. The memory is bounded.
    """

    def __init__(self, model: Array, width: int, span: int, rank_rtol: float) -> None:
        capacity = min(max(_USUAL_ENTRIES // max(len(model) * width, 1), _FEWEST_BLOCKS), _MOST_BLOCKS)
        self._blocks = empty_block(model, capacity, len(model), width)
        self._products = namespace(model).zeros((capacity, capacity, 2, width))
        self._grams = np.zeros((2, width // span, capacity, capacity))
        self._span = span
        self._rank_rtol = rank_rtol
        self._size = 0
        self._fetched = 0

    def next_block(self) -> Floats:
        """Where to write the block that `add` will take in."""
        if self._size == len(self._blocks):
            self._compress()
        return self._blocks[self._size]

    def add(self, energy_image: Floats, change_image: Floats) -> Floats:
        """Take in x, given U x and D x. Returns x^T U x and x^T D x for each column, on the device."""
        k = self._size
        self._size = self._size + 1
        return inner_products(self._blocks[: k + 1], energy_image, change_image, self._products[k, : k + 1])[k]

    def _ritz(self) -> tuple[Floats, Floats]:
        """For each start, the quotients in rising order, and the weights of their vectors."""
        size = self._size
        new = slice(self._fetched, self._size)
        if self._fetched < size:
            rows = to_host(self._products[new])
            self._grams[:, :, new] = rows.reshape(*rows.shape[:3], -1, self._span).sum(axis=-1).transpose(2, 3, 0, 1)
            self._fetched = size
        lower = np.tril(np.nan_to_num(self._grams[:, :, :size, :size], posinf=0, neginf=0))
        energy, change = lower + np.tril(lower, -1).swapaxes(2, 3)
        lengths = np.diagonal(energy, axis1=1, axis2=2)
        scale = (np.where(lengths > 0, lengths, np.inf) ** -0.5)[:, :, None]
        sizes, axes = eigh(energy * scale * scale.swapaxes(1, 2))
        frame = scale * axes * (np.where(sizes > self._rank_rtol, sizes, np.inf) ** -0.5)[:, None]
        values, vectors = eigh(frame.swapaxes(1, 2) @ change @ frame)
        return values, frame @ vectors

    def _combine(self, weights: Floats) -> Floats:
        """The block with weights[start, k] of block k."""
        by_column = like(np.repeat(weights, self._span, axis=0).T.copy(), self._blocks)
        out = empty_block(by_column, *self._blocks.shape[1:])
        mix(len(out), self._blocks[: self._size], by_column, out)
        return out

    def _compress(self) -> None:
        values, weights = self._ritz()
        ends = np.r_[:_KEPT_AT_EACH_END, -_KEPT_AT_EACH_END:0]
        for place, block in enumerate([self._combine(weights[:, :, end]) for end in ends]):
            self._blocks[place] = block
        self._size = self._fetched = len(ends)
        self._grams[:] = 0
        diagonal = np.arange(len(ends))
        self._grams[0][:, diagonal, diagonal] = values[:, ends] != 0  # a direction that was left out stays out
        self._grams[1][:, diagonal, diagonal] = values[:, ends]

    def largest(self) -> float:
        """The largest quotient in size. Some vector attains it, so it is a lower bound."""
        return float(abs(self._ritz()[0]).max(initial=0))

    def worst_blocks(self, count: int) -> tuple[Floats, list[Floats]]:
        """Each start's most extreme quotients, as (count, starts) on the host, and their blocks at unit energy."""
        values, weights = self._ritz()
        starts = np.arange(len(values))
        ranks = np.argsort(-abs(values))[:, :count].T
        return values[starts, ranks], [self._combine(weights[starts, :, rank]) for rank in ranks]

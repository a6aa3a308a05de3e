"""The graph of max(cosine, 0) between points, computed a tile at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from ...core.arrays import Array, Floats
from ...core.backend import like, on_host, to_device, to_host
from ...core.segments import inverse
from ..streaming.pieces import Tile
from ..streaming.streamed import Streamed, tile_parts
from ..streaming.tasks import Pieces

_HOST_SIDE = 384  # a tile stays in the CPU's second cache
_GPU_SIDE = 2048  # or is worth a GPU's launches
_COPIES = 3  # of the points: the user's, ours, and the indices of sparse ones
_ROUNDOFF = 2.0**-53
_DOUBTFUL = 1e-6  # a smaller cosine may have lost ten digits to cancellation


def _scaled_rows(points: Any, factors: Array) -> Any:
    return scipy.sparse.diags_array(factors) @ points if hasattr(points, "nnz") else points * factors[:, None]


def _mapped(points: Any, function: Callable[[Array], Array]) -> Any:
    """A function of each entry, which keeps 0 at 0."""
    if not hasattr(points, "nnz"):
        return function(points)
    return scipy.sparse.csr_array((function(points.data), points.indices, points.indptr), points.shape)


def levelled(points: Any) -> tuple[Any, Floats]:
    """Each row times a power of two that brings it below 1, which is exact, and the inverse lengths of those rows."""
    largest = abs(points).max(axis=1)
    exponent = np.frexp(largest.toarray().ravel() if hasattr(largest, "nnz") else largest)[1]
    for half in (exponent // 2, exponent - exponent // 2):  # the inverse of a subnormal number would overflow
        points = _scaled_rows(points, np.ldexp(1.0, -half))
    return points, inverse(np.sqrt((points * points).sum(axis=1)))


class Cosines(Streamed):
    kind = "kernel"
    may_change = False
    may_repeat = False

    def __init__(self, rows: Any, inverse_length: Floats) -> None:
        """As from `levelled`. The rows are an array on the device, or a SciPy matrix, which stays on the host."""
        super().__init__(rows.shape[0], False, inverse_length)
        self._rows = rows
        self._inverse_length = inverse_length
        self._is_sparse = hasattr(rows, "nnz")
        entries = rows.data if self._is_sparse else rows
        self._may_cancel = bool((entries < 0).any())
        self.held_bytes = _COPIES * entries.nbytes
        self._side = _HOST_SIDE if on_host(inverse_length) else _GPU_SIDE
        self._vertices = self.xp.arange(self.n, dtype=np.int32)

    def to(self, device: str) -> "Cosines":
        rows = self._rows if self._is_sparse else to_device(self._rows, device)
        return Cosines(rows, to_device(self._inverse_length, device))

    def _dots(self, these: Any, those: Any) -> Array:
        if self._is_sparse:
            return like((these @ those.T).toarray(order="C"), self.anchor)
        return self.xp.matmul(these, those.T)

    def _careful_dots(self, these: Any, those: Any) -> Array:
        """By Ozaki's splitting: the products of the leading bits are exact, and only the small rest is rounded. What
        is still within that rounding counts as 0, so orthogonal points are never joined."""
        terms = these.shape[1]
        shift = 2.0 ** ((53 + terms.bit_length()) // 2 + 2)
        high, other_high = (_mapped(side, lambda x: (x + shift) - shift) for side in (these, those))
        low, other_low = these - high, those - other_high
        dots = self._dots(high, other_high) + (self._dots(high, other_low) + self._dots(low, those))
        rest = self._dots(abs(high), abs(other_low)) + self._dots(abs(low), abs(those))
        return self.xp.where(abs(dots) > 2 * terms * _ROUNDOFF * rest, dots, 0.0)

    def _cosines(self, rows: slice, columns: slice) -> Array:
        these = self._rows[rows]
        those = self._rows[columns]
        scale = self._inverse_length[rows, None] * self._inverse_length[columns]
        cosines = self._dots(these, those) * scale
        if self._may_cancel:
            doubtful = self.xp.flatnonzero((abs(cosines) < _DOUBTFUL).any(axis=1))
            if len(doubtful):
                again = these[to_host(doubtful) if self._is_sparse else doubtful]
                cosines[doubtful] = self._careful_dots(again, those) * scale[doubtful]
        return cosines

    def _tiles(self, part: int) -> Iterator[Tile]:
        for top in range(part * self._side, self.n, self._part_count * self._side):
            rows = slice(top, top + self._side)
            for left in range(top, self.n, self._side):
                columns = slice(left, left + self._side)
                weight = self._cosines(rows, columns).clip(0, None)
                yield Tile(
                    self._vertices[rows], self._vertices[columns], self.xp.triu(weight, 1) if left == top else weight
                )

    @property
    def _part_count(self) -> int:
        return tile_parts(self.n, False)

    def _parts(self) -> Iterator[Pieces]:
        return map(self._tiles, range(self._part_count))

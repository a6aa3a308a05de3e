"""The graph of max(cosine, 0) between points, computed a tile at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.backend import like, on_host, to_device
from .enumerated import Enumerated, tile_parts
from .pieces import Tile
from .tasks import Pieces

_HOST_SIDE = 384  # a tile stays in the CPU's second cache
_GPU_SIDE = 2048  # or is worth a GPU's launches


class Cosines(Enumerated):
    kind = "kernel"
    may_change = False
    may_repeat = False

    def __init__(self, directions: Any, anchor: Array) -> None:
        """Rows of length 1 or 0: an array on the anchor's device, or a SciPy matrix, which stays on the host."""
        super().__init__(directions.shape[0], False, anchor)
        self._directions = directions
        self._is_sparse = hasattr(directions, "nnz")
        self._side = _HOST_SIDE if on_host(anchor) else _GPU_SIDE
        self._vertices = self.xp.arange(self.n, dtype=np.int32)

    def to(self, device: str) -> "Cosines":
        directions = self._directions if self._is_sparse else to_device(self._directions, device)
        return Cosines(directions, to_device(self.anchor, device))

    def _cosines(self, these: Any, those: Any) -> Array:
        if self._is_sparse:
            return like((these @ those.T).toarray(order="C"), self.anchor)
        return self.xp.matmul(these, those.T)

    def _tiles(self, part: int) -> Iterator[Tile]:
        for top in range(part * self._side, self.n, self._part_count * self._side):
            rows = slice(top, top + self._side)
            for left in range(top, self.n, self._side):
                columns = slice(left, left + self._side)
                weight = self._cosines(self._directions[rows], self._directions[columns]).clip(0, None)
                yield Tile(
                    self._vertices[rows], self._vertices[columns], self.xp.triu(weight, 1) if left == top else weight
                )

    @property
    def _part_count(self) -> int:
        return tile_parts(self.n, False)

    def _parts(self) -> Iterator[Pieces]:
        return map(self._tiles, range(self._part_count))

"""A dense adjacency matrix, swept where it lies."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...convert.matrices import refuse_entry, symmetry_rtol
from ...core.arrays import Array, Indices
from ...core.backend import as_array, on_host, to_device
from ...core.segments import offsets
from ..matrix_free import Survey
from ..streaming.pieces import Tile
from ..streaming.streamed import Streamed, tile_parts
from ..streaming.tasks import Pieces

_SWEPT_FROM = 1024  # vertices; a smaller matrix is converted at no cost worth saving
# Long rows read memory in order; see also `points`.
_HOST_TILE = (64, 1536)
_GPU_TILE = (1024, 4096)
_MIRROR_SIDE = 256  # a tile and its transpose stay in the second cache


def _is_symmetric(matrix: Array) -> bool:
    n = len(matrix)
    side = _MIRROR_SIDE if on_host(matrix) else _GPU_TILE[1]
    rtol = symmetry_rtol(matrix.dtype)
    for i in range(0, n, side):
        for j in range(i, n, side):
            upper = matrix[i : i + side, j : j + side]
            lower = matrix[j : j + side, i : i + side].T.copy()
            with np.errstate(all="ignore"):
                if not (bool((upper == lower).all()) or (rtol and bool((abs(upper - lower) <= rtol * upper).all()))):
                    return False
    return True


def _is_mapped(matrix: Any) -> bool:
    """The system takes the pages of a file back whenever it needs them."""
    return matrix is not None and (isinstance(matrix, np.memmap) or _is_mapped(getattr(matrix, "base", None)))


class Matrix(Streamed):
    kind = "matrix"
    may_repeat = False

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix), not _is_symmetric(matrix), matrix)
        self._matrix = matrix
        self.held_bytes = 0 if _is_mapped(matrix) else matrix.nbytes
        self._vertices = self.xp.arange(self.n, dtype=np.int32)
        self._height, self._width = _HOST_TILE if on_host(matrix) else _GPU_TILE

    def to(self, device: str) -> "Matrix":
        return Matrix(to_device(self._matrix, device))

    def _tiles(self, part: int) -> Iterator[Tile]:
        xp = self.xp
        vertices = self._vertices
        for top in range(part * self._height, self.n, self._part_count * self._height):
            rows = slice(top, top + self._height)
            for left in range(0 if self.directed else top, self.n, self._width):
                columns = slice(left, left + self._width)
                tile = Tile(
                    vertices[rows], vertices[columns], self._matrix[rows, columns].astype(np.float64, order="C")
                )
                if self._first is None and not (float(tile.weight.min()) >= 0 and float(tile.weight.max()) < np.inf):
                    u, v = (
                        int(end[0]) for end in tile.ends(xp.flatnonzero(~xp.isfinite(tile.weight) | (tile.weight < 0)))
                    )
                    refuse_entry(u, v, self._matrix[u], self._matrix[:, v], self._matrix[u, v])
                if left < rows.stop and top < columns.stop:
                    tails = tile.tails[:, None]
                    is_edge = tails != tile.heads if self.directed else tails < tile.heads
                    tile = dataclasses.replace(tile, weight=xp.where(is_edge, tile.weight, 0.0))
                yield tile

    @property
    def _part_count(self) -> int:
        return tile_parts(self.n, self.directed)

    def _parts(self) -> Iterator[Pieces]:
        return map(self._tiles, range(self._part_count))

    def _survey(self) -> Survey:
        return super()._survey()._replace(loops=self._matrix.diagonal().astype(np.float64))

    def positions(self, src: Indices, dst: Indices) -> Indices:
        """Where sorted edges are among those of `Graph.from_numpy`."""
        xp = self.xp
        n = self.n
        src = src.astype(np.int64)
        if self.m == n * (n - 1) * self.sides // 2:  # only the diagonal has gaps
            cells = src * n + dst - (0 if self.directed else src * (src + 1) // 2)
            return cells - offsets(self.survey.loops == 0)[xp.where(dst > src, src + 1, src)]
        found = []
        before = 0
        for top in range(0, n, self._height):
            present = self._matrix[top : top + self._height] != 0
            cells = xp.flatnonzero(present if self.directed else xp.triu(present, top))
            mine = slice(*xp.searchsorted(src, xp.asarray([top, top + self._height])).tolist())
            found.append(before + xp.searchsorted(cells, (src[mine] - top) * n + dst[mine]))
            before += len(cells)
        return xp.concatenate(found)


def dense_source(value: Any, *, copy: bool = False) -> Matrix | None:
    """For a large square array of real numbers."""
    shape = () if hasattr(type(value), "columns") else tuple(getattr(value, "shape", ()))
    if len(shape) != 2 or not shape[0] == shape[1] >= _SWEPT_FROM or hasattr(value, "nnz"):
        return None
    matrix = as_array(value, "the matrix")
    if matrix.dtype.kind not in "biuf" or bool((matrix.diagonal() < 0).any()):  # converting it will say what is wrong
        return None
    return Matrix(matrix.copy() if copy else matrix)

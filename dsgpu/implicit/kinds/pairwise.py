"""`pairwise`: a graph whose weights a function gives, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...convert.matrices import symmetry_rtol
from ...core.arrays import Floats, Indices
from ...core.backend import as_array, namespace, to_device, to_host
from ...core.labels import checked_labels
from ...core.validation import check_direction, check_vertex_count
from ...errors import InputError
from ...hints import ArrayLike
from ..graph import ImplicitGraph
from ..streaming.pieces import Tile
from ..streaming.streamed import Streamed, tile_parts
from ..streaming.tasks import Pieces

Block = Callable[[Indices, Indices], ArrayLike]

# A tile and the temporaries of a NumPy formula stay in the CPU's second cache, or are worth a GPU's launches.
_HOST_TILE = (64, 512)
_GPU_TILE = (1024, 4096)
_SPOT_CHECK = 64  # vertices, whose pairs must be symmetric
_ROUNDING = 1e-9  # relative, that a formula may leave between the two orders of a pair


class Tiling:
    """All that a worker needs to compute its part."""

    def __init__(self, block: Block, n: int, directed: bool) -> None:
        self.block = block
        self.n = n
        self.directed = directed

    def _given(self, rows: Indices, columns: Indices) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):  # the diagonal may well be 1 / 0
            weight = as_array(self.block(rows.copy(), columns.copy()), "what block returns")
        if weight.shape != (len(rows), len(columns)) or weight.dtype.kind not in "biuf":
            raise InputError(
                f"block(rows, columns) must return real numbers of shape {(len(rows), len(columns))}, "
                f"not {weight.dtype} of shape {weight.shape}"
            )
        return weight

    def _weights(self, rows: Indices, columns: Indices, device: str) -> Floats:
        """With 0 wherever there is no edge to store."""
        weight = to_device(self._given(rows, columns), device)
        xp = namespace(weight)
        if rows[-1] >= columns[0] and columns[-1] >= rows[0]:
            is_edge = rows[:, None] != columns if self.directed else rows[:, None] < columns
            weight = xp.where(xp.asarray(is_edge), weight, 0)
        weight = xp.ascontiguousarray(weight, np.float64)
        if not (float(weight.min()) >= 0 and float(weight.max()) < np.inf):
            row, column = np.argwhere(~to_host((weight >= 0) & (weight < np.inf)))[0]
            raise InputError(
                f"the weight from vertex {rows[row]} to {columns[column]} is {float(weight[row, column])}: weights "
                "must be finite and not negative"
            )
        is_ours = weight.flags.owndata and getattr(weight.flags, "writeable", True)  # CuPy has no read-only arrays
        return weight if is_ours else weight.copy()

    def check(self) -> None:
        """A few pairs, so that a mistake shows at once."""
        some = np.sort(np.random.default_rng(0).choice(self.n, min(self.n, _SPOT_CHECK), replace=False))
        if len(some) < 2:
            return
        Tiling(self.block, self.n, True)._weights(some, some[1:], "cpu")
        given = to_host(self._given(some, some))
        weight = np.where(np.eye(len(some), dtype=bool), 0.0, given)
        is_uneven = abs(weight - weight.T) > max(symmetry_rtol(given.dtype), _ROUNDING) * weight
        if not self.directed and is_uneven.any():
            u, v = np.argwhere(is_uneven)[0]
            raise InputError(
                f"block is not symmetric: it gives {weight[u, v]:g} from vertex {some[u]} to {some[v]}, and "
                f"{weight[v, u]:g} back. Pass directed=True"
            )

    def part(self, number: int, parts: int, device: str) -> Iterator[Tile]:
        height, width = _HOST_TILE if device == "cpu" else _GPU_TILE
        for top in range(number * height, self.n, parts * height):
            rows = np.arange(top, min(top + height, self.n))
            for left in range(0 if self.directed else top, self.n, width):
                columns = np.arange(left, min(left + width, self.n))
                ends = (to_device(end.astype(np.int32), device) for end in (rows, columns))
                yield Tile(next(ends), next(ends), self._weights(rows, columns, device))


class Pairwise(Streamed):
    may_repeat = False

    def __init__(self, tiling: Tiling, device: str = "cpu", kind: str = "pairwise", remark: str | None = None) -> None:
        super().__init__(tiling.n, tiling.directed, to_device(np.zeros(1), device))
        self.tiling = tiling
        self.kind = kind
        self.remark = remark

    def to(self, device: str) -> "Pairwise":
        return Pairwise(self.tiling, device, self.kind, self.remark)

    @property
    def _part_count(self) -> int:
        return tile_parts(self.n, self.directed)

    def _parts(self) -> Iterator[Pieces]:
        return (self.tiling.part(number, self._part_count, self.device) for number in range(self._part_count))


def pairwise(block: Block, n: int, *, directed: bool = False, labels: Sequence[Any] | None = None) -> ImplicitGraph:
    """The graph whose weights a function gives. Every sweep asks it for all pairs, a block at a time.

    Parameters
    ----------
    block : function
        `block(rows, columns)` takes two NumPy arrays of vertex indices, and returns the weights between them, in shape
        (len(rows), len(columns)), on either device. They must be finite, not negative, and the same on every call. The
        diagonal is ignored. Several threads call it at once.
    n : int
        The number of vertices.
    directed : bool
        If not, the function must be symmetric, which is checked on a few pairs.
    labels : sequence, optional
        A label for each vertex.

    Returns
    -------
    ImplicitGraph
        Without self-loops, and on the host until it is moved.

    See Also
    --------
    gravity : Masses times a decay of distance, in nearly linear time.
    dsgpu.distributed.on_workers : Sweep it on a Dask cluster.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> g = pairwise(lambda rows, columns: 1 / abs(rows[:, None] - columns), 3)
    >>> cut_value(g, [0])
    1.5
    """
    if not callable(block):
        raise InputError(f"block must be a function of two arrays of indices, not {type(block).__name__}")
    check_direction(directed)
    tiling = Tiling(block, check_vertex_count(n), bool(directed))
    names = checked_labels(labels, tiling.n)
    tiling.check()
    return ImplicitGraph(Pairwise(tiling), names)

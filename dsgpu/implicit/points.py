"""A kernel graph on a cloud of points, computed a tile at a time."""

import math
import numbers
from collections.abc import Iterator

import numpy as np

from dsgpu_kernels.host.gaussian import GROUP, exponentiate, thin_product
from dsgpu_kernels.sampling import exponents

from ..core.arrays import Floats, Indices
from ..core.backend import like, on_host, to_device, to_host
from ..core.placement import on_own_device
from ..core.validation import check_vertex_count, real_array
from ..errors import InputError, check_choice
from ..hints import ArrayLike
from .enumerated import Enumerated, tile_parts
from .graph import ImplicitGraph
from .pieces import Tile
from .source import Survey
from .tasks import Pieces

# A tile stays in the CPU's second cache, or is worth a GPU's launches.
_HOST_SIDE = 256
_GPU_SIDE = 2048
_LEAST_EXPONENT = -690.0  # weights under about 1e-300 are 0: the inverse of such a degree could overflow
_THIN = 64  # dimensions, beyond which BLAS is faster
_LARGEST_SQUARE = 1e4  # of gamma |x|^2, up to which expanding |x - y|^2 costs a weight less than 1e-11


def _nearby_first(points: Floats) -> Indices:
    """An order in which each run of points lies close together, so that whole tiles can be seen to underflow."""
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=_HOST_SIDE).indices.astype(np.int32) if len(points) else np.zeros(0, np.int32)


class Points(Enumerated):
    kind = "kernel"
    may_change = False

    def __init__(self, points: Floats, gamma: float, squared: bool) -> None:
        super().__init__(len(points), False, points)
        self._given = points
        self._gamma = gamma
        self._squared = squared
        host = to_host(points)
        self._side = _HOST_SIDE if on_host(points) else _GPU_SIDE
        order = _nearby_first(host)
        host = host[order]
        starts = np.arange(0, self.n, self._side)
        self._order = like(order, points)
        self._points = like(host, points)
        self._low, self._high = (extreme.reduceat(host, starts) for extreme in (np.minimum, np.maximum))
        self._expandable = np.zeros(len(starts), bool)
        if squared and on_host(points) and self.n:
            scaled = (host - np.median(host, axis=0)) * math.sqrt(2 * gamma)
            squares = (scaled * scaled).sum(axis=1) / 2
            ones = np.ones(self.n)
            self._left = np.column_stack([scaled, -squares, ones])
            self._right = np.column_stack([scaled, ones, -squares])
            grouped = self._right[: self.n // GROUP * GROUP].reshape(-1, GROUP, self._right.shape[1])
            self._grouped = np.ascontiguousarray(grouped.swapaxes(1, 2))
            self._expandable = np.maximum.reduceat(squares, starts) <= _LARGEST_SQUARE

    def to(self, device: str) -> "Points":
        return Points(to_device(self._given, device), self._gamma, self._squared)

    def _exponent(self, gaps: Floats) -> Floats:
        return -self._gamma * (np.maximum(gaps, 0) ** (2 if self._squared else 1)).sum(axis=1)

    def _expanded(self, rows: slice, columns: slice) -> Floats:
        """The CPU form of `exponents`."""
        left = self._left[rows]
        right = self._right[columns]
        if len(right) % GROUP or left.shape[1] > _THIN:
            return left @ right.T
        out = np.empty((len(left), len(right)))
        grouped = self._grouped[columns.start // GROUP : columns.stop // GROUP]
        thin_product(left, grouped.reshape(-1, GROUP), out.reshape(-1, GROUP))
        return out

    def _tile(self, i: int, j: int, may_underflow: bool) -> Tile:
        xp = self.xp
        rows, columns = (slice(k * self._side, (k + 1) * self._side) for k in (i, j))
        if self._expandable[i] and self._expandable[j]:
            weight = self._expanded(rows, columns)
        else:
            tails = self._points[rows]
            heads = self._points[columns]
            weight = xp.empty((len(tails), len(heads)))
            exponents(weight.size, tails, heads, self._gamma, self._squared, weight)
        if on_host(weight):
            exponentiate(weight.ravel(), _LEAST_EXPONENT)
        elif may_underflow:
            present = weight > _LEAST_EXPONENT
            weight = xp.exp(xp.maximum(weight, _LEAST_EXPONENT, out=weight), out=weight) * present
        else:
            xp.exp(weight, out=weight)
        return Tile(self._order[rows], self._order[columns], xp.triu(weight, 1) if i == j else weight)

    def _tiles(self, part: int) -> Iterator[Tile]:
        low = self._low
        high = self._high
        for i in range(part, len(low), self._part_count):
            highest = self._exponent(np.maximum(low[i] - high[i:], low[i:] - high[i]))
            lowest = self._exponent(np.maximum(high[i] - low[i:], high[i:] - low[i]))
            for j in np.flatnonzero(highest > _LEAST_EXPONENT).tolist():
                yield self._tile(i, i + j, bool(lowest[j] <= _LEAST_EXPONENT))

    @property
    def _part_count(self) -> int:
        return tile_parts(self.n, False)

    def _parts(self) -> Iterator[Pieces]:
        return map(self._tiles, range(self._part_count))

    def _survey(self) -> Survey:
        survey = super()._survey()
        if survey.m == 0 and self.n > 1:
            raise InputError(f"at gamma {self._gamma:g} every weight underflows to 0: lower gamma, or scale the points")
        return survey


@on_own_device
def kernel(points: ArrayLike, *, gamma: float | None = None, kernel: str = "rbf") -> ImplicitGraph:
    """The similarity graph of a cloud of points: undirected, with an edge between every two.

    Parameters
    ----------
    points : array of shape (n, dimensions)
        On either device. It is copied.
    gamma : float, optional
        By default 1 / dimensions, as in scikit-learn.
    kernel : {"rbf", "laplacian"}
        The weight is exp(-gamma d), for the squared Euclidean distance or the Manhattan distance d. Weights under
        1e-300 count as 0.

    Returns
    -------
    ImplicitGraph
        Without self-loops. A sweep takes n^2 / 2 distances, less the tiles that underflow whole.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> round(cut_value(kernel([[0.0], [1.0]], gamma=1), [0]), 4)
    0.3679
    """
    check_choice("kernel", kernel, ("rbf", "laplacian"))
    cloud = real_array(points, "points")
    if cloud.ndim != 2 or cloud.shape[1] == 0:
        raise InputError(f"points must have shape (n, dimensions), not {cloud.shape}")
    check_vertex_count(len(cloud))
    if gamma is not None and (
        isinstance(gamma, bool) or not isinstance(gamma, numbers.Real) or not 0 < gamma < math.inf
    ):
        raise InputError(f"gamma must be a positive, finite number, not {gamma!r}")
    with np.errstate(over="ignore"):
        return ImplicitGraph(Points(cloud, float(gamma or 1 / cloud.shape[1]), kernel == "rbf"))

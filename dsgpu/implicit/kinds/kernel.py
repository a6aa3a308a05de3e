"""`kernel`: from a user's points and options to the source that sweeps their graph."""

import math
import numbers
from typing import Any, Literal

import numpy as np
import scipy  # its subpackages load on first use

from ...convert.arrow_tables import is_frame, sheet_of
from ...convert.matrices import factor_rows, is_cupy_sparse
from ...convert.points import cloud_of
from ...core.arrays import Array, Floats
from ...core.backend import as_array, device_of, to_host
from ...core.placement import on_own_device
from ...core.progress import log_route
from ...core.validation import check_vertex_count, real_array
from ...errors import InputError, check_choice, check_count, warn
from ...hints import DataFrame, MatrixLike
from ..fast.gaussian_plan import may_pay
from ..fast.gaussian_sums import GaussianSums
from ..fast.graph import FastGraph
from ..fast.tree import TooCostly
from ..graph import ImplicitGraph
from ..matrix_free import MatrixFree
from .cloud import Cloud
from .cosines import Cosines, levelled
from .neighbours import local_scales
from .points import Points
from .product import Product

KERNELS = ("rbf", "laplacian", "cosine")
_MEDIAN_POINTS = 2000  # all their pairs give the median
_SURVEYED_POINTS = 200  # enough to tell what nearly all weights are
_NEARLY_ALL = 0.95
_NEARLY_0 = 1e-6
_NEARLY_1 = 0.99
_TOP_OCTAVE = 500  # the squares of a million such coordinates still add up to a finite number


def _distances(points: Floats, count: int, squared: bool) -> Floats:
    """Between all pairs of at most `count` points, which are always the same ones."""
    from scipy.spatial.distance import pdist

    if len(points) > count:
        points = points[np.random.default_rng(0).choice(len(points), count, replace=False)]
    return pdist(points, "sqeuclidean" if squared else "cityblock")


def _median_gamma(points: Floats, squared: bool) -> float:
    median = float(np.median(_distances(points, _MEDIAN_POINTS, squared))) if len(points) > 1 else 1.0
    if not 1e-300 < median < math.inf:
        raise InputError(f"the median distance is {median:g}, as when most points are the same: give gamma a number")
    return 1 / median


def _remark_on_default(points: Floats, gamma: float, squared: bool) -> str | None:
    weights = np.exp(-gamma * _distances(points, _SURVEYED_POINTS, squared))
    for value, is_there in ((0, weights < _NEARLY_0), (1, weights > _NEARLY_1)):
        if len(weights) and is_there.mean() >= _NEARLY_ALL:
            return (
                f"at the default gamma, {gamma:.3g}, nearly all weights are about {value}: scale the points, or try "
                "gamma='median' (--gamma median) or neighbors= (--neighbors)"
            )
    return None


def _cosine_source(points: Any) -> MatrixFree:
    """Where no cosine is negative, sparse points are the factor of a product."""
    rows, inverse_length = levelled(points)
    if scipy.sparse.issparse(rows) and rows.data.min(initial=0) >= 0:
        directions = (scipy.sparse.diags_array(inverse_length) @ rows).tocsr()
        return Product(factor_rows(directions, "points").transposed(), None)
    return Cosines(rows.tocsr() if scipy.sparse.issparse(rows) else rows, inverse_length)


def _near_zero(points: Array) -> Array:
    """Large integers, such as times in nanoseconds, would lose their differences as floats."""
    if points.dtype.kind not in "iu" or points.ndim != 2 or points.size == 0 or float(points.max()) < 2**53:
        return points
    return (points - points.min(axis=0)).astype(np.uint64)  # which undoes any overflow


def _opened(points: Any, may_move: bool) -> tuple[Any, Array | None, str]:
    """A copy on the host, dense or sparse, with its labels and the device that it was on."""
    if is_frame(points):
        cloud = cloud_of(sheet_of(points))
        if cloud.left_out:
            warn(f"the columns {cloud.left_out} are no coordinates, and were left out: pass an array to use numbers")
        return cloud.coordinates, cloud.labels, "cpu"
    if scipy.sparse.issparse(points) or is_cupy_sparse(points):
        check_vertex_count(points.shape[0])
        real_array(points.tocoo().data, "points")
        matrix = scipy.sparse.csr_array(points.get() if is_cupy_sparse(points) else points, dtype=np.float64)
        return matrix, None, "cuda" if is_cupy_sparse(points) else "cpu"
    given = as_array(points, "points")
    dense = real_array(_near_zero(given) if may_move else given, "points")
    return to_host(dense), None, device_of(dense)


def _check_width(gamma: Any, kernel: str, neighbors: Any) -> None:
    is_number = isinstance(gamma, numbers.Real) and not isinstance(gamma, bool) and 0 < float(gamma) < math.inf
    if not (gamma is None or is_number or (isinstance(gamma, str) and gamma == "median")):
        raise InputError(f"gamma must be a positive, finite number or 'median', not {gamma!r}")
    if kernel == "cosine" and (gamma is not None or neighbors is not None):
        raise InputError("the cosine kernel has no width, so it takes neither gamma nor neighbors")
    if neighbors is not None:
        check_count("neighbors", neighbors, 1)
        if isinstance(gamma, str) or kernel != "rbf":
            raise InputError("neighbors sets the width of the rbf kernel at each point, and gamma can only be a factor")


def _octaves_to_top(points: Floats) -> int:
    """The power of two that takes the largest coordinate as high as squares allow, to leave most room below."""
    return _TOP_OCTAVE - math.frexp(float(abs(points).max(initial=0)))[1]


def _with_width(points: Floats, gamma: float, squared: bool, remark: str | None) -> MatrixFree:
    """The points take on as much of gamma as a power of two can, so that no distance that matters overflows."""
    degree = 2 if squared else 1
    octaves = min(math.frexp(gamma)[1] // degree, _TOP_OCTAVE + _octaves_to_top(points))
    rest = math.ldexp(gamma, -degree * octaves)
    points = np.ldexp(points, octaves)
    if squared and may_pay(*points.shape) and _octaves_to_top(points) >= 0:
        try:
            return FastGraph(*GaussianSums.of(points, rest), remark)
        except TooCostly as cause:
            log_route("all pairs of a kernel", str(cause))
    return Points(Cloud.of(points, np.full(len(points), math.sqrt(rest)), squared), remark)


def _distance_source(points: Any, gamma: Any, squared: bool, neighbors: int | None, device: str) -> MatrixFree:
    dimensions = points.shape[1]
    if scipy.sparse.issparse(points):
        points = points[:, np.unique(np.r_[points.indices, 0])].toarray()
    if neighbors is not None or gamma == "median":  # the graph does not depend on the scale
        points = np.ldexp(points, _octaves_to_top(points))
    if neighbors is not None:
        return Points(Cloud.of(points, local_scales(points, int(neighbors), device) * math.sqrt(gamma or 1), squared))
    width = _median_gamma(points, squared) if gamma == "median" else float(gamma or 1 / dimensions)
    remark = _remark_on_default(points, width, squared) if gamma is None else None
    return _with_width(points, width, squared, remark)


@on_own_device
def kernel(
    points: MatrixLike | DataFrame,
    *,
    gamma: float | Literal["median"] | None = None,
    kernel: str = "rbf",
    neighbors: int | None = None,
) -> ImplicitGraph:
    """The similarity graph of a cloud of points: undirected, with an edge between every two.

    Parameters
    ----------
    points : array, sparse matrix or frame, of shape (n, dimensions)
        On either device, which is also where `neighbors` are found. It is copied. A frame's index gives the labels, and
        its columns of text, ids or classes are no coordinates. Only the cosine kernel keeps sparse points sparse.
    gamma : float or "median", optional
        By default 1 / dimensions, as in scikit-learn. "median" is 1 / the median of the kernel's own distance, among
        all pairs of up to 2,000 points.
    kernel : {"rbf", "laplacian", "cosine"}
        The weight is exp(-gamma d), for the squared Euclidean distance or the Manhattan distance d, and counts as 0
        under 1e-300. Or it is max(cosine, 0).
    neighbors : int, optional
        Weigh `exp(-gamma |x - y|^2 / (s_x s_y))`, where s is the distance to this nearest other point (Zelnik-Manor and
        Perona, 2004), and gamma is 1 by default. Where that distance is 0, s is the one to the nearest different point.

    Returns
    -------
    ImplicitGraph
        Without self-loops. For the rbf kernel of one width in up to three dimensions, products and samples take linear
        time. Otherwise a sweep takes n^2 / 2 distances, less the tiles that are negligible whole.

    See Also
    --------
    dsgpu.implicit.pairwise : Any function of two vertices.
    dsgpu.implicit.gravity : Masses times a decay of distance.

    References
    ----------
    Zelnik-Manor and Perona, "Self-tuning spectral clustering", 2004.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> round(cut_value(kernel([[0.0], [1.0]], gamma=1), [0]), 4)
    0.3679
    """
    check_choice("kernel", kernel, KERNELS)
    _check_width(gamma, kernel, neighbors)
    cloud, labels, device = _opened(points, may_move=kernel != "cosine")
    if cloud.ndim != 2 or cloud.shape[1] == 0:
        raise InputError(f"points must have shape (n, dimensions), not {cloud.shape}")
    check_vertex_count(cloud.shape[0])
    with np.errstate(over="ignore"):
        source = (
            _cosine_source(cloud)
            if kernel == "cosine"
            else _distance_source(cloud, gamma, kernel == "rbf", neighbors, device)
        )
    return ImplicitGraph(source, labels).to(device)

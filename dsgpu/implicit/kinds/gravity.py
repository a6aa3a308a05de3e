"""`gravity`: from a user's places and options to the graph of their flows."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ...convert.arrow_tables import is_frame, sheet_of
from ...convert.places import place_table
from ...core.arrays import Array, Floats
from ...core.backend import as_array, device_of, to_host
from ...core.by_label import by_label
from ...core.placement import on_own_device
from ...core.progress import log_route
from ...core.validation import check_vertex_count, real_array
from ...errors import InputError, check_choice, warn
from ...hints import ArrayLike, DataFrame
from ..fast.graph import FastGraph
from ..fast.gravity_sums import GravitySums
from ..fast.tree import TooCostly
from ..graph import ImplicitGraph
from ..matrix_free import MatrixFree
from .gravity_model import Exponential, GravityModel, Power, check_decay
from .pairwise import Pairwise, Tiling

DECAYS = ("power", "exponential")
_TREE_FROM = 2000  # places: with fewer, all pairs are as quick, and exact
_PROBED_DISTANCES = 256
_LARGEST_LONGITUDE = 360.0


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number that is not negative, not {value!r}")
    return float(value)


def _function(decay: Any, exponent: Any, scale: Any) -> Callable[[Floats], Any]:
    exponent, scale = _number("exponent", exponent), _number("scale", scale)
    if not callable(decay):
        check_choice("decay", decay, DECAYS)
    if decay != "power" and exponent != 2:
        raise InputError("exponent belongs to the power decay, and would be ignored")
    if callable(decay):
        if scale:
            raise InputError("scale would be ignored: a decay that is a function has its own")
        return decay
    if decay == "exponential" and scale == 0:
        raise InputError("the exponential decay exp(-d / scale) needs a scale above 0")
    return Power(exponent, scale) if decay == "power" else Exponential(scale)


def _name(labels: Array | None, place: int) -> str:
    return f"place {place}" if labels is None else repr(labels[place : place + 1].tolist()[0])


def _on_globe(points: Floats, labels: Array | None) -> Floats:
    """With one pair of coordinates for each spot."""
    if points.shape[1] != 2:
        raise InputError(f"geographic points are latitude and longitude, in two columns, not {points.shape[1]}")
    latitude, longitude = points.T
    for name, values, limit in (("latitude", latitude, 90), ("longitude", longitude, _LARGEST_LONGITUDE)):
        if (is_beyond := abs(values) > limit).any():
            place = int(is_beyond.argmax())
            raise InputError(
                f"the {name} of {_name(labels, place)} is {values[place]:g}, beyond {limit:g} degrees: give latitude "
                "and then longitude, in degrees"
            )
    longitude = longitude - 360 * (longitude >= 180) + 360 * (longitude < -180)
    return np.column_stack([latitude, np.where(abs(latitude) == 90, 0.0, longitude)])


def _masses(masses: Any, n: int, labels: Array | None) -> Floats:
    """In one column, or in two."""
    if masses is None:
        return np.ones((n, 1))
    if is_frame(masses):
        masses = masses.to_numpy()
    given = to_host(as_array(masses, "masses"))
    if given.shape not in ((n,), (n, 1), (n, 2)):
        raise InputError(f"masses must have shape ({n},), or ({n}, 2) for origins and destinations, not {given.shape}")
    try:
        values = given.astype(np.float64).reshape(n, -1 if n else given.ndim) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise InputError("masses must be real numbers, and none may be missing")
    if (is_bad := ~((values >= 0) & (values < math.inf))).any():
        place, side = np.argwhere(is_bad)[0]
        cause = "missing" if math.isnan(values[place, side]) else f"{values[place, side]:g}"
        raise InputError(f"the mass of {_name(labels, place)} is {cause}, but masses must be finite and not negative")
    return values


def _source(model: GravityModel, labels: Array | None) -> MatrixFree:
    n, dimensions = model.points.shape
    nearest = model.nearest()
    if nearest.twins is not None and not np.isfinite(model.decay(np.zeros(1))[0]):
        first, second = (_name(labels, place) for place in sorted(nearest.twins))
        raise InputError(
            f"{first} and {second} lie at one spot, where the decay is infinite: give a scale, or merge them"
        )
    if n > 1:
        farthest = math.pi * model.radius if model.is_globe else float(np.hypot.reduce(np.ptp(model.points, axis=0)))
        if not farthest < math.inf:
            raise InputError("the distances overflow: divide the coordinates by a constant first")
        distances = np.geomspace(nearest.distance, max(farthest, nearest.distance), _PROBED_DISTANCES)
        check_decay(distances, model.decay(distances))
    remark = None
    if n >= _TREE_FROM and model.tail_mass.any() and model.head_mass.any():
        try:
            if dimensions > 2:
                raise TooCostly(f"its points have {dimensions} dimensions")
            return FastGraph(*GravitySums.of(model, nearest))
        except TooCostly as cause:
            log_route("all pairs of a gravity model", str(cause))
            remark = f"{cause}, so every sweep of this model visits all pairs"
    return Pairwise(Tiling(model.block, n, model.directed), kind=GravitySums.kind, remark=remark)


def gravity_graph(
    points: Floats, masses: Any, labels: Array | None, decay: Any, exponent: Any, scale: Any, geographic: bool
) -> ImplicitGraph:
    function = _function(decay, exponent, scale)
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"points must have shape (n, dimensions), not {points.shape}")
    n = check_vertex_count(len(points))
    points = _on_globe(points, labels) if geographic else points
    sides = _masses(masses, n, labels).T.copy()
    model = GravityModel(points + 0.0, sides[0], sides[-1], function, len(sides) == 2, geographic)
    return ImplicitGraph(_source(model, labels), labels)


@on_own_device
def gravity(
    points: ArrayLike | DataFrame,
    masses: ArrayLike | DataFrame | None = None,
    *,
    decay: Literal["power", "exponential"] | Callable[[Floats], ArrayLike] = "power",
    exponent: float = 2.0,
    scale: float = 0.0,
    geographic: bool = False,
) -> ImplicitGraph:
    """A gravity model: every two places are joined, by the product of their masses and a decay of their distance.

    In the plane and on the globe, products and samples take nearly linear time. Products and kept degrees are then
    right to about 1e-8, relative, and that is charged to every bound. Other models go by all pairs, with a note.

    Parameters
    ----------
    points : array or frame, of shape (n, dimensions)
        On either device. It is copied. A frame's index gives the labels.
    masses : array, Series or frame, optional
        One for each place, by default 1. Two columns are for origins and destinations, and make the graph directed.
        A place of mass 0 has no edges. A Series or a frame with labels is matched by them.
    decay : {"power", "exponential"} or function
        "power" is (d^2 + scale^2)^(-exponent / 2), and "exponential" is exp(-d / scale). A function takes a NumPy array
        of distances, and should be smooth and decreasing.
    exponent : float
        Of the power decay.
    scale : float
        In the unit of the distances. With the power decay it may be 0, if no two places lie at one spot.
    geographic : bool
        Whether the points are latitude and longitude in degrees, which a frame gives by name. The distance is then
        along a great circle, in km, on a sphere of radius 6,371.

    Returns
    -------
    ImplicitGraph
        Without self-loops.

    See Also
    --------
    pairwise : Any function of two vertices, by all pairs.

    References
    ----------
    Fong and Darve, "The black-box fast multipole method", Journal of Computational Physics 228 (2009).

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> cut_value(gravity([[0, 0], [3, 4]], [10, 5]), [0])
    2.0
    """
    if not isinstance(geographic, bool | np.bool_):
        raise InputError(f"geographic must be True or False, not {geographic!r}")
    labels, device = None, "cpu"
    if is_frame(points):
        table = place_table(sheet_of(points), geographic=bool(geographic), mass_names=_column_names(masses))
        if table.is_geographic and not geographic:
            warn("the columns are named latitude and longitude, but were taken as a plane: pass geographic=True")
        coordinates, labels = table.coordinates, table.labels
        if not _share_rows(points, masses):
            masses = by_label(masses, len(coordinates), labels, "masses")
    else:
        given = real_array(points, "points")
        coordinates, device = to_host(given), device_of(given)
    return gravity_graph(coordinates, masses, labels, decay, exponent, scale, bool(geographic)).to(device)


def _column_names(masses: Any) -> list[str]:
    """Masses that come from the frame of the points are none of its coordinates."""
    return [str(name) for name in getattr(masses, "columns", [getattr(masses, "name", None)]) if name is not None]


def _share_rows(points: Any, masses: Any) -> bool:
    return hasattr(points, "iloc") and hasattr(masses, "iloc") and bool(masses.index.equals(points.index))

"""Draw a graph on a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.by_label import by_label
from ..errors import InputError, require, warn
from ..graph import Graph, GraphLike, as_graph
from ..results import Sparsifier

_MOST_LINES = 200_000  # more take Matplotlib minutes, and would only fill the picture
_THINNEST = 0.1  # in points
_WIDEST = 4.0
_FAINTEST = 0.08
_RGB = (0.12, 0.37, 0.66)
_EAST = ("longitude", "lon", "lng", "long")
_NORTH = ("latitude", "lat")


def _east_and_north(positions: Any) -> list[Any] | None:
    """The columns of a frame that names them."""
    named = {str(name).lower(): name for name in getattr(positions, "columns", ())}
    found = [next((named[name] for name in names if name in named), None) for names in (_EAST, _NORTH)]
    return None if None in found else found


def _coordinates(g: Graph, positions: Any) -> Floats:
    if isinstance(positions, Mapping):
        labels = range(g.n) if g.labels is None else g.labels.tolist()
        if lacking := [label for label in labels if label not in positions]:
            raise InputError(f"positions lacks {len(lacking):,} of the graph's vertices, such as {lacking[:3]}")
        positions = [positions[label] for label in labels]
    elif g.labels is not None and hasattr(positions, "loc") and len(positions) > g.n:
        positions = positions.loc[positions.index.isin(g.labels)]
    positions = by_label(positions, g.n, g.labels, "positions")
    try:
        points = np.asarray(
            positions.get() if hasattr(positions, "__cuda_array_interface__") else positions, np.float64
        )
    except (TypeError, ValueError):
        raise InputError("positions must be numbers: an x and a y for each vertex") from None
    if points.shape != (g.n, 2):
        raise InputError(f"positions must have shape ({g.n}, 2), an x and a y for each vertex, not {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"the position of vertex {np.argwhere(~np.isfinite(points))[0, 0]} is missing or infinite")
    return points


def _the_short_way(lines: Floats) -> tuple[Floats, Any]:
    """A line across the date line is drawn twice, once off each side. Also gives the edge of each line."""
    turn = 360 * np.round((lines[:, 1, 0] - lines[:, 0, 0]) / 360)
    edges = np.repeat(np.arange(len(lines)), 1 + (turn != 0))
    is_second = np.r_[False, edges[1:] == edges[:-1]][: len(edges)]
    drawn = lines[edges]
    drawn[:, 1, 0] -= turn[edges]
    drawn[is_second, :, 0] += turn[edges[is_second], None]
    return drawn, edges


def flows(h: GraphLike | Sparsifier, positions: Any, *, ax: Any = None) -> Any:
    """The edges on a map, with wider and darker lines for heavier ones.

    A line's width follows the square root of its weight. Arcs have no arrows, and self-loops are not drawn. Of more
    than 200,000 edges only the heaviest are drawn, with a warning.

    Parameters
    ----------
    h : graph or Sparsifier
        A graph in memory, or the result of `sparsify`.
    positions : array or frame of shape (n, 2), or mapping from labels
        An x and a y for each vertex. A frame is matched by its index. If it has columns named latitude and longitude,
        it is drawn with north up, and lines go the short way round the globe.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.implicit.gravity : Masses times a decay of distance.
    dsgpu.plot.overview : Four pictures of a result in one figure.

    Examples
    --------
    >>> from dsgpu import generators
    >>> figure = flows(generators.grid(3), [[0, 0], [1, 1], [2, 0]])
    """
    g = (h.graph if isinstance(h, Sparsifier) else as_graph(h)).to("cpu")
    columns = _east_and_north(positions)
    points = _coordinates(g, positions if columns is None else positions[columns])

    edges = np.flatnonzero(g.src != g.dst)
    if len(edges) > _MOST_LINES:
        warn(f"only the {_MOST_LINES:,} heaviest of {len(edges):,} edges are drawn")
    edges = edges[np.argsort(g.weight[edges], kind="stable")][-_MOST_LINES:]
    strength = np.sqrt(g.weight[edges] / g.weight[edges].max(initial=0))
    lines = np.stack([points[g.src[edges]], points[g.dst[edges]]], axis=1)
    if columns is not None:
        lines, of_line = _the_short_way(lines)
        strength = strength[of_line]

    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=(9, 6), layout="constrained")[1]
    colours = np.c_[np.tile(_RGB, (len(lines), 1)), _FAINTEST + (1 - _FAINTEST) * strength]
    widths = _THINNEST + (_WIDEST - _THINNEST) * strength
    drawn = require("matplotlib.collections", "plot").LineCollection(lines, linewidths=widths, colors=colours)
    ax.add_collection(drawn, autolim=False)
    ax.scatter(*points.T, s=min(2000 / max(g.n, 1), 12), color="#222222", linewidths=0, zorder=3)
    ax.set(title=f"{len(edges):,} edges between {g.n:,} places", aspect="equal")
    if columns is not None:
        ax.set(xlabel="longitude", ylabel="latitude")
    return ax.figure

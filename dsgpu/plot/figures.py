"""Draw a `Subject`."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import DsgpuWarning, require
from ..graph import GraphLike
from ..hints import Seed
from ..implicit.graph import AnyGraph
from ..results import Sparsifier
from .subject import Subject

_MOST_PIXELS = 200
_FEWEST_PIXELS = 80
_EDGES_PER_PIXEL = 4  # of the result: with fewer, its picture shows its noise and not its structure
_ORDERS = 5  # of magnitude, at most, on the colour scale
_BEFORE = "#1f5fa8"
_AFTER = "#d9541e"
_OTHER = "#777777"


def _figure(rows: int, columns: int) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(rows, columns, figsize=(4.8 * columns, 4.5 * rows), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.12)  # or square matrices push their titles off the page
    return figure, axes


def _matrices(subject: Subject, axes: Any) -> Any:
    before = subject.before
    after = subject.after
    size = math.isqrt(2 * after.m // after.sides // _EDGES_PER_PIXEL)
    size = min(max(size, _FEWEST_PIXELS), _MOST_PIXELS, before.n)
    count = "the whole graph" if getattr(before, "kind", None) == "product" else f"{before.m:,} edges"
    graphs = [(before, f"Before: {count}"), (after, f"After: {after.m:,} edges")]
    if len(axes) > len(graphs):
        graphs.append((subject.threshold, f"Threshold: the {subject.threshold.m:,} heaviest"))
    images = [subject.image(graph, size) for graph, _ in graphs]
    low, high = np.quantile(images[0][images[0] > 0], [0.02, 0.999])
    norm = require("matplotlib.colors", "plot").LogNorm(max(low / 2, high / 10**_ORDERS), high)
    for ax, image, (_, title) in zip(axes, images, graphs, strict=True):
        extent = (0, before.n, before.n, 0)
        drawn = ax.imshow(
            np.ma.masked_equal(image, 0), norm=norm, cmap="YlGnBu", extent=extent, interpolation="nearest"
        )
        ax.set(title=title, xlabel="to (similar vertices side by side)", ylabel="from")
    axes[0].figure.colorbar(drawn, ax=list(axes), label="mean weight", shrink=0.85)
    return axes[0].figure


def _band(subject: Subject, ax: Any, x: Any, centre: Any) -> None:
    if bound := subject.errors[1]:
        limits = centre * max(1 - bound, 0), centre * (1 + bound)
        ax.fill_between(x, *limits, color=_BEFORE, alpha=0.13, linewidth=0, label=f"certified: ±{bound:.0%}")


def _spectra(subject: Subject, ax: Any) -> Any:
    true = subject.eigenvalues(subject.before)
    rank = np.arange(1, len(true) + 1)
    ax.plot(rank, true, color=_BEFORE, label="before")
    ax.plot(rank, subject.eigenvalues(subject.after), "--", color=_AFTER, label="after")
    ax.plot(rank, subject.eigenvalues(subject.threshold), ":", color=_OTHER, label="threshold")
    _band(subject, ax, rank, true)
    ax.set(title="Spectrum", xlabel="mode, from the slowest", ylabel="eigenvalue", xscale="log")
    ax.legend()
    return ax.figure


def _cuts(subject: Subject, ax: Any) -> Any:
    true = subject.cut_weights(subject.before)
    shown = true > 0
    sizes = subject.sets.sum(axis=0)[shown]
    for graph, mark, colour, name in (
        (subject.after, "o", _AFTER, "after"),
        (subject.threshold, "x", _OTHER, "threshold"),
    ):
        ratios = subject.cut_weights(graph)[shown] / true[shown]
        ax.plot(sizes, ratios, mark, color=colour, markersize=4, label=name)
    _band(subject, ax, [0.8, max(subject.before.n / 1.6, 2)], np.ones(2))
    ax.axhline(1, color=_BEFORE, linewidth=1)
    ax.set(title="Cuts", xlabel="vertices on one side", ylabel="weight across, as a share of before", xscale="log")
    ax.set_ylim(-0.05, max(ax.get_ylim()[1], 2))
    ax.legend(loc="upper right")
    return ax.figure


def _curve(subject: Subject, point: Callable[[int], tuple[int, float | None]]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DsgpuWarning)  # about samples that the user never gets
        found = list(map(point, subject.sizes))
    return np.array([(size, error) for size, error in found if error is not None and error < np.inf]).reshape(-1, 2).T


def _tradeoff(subject: Subject, ax: Any, *, marked: bool) -> Any:
    ax.plot(*_curve(subject, subject.sparsified), "o-", color=_BEFORE, label="dsgpu")
    reference = "sampling by degree" + ", rescaled" * subject.before.directed
    ax.plot(*_curve(subject, subject.sampled_by_degree), "s:", color=_OTHER, markersize=4, label=reference)
    if marked and subject.errors[0] is not None:
        ax.plot(subject.after.m, subject.errors[0], "*", color=_AFTER, markersize=14, label="this result")
    ax.set(title="Edges against error", xlabel="edges", ylabel="spectral error", xscale="log", ylim=(0, None))
    ticks = np.unique([float(f"{size:.2g}") for size in np.geomspace(ax.get_xlim()[0], ax.get_xlim()[1], 6)[1:-1]])
    ax.set_xticks(ticks, [f"{size:,.0f}" for size in ticks])
    ax.set_xticks([], minor=True)
    ax.legend()
    return ax.figure


def matrices(g: AnyGraph, h: GraphLike | Sparsifier, *, axes: Any = None) -> Any:
    """The adjacency matrices on one colour scale, ordered to show clusters. A third axis gets the threshold.

    Parameters
    ----------
    g : graph
        The original, which may be implicit.
    h : graph or Sparsifier
        The approximation, or the result of `sparsify`.
    axes : two or three matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.plot.overview : Four pictures of a result in one figure.
    dsgpu.plot.flows : The edges on a map.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(100, rng=0)
    >>> figure = matrices(g, sparsify(g, 0.5, rng=0))
    """
    return _matrices(Subject(g, h), _figure(1, 3)[1] if axes is None else axes)


def spectra(g: AnyGraph, h: GraphLike | Sparsifier, *, ax: Any = None) -> Any:
    """The eigenvalues of `spectral_embedding`: all for up to 2,000 vertices in memory, or else 24 beyond the zeros.

    Parameters
    ----------
    g : graph
        The original, which may be implicit.
    h : graph or Sparsifier
        The approximation, or the result of `sparsify`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.plot.overview : Four pictures of a result in one figure.
    dsgpu.spectral_embedding : The slowest modes of a graph.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(100, rng=0)
    >>> figure = spectra(g, sparsify(g, 0.5, rng=0))
    """
    return _spectra(Subject(g, h), ax or _figure(1, 1)[1])


def cuts(g: AnyGraph, h: GraphLike | Sparsifier, *, ax: Any = None) -> Any:
    """How much of the weight across 64 cuts of all sizes is kept. Both directions are added up.

    Parameters
    ----------
    g : graph
        The original, which may be implicit.
    h : graph or Sparsifier
        The approximation, or the result of `sparsify`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.plot.overview : Four pictures of a result in one figure.
    dsgpu.cut_value : The exact weight that leaves a set.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(100, rng=0)
    >>> figure = cuts(g, sparsify(g, 0.5, rng=0))
    """
    return _cuts(Subject(g, h), ax or _figure(1, 1)[1])


def tradeoff(g: AnyGraph, h: GraphLike | Sparsifier | None = None, *, ax: Any = None, rng: Seed = None) -> Any:
    """Edges against error, from sparsifying g at several sizes, and from plain sampling. h, if given, is marked.

    Parameters
    ----------
    g : graph
        The original, which may be implicit.
    h : graph or Sparsifier, optional
        The approximation, or the result of `sparsify`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.plot.overview : Four pictures of a result in one figure.
    dsgpu.sparsify : A smaller graph with a certified error.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(100, rng=0)
    >>> figure = tradeoff(g, sparsify(g, 0.5, rng=0))
    """
    return _tradeoff(Subject(g, h, rng), ax or _figure(1, 1)[1], marked=h is not None)


def overview(g: AnyGraph, h: GraphLike | Sparsifier, *, rng: Seed = None) -> Any:
    """`matrices`, `spectra`, `cuts` and `tradeoff` in one figure.

    Parameters
    ----------
    g : graph
        The original, which may be implicit.
    h : graph or Sparsifier
        The approximation, or the result of `sparsify`.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    dsgpu.compare : A report of all that an approximation keeps.
    dsgpu.plot.flows : The edges on a map.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(100, rng=0)
    >>> figure = overview(g, sparsify(g, 0.5, rng=0))
    """
    subject = Subject(g, h, rng)
    figure, axes = _figure(2, 3)
    _matrices(subject, axes[0])
    _spectra(subject, axes[1, 0])
    _cuts(subject, axes[1, 1])
    _tradeoff(subject, axes[1, 2], marked=True)
    return figure

"""Pictures of what a sparsifier did. Needs the `plot` extra. Each function returns its Matplotlib figure."""

from typing import Any

import numpy as np

from .comparison.embedding import spectral_embedding
from .comparison.measurement import aligned, measure
from .core.adjacency import Adjacency
from .core.backend import generator
from .core.components import weak_components
from .errors import InputError, require
from .graph import Graph, GraphLike, adjacency_of, as_graph
from .hints import Seed
from .results import Sparsifier
from .sparsifiers.driver import sparsify
from .sparsifiers.optimise.thinning import least_edges

__all__ = ["matrices", "overview", "spectra", "tradeoff"]

_PIXELS = 300
_DENSE_VERTICES = 2000
_EIGENVALUES = 40
_BEFORE, _AFTER = "#1f5fa8", "#d9541e"


def _figure(rows: int, columns: int) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, columns, figsize=(5.2 * columns, 4.3 * rows), layout="constrained")


def _pair(g: Any, h: Any) -> tuple[Adjacency, Adjacency]:
    g, h = as_graph(g), as_graph(h.graph if isinstance(h, Sparsifier) else h)
    before, unit = adjacency_of(g).to("cpu").normalised()
    if before.m == 0:
        raise InputError("a graph with no edges has nothing to plot")
    return before, aligned(g, h).to("cpu").loopless.in_units(unit)


def matrices(g: GraphLike, h: GraphLike | Sparsifier, *, axes: Any = None) -> Any:
    """Both adjacency matrices on one logarithmic scale. In a large graph, a pixel sums a block of vertices."""
    axes, pair = _figure(1, 2)[1] if axes is None else axes, _pair(g, h)
    n = pair[0].n
    size = min(n, _PIXELS)
    pixel = np.arange(n) * size // n
    images = [
        np.bincount(pixel[rows.row_ids] * size + pixel[rows.indices], rows.data, size * size).reshape(size, size)
        for rows in (graph.outgoing for graph in pair)
    ]
    shown = np.concatenate([image[image > 0] for image in images])
    norm = require("matplotlib.colors", "plot").LogNorm(*(np.quantile(shown, [0.01, 0.999]) * [0.5, 1]))
    for ax, image, graph, title in zip(axes, images, pair, ("Before", "After"), strict=True):
        drawn = ax.imshow(
            np.ma.masked_equal(image, 0), norm=norm, cmap="viridis_r", extent=(0, n, n, 0), interpolation="nearest"
        )
        ax.set(title=f"{title}: {graph.m:,} edges", xlabel="target", ylabel="source")
    axes[0].figure.colorbar(drawn, ax=axes[1], label="weight")
    return axes[0].figure


def spectra(g: GraphLike, h: GraphLike | Sparsifier, *, ax: Any = None) -> Any:
    """The eigenvalues of `spectral_embedding` for both: all up to 2,000 vertices, and then 40 beyond the zeros."""
    ax, (before, after) = ax or _figure(1, 1)[1], _pair(g, h)
    count = before.n if before.n <= _DENSE_VERTICES else min(weak_components(before.rows)[1] + _EIGENVALUES, before.n)
    for graph, name, colour, style in ((before, "before", _BEFORE, "-"), (after, "after", _AFTER, "--")):
        lone = graph.degree == 0  # each gives a 0, and its vector is not worth forming
        k, values = count - int(lone.sum()), np.zeros(count)
        if k > 0:
            values[-k:] = spectral_embedding(Graph(graph.induced(np.flatnonzero(~lone))), k).values
        ax.plot(np.arange(1, count + 1), values, style, color=colour, label=name)
    ax.set(title="Spectrum", xlabel="rank", ylabel="eigenvalue", xscale="log")
    ax.legend()
    return ax.figure


def tradeoff(g: GraphLike, h: GraphLike | Sparsifier | None = None, *, ax: Any = None, rng: Seed = None) -> Any:
    """Edges against spectral error, from sparsifying g at several sizes. h, if given, is marked."""
    g, rng, ax = as_graph(g), generator(rng), ax or _figure(1, 1)[1]
    graph, loops = _pair(g, g)[0], len(adjacency_of(g).loops)
    unit = (2 if g.directed else 1) * int((graph.degree > 0).sum())
    low, high = max(4 * unit, least_edges(graph)), min(64 * unit, 0.8 * graph.m)
    sizes = np.geomspace(low, high, 5).astype(int) if low < high else np.array([graph.m])
    errors = [sparsify(g, edges=int(size) + loops, rng=rng).error for size in sizes]
    ax.plot(sizes, errors, "o-", color=_BEFORE, label="balanced")
    ax.plot(sizes, np.sqrt(2 * unit / sizes), ":", color="grey", label="limit for a complete graph")
    if h is not None:
        h = as_graph(h.graph if isinstance(h, Sparsifier) else h)
        error = measure(g, h, rng=rng).error
        if error is not None and np.isfinite(error):
            ax.plot(adjacency_of(h).loopless.m, error, "*", color=_AFTER, markersize=14, label="this result")
    ax.set(title="Edges against error", xlabel="edges", ylabel="spectral error", xscale="log", ylim=(0, None))
    ticks = np.unique([float(f"{size:.2g}") for size in np.geomspace(ax.get_xlim()[0], ax.get_xlim()[1], 6)[1:-1]])
    ax.set_xticks(ticks, [f"{size:,.0f}" for size in ticks])
    ax.set_xticks([], minor=True)
    ax.legend()
    return ax.figure


def overview(g: GraphLike, h: GraphLike | Sparsifier, *, rng: Seed = None) -> Any:
    """`matrices`, `spectra` and `tradeoff` in one figure."""
    figure, axes = _figure(2, 2)
    matrices(g, h, axes=axes[0])
    spectra(g, h, ax=axes[1, 0])
    tradeoff(g, h, ax=axes[1, 1], rng=rng)
    return figure

"""The stationary distribution."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import to_host
from ..core.components import Components, strong_components, weak_components
from ..core.placement import on_own_device
from ..errors import InputError, check_fraction
from ..graph import GraphLike, adjacency_of
from ..hints import Floats
from ..linalg.eulerian import LARGEST_HINT, eulerian_scale


def _closed_class(graph: Adjacency) -> Array | None:
    """The vertices that the walk cannot leave, or None if that is all of them."""
    xp = graph.xp
    label, count = (strong_components if graph.directed else weak_components)(graph.rows)
    if count == 1:
        return None
    closed = xp.ones(count, bool)
    closed[label[graph.src[graph.rows.crossing(label, label)]]] = False
    sizes = np.sort(to_host(xp.bincount(label)[closed]))[::-1]
    if len(sizes) > 1:
        shown = ", ".join(map(str, sizes[:8])) + ", ..." * (len(sizes) > 8)
        raise InputError(
            f"this chain has {len(sizes):,} closed classes, of sizes {shown}, so it has no single stationary "
            f"distribution: {LARGEST_HINT}, or use PageRank"
        )
    return xp.flatnonzero(closed[label])


@on_own_device
def stationary_distribution(g: GraphLike, *, rtol: float = 5e-7) -> Floats:
    """The long-run share of time that the walk spends at each vertex.

    Parameters
    ----------
    g : graph
        The walk follows an edge in proportion to its weight, self-loops included, and stays put where there is none.
    rtol : float
        For each entry, relative. It applies to an estimate of the error itself, not to the residual.

    Returns
    -------
    array of shape (n,)
        Transient vertices get 0.

    Raises
    ------
    InputError
        If the chain has several closed classes.
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> stationary_distribution(Graph.from_edges([0, 0, 1], [0, 1, 0], [2.0, 1.0, 1.0])).tolist()
    [0.75, 0.25]
    """
    whole, rtol = adjacency_of(g), check_fraction("rtol", rtol)
    if whole.n == 0:
        raise InputError("a graph with no vertices has no stationary distribution")
    xp, recurrent = whole.xp, _closed_class(whole)
    chain = whole if recurrent is None else whole.induced(recurrent)
    graph, unit = chain.normalised()
    mass = ones = xp.ones(chain.n)
    if graph.m:
        scale = eulerian_scale(graph, Components(xp.zeros(chain.n, np.int32), 1, ones), rtol)
        mass = scale * (graph.out_degree + chain.loop_weights() / unit)
    distribution = xp.zeros(whole.n)
    distribution[slice(None) if recurrent is None else recurrent] = mass / mass.sum()
    return distribution

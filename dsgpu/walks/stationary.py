"""The stationary distribution."""

from functools import partial

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array, Mask
from ..core.backend import to_host
from ..core.components import Components, strong_components, weak_components
from ..core.placement import on_own_device
from ..core.segments import inverse
from ..errors import InputError, check_fraction
from ..hints import Floats
from ..implicit.graph import AnyGraph, labelled, loop_weights
from ..linalg.eulerian import LARGEST_HINT, eulerian_scale
from .coordinates import Side
from .model import Model, model_of
from .system import GroundedSystem, own_size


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


def _swept_closed_class(model: Model) -> Mask:
    """Take a closed class of the model, until sweeps show that the graph's walks always come back to it."""
    xp = model.graph.xp
    candidates = xp.ones(model.graph.n, bool)
    while True:
        sample = model.sample
        label, count = strong_components(sample.outgoing)
        is_open = xp.zeros(count, bool)
        is_open[label[sample.src[sample.rows.crossing(label, label)]]] = True
        start = xp.arange(sample.n) == (candidates * (2 - is_open[label])).argmax()
        onward = model.reaching(start, backward=True)
        returning = model.reaching(start)
        if bool(returning.all()):
            return onward
        candidates = onward & ~returning
        if not bool(candidates.any()):
            raise InputError(
                "this chain has several closed classes, so it has no single stationary distribution: sparsify it and "
                f"{LARGEST_HINT}, or use PageRank"
            )


def null_vector(model: Model, parts: Components, recurrent: Mask, rtol: float) -> Floats:
    """The x with L x = 0 that sums to 1 on each part's one closed class. Those are the `recurrent` vertices."""
    graph = model.graph
    xp = graph.xp
    if model.is_exact and bool(recurrent.all()):
        return eulerian_scale(model.sample, parts, rtol)
    x = recurrent.astype(np.float64)
    root = xp.zeros(graph.n)
    root[parts.heaviest(xp.where(recurrent, graph.in_degree, -1.0))] = 1
    is_fixed = ~recurrent | (root > 0)
    if graph.directed and not bool(is_fixed.all()):
        system = GroundedSystem(model, is_fixed, Side.IN, restart=root)
        x = system.solve(xp.zeros((graph.n, 1)), (root * recurrent)[:, None], own_size, rtol / 2).x[:, 0]
    return x * inverse(parts.totals(x))


def _mass(loops: Floats, rtol: float, model: Model) -> Floats:
    graph = model.graph
    xp = graph.xp
    if model.is_exact:
        closed = _closed_class(model.sample)
        chain = model.sample if closed is None else model.sample.induced(closed)
        scale = xp.zeros(graph.n)
        found = eulerian_scale(chain, Components(xp.zeros(chain.n, np.int32), 1, xp.ones(chain.n)), rtol)
        scale[slice(None) if closed is None else closed] = found
    else:
        whole = Components(xp.zeros(graph.n, np.int32), 1, xp.ones(graph.n))
        scale = null_vector(model, whole, _swept_closed_class(model), rtol)
    return scale * (graph.out_degree + loops) if int(xp.count_nonzero(scale)) > 1 else scale


@on_own_device
def stationary_distribution(g: AnyGraph, *, rtol: float = 5e-7) -> Floats:
    """The long-run share of time that the walk spends at each vertex.

    Parameters
    ----------
    g : graph
        The walk follows an edge in proportion to its weight, self-loops included, and stays put where there is none.
        It may be implicit.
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
    owner = labelled(g)
    rtol = check_fraction("rtol", rtol)
    if owner.n == 0:
        raise InputError("a graph with no vertices has no stationary distribution")
    model, unit = model_of(owner)
    mass = model.or_held(partial(_mass, loop_weights(owner) / unit, rtol))
    return mass / mass.sum()

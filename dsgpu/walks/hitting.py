"""Hitting times, commute times and hitting probabilities."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like, to_host
from ..core.components import strong_components, weak_components
from ..core.labels import one_set, one_vertex
from ..core.placement import on_own_device
from ..core.rows import Csr
from ..errors import InputError
from ..graph import GraphLike, adjacency_of, as_graph
from ..hints import Floats, Vertex, Vertices
from ..linalg.grounded import solve_grounded

_RTOL = 1e-7


def _reaching(incoming: Csr, goal: Array) -> Array:
    """Mark the vertices with a path to the goal. On the host."""
    from scipy.sparse.csgraph import breadth_first_order

    n, starts = incoming.height, np.flatnonzero(goal).astype(np.int32)
    indices = np.concatenate([incoming.indices, starts])
    with_start = Csr(np.append(incoming.indptr, len(indices)), indices, np.ones(len(indices)), n + 1)
    reached = np.zeros(n + 1, bool)
    reached[breadth_first_order(with_start.to_scipy(), n, return_predecessors=False)] = True
    return reached[:n]


def _sure_to_arrive(graph: Adjacency, target: Array) -> Array:
    if (strong_components if graph.directed else weak_components)(graph.rows)[1] == 1:
        return graph.xp.ones(graph.n, bool)
    incoming, goal = graph.incoming.to("cpu"), to_host(target)
    lost = ~_reaching(incoming, goal)
    if lost.any():  # a walk ends at a target, so paths through one do not count
        lost = _reaching(incoming.take(np.flatnonzero(~goal[incoming.indices])), lost)
    return like(~lost, target)


def _hitting(whole: Adjacency, target: Array) -> Array:
    xp, (graph, unit) = whole.xp, whole.normalised()
    times = xp.where(target, 0.0, np.inf)
    free = xp.flatnonzero(_sure_to_arrive(graph, target) & ~target)
    if len(free):
        leak = graph.outgoing.multiply(target.astype(np.float64))
        steps = graph.out_degree + whole.loop_weights() / unit
        rows = graph.induced(free).outgoing
        times[free] = solve_grounded(rows, leak[free], steps[free], symmetric=not graph.directed, rtol=_RTOL)
    return times


@on_own_device
def hitting_times(g: GraphLike, targets: Vertices) -> Floats:
    """The expected steps from each vertex to the first of `targets`.

    Parameters
    ----------
    g : graph
    targets : vertex or set of vertices

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative; inf wherever the walk may never arrive.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_times(generators.grid(4), 0).round(6).tolist()
    [0.0, 5.0, 8.0, 9.0]
    """
    g = as_graph(g)
    return _hitting(adjacency_of(g), one_set(g, targets, g._anchor, "targets"))


@on_own_device
def hitting_probabilities(g: GraphLike, targets: Vertices, *, avoid: Vertices | None = None) -> Floats:
    """The chance from each vertex of reaching a target before any vertex of `avoid`: absorption, or a committor.

    Parameters
    ----------
    g : graph
    targets, avoid : vertex or set of vertices

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative, however small it is.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_probabilities(generators.grid(5), 4, avoid=0).round(6).tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    g = as_graph(g)
    graph = adjacency_of(g).normalised()[0]
    xp, target = graph.xp, one_set(g, targets, graph.weight, "targets")
    barred = xp.zeros(graph.n, bool) if avoid is None else one_set(g, avoid, graph.weight, "avoid", may_be_empty=True)
    if bool((target & barred).any()):
        raise InputError("a vertex is both among the targets and in avoid")
    incoming, goal, ends = graph.incoming.to("cpu"), to_host(target), to_host(target | barred)
    onward = incoming.take(np.flatnonzero(~ends[incoming.indices]))  # a walk stops at either set
    hopeful = _reaching(onward, goal)
    doubtful = like(hopeful & _reaching(onward, ~hopeful), target)
    chances, free = (like(hopeful, target) & ~doubtful).astype(np.float64), xp.flatnonzero(doubtful)
    if len(free):
        leak, gain = (graph.outgoing.multiply(side)[free] for side in ((~doubtful).astype(np.float64), chances))
        rows = graph.induced(free).outgoing
        chances[free] = solve_grounded(rows, leak, gain, symmetric=not graph.directed, rtol=_RTOL).clip(0, 1)
    return chances


@on_own_device
def commute_time(g: GraphLike, u: Vertex, v: Vertex) -> float:
    """The expected steps from u to v and back.

    Parameters
    ----------
    g : graph
    u, v : vertex

    Returns
    -------
    float
        inf if either may never be reached.
    """
    g = as_graph(g)
    graph = adjacency_of(g)
    u, v, vertices = one_vertex(g, u, "u"), one_vertex(g, v, "v"), graph.xp.arange(graph.n)
    return float(_hitting(graph, vertices == v)[u] + _hitting(graph, vertices == u)[v])

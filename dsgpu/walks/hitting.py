"""Hitting and commute times."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, like, to_host
from ..core.components import strong_components, weak_components
from ..core.rows import Csr
from ..core.validation import vertex_id, vertex_sets
from ..errors import InputError
from ..graph import adjacency_of
from ..linalg.eulerian import solve_grounded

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


def hitting_times(g: Any, targets: Any) -> Array:
    """The expected steps from each vertex to the first of `targets`, within about 1e-7, relative.

    `targets` is an index, a list of indices or a mask. The time is inf wherever the walk may never arrive.

    >>> from dsgpu import generators
    >>> hitting_times(generators.grid(4), 0).round(6).tolist()
    [0.0, 5.0, 8.0, 9.0]
    """
    graph = adjacency_of(g)
    masks, single = vertex_sets(targets, graph.n, graph.weight, "targets")
    if not single or not bool(masks.any()):
        raise InputError("targets must be one set with at least one vertex")
    return _hitting(graph, masks[0])


def commute_time(g: Any, u: int, v: int) -> float:
    """The expected steps from u to v and back; inf if either may never be reached."""
    graph = adjacency_of(g)
    u, v, vertices = vertex_id(u, "u", graph.n), vertex_id(v, "v", graph.n), graph.xp.arange(graph.n)
    return float(_hitting(graph, vertices == v)[u] + _hitting(graph, vertices == u)[v])

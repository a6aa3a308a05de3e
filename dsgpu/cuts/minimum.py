"""The exact global minimum cut, on the host."""

import numpy as np

from dsgpu_kernels.host.flow import smallest_cut

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like
from ..core.components import weak_components
from ..core.placement import on_own_device
from ..core.validation import Purpose
from ..errors import InputError
from ..graph import GraphLike, adjacency_of, graph_for
from ..results import Cut
from .balance import unreachable_side
from .network import Network


def _avoiding(graph: Adjacency, roots: Array) -> tuple[float, Array]:
    """The lightest cut whose side holds none of the roots."""
    degree = graph.out_degree.copy()
    degree[roots] = np.inf
    side, excess = np.arange(graph.n) == degree.argmin(), np.zeros(graph.n)
    excess[roots] = -np.inf
    order = np.random.default_rng(0).permutation(graph.n)  # affects only the time
    return smallest_cut(Network(graph).arrays(), order, excess, float(degree.min()), side), side


def lightest_positive_cut(graph: Adjacency) -> float:
    """The least of the components' minimum cuts, for an undirected graph with an edge."""
    host = graph.to("cpu")
    return _avoiding(host, np.unique(weak_components(host.rows)[0], return_index=True)[1])[0]


@on_own_device
def min_cut(g: GraphLike) -> Cut:
    """The least weight that leaves any set other than none or all of the vertices.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.

    Returns
    -------
    Cut
        Its `value` is 0 unless the graph is strongly connected.

    See Also
    --------
    dsgpu.max_flow : The lightest cut between two sets, and a flow that fills it.
    dsgpu.cut_value : The exact weight that leaves a set.

    Examples
    --------
    >>> from dsgpu import generators
    >>> min_cut(generators.barbell(5, bridge=0.5)).value
    0.5
    """
    graph, unit = adjacency_of(graph_for(Purpose.CUTS, g)).normalised()
    if graph.n < 2:
        raise InputError(f"a cut needs at least two vertices, and this graph has {graph.n}")
    label, count = weak_components(graph.rows)
    if count > 1:
        return Cut(0.0, label == 0)
    if graph.directed and (witness := unreachable_side(graph)) is not None:
        return Cut(0.0, ~witness)
    host, root = graph.to("cpu"), np.zeros(1, np.int64)
    value, side = _avoiding(host, root)
    if graph.directed:  # the cuts whose side holds the root
        reverse_value, reverse_side = _avoiding(Adjacency(host.columns, True), root)
        value, side = (reverse_value, ~reverse_side) if reverse_value < value else (value, side)
    return Cut(value * unit, like(side, graph.weight))

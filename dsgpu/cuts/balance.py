"""The exact balance of a directed graph."""

import math

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like
from ..core.components import strong_components, weak_components
from ..core.placement import on_own_device
from ..core.validation import Purpose
from ..errors import InputError, check_beta
from ..graph import GraphLike, adjacency_of, graph_for
from ..results import Balance
from .network import Network
from .values import cut_values

_RESOLVED = 1e-8  # of the total weight: a cut this heavy is known to eight digits from the degrees


def unreachable_side(graph: Adjacency) -> Array | None:
    """A strong component that edges leave and none enters, if there is one."""
    label, count = strong_components(graph.rows)
    between = graph.xp.flatnonzero(graph.rows.crossing(label, label)) if count > 1 else []
    if len(between) == 0:
        return None
    is_source = graph.xp.zeros(count, bool)
    is_source[label[graph.src[between]]] = True
    is_source[label[graph.dst[between]]] = False
    return label == is_source.argmax()


def _worst_cut(graph: Adjacency) -> tuple[float, Array]:
    """Dinkelbach's iteration. The graph is beta-balanced when beta - 1 times its weights can carry its imbalance."""
    out, into = graph.out_degree, graph.in_degree
    ratios = np.maximum(out, into) / np.where(out > 0, np.minimum(out, into), 1)
    vertex = int(ratios.argmax())
    beta, side = float(ratios[vertex]), (np.arange(graph.n) == vertex) ^ bool(out[vertex] < into[vertex])
    network, excess = Network(graph), into - out
    while True:  # capacities only grow, so the flow carries over
        stuck = network.route(excess, (beta - 1) * graph.weight)
        leaving, entering = cut_values(graph, np.stack([stuck, ~stuck])) if stuck.any() else (0.0, 0.0)
        if not entering > beta * (1 + 1e-14) * leaving:
            return beta, side
        beta, side = float(entering / leaving), ~stuck


def _strongly_connected_balance(graph: Adjacency) -> tuple[float, Array]:
    """Flows see only cuts that stand out from the rounding of the degrees. The others cross no heavy edge, so they are
    found again with the heavy edges contracted."""
    plain = (1.0, np.arange(graph.n) == graph.src[0])
    best = plain if graph.is_eulerian(1e-14) else _worst_cut(graph)
    heavy = np.flatnonzero(graph.weight >= min(_RESOLVED * graph.weight.sum(), graph.weight.max()))
    label, count = weak_components(graph.rows.take(heavy)) if len(heavy) < graph.m else (None, 0)
    if label is not None and count and (contracted := graph.rows.relabelled(label, count)).nnz:
        beta, side = _strongly_connected_balance(Adjacency(contracted, True))
        if beta > best[0]:
            return beta, side[label]
    return best


def balance_of(graph: Adjacency) -> Balance:
    if not graph.directed or graph.m == 0:
        return Balance(1.0, graph.xp.arange(graph.n) == (graph.src[0] if graph.m else 0))
    if (witness := unreachable_side(graph)) is not None:
        return Balance(math.inf, witness)
    beta, side = _strongly_connected_balance(graph.to("cpu"))
    return Balance(beta, like(side, graph.weight))


def known_balance(graph: Adjacency, beta: float | None) -> float:
    """The user's beta, or else the graph's own if that is finite."""
    if beta is not None:
        return check_beta(beta) if graph.directed else min(check_beta(beta), 1.0)
    beta = balance_of(graph).beta
    if beta == math.inf:
        raise InputError(
            "this graph's balance is infinite, because it is not strongly connected: some cut is crossed one way only, "
            "and no sample can keep every such cut. Give beta to keep the cuts that are that balanced, or take "
            "g.largest_component()"
        )
    return beta


@on_own_device
def balance(g: GraphLike) -> Balance:
    """The largest ratio of the weight leaving a set to the weight entering it, and a set that attains it.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.

    Returns
    -------
    Balance
        `beta` is 1 for undirected and Eulerian graphs, and inf where a weak component is not strongly connected.

    See Also
    --------
    dsgpu.min_cut : The lightest cut of all.
    dsgpu.sparsify : A smaller graph with a certified error.

    References
    ----------
    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> balance(Graph.from_edges([0, 1], [1, 0], [3.0, 1.0])).beta
    3.0
    """
    return balance_of(adjacency_of(graph_for(Purpose.CUTS, g)).normalised()[0])

"""The exact balance of a directed graph."""

import math
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, like
from ..core.components import strong_components
from ..errors import InputError, check_beta
from ..graph import adjacency_of
from ..results import Balance
from .network import Network
from .values import cut_values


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


def balance_of(graph: Adjacency) -> Balance:
    if graph.directed and not graph.is_eulerian(0.0):
        witness = unreachable_side(graph)
        if witness is not None:
            return Balance(math.inf, witness)
        if not graph.is_eulerian(1e-14):
            beta, side = _worst_cut(graph.to("cpu"))
            return Balance(beta, like(side, graph.weight))
    return Balance(1.0, graph.xp.arange(graph.n) == (graph.src[0] if graph.m else 0))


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


def balance(g: Any) -> Balance:
    """The largest ratio of the weight leaving a set to the weight entering it, and a set that attains it.

    It is 1 for undirected and Eulerian graphs, and inf where a weak component is not strongly connected. Cuts lighter
    than the rounding error of the degrees, about 1e-14 of the total weight, can be overlooked.

    >>> from dsgpu import Graph
    >>> balance(Graph.from_edges([0, 1], [1, 0], [3.0, 1.0])).beta
    3.0
    """
    return balance_of(adjacency_of(g).normalised()[0])

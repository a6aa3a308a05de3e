"""Exact maximum flow, on the host."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import generator, like, new_seed
from ..core.labels import one_set
from ..core.placement import on_own_device
from ..core.sampling import toss
from ..core.validation import Purpose
from ..decompositions.strengths import strength_bounds
from ..errors import InputError, check_choice
from ..graph import GraphLike, adjacency_of, graph_for, warn_of_edge_order
from ..hints import Seed, Vertices
from ..results import Flow
from .network import Network
from .values import cut_values

FLOW_METHODS = ("auto", "dinic", "karger-levine")


def _sampled_flow(graph: Adjacency, excess: Array, rng: np.random.Generator) -> Array:
    """A nearly maximum flow, from samples of the residual graph that double in density."""
    flow, proper = np.zeros(graph.m), graph.src != graph.dst
    per_capacity = np.zeros(graph.m)
    per_capacity[proper] = 1 / strength_bounds(graph.loopless)
    rate = 1.0
    while True:
        scores = ((graph.weight + abs(flow)) * per_capacity).astype(np.float32)  # by the larger residual direction
        edges = toss(scores, rate, new_seed(rng))
        if 2 * len(edges) >= proper.sum() or rate > graph.m:
            return flow
        sample = Network(graph.take(edges))
        sample.flow = flow[edges]
        sample.route(excess)
        flow[edges], rate = sample.flow, 2 * rate


@on_own_device
def max_flow(g: GraphLike, source: Vertices, sink: Vertices, *, method: str = "auto", rng: Seed = None) -> Flow:
    """A maximum flow and a minimum cut. Whole capacities give exact answers up to 2^53, others to rounding.

    Parameters
    ----------
    g : graph
        Weights are capacities, and may be infinite. A column or an attribute called `capacity` counts instead, if there
        is one. An edge without that attribute is unlimited.
    source, sink : vertex or set of vertices
        Where the flow starts, and where it ends.
    method : {"auto", "dinic", "karger-levine"}
        "auto" is "dinic", the faster on every graph measured.
    rng : int or numpy.random.Generator, optional
        It cannot change the value.

    Returns
    -------
    Flow

    Raises
    ------
    InputError
        If the flow is unbounded.

    See Also
    --------
    dsgpu.min_cut : The lightest cut of all.
    dsgpu.cut_value : The exact weight that leaves a set.

    Notes
    -----
    "karger-levine", for undirected graphs, is Theorem 10 of Cen, Cheng, Panigrahi and Sun: it augments in samples of
    the residual graph, drawn by strength, and finishes on the whole graph. It departs in doubling the rate from 1,
    since the theorem's rate depends on the unknown flow still missing, and in finding its paths by Dinic's phases.

    References
    ----------
    Dinic, "Algorithm for solution of a problem of maximum flow in a network with power estimation", 1970.

    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> max_flow(Graph.from_edges([0, 1, 0], [1, 2, 2], [5.0, 2.0, 1.0]), 0, 2).value
    3.0
    """
    owner, random = graph_for(Purpose.FLOW, g), generator(rng)
    whole, host = adjacency_of(owner), np.zeros(0)
    check_choice("method", method, FLOW_METHODS)
    sources, sinks = one_set(owner, source, host, "source"), one_set(owner, sink, host, "sink")
    if (sources & sinks).any():
        raise InputError("the source and the sink have the same vertex: a flow needs different ones")
    if method == "karger-levine" and whole.directed:
        raise InputError("method 'karger-levine' is for undirected graphs: 'dinic' and 'auto' cover directed ones")
    graph, ample = whole.to("cpu"), np.inf
    if graph.m and graph.weight.max() == np.inf:
        ample = 4 * float(graph.weight[graph.weight < np.inf].sum()) or 1.0  # more than any cut of limited edges
        graph = graph.with_weight(np.minimum(graph.weight, ample))
    excess, network = np.select([sources, sinks], [np.inf, -np.inf], 0.0), Network(graph)
    if method == "karger-levine":
        network.flow = _sampled_flow(graph.in_units(graph.unit), excess, random) * graph.unit
    side = network.route(excess)
    if (value := float(cut_values(graph, side[None])[0])) > ample / 2:
        raise InputError("the flow is unbounded: a path of unlimited capacity joins the source to the sink")
    warn_of_edge_order(g, owner)
    return Flow(value, like(network.flow, whole.weight), like(side, whole.weight), owner)

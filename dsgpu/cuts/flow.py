"""Exact maximum flow, on the host."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, generator, like, new_seed
from ..core.placement import on_own_device
from ..core.sampling import toss
from ..core.validation import vertex_id
from ..decompositions.strengths import strength_bounds
from ..errors import InputError, check_choice
from ..graph import adjacency_of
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
def max_flow(g: Any, source: int, sink: int, *, method: str = "auto", rng: Any = None) -> Flow:
    """A maximum flow and a minimum cut. Whole capacities give exact answers up to 2^53, others to rounding.

    "auto" is "dinic", the faster on every graph measured. "karger-levine", for undirected graphs, is Theorem 10 of
    Cen, Cheng, Panigrahi and Sun: it augments in samples of the residual graph, drawn by strength. It departs in
    doubling the rate from 1, since the theorem's rate depends on the unknown flow still missing, and in finding its
    paths by Dinic's phases. It finishes on the whole graph, so `rng` cannot change the value.

    >>> from dsgpu import Graph
    >>> max_flow(Graph.from_edges([0, 1, 0], [1, 2, 2], [5.0, 2.0, 1.0]), 0, 2).value
    3.0
    """
    whole, rng = adjacency_of(g), generator(rng)
    check_choice("method", method, FLOW_METHODS)
    source, sink = vertex_id(source, "source", whole.n), vertex_id(sink, "sink", whole.n)
    if source == sink:
        raise InputError("the source and the sink are the same vertex: a flow needs two different ones")
    if method == "karger-levine" and whole.directed:
        raise InputError("method 'karger-levine' is for undirected graphs: 'dinic' and 'auto' cover directed ones")
    graph = whole.to("cpu")
    excess = np.zeros(graph.n)
    excess[source], excess[sink] = np.inf, -np.inf
    network = Network(graph)
    if method == "karger-levine":
        network.flow = _sampled_flow(graph.in_units(graph.unit), excess, rng) * graph.unit
    side = network.route(excess)
    return Flow(float(cut_values(graph, side[None])[0]), like(network.flow, whole.weight), like(side, whole.weight))

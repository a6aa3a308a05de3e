"""NetworkX and igraph graphs, in and out. Neither package is imported until it is used."""

import copy
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import to_host
from ..core.labels import label_array
from ..errors import InputError, require
from .edge_lists import EdgeList, attribute_weights, is_from


def networkx_edges(graph: Any, weight: str | None, missing: float = 1.0) -> EdgeList:
    if not is_from(graph, "networkx"):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    position, edges = {node: index for index, node in enumerate(graph)}, list(graph.edges(data=True))
    src, dst = (np.fromiter((position[edge[end]] for edge in edges), np.int64, len(edges)) for end in (0, 1))
    remedy, attributes = "Graph.from_networkx(G, weight=...)", [edge[2] for edge in edges]
    values = attribute_weights(attributes, weight, lambda k: f"edge {edges[k][:2]!r}", remedy, missing)
    return EdgeList(src, dst, values, len(position), label_array(position))


def networkx_with(graph: Any, kept: Array, weights: Array, name: str) -> Any:
    result = graph.__class__()
    result.graph.update(graph.graph)
    result.add_nodes_from((node, dict(attributes)) for node, attributes in graph.nodes(data=True))
    edges = list(graph.edges(data=True, keys=True) if graph.is_multigraph() else graph.edges(data=True))
    chosen = zip(kept.tolist(), weights.tolist(), strict=True)
    result.add_edges_from((*edges[k][:-1], {**edges[k][-1], name: weight}) for k, weight in chosen)
    return result


def named_edges(graph: Adjacency, names: Array) -> tuple[Array, Array, Array]:
    return names[to_host(graph.src)], names[to_host(graph.dst)], to_host(graph.weight).copy()


def to_networkx(graph: Adjacency, names: Array) -> Any:
    networkx = require("networkx", "formats")
    result = networkx.DiGraph() if graph.directed else networkx.Graph()
    result.add_nodes_from(names.tolist())
    result.add_weighted_edges_from(zip(*(column.tolist() for column in named_edges(graph, names)), strict=True))
    return result


def igraph_edges(graph: Any, weight: str | None, missing: float = 1.0) -> EdgeList:
    if not is_from(graph, "igraph"):
        raise InputError(f"expected an igraph graph, not {type(graph).__name__}")
    src, dst = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    keys = [weight] if weight in graph.es.attributes() else graph.es.attributes()
    rows = zip(range(len(src)), *(graph.es[key] for key in keys), strict=True)
    attributes = [dict(zip(keys, row[1:], strict=True)) for row in rows]
    values = attribute_weights(attributes, weight, "edge {}".format, "Graph.from_igraph(g, weight=...)", missing)
    names = graph.vs["name"] if "name" in graph.vs.attributes() else []
    return EdgeList(
        src, dst, values, graph.vcount(), label_array(names) if len(set(names)) == graph.vcount() > 0 else None
    )


def to_igraph(graph: Adjacency, names: Array) -> Any:
    ends = np.column_stack([to_host(graph.src), to_host(graph.dst)])
    result = require("igraph").Graph(graph.n, ends.tolist(), graph.directed)
    result.vs["name"] = names.tolist()
    result.es["weight"] = to_host(graph.weight).tolist()
    return result


def igraph_with(graph: Any, kept: Array, weights: Array, name: str) -> Any:
    result = copy.copy(graph)
    result.delete_edges(np.setdiff1d(np.arange(graph.ecount()), kept).tolist())
    result.es[name] = weights.tolist()
    return result

"""NetworkX and igraph graphs, in and out. Neither package is imported until it is used."""

import copy
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import to_host
from ..core.labels import label_array
from ..errors import InputError, require
from .edge_lists import EdgeList, attribute_weights, capacity_serves, is_from


def _rows_of(graph: Any, position: dict[Any, int]) -> tuple[Array, Array, list[Any]]:
    """The ends and attributes in the order of `graph.edges`. Reading the adjacency rows is many times as quick."""
    rows = [row for _, row in graph.adjacency()]
    src = np.repeat(np.fromiter((position[node] for node, _ in graph.adjacency()), np.int64), list(map(len, rows)))
    dst = np.fromiter(map(position.__getitem__, itertools.chain.from_iterable(rows)), np.int64, len(src))
    attributes: Iterable[Any] = itertools.chain.from_iterable(row.values() for row in rows)
    if not graph.is_directed():
        is_first = src <= dst
        src, dst, attributes = src[is_first], dst[is_first], itertools.compress(attributes, is_first.tolist())
    attributes = list(attributes)
    if not graph.is_multigraph():
        return src, dst, attributes
    counts = list(map(len, attributes))
    return np.repeat(src, counts), np.repeat(dst, counts), [edge for keyed in attributes for edge in keyed.values()]


def networkx_edges(graph: Any, weight: str | None, *, is_chosen: bool = True) -> EdgeList:
    """Unless the weight's name `is_chosen` by the user, capacities may take its place."""
    if not is_from(graph, "networkx"):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    position = {node: index for index, node in enumerate(graph)}
    labels = label_array(position)
    src, dst, attributes = _rows_of(graph, position)
    weight = "capacity" if not is_chosen and capacity_serves(attributes) else weight

    def place(k: int) -> str:
        return f"edge {tuple(labels[[src[k], dst[k]]].tolist())!r}"

    values = attribute_weights(attributes, weight, place, "Graph.from_networkx(G, weight=...)")
    return EdgeList(src, dst, values, len(position), labels, weight)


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


def igraph_edges(graph: Any, weight: str | None, *, is_chosen: bool = True) -> EdgeList:
    if not is_from(graph, "igraph"):
        raise InputError(f"expected an igraph graph, not {type(graph).__name__}")
    src, dst = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    keys = [weight] if is_chosen and weight in graph.es.attributes() else graph.es.attributes()
    rows = zip(range(len(src)), *(graph.es[key] for key in keys), strict=True)
    attributes = [dict(zip(keys, row[1:], strict=True)) for row in rows]
    weight = "capacity" if not is_chosen and capacity_serves(attributes) else weight
    values = attribute_weights(attributes, weight, "edge {}".format, "Graph.from_igraph(g, weight=...)")
    names = graph.vs["name"] if "name" in graph.vs.attributes() else []
    return EdgeList(
        src, dst, values, graph.vcount(), label_array(names) if len(set(names)) == graph.vcount() > 0 else None, weight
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

"""NetworkX graphs and pandas frames, to and from edge arrays. Neither package is imported until it is used."""

import numbers
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, to_host
from ..core.labels import label_array
from ..core.validation import check_weights, from_edges
from ..errors import InputError, require
from .matrices import folded
from .roles import ColumnNames, resolve_columns


def is_networkx(value: Any) -> bool:
    return any(base.__module__.startswith("networkx.") for base in type(value).__mro__)


def orient_edge_list(graph: Adjacency, directed: bool) -> Adjacency:
    """As undirected, a list with every edge both ways at equal weight is not doubled; any other list is summed."""
    return graph if directed else folded(graph) or graph.as_undirected()


def from_networkx(graph: Any, weight: str | None) -> tuple[Adjacency, Array]:
    if not is_networkx(graph):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    position = {node: index for index, node in enumerate(graph)}
    edges = [(*ends, 1) for ends in graph.edges()] if weight is None else list(graph.edges(data=weight, default=1))
    for tail, head, value in edges:
        if not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"edge ({tail!r}, {head!r}) has {weight}={value!r}, which is not a real number")
    if edges and weight not in (None, "weight") and all(value is None for *_, value in graph.edges(data=weight)):
        raise InputError(f"no edge has the attribute {weight!r}: pass weight=None for an unweighted graph")
    src, dst = (np.fromiter((position[edge[end]] for edge in edges), np.int64, len(edges)) for end in (0, 1))
    values = np.fromiter((edge[2] for edge in edges), np.float64, len(edges))
    check_weights(values, lambda k: f"edge ({edges[k][0]!r}, {edges[k][1]!r})")
    return from_edges(src, dst, values, len(position), graph.is_directed()), label_array(position)


def _named_edges(graph: Adjacency, names: Array) -> tuple[Array, Array, Array]:
    return names[to_host(graph.src)], names[to_host(graph.dst)], to_host(graph.weight).copy()


def to_networkx(graph: Adjacency, names: Array) -> Any:
    networkx = require("networkx")
    result = networkx.DiGraph() if graph.directed else networkx.Graph()
    result.add_nodes_from(names.tolist())
    result.add_weighted_edges_from(zip(*(column.tolist() for column in _named_edges(graph, names)), strict=True))
    return result


def from_pandas(frame: Any, chosen: ColumnNames, directed: bool) -> tuple[Adjacency, Array]:
    pandas = require("pandas")
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    numeric = [pandas.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    by_name = ColumnNames(*(name if name is None or name is False else str(name) for name in chosen))
    layout = resolve_columns([str(name) for name in frame.columns], numeric, by_name)
    ends = [frame.iloc[:, layout.source], frame.iloc[:, layout.target]]
    for column in ends:
        if column.isna().any():
            raise InputError(f"row {column.isna().idxmax()!r} has no {column.name}: fill or drop it")
    if ends[0].dtype != ends[1].dtype:  # a common numeric type could round 64-bit ids
        ends = [column.astype(object) for column in ends]
    codes, labels = pandas.factorize(pandas.concat(ends, ignore_index=True), sort=True)
    weight = None
    if layout.weight is not None:
        column = frame.iloc[:, layout.weight]
        if len(frame) and (not numeric[layout.weight] or column.dtype.kind == "c"):
            raise InputError(f"the weight column {column.name!r} holds {column.dtype}, not real numbers")
        weight = column.to_numpy(np.float64, na_value=np.nan)
        check_weights(weight, lambda k: f"row {frame.index[k]!r}")
    graph = from_edges(codes[: len(frame)], codes[len(frame) :], weight, len(labels), True)
    return orient_edge_list(graph, directed), label_array(labels.tolist())


def to_pandas(graph: Adjacency, names: Array) -> Any:
    columns = zip(("source", "target", "weight"), _named_edges(graph, names), strict=True)
    return require("pandas").DataFrame(dict(columns))

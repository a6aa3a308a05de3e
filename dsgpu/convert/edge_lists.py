"""The edges of a user's object, in its own order, and the graph that they make."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import uniforms
from ..core.validation import check_weights, from_edges
from ..errors import InputError, warn
from .matrices import folded
from .roles import may_be_weight


def orient_edge_list(graph: Adjacency, directed: bool, rtol: float = 0.0) -> Adjacency:
    """As undirected, a list with every edge both ways at equal weight is not doubled; any other list is summed."""
    return graph if directed else folded(graph, rtol) or graph.as_undirected()


def asymmetry(src: Array, dst: Array, weight: Array) -> int:
    """A sum of hashes in which an edge and its reverse cancel, modulo 2^64. It adds up over the parts of a list."""
    pair = np.minimum(src, dst).astype(np.int64) << 32 | np.maximum(src, dst)
    mixed = uniforms(1, pair).view(np.int64) ^ weight.view(np.int64)
    return int((uniforms(2, mixed).view(np.int64) * np.sign(dst - src) * (weight > 0)).sum())


class EdgeList(NamedTuple):
    src: Array
    dst: Array
    weight: Array
    n: int
    labels: Array | None = None

    def graph(self, directed: bool) -> Adjacency:
        return from_edges(self.src, self.dst, self.weight, self.n, directed)


def is_from(value: Any, package: str) -> bool:
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def warn_unweighted(others: Sequence[Any], remedy: str) -> None:
    if others := [name for name in others if may_be_weight(str(name))]:
        message = (
            f"no edge has a weight, so each counts 1, though there are numbers under {others}: choose with {remedy}"
        )
        warn(message)


def attribute_weights(
    edges: Sequence[Mapping[Any, Any]], name: str | None, place: Callable[[int], str], remedy: str, missing: float = 1.0
) -> Array:
    """From each edge's attributes."""
    values = [None] * len(edges) if name is None else [edge.get(name) for edge in edges]
    if name is not None and edges and all(value is None for value in values):
        if name != "weight":
            raise InputError(f"no edge has the attribute {name!r}: pass weight=None for an unweighted graph")
        numeric = (key for edge in edges for key, value in edge.items() if is_real(value) and type(value) is not bool)
        warn_unweighted(list(dict.fromkeys(numeric)), remedy)
    for position, value in enumerate(values):
        if value is not None and not is_real(value):
            raise InputError(f"{place(position)} has {name}={value!r}, which is not a real number")
    weight = np.fromiter((missing if value is None else value for value in values), np.float64, len(values))
    check_weights(weight, place)
    return weight

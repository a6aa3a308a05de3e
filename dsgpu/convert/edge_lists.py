"""The edges of a user's object, in its own order, and the graph that they make."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import as_array, like, uniforms
from ..core.validation import Purpose, check_weights, from_edges, is_real, purpose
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
    weight_name: str | None = None

    def graph(self, directed: bool) -> Adjacency:
        return from_edges(self.src, self.dst, self.weight, self.n, directed)


class Origin(NamedTuple):
    """What a graph remembers of the list that it was built from, for the sake of warnings. It is not stored."""

    weight_name: str | None = None
    is_reordered: bool = False  # whether its edges are other than the list's rows, in their order

    @staticmethod
    def of(listed: EdgeList, graph: Adjacency) -> "Origin":
        if len(listed.src) != graph.m:
            return Origin(listed.weight_name, True)
        xp = graph.xp
        src, dst = (like(as_array(end, "the edges"), graph.weight) for end in (listed.src, listed.dst))
        if not graph.directed:
            src, dst = xp.minimum(src, dst), xp.maximum(src, dst)
        return Origin(listed.weight_name, bool(((src != graph.src) | (dst != graph.dst)).any()))


def is_from(value: Any, package: str) -> bool:
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def warn_unweighted(others: Sequence[Any], remedy: str) -> None:
    if others := [name for name in others if may_be_weight(str(name))]:
        message = (
            f"no edge has a weight, so each counts 1, though there are numbers under {others}: choose with {remedy}"
        )
        warn(message)


def capacity_serves(edges: Sequence[Mapping[Any, Any]]) -> bool:
    """Whether the attribute `capacity` is the weight, for the present purpose, where the user has named none."""

    def any_has(name: str) -> bool:
        return any(edge.get(name) is not None for edge in edges)

    return purpose() is not None and any_has("capacity") and (purpose() is Purpose.FLOW or not any_has("weight"))


def attribute_weights(
    edges: Sequence[Mapping[Any, Any]], name: str | None, place: Callable[[int], str], remedy: str
) -> Array:
    """From each edge's attributes. An edge without a weight counts 1, and one without a capacity is unlimited."""
    missing = np.inf if name == "capacity" and purpose() is not None else 1.0
    values = [None] * len(edges) if name is None else [edge.get(name) for edge in edges]
    if set(map(type, values)) <= {float, int}:
        weight = np.array(values, np.float64)
        check_weights(weight, place)
        return weight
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

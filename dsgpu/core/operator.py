"""The one interface to a graph, in memory or implicit: all that the solvers and the certificate need of it."""

from typing import Any, Protocol

from .adjacency import Adjacency
from .arrays import Floats, Indices
from .levels import Levels


class GraphOperator(Protocol):
    """Without self-loops. `Adjacency` is the explicit case, and every implicit kind is a `MatrixFree`."""

    @property
    def n(self) -> int: ...

    @property
    def m(self) -> int:
        """The number of edges, or an upper bound on it."""

    @property
    def directed(self) -> bool: ...

    @property
    def sides(self) -> int:
        """How many degrees a vertex has: 2 in a directed graph, and otherwise 1."""

    @property
    def costly_sweeps(self) -> bool:
        """Whether a sweep costs so much that more edges and more starts are worth fewer sweeps."""

    @property
    def is_explicit(self) -> bool:
        """Whether its edges are in memory, so that `whole` costs nothing."""

    @property
    def is_too_wide(self) -> bool:
        """Whether its weights span more than one unit can serve."""

    @property
    def loses_small_entries(self) -> bool:
        """Whether a product is only right in proportion to its largest entries. That of `edge_by_edge` never is."""

    @property
    def accuracy(self) -> float:
        """The relative error of the weights in its products, beyond rounding."""

    @property
    def product_cost(self) -> float:
        """About how many entries a product touches."""

    @property
    def inner_operator(self) -> "GraphOperator | None":
        """A close approximation whose products cost far less, if it has one. It may stand in for inner iterations."""

    @property
    def cliques(self) -> Indices | None:
        """For each vertex, one of a large set around it whose weights to each other are about equal, if it has such."""

    @property
    def xp(self) -> Any: ...

    @property
    def out_degree(self) -> Floats: ...

    @property
    def in_degree(self) -> Floats: ...

    @property
    def degree(self) -> Floats: ...

    def split_degrees(self, out_shift: Floats, in_shift: Floats) -> tuple[Floats, Floats] | None:
        """As `Adjacency.split_degrees`, or None if the weights are never formed."""

    def as_directed(self) -> "GraphOperator":
        """With an undirected edge as two arcs."""

    def approximation(self, condition: float, allowed: float) -> tuple["GraphOperator", float]:
        """A form with quicker Laplacian products, and what that may add to an error, if it is `allowed`. Or itself."""

    def layered(self, levels: Levels) -> "GraphOperator":
        """With each edge among the copies of the vertices at its own level."""

    def whole(self) -> Adjacency:
        """For small graphs."""

    def whole_within(self, most: float) -> Adjacency | None:
        """None if that would take memory for more than `most` edges."""

    def edge_by_edge(self) -> "GraphOperator":
        """In a form that passes each edge, and so has `split_degrees`, whatever that costs."""

    def scaled(self, by_row: Floats, by_column: Floats) -> "GraphOperator":
        """Of a digraph: each arc times a factor for its tail and one for its head."""

    def product(self, x: Floats, *, transposed: bool) -> Floats:
        """One of `products`."""

    def entrywise_product(self, x: Floats) -> Floats:
        """A x, with each entry right by its own terms, to the `accuracy`, whatever that costs."""

    def differences(self, x: Floats) -> Floats:
        """The first of `laplacian_products`, for a block of any width."""

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        """A x and A^T x, for a block."""

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        """As `Adjacency.laplacian_products`, for a block of 4 columns or a multiple of 8."""


def padded_products(graph: GraphOperator, x: Floats) -> tuple[Floats, Floats]:
    """`laplacian_products` for a block of any width."""
    n, width = x.shape
    if width % 8 == 0:
        return graph.laplacian_products(graph.xp.ascontiguousarray(x))
    padded = graph.xp.zeros((n, width + -width % 8))
    padded[:, :width] = x
    out, into = graph.laplacian_products(padded)
    return graph.xp.ascontiguousarray(out[:, :width]), graph.xp.ascontiguousarray(into[:, :width])

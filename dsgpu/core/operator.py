"""A graph that can be swept: all that the default method and the certificate need of one."""

from typing import Any, Protocol

from .adjacency import Adjacency
from .arrays import Floats
from .scales import Levels


class GraphOperator(Protocol):
    """Loopless. `Adjacency` is the case that is held in memory."""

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

    def rounded(self, condition: float, allowed: float) -> tuple["GraphOperator", float]:
        """A form with quicker Laplacian products, and what that may add to an error, if it is `allowed`. Or itself."""

    def layered(self, levels: Levels) -> "GraphOperator":
        """With each edge among the copies of the vertices at its own level."""

    def whole(self) -> Adjacency:
        """For small graphs."""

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
    return out[:, :width], into[:, :width]

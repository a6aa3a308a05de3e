"""A graph that can be swept: all that the default method and the certificate need of one."""

from typing import Any, Protocol

from .adjacency import Adjacency
from .backend import Array


class Sweepable(Protocol):
    """Loopless. `Adjacency` is the case that is held in memory."""

    @property
    def n(self) -> int: ...

    @property
    def m(self) -> int:
        """The number of edges, or an upper bound on it."""

    @property
    def directed(self) -> bool: ...

    @property
    def dear(self) -> bool:
        """Whether a sweep costs so much that more edges and more starts are worth fewer sweeps."""

    @property
    def xp(self) -> Any: ...

    @property
    def out_degree(self) -> Array: ...

    @property
    def in_degree(self) -> Array: ...

    @property
    def degree(self) -> Array: ...

    def split_degrees(self, out_shift: Array, in_shift: Array) -> tuple[Array, Array] | None:
        """As `Adjacency.split_degrees`, or None if the weights are never formed."""

    def as_directed(self) -> "Sweepable":
        """With an undirected edge as two arcs."""

    def whole(self) -> Adjacency:
        """For small graphs."""

    def products(self, x: Array) -> tuple[Array, Array]:
        """A x and A^T x, for a block."""

    def laplacian_products(self, x: Array) -> tuple[Array, Array]:
        """As `Adjacency.laplacian_products`, for a block of 4 columns or a multiple of 8."""

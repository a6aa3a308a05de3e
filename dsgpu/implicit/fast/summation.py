"""What a fast method of summing over all pairs must offer. Its vertices are in the order of its tree."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.backend import namespace
from ...core.blocks import empty_block
from ...core.levels import Levels
from ..streaming.streamed import Streamed
from .sampling import TreeSampler

_DIRECT_PAIRS = 1 << 20  # that are weighed at a time


def in_batches(rows: Indices, columns: int) -> list[Indices]:
    """So few rows at a time that all their pairs can be weighed at once."""
    return np.array_split(rows, len(rows) * columns // _DIRECT_PAIRS + 1)


def in_panels(x: Floats, apply: Callable[[Floats], Floats]) -> Floats:
    """Apply to a block of any width what takes 4 or 8 columns."""
    n, width = x.shape
    if width in (4, 8):
        return apply(namespace(x).ascontiguousarray(x))
    out = empty_block(x, n, width)
    for start in range(0, width, 8):
        count = min(width - start, 8)
        panel = namespace(x).zeros((n, 4 if count <= 4 else 8))
        panel[:, :count] = x[:, start : start + count]
        out[:, start : start + count] = apply(panel)[:, :count]
    return out


class Summation(ABC):
    """At one accuracy. The finest gives the degrees and the residuals, and coarser ones serve inner iterations."""

    kind: str
    sampler: TreeSampler
    anchor: Floats
    accuracy: float  # of a weight at the finest grade, relative
    bytes_per_vertex: int  # that it takes, with its coarser forms
    loses_small_entries = False  # whether a sum is only right in proportion to the largest of its column

    @property
    @abstractmethod
    def entries(self) -> float:
        """About how many a product touches."""

    @property
    @abstractmethod
    def degrees(self) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def sums(self, x: Floats, *, transposed: bool, subtract: bool) -> Floats:
        """At each vertex u, the sum of w x[v] over its arcs, or of w (x[u] - x[v])."""

    def doubt(self, x: Floats) -> Floats | None:
        """A bound on what each plain sum may be off by, beyond the relative error of the weights."""
        return None

    @abstractmethod
    def charge(self, condition: float) -> float:
        """What taking these sums for the graph's own may add to an error."""

    @abstractmethod
    def coarser(self, condition: float, allowed: float) -> Iterator[Summation]:
        """Those whose charge may be within `allowed`, the quickest first."""

    @property
    @abstractmethod
    def inner(self) -> Summation | None:
        """A coarse form for inner iterations."""

    @property
    def cliques(self) -> Indices | None:
        """Those of `GraphOperator`, on the host."""
        return None

    def layered(self, levels: Levels) -> Callable[[Floats], Floats] | None:
        """The differences of `GraphOperator.layered`, if it can give them."""
        return None

    @abstractmethod
    def weights(self, src: Indices, dst: Indices) -> Floats:
        """By their definition, for host arrays that broadcast. A self-loop weighs 0."""

    @abstractmethod
    def all_pairs(self, place: Indices) -> Streamed:
        """The same graph on the host, pair by pair. Its vertex v is this one's `place[v]`."""

    def scaled(self, by_row: Floats, by_column: Floats) -> Summation | None:
        """None if its sums cannot take factors."""
        return None

    @abstractmethod
    def to(self, device: str) -> Summation: ...

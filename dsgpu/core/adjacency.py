"""The form of a graph that the algorithms work on: sorted rows, and what is derived from them on first use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .arrays import Floats, Indices
from .backend import device_of, namespace, on_host, to_host
from .blocks import in_eights
from .column_panels import ColumnPanels
from .float32_products import Float32Products, rounding_of_float32
from .indexing import each
from .levels import Levels
from .rows import Csr, bipartite
from .units import LIGHTEST, unit_for

_FLOAT32_FROM = 600_000  # edges
_SINGLE_RANGE = 1e12  # of a weight, either way from 1: its products with a block then stay normal numbers


def exact_shifts(degrees: Floats) -> Floats:
    """For each degree, a power of two that is safely above it: see `leading_bits`."""
    xp = namespace(degrees)
    return xp.ldexp(xp.full(len(degrees), 4.0), xp.frexp(degrees)[1])


@dataclass(frozen=True, eq=False)
class Adjacency:
    """Edge i is entry i of `rows`. An undirected edge is stored once, in the row of its smaller end.

    Degrees and Laplacians assume no self-loops: take `loopless` first.
    """

    rows: Csr
    directed: bool
    costly_sweeps: ClassVar[bool] = False
    loses_small_entries: ClassVar[bool] = False
    accuracy: ClassVar[float] = 0.0
    cliques: ClassVar[None] = None
    is_explicit: ClassVar[bool] = True
    inner_operator: ClassVar[None] = None

    @staticmethod
    def from_edges(src: Indices, dst: Indices, weight: Floats, n: int, directed: bool) -> Adjacency:
        """From valid edges in any order. Parallel edges are summed and zero weights dropped."""
        xp = namespace(weight)
        if not directed:
            src, dst = xp.minimum(src, dst), xp.maximum(src, dst)
        rows = Csr.from_entries(src, dst, weight, n, n)
        if not bool(rows.data.all()):
            rows = rows.take(xp.flatnonzero(rows.data))
        return Adjacency(rows, directed)

    @property
    def n(self) -> int:
        return self.rows.height

    @property
    def m(self) -> int:
        return self.rows.nnz

    @property
    def sides(self) -> int:
        return 2 if self.directed else 1

    @property
    def xp(self) -> Any:
        return self.rows.xp

    @property
    def device(self) -> str:
        return device_of(self.weight)

    @property
    def src(self) -> Indices:
        return self.rows.row_ids

    @property
    def dst(self) -> Indices:
        return self.rows.indices

    @property
    def weight(self) -> Floats:
        return self.rows.data

    def to(self, device: str) -> Adjacency:
        """On the host, or on the current GPU."""
        rows = self.rows.to(device)
        return self if rows.data is self.weight else Adjacency(rows, self.directed)

    def whole(self) -> Adjacency:
        return self

    def whole_within(self, most: float) -> Adjacency:
        return self

    def edge_by_edge(self) -> Adjacency:
        return self

    @property
    def product_cost(self) -> float:
        return self.m

    @property
    def is_too_wide(self) -> bool:
        return self.m > 0 and self.weight_range[0] < LIGHTEST

    def take(self, edges: Indices, weight: Floats | None = None) -> Adjacency:
        return Adjacency(self.rows.take(edges, weight), self.directed)

    def with_weight(self, weight: Floats) -> Adjacency:
        return Adjacency(self.rows.with_data(weight), self.directed)

    def plus(self, other: Adjacency) -> Adjacency:
        xp = self.xp
        src = xp.concatenate([self.src, other.src])
        dst = xp.concatenate([self.dst, other.dst])
        return Adjacency.from_edges(src, dst, xp.concatenate([self.weight, other.weight]), self.n, self.directed)

    def scaled(self, by_row: Floats, by_column: Floats) -> Adjacency:
        """Of a digraph: each arc times a factor for its tail and one for its head."""
        rows = self.rows.scaled(by_row, by_column)
        return Adjacency(rows.take(self.xp.flatnonzero(rows.data)), True)

    def induced(self, vertices: Indices) -> Adjacency:
        """The subgraph on increasing vertices, renumbered from 0."""
        xp = self.xp
        index = xp.full(self.n, -1, np.int32)
        index[vertices] = xp.arange(len(vertices), dtype=np.int32)
        inside = index >= 0
        part = self.rows.take(xp.flatnonzero(inside[self.src] & inside[self.dst]))
        indptr = xp.concatenate([part.indptr[vertices], part.indptr[-1:]])
        return Adjacency(Csr(indptr, index[part.indices], part.data, len(vertices)), self.directed)

    @cached_property
    def columns(self) -> Csr:
        return self.rows.transposed()

    @cached_property
    def loops(self) -> Indices:
        return self.rows.diagonal_positions()

    @property
    def loopless(self) -> Adjacency:
        return self._without_loops if len(self.loops) else self

    @cached_property
    def _without_loops(self) -> Adjacency:
        return Adjacency(self.rows.off_diagonal(), self.directed)

    def loop_weights(self) -> Floats:
        weights = self.xp.zeros(self.n)
        weights[self.dst[self.loops]] = self.weight[self.loops]
        return weights

    @cached_property
    def _degrees(self) -> tuple[Floats, Floats]:
        out, into = self.rows.row_sums(), self.rows.column_sums() if on_host(self.weight) else self.columns.row_sums()
        return (out, into) if self.directed else (out + into,) * 2

    @property
    def out_degree(self) -> Floats:
        return self._degrees[0]

    @property
    def in_degree(self) -> Floats:
        return self._degrees[1]

    @property
    def degree(self) -> Floats:
        """The diagonal of U, the Laplacian of (A + A^T) / 2."""
        return (self.out_degree + self.in_degree) / 2

    def split_degrees(self, out_shift: Floats, in_shift: Floats) -> tuple[Floats, Floats]:
        """The out- and in-degrees of a directed graph to twice the precision, each as in `Csr.split_sums`."""
        out = self.rows.split_sums(out_shift, by_column=False)
        if on_host(self.weight):
            return out, self.rows.split_sums(in_shift, by_column=True)
        return out, self.columns.split_sums(in_shift, by_column=False)

    def is_eulerian(self, rtol: float = 1e-13) -> bool:
        return not self.directed or bool((abs(self.out_degree - self.in_degree) <= rtol * self.degree).all())

    @cached_property
    def _both_ways(self) -> Csr:
        return self.loopless.columns.followed_by(self.rows)

    @property
    def outgoing(self) -> Csr:
        """The adjacency matrix A, with an undirected edge in both rows."""
        return self.rows if self.directed else self._both_ways

    @property
    def incoming(self) -> Csr:
        return self.columns if self.directed else self._both_ways

    def as_directed(self) -> Adjacency:
        return self if self.directed else Adjacency(self.outgoing, True)

    def as_undirected(self, factor: float = 1.0) -> Adjacency:
        """Directions forgotten: opposite arcs are added up, times `factor`."""
        if not self.directed:
            return self
        return Adjacency.from_edges(self.src, self.dst, self.weight * factor, self.n, directed=False)

    def symmetric(self) -> Csr:
        """(A + A^T) / 2. Opposite arcs stay separate entries."""
        if not self.directed:
            return self.outgoing
        both = self.columns.followed_by(self.rows)
        return both.with_data(both.data / 2)

    def lift(self) -> Csr:
        """The bipartite lift: an arc u -> v joins u to n + v."""
        return bipartite(self.outgoing, self.incoming)

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        """A x and A^T x, for a block."""
        out = self.outgoing.apply(x)
        return out, self.incoming.apply(x) if self.directed else out

    def product(self, x: Floats, *, transposed: bool) -> Floats:
        return (self.incoming if transposed else self.outgoing).apply(x)

    def entrywise_product(self, x: Floats) -> Floats:
        return self.product(x, transposed=False)

    def differences(self, x: Floats) -> Floats:
        if self.directed or x.shape[1] not in (4, 8):
            return self.outgoing.differences(x)
        return self.laplacian_products(x)[0]

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        """For a block: the sums of w (x[u] - x[v]) over the edges out of u, which is L^T x, and over those into u."""
        if on_host(x) and x.shape[1] in (4, 8):
            return self._panels.laplacian_products(x)
        if on_host(x) and x.shape[1] % 8 == 0:
            outs, intos = zip(*map(self._panels.laplacian_products, in_eights(x)), strict=True)
            joined = np.hstack(intos)
            return (np.hstack(outs) if self.directed else joined), joined
        out = self.rows.apply(x, own=x, gain=-1.0)
        into = self.columns.apply(x, own=x, base=None if self.directed else out, gain=-1.0)
        return (out if self.directed else into), into

    @cached_property
    def _panels(self) -> ColumnPanels:
        return ColumnPanels.of(self.rows, self.directed)

    @cached_property
    def weight_range(self) -> tuple[float, float]:
        extremes = each(lambda extreme: extreme(self.weight), (self.xp.min, self.xp.max), self.weight)
        lightest, heaviest = to_host(self.xp.stack(extremes)).tolist()
        return lightest, heaviest

    @cached_property
    def unit(self) -> float:
        """See `units`."""
        return unit_for(self.weight_range[1], self.weight_range[0]) if self.m else 1.0

    def approximation(self, condition: float, allowed: float) -> tuple[Any, float]:
        """float32 pays where the edges are too many for the CPU's caches."""
        if not on_host(self.weight) or self.m < _FLOAT32_FROM:
            return self, 0.0
        lightest, heaviest = self.weight_range
        rounding = rounding_of_float32(condition)
        is_in_range = lightest > 1 / _SINGLE_RANGE and heaviest < _SINGLE_RANGE
        if rounding > allowed or not is_in_range:
            return self, 0.0
        return Float32Products(self, self._panels.in_float32().laplacian_products), rounding

    def layered(self, levels: Levels) -> Adjacency:
        """With each edge among the copies of the vertices at its own level."""
        ends = levels.copies(self.src, self.dst)
        return Adjacency.from_edges(*ends, self.weight, levels.depth * self.n, self.directed)

    def in_units(self, unit: float) -> Adjacency:
        return self if unit == 1 else self.with_weight(self.weight / unit)

    def normalised(self) -> tuple[Adjacency, float]:
        """Without self-loops and at a safe scale, with the unit that its weights are in."""
        graph = self.loopless
        return graph.in_units(graph.unit), graph.unit

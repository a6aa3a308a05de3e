"""What can be asked of a graph that is never formed. Each question costs one sweep."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsgpu_kernels.sampling import add_distances

from ..core.adjacency import Adjacency
from ..core.arrays import Array, Floats, Indices, Mask
from ..core.backend import device_of, namespace
from ..core.call import most_edges
from ..core.levels import Levels
from ..core.operator import GraphOperator, padded_products
from ..core.scales import leaving_by_level
from ..core.segments import sum_by
from ..core.units import LIGHTEST, unit_for
from ..errors import InputError


class GroupBoost(NamedTuple):
    group: Indices  # of each vertex
    table: Floats  # for each pair of groups


class Rule(NamedTuple):
    """An arc u -> v scores w (degree_term[u] + degree_term[n + v] + |points[u] - points[n + v]|^2 + their groups'
    boost).

    With a `label` for each vertex of the lift, only the edges that join two labels score. With `levels`, u and v
    stand for their copies at the arc's level, and n for the number of copies.
    """

    degree_term: Floats
    points: Floats
    label: Indices | None = None
    boost: GroupBoost | None = None
    levels: Levels | None = None

    def resistances(self, src: Indices, dst: Indices) -> Floats:
        if self.levels is not None:
            src, dst = self.levels.copies(src, dst)
        heads = dst + np.int32(len(self.degree_term) // 2)
        total = self.degree_term.take(src) + self.degree_term.take(heads)
        if self.points.shape[1]:
            add_distances(len(src), src, heads, self.points, total)
        return total


class Drawn(NamedTuple):
    """An unbiased sample, which may repeat an edge. The `certain` ones are at their own weight."""

    src: Indices
    dst: Indices
    weight: Floats
    certain: Mask

    @staticmethod
    def joined(parts: Iterable[Drawn]) -> Drawn:
        return Drawn(*(namespace(column[0]).concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, places: Indices) -> Drawn:
        return Drawn(self.src[places], self.dst[places], self.weight[places], self.certain[places])

    def graph(self, source: MatrixFree) -> Adjacency:
        return Adjacency.from_edges(self.src, self.dst, self.weight, source.n, source.directed)


class Survey(NamedTuple):
    out_degree: Floats
    in_degree: Floats
    loops: Floats  # each vertex's self-loop, which is in neither degree
    m: int
    lightest: float  # of the weights above 0, or a lower bound on it; in the user's units


class _BothWays:
    """An undirected source's degrees and products are those of its arcs already."""

    directed = True
    sides = 2

    def __init__(self, source: MatrixFree) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def split_degrees(self, out_shift: Floats, in_shift: Floats) -> None:
        return None

    def whole(self) -> Adjacency:
        return self._source.whole().as_directed()


class MatrixFree(ABC):
    """A `GraphOperator` that can also be sampled. Its weights are in units of `unit`, and its self-loops are kept
    apart."""

    costly_sweeps = True
    is_explicit = False
    has_own_unit = True  # unless it is derived from another, whose unit it shares
    kind: str
    has_quick_draws = False  # whether a draw costs only as much as the sample that it gives
    loses_small_entries = False
    accuracy = 0.0
    remark: str | None = None  # on how the graph was built, for the note of its sparsifier
    held_bytes = 0  # that it takes in memory during a call, apart from what follows its vertices

    def __init__(self, n: int, directed: bool, model: Array) -> None:
        self.n = n
        self.directed = directed
        self.anchor = namespace(model).zeros(1)
        self._unit = 1.0
        self._is_too_wide = False

    @property
    def sides(self) -> int:
        return 2 if self.directed else 1

    @property
    def xp(self) -> Any:
        return namespace(self.anchor)

    @property
    def device(self) -> str:
        return device_of(self.anchor)

    @cached_property
    def survey(self) -> Survey:
        with np.errstate(over="ignore"):
            out, into, loops, m, lightest = self._survey()
        largest = float(self.xp.maximum(out, into).max()) if self.n else 0.0
        if not largest < math.inf:
            raise InputError("the degrees overflow: divide the graph's weights by a constant first")
        if largest and self.has_own_unit:
            unit = unit_for(largest, lightest)
            self._is_too_wide = lightest / unit < LIGHTEST
            self._unit = 1.0 if self._is_too_wide else unit
        return Survey(out / self._unit, into / self._unit, loops, m, lightest)

    @property
    def is_too_wide(self) -> bool:
        """Whether no one unit serves all its weights. It must then be held whole."""
        return self.survey.m > 0 and self._is_too_wide

    @property
    def unit(self) -> float:
        return self._unit if self.survey.m else 1.0

    @property
    def m(self) -> int:
        return self.survey.m

    @property
    def out_degree(self) -> Floats:
        return self.survey.out_degree

    @property
    def in_degree(self) -> Floats:
        return self.survey.in_degree

    @property
    def degree(self) -> Floats:
        return (self.out_degree + self.in_degree) / 2

    @property
    def product_cost(self) -> float:
        return self.m

    @property
    def inner_operator(self) -> GraphOperator | None:
        return None

    @property
    def cliques(self) -> Indices | None:
        return None

    def product(self, x: Floats, *, transposed: bool) -> Floats:
        return self.products(x)[transposed]

    def entrywise_product(self, x: Floats) -> Floats:
        return self.product(x, transposed=False)

    def differences(self, x: Floats) -> Floats:
        return padded_products(self, x)[0]

    def _each_way(self, out: Floats, into: Floats) -> tuple[Floats, Floats]:
        """From sums at the stored tails and heads. An undirected edge is stored once."""
        return (out, into) if self.directed else (out + into,) * 2

    def approximation(self, condition: float, allowed: float) -> tuple[GraphOperator, float]:
        return self, 0.0

    def as_directed(self) -> GraphOperator:
        return self if self.directed else _BothWays(self)

    def split_degrees(self, out_shift: Floats, in_shift: Floats) -> tuple[Floats, Floats] | None:
        return None

    @abstractmethod
    def _survey(self) -> Survey:
        """Checks the weights too."""

    @abstractmethod
    def to(self, device: str) -> MatrixFree: ...

    def whole(self) -> Adjacency:
        """For a graph that turns out to be small."""
        graph = self.whole_within(most_edges())
        if graph is None:
            raise InputError("this graph has to be held whole, and the memory limit has no room: allow more memory")
        return graph

    @abstractmethod
    def whole_within(self, most: float) -> Adjacency | None:
        """None as soon as it shows more than `most` distinct edges."""

    @abstractmethod
    def layered(self, levels: Levels) -> MatrixFree: ...

    @abstractmethod
    def scaled(self, by_row: Floats, by_column: Floats) -> MatrixFree:
        """Of a digraph: each arc times a factor for its tail and one for its head."""

    @abstractmethod
    def edge_by_edge(self) -> MatrixFree:
        """In a form whose edges pass by, whatever that costs."""

    @abstractmethod
    def has_whole_weights(self) -> bool: ...

    def adjacency_product(self, x: Floats, *, transposed: bool) -> Floats:
        """`product` as the user knows it: in the user's units, and with the self-loops."""
        return self.product(x, transposed=transposed) * self.unit + self.survey.loops[:, None] * x

    def in_own_order(self) -> tuple[MatrixFree, Indices | None]:
        """With its vertices in an order in which neighbours lie close in memory, and that order, if it knows one."""
        return self, None

    def vouched_for(self, condition: Callable[[], float]) -> MatrixFree:
        """Itself, or a slower form if its sums are too rough for a graph of this condition."""
        return self

    def heaviest(self, count: int) -> Adjacency:
        return self.edge_by_edge().heaviest(count)

    def weights_of(self, wanted: Adjacency) -> Floats:
        """What it weighs each of the wanted edges, or 0."""
        return self.edge_by_edge().weights_of(wanted)

    def without(self, left_out: Adjacency) -> MatrixFree:
        return self.edge_by_edge().without(left_out)

    def leaving_by_level(self, leaders: Indices) -> Floats:
        """See `core.scales.leaving_by_level`. An estimate within a factor of 2 will do."""
        return leaving_by_level(self, leaders)

    def leaving_by_boundaries(self, leaders: Indices) -> Floats:
        """`leaving_by_level`, for a graph whose `boundary` leaves no edge out."""
        totals = [self.xp.concatenate([self.out_degree, self.in_degree])]
        totals += [sum_by(label, self.boundary(label), 2 * self.n)[label] for label in leaders.T[:-1].copy()]
        return self.xp.stack(totals)

    @abstractmethod
    def products(self, x: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def boundary(self, label: Indices) -> Floats:
        """At each vertex of the lift, the weight of edges to other labels: all of them, or enough to connect them."""

    @abstractmethod
    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        """Edges with chance min(1, rate * score), at a lower rate if that would give more than `most_edges`."""

    @abstractmethod
    def group_totals(self, group: Indices, count: int) -> Floats:
        """A square table of the weight from each group to each. An undirected edge is on one side of its diagonal."""

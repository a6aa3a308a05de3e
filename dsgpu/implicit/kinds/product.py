"""The product of two non-negative matrices as a graph, whose edges are never listed.

Each column of the first factor is a hub, which joins its tails to its heads. A hub's paths from a vertex to itself must
be taken off every sum, and that would cancel badly where one vertex outweighs the rest. So the paths at each hub's
heaviest tail and heaviest head, its pivots, are listed, which also connects the hub. No self-loop that is left then
outweighs its vertex's degree.
"""

import itertools
import math
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...convert.arrow_tables import column_names, is_frame
from ...convert.matrices import factor_rows
from ...convert.roles import names_id
from ...convert.two_mode import names_pairs, of_table
from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import like, on_host
from ...core.call import most_edges
from ...core.levels import Levels
from ...core.placement import on_own_device
from ...core.rows import Csr
from ...core.segments import run_offsets, sum_by
from ...errors import InputError
from ...hints import DataFrame, MatrixLike
from ..graph import ImplicitGraph
from ..matrix_free import Drawn, MatrixFree, Rule, Survey
from ..streaming import tasks
from ..streaming.streamed import Streamed
from .chunks import EDGES_PER_VERTEX, PIECE_EDGES, in_pieces
from .explicit import Explicit
from .hubs import HubSide, PathSampler

_PASSES = 3  # over each factor, in a product
_BYTES_PER_ENTRY = 240  # of a factor: its copies by hub and by vertex, the listed paths, and a draw's scores


class _Paths(Streamed):
    """Every edge of a product, multiplied out by SciPy for a band of rows at a time. Its time follows the edges."""

    kind = "product"
    may_change = False
    may_repeat = False

    def __init__(self, tails: HubSide, heads: HubSide, directed: bool) -> None:
        super().__init__(tails.by_hub.width, directed, tails.weight)
        self._tails = tails.by_vertex.to_scipy()
        self._heads = heads.by_hub.to_scipy()
        paths = self._tails.sign() @ np.diff(self._heads.indptr)
        band = np.cumsum(np.minimum(paths, self.n)) // PIECE_EDGES
        self._panels = list(itertools.pairwise(run_offsets(band.astype(np.int64)).tolist()))

    @property
    def unit(self) -> float:
        return 1.0

    def to(self, device: str) -> Streamed:
        raise InputError("the paths of a product stay on its device")

    def _edges(self, top: int, bottom: int) -> tuple[Indices, Indices, Floats]:
        paths = (self._tails[top:bottom] @ self._heads).tocoo()
        src = (paths.row + top).astype(np.int32)
        is_edge = src != paths.col if self.directed else src < paths.col
        return src[is_edge], paths.col[is_edge].astype(np.int32), paths.data[is_edge]

    def _parts(self) -> Iterator[tasks.Pieces]:
        bands = max(EDGES_PER_VERTEX * self.n // PIECE_EDGES, 1)
        for first in range(0, len(self._panels), bands):
            yield in_pieces(itertools.starmap(self._edges, self._panels[first : first + bands]), self.device)


class _Split:
    """The listed paths, and the hubs without their pivots. No hub is empty on either side."""

    def __init__(self, tails: HubSide, heads: HubSide, directed: bool) -> None:
        xp = tails.by_hub.xp
        n = tails.by_hub.width
        first = tails.heaviest()
        self.pivot = second = heads.heaviest() if directed else first
        hubs = xp.arange(len(first), dtype=np.int32)
        paths = []
        self.tails = tails.where((tails.vertex != first[tails.hub]) & (tails.vertex != second[tails.hub]))
        self.heads = (
            heads.where((heads.vertex != first[heads.hub]) & (heads.vertex != second[heads.hub]))
            if directed
            else self.tails
        )

        def list_paths_at(pivot: Indices, as_tail: Floats, as_head: Floats) -> None:
            paths.append((pivot[heads.hub], heads.vertex, as_tail[heads.hub] * heads.weight))
            if directed:
                rest = self.tails
                paths.append((rest.vertex, pivot[rest.hub], rest.weight * as_head[rest.hub]))

        list_paths_at(first, tails.weight_at(hubs, first), heads.weight_at(hubs, first))
        if directed:
            weights = (xp.where(first != second, side.weight_at(hubs, second), 0.0) for side in (tails, heads))
            list_paths_at(second, *weights)
        src, dst, weight = (xp.concatenate(column) for column in zip(*paths, strict=True))
        self.listed = Adjacency.from_edges(src, dst, xp.where(src != dst, weight, 0.0), n, directed)
        self.returning = self.tails.weight * self.heads.weight_at(self.tails.hub, self.tails.vertex)
        self.loops = sum_by(self.tails.vertex, self.returning, n)[:, None]

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        sides = (self.tails, self.heads)
        listed = self.listed.products(x)
        out, into = (
            own.by_vertex.apply(other.by_hub.apply(x)) - self.loops * x + part
            for own, other, part in zip(sides, sides[::-1], listed, strict=True)
        )
        return out, into


def _in_use(tails: Csr, heads: Csr) -> tuple[HubSide, HubSide]:
    """Without the hubs that no path passes through."""
    xp = tails.xp
    used = (tails.lengths > 0) & (heads.lengths > 0)

    def side(rows: Csr) -> HubSide:
        rows = rows.take(xp.flatnonzero(used[rows.row_ids]))
        return HubSide(
            Csr(xp.concatenate([rows.indptr[:-1][used], rows.indptr[-1:]]), rows.indices, rows.data, rows.width)
        )

    first = side(tails)
    return first, first if heads is tails else side(heads)


class Product(MatrixFree):
    kind = "product"

    def __init__(self, tails: Csr, heads: Csr | None) -> None:
        """Both have a row for each hub."""
        super().__init__(tails.width, heads is not None, tails.data)
        self._copies = 1 if self.directed else 2  # of each edge among the paths
        self._tails, self._heads = _in_use(tails, heads or tails)
        self.held_bytes = _BYTES_PER_ENTRY * (tails.nnz + (heads.nnz if heads else 0))

    def to(self, device: str) -> "Product":
        return Product(self._tails.by_hub.to(device), self._heads.by_hub.to(device) if self.directed else None)

    def _scaled(self, unit: float) -> tuple[HubSide, HubSide]:
        if unit == 1:
            return self._tails, self._heads
        tails, heads = (HubSide(side.by_hub.with_data(side.weight / unit**0.5)) for side in (self._tails, self._heads))
        return tails, heads

    @cached_property
    def _plain(self) -> _Split:
        return _Split(self._tails, self._heads, self.directed)

    @cached_property
    def _split(self) -> _Split:
        return self._plain if self.unit == 1 else _Split(*self._scaled(self.unit), self.directed)

    def _survey(self) -> Survey:
        xp = self.xp
        tails = self._tails
        heads = self._heads
        with np.errstate(invalid="ignore"):
            out, into = (
                xp.nan_to_num(d[:, 0], nan=np.inf, posinf=np.inf) for d in self._plain.products(xp.ones((self.n, 1)))
            )
        returning = int(xp.count_nonzero(heads.weight_at(tails.hub, tails.vertex)))
        paths = int((tails.by_hub.lengths * heads.by_hub.lengths).sum()) - returning
        m = min(paths, self.n * (self.n - 1)) // self._copies
        lightest = float(tails.weight.min()) * float(heads.weight.min()) if m else math.inf
        if m and self.has_own_unit and not float(out.max()) >= sys.float_info.min:
            raise InputError("every weight of the product underflows: multiply its factors by a constant first")
        return Survey(out, into, xp.zeros(self.n), m, max(lightest, math.ulp(0)))

    def _paths(self) -> _Paths:
        return _Paths(*self._scaled(self.unit), self.directed)

    def whole_within(self, most: float) -> Adjacency | None:
        return self._paths().whole_within(most)

    def layered(self, levels: Levels) -> MatrixFree:
        return self._paths().layered(levels)

    def edge_by_edge(self) -> Streamed:
        return self._paths()

    def has_whole_weights(self) -> bool:
        is_whole = all(bool((side.weight % 1 == 0).all()) for side in (self._tails, self._heads))
        return is_whole or self._paths().has_whole_weights()

    def scaled(self, by_row: Floats, by_column: Floats) -> MatrixFree:
        tails, heads = self._scaled(self.unit)
        factors = tails.by_hub.scaled(by_column=by_row), heads.by_hub.scaled(by_column=by_column)
        scaled = Product(*(rows.take(self.xp.flatnonzero(rows.data)) for rows in factors))
        scaled.has_own_unit = False
        return scaled

    @property
    def product_cost(self) -> float:
        return _PASSES * (self._tails.by_hub.nnz + self._heads.by_hub.nnz)

    def differences(self, x: Floats) -> Floats:
        split = self._split
        return split.listed.differences(x) + split.tails.differences(split.heads, x, x[split.pivot])

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        return self._split.products(self.xp.ascontiguousarray(x))

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        split = self._split
        at_pivots = x[split.pivot]
        out, into = split.listed.laplacian_products(x)
        out = out + split.tails.differences(split.heads, x, at_pivots)
        return out, into + split.heads.differences(split.tails, x, at_pivots) if self.directed else out

    def boundary(self, label: Indices) -> Floats:
        return Explicit(self._split.listed).boundary(label)

    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        if rule.levels is not None:  # a hub's paths may lie at many levels
            return self._paths().draw(rule, rate, seed)
        listed = Explicit(self._split.listed)
        if rule.label is not None:
            return listed.draw(rule, rate, seed)
        sampler = PathSampler(self._split.tails, self._split.heads, rule, self.directed)
        rate = min(rate, most_edges() / max(sampler.expected(), 1))
        return Drawn.joined([listed.draw(rule, rate, seed), *sampler.draw(rate, seed)])

    def group_totals(self, group: Indices, count: int) -> Floats:
        xp = self.xp
        split = self._split
        tails, heads = (
            HubSide(Csr.from_entries(side.hub, group[side.vertex], side.weight, side.by_hub.height, count))
            for side in (split.tails, split.heads)
        )
        table = like((tails.by_hub.to_scipy().T @ heads.by_hub.to_scipy()).toarray(), self.anchor)
        # Entry by entry, so that a vertex alone in its group and hub gives exactly 0.
        rest = split.tails
        own = group[split.tails.vertex]
        others = heads.weight_at(rest.hub, own) - split.heads.weight_at(rest.hub, rest.vertex)
        table[xp.arange(count), xp.arange(count)] = sum_by(own, rest.weight * others, count)
        return table / self._copies + Explicit(split.listed).group_totals(group, count)


def _factor(value: Any, name: str) -> tuple[Csr, Array | None]:
    if not is_frame(value):
        return factor_rows(value, name), None
    columns = column_names(value)
    if len(columns) <= 3 and (names_pairs(columns) or sum(map(names_id, columns)) > 1):
        raise InputError(f"{name} looks like a list of pairs, with the columns {columns}: use implicit.projection")
    table = of_table(value)
    return table.matrix, table.down


@on_own_device
def product(a: MatrixLike | DataFrame, b: MatrixLike | DataFrame | None = None) -> ImplicitGraph:
    """The graph a @ b, or a @ a.T, without self-loops: a projection, a hypergraph, or two steps of a walk.

    Parameters
    ----------
    a : matrix of shape (n, k)
        Non-negative; sparse or dense, on either device. For a projection, a row is a member and a column a group.
        A frame's index gives the labels.
    b : matrix of shape (k, n), optional
        With it the graph is directed, and without it undirected.

    Returns
    -------
    ImplicitGraph
        A sweep of it costs a few passes over the factors, however many edges they stand for.

    See Also
    --------
    dsgpu.implicit.projection : Members, joined by the groups that they share.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> cut_value(product([[1, 0], [1, 1], [1, 1]]), [1])
    3.0
    """
    first, labels = _factor(a, "a")
    second = None if b is None else _factor(b, "b")[0]
    if second is not None:
        if (second.height, second.width) != (first.width, first.height):
            raise InputError(
                f"a @ b must be square, but a has shape {(first.height, first.width)} "
                f"and b {(second.height, second.width)}"
            )
        device = "cpu" if on_host(first.data) and on_host(second.data) else "cuda"
        first = first.to(device)
        second = second.to(device)
    return ImplicitGraph(Product(first.transposed(), second), labels)

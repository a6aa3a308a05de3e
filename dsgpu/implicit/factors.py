"""The product of two non-negative matrices as a graph, whose edges are never listed.

Each column of the first factor is a hub, which joins its tails to its heads. A hub's paths from a vertex to itself must
be taken off every sum, and that would cancel badly where one vertex outweighs the rest. So the paths at each hub's
heaviest tail and heaviest head, its pivots, are listed, which also connects the hub. No self-loop that is left then
outweighs its vertex's degree.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..convert.matrices import factor_rows
from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices
from ..core.backend import like, on_host
from ..core.placement import on_own_device
from ..core.rows import Csr
from ..core.segments import sum_by
from ..core.validation import check_vertex_count
from ..errors import InputError
from ..hints import MatrixLike
from . import tasks
from .enumerated import Enumerated
from .graph import ImplicitGraph
from .hubs import PathSampler, Side
from .pieces import Edges
from .source import Drawn, Rule, Source, Survey


class _Listed(Enumerated):
    kind = "edges"
    may_change = False

    def __init__(self, graph: Adjacency) -> None:
        super().__init__(graph.n, graph.directed, graph.weight)
        self._graph = graph

    @property
    def unit(self) -> float:
        return 1.0

    def to(self, device: str) -> "_Listed":
        return _Listed(self._graph.to(device))

    def _parts(self) -> Iterator[tasks.Pieces]:
        yield [Edges(self._graph.src, self._graph.dst, self._graph.weight)]


class _Split:
    """The listed paths, and the hubs without their pivots. No hub is empty on either side."""

    def __init__(self, tails: Side, heads: Side, directed: bool) -> None:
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


def _in_use(tails: Csr, heads: Csr) -> tuple[Side, Side]:
    """Without the hubs that no path passes through."""
    xp = tails.xp
    used = (tails.lengths > 0) & (heads.lengths > 0)

    def side(rows: Csr) -> Side:
        rows = rows.take(xp.flatnonzero(used[rows.row_ids]))
        return Side(
            Csr(xp.concatenate([rows.indptr[:-1][used], rows.indptr[-1:]]), rows.indices, rows.data, rows.width)
        )

    first = side(tails)
    return first, first if heads is tails else side(heads)


class Product(Source):
    kind = "product"

    def __init__(self, tails: Csr, heads: Csr | None) -> None:
        """Both have a row for each hub."""
        super().__init__(tails.width, heads is not None, tails.data)
        self._copies = 1 if self.directed else 2  # of each edge among the paths
        self._tails, self._heads = _in_use(tails, heads or tails)

    def to(self, device: str) -> "Product":
        return Product(self._tails.by_hub.to(device), self._heads.by_hub.to(device) if self.directed else None)

    def _scaled(self, unit: float) -> tuple[Side, Side]:
        if unit == 1:
            return self._tails, self._heads
        tails, heads = (Side(side.by_hub.with_data(side.weight / unit**0.5)) for side in (self._tails, self._heads))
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
        return Survey(out, into, xp.zeros(self.n), min(paths, self.n * (self.n - 1)) // self._copies)

    def whole(self) -> Adjacency:
        """On the host, by SciPy."""
        tails, heads = (side.by_hub.to_scipy() for side in self._scaled(self.unit))
        paths = (tails.T @ heads).tocoo()
        keep = paths.row != paths.col if self.directed else paths.row < paths.col
        src, dst, weight = (like(column[keep], self.anchor) for column in (paths.row, paths.col, paths.data))
        return Adjacency.from_edges(src, dst, weight, self.n, self.directed)

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        return self._split.products(self.xp.ascontiguousarray(x))

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        split = self._split
        at_pivots = x[split.pivot]
        out, into = split.listed.laplacian_products(x)
        out = out + split.tails.differences(split.heads, x, at_pivots)
        return out, into + split.heads.differences(split.tails, x, at_pivots) if self.directed else out

    def boundary(self, label: Indices) -> Floats:
        return _Listed(self._split.listed).boundary(label)

    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        listed = _Listed(self._split.listed)
        if rule.label is not None:
            return listed.draw(rule, rate, seed)
        sampler = PathSampler(self._split.tails, self._split.heads, rule, self.directed)
        rate = min(rate, self.most_edges / max(sampler.expected(), 1))
        return Drawn.joined([listed.draw(rule, rate, seed), *sampler.draw(rate, seed)])

    def group_totals(self, group: Indices, count: int) -> Floats:
        xp = self.xp
        split = self._split
        tails, heads = (
            Side(Csr.from_entries(side.hub, group[side.vertex], side.weight, side.by_hub.height, count))
            for side in (split.tails, split.heads)
        )
        table = like((tails.by_hub.to_scipy().T @ heads.by_hub.to_scipy()).toarray(), self.anchor)
        # Entry by entry, so that a vertex alone in its group and hub gives exactly 0.
        rest = split.tails
        own = group[split.tails.vertex]
        others = heads.weight_at(rest.hub, own) - split.heads.weight_at(rest.hub, rest.vertex)
        table[xp.arange(count), xp.arange(count)] = sum_by(own, rest.weight * others, count)
        return table / self._copies + _Listed(split.listed).group_totals(group, count)


@on_own_device
def product(a: MatrixLike, b: MatrixLike | None = None) -> ImplicitGraph:
    """The graph a @ b, or a @ a.T, without self-loops: a projection, a hypergraph, or two steps of a walk.

    Parameters
    ----------
    a : matrix of shape (n, k)
        Non-negative; sparse or dense, on either device. For a projection, a row is a member and a column a group.
    b : matrix of shape (k, n), optional
        With it the graph is directed, and without it undirected.

    Returns
    -------
    ImplicitGraph
        A sweep of it costs a few passes over the factors, however many edges they stand for.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> cut_value(product([[1, 0], [1, 1], [1, 1]]), [1])
    3.0
    """
    first = factor_rows(a, "a")
    second = None if b is None else factor_rows(b, "b")
    check_vertex_count(first.height)
    if second is not None:
        if (second.height, second.width) != (first.width, first.height):
            raise InputError(
                f"a @ b must be square, but a has shape {(first.height, first.width)} "
                f"and b {(second.height, second.width)}"
            )
        device = "cpu" if on_host(first.data) and on_host(second.data) else "cuda"
        first = first.to(device)
        second = second.to(device)
    return ImplicitGraph(Product(first.transposed(), second))

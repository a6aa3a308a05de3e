"""A few given edges of a graph that is never formed: finding the heaviest, weighing them, and leaving them out."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices, Mask
from ...core.backend import namespace
from ...core.call import most_edges
from ...core.sampling import smallest
from ...core.segments import offsets, owners, sum_by
from ..matrix_free import MatrixFree
from .pieces import Piece, Tile
from .streamed import Derived, Streamed
from .tasks import Pieces, Task, edges

_BAND_EDGES = 8_000_000  # merged at a time, unless a memory limit allows fewer


class Pairs(NamedTuple):
    """Sorted keys, tail * n + head. An undirected edge has one for each direction."""

    indptr: Indices
    keys: Indices
    edge: Indices  # that each key stands for

    @staticmethod
    def of(graph: Adjacency) -> "Pairs":
        rows = graph.with_weight(graph.xp.arange(graph.m, dtype=np.float64)).outgoing
        return Pairs(rows.indptr, rows.row_ids * np.int64(graph.n) + rows.indices, rows.data.astype(np.int64))

    def within(self, piece: Piece) -> tuple[Indices, Indices]:
        """The places of these pairs among the piece's weights, and which edge each is."""
        xp = namespace(self.keys)
        n = len(self.indptr) - 1
        if not isinstance(piece, Tile):
            places, found = _matches(self.keys, piece.tails * np.int64(n) + piece.heads)
            return places, self.edge[found]
        starts = offsets(self.indptr[piece.tails + 1] - self.indptr[piece.tails])
        row = owners(starts, int(starts[-1]))
        entries = self.indptr[piece.tails[row]] + xp.arange(len(row)) - starts[row]
        order = xp.argsort(piece.heads)
        inside, column = _matches(piece.heads[order].astype(np.int64), self.keys[entries] % n)
        return row[inside] * len(order) + order[column], self.edge[entries[inside]]


def _streamed(source: MatrixFree) -> Streamed:
    streamed = source.edge_by_edge()
    assert isinstance(streamed, Streamed)
    return streamed


def _matches(known: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Which of the wanted keys are among the sorted known ones, and where."""
    xp = namespace(known)
    if len(known) == 0:
        return known, known
    place = xp.searchsorted(known, wanted).clip(None, len(known) - 1)
    found = xp.flatnonzero(known[place] == wanted)
    return found, place[found]


def _weigh(pieces: Pieces, number: int, pairs: Pairs, count: int) -> tuple[Array, ...]:
    xp = namespace(pairs.keys)
    found = [(pairs.edge[:0], xp.zeros(0))]
    for piece in pieces:
        places, edge = pairs.within(piece)
        found.append((edge, piece.weight.ravel()[places]))
    edge, weight = (xp.concatenate(column) for column in zip(*found, strict=True))
    return (sum_by(edge, weight, count),)


def _without(pieces: Pieces, number: int, pairs: Pairs, task: Task, *args: Any) -> tuple[Array, ...]:
    def cleared(piece: Piece) -> Piece:
        weight = piece.weight.copy()
        weight.reshape(-1)[pairs.within(piece)[0]] = 0
        return dataclasses.replace(piece, weight=weight, loops=None)

    return task(map(cleared, pieces), number, *args)


def _top(columns: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    chosen = smallest(-columns[2], count)
    return tuple(column[chosen] for column in columns)


def _heaviest(pieces: Pieces, number: int, count: int, model: Array) -> tuple[Array, ...]:
    xp = namespace(model)
    held = edges((), number, model)
    floor = 0.0
    for piece in pieces:
        places = xp.flatnonzero(piece.weight > floor)
        found = (*piece.ends(places), piece.weight.ravel()[places])
        held = tuple(xp.concatenate(column) for column in zip(held, found, strict=True))
        if len(held[0]) > 2 * count:
            held = _top(held, count)
            floor = float(held[2].min())
    return _top(held, count)


def _band(pieces: Pieces, number: int, band: int, bands: int, model: Array) -> tuple[Array, ...]:
    """Every listing of a pair is in the same band, in either direction."""
    src, dst, weight = edges(pieces, number, model)
    inside = namespace(model).flatnonzero((src.astype(np.int64) + dst) % bands == band)
    return src[inside], dst[inside], weight[inside]


def _candidates(source: Streamed, count: int) -> Iterator[tuple[Array, ...]]:
    """Where an edge may be listed in parts, they have to be summed first, for a band of the pairs at a time."""
    if not source.may_repeat:
        yield from source.sweep(_heaviest, count, source.anchor)
        return
    bands = math.ceil(source.m / min(_BAND_EDGES, most_edges()))
    for band in range(bands):
        merged = source.merged(list(source.sweep(_band, band, bands, source.anchor)))
        yield merged.src, merged.dst, merged.weight


def heaviest_edges(graph: Adjacency | MatrixFree, count: int) -> Adjacency:
    if isinstance(graph, Adjacency):
        return graph.take(smallest(-graph.weight, count))
    source = _streamed(graph)
    held = edges((), 0, source.anchor)
    for found in _candidates(source, count):
        held = _top(tuple(source.xp.concatenate(column) for column in zip(held, found, strict=True)), count)
    return source.merged([held])


def places_of(wanted: Adjacency, graph: Adjacency) -> tuple[Indices, Indices]:
    """Which of the wanted edges the graph has, and where. Both must be stored alike."""
    xp = graph.xp
    low = graph.rows.indptr[wanted.src]
    end = high = graph.rows.indptr[wanted.src + 1]
    if graph.m == 0:
        return low[:0], low[:0]
    for _ in range(graph.n.bit_length()):  # bisecting each row takes no memory for the graph's other edges
        middle = (low + high) // 2
        is_before = (graph.dst[middle.clip(None, graph.m - 1)] < wanted.dst) & (low < high)
        low = xp.where(is_before, middle + 1, low)
        high = xp.where(is_before, high, middle)
    found = xp.flatnonzero((low < end) & (graph.dst[low.clip(None, graph.m - 1)] == wanted.dst))
    return found, low[found]


def weights_in(graph: Adjacency | MatrixFree, wanted: Adjacency) -> Floats:
    """What the graph weighs each of the wanted edges, or 0."""
    if isinstance(graph, MatrixFree):
        return _streamed(graph).summed(_weigh, Pairs.of(wanted), wanted.m)[0]
    weight: Floats = graph.xp.zeros(wanted.m)
    found, places = places_of(wanted, graph)
    weight[found] = graph.weight[places]
    return weight


def without(source: MatrixFree, left_out: Adjacency) -> MatrixFree:
    return Derived(_streamed(source), source.n, _without, Pairs.of(left_out))


def _touching(pieces: Pieces, number: int, is_marked: Mask, task: Task, *args: Any) -> tuple[Array, ...]:
    def cleared(piece: Piece) -> Piece:
        touches = piece.at_tails(is_marked) | piece.at_heads(is_marked)
        return dataclasses.replace(piece, weight=piece.weight * touches)

    return task(map(cleared, pieces), number, *args)


def edges_at(source: MatrixFree, is_marked: Mask, most: float) -> Adjacency | None:
    """All the edges of the marked vertices, or None if they are more than `most`."""
    return Derived(_streamed(source), source.n, _touching, is_marked).whole_within(most)

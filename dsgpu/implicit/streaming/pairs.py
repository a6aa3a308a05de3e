"""The tasks of sweeps about a few edges: finding the heaviest, weighing them, and leaving them out."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Indices, Mask
from ...core.backend import namespace
from ...core.sampling import smallest
from ...core.segments import offsets, owners, sum_by
from .pieces import Piece, Tile
from .tasks import Pieces, Task, edges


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
            places, found = matches(self.keys, piece.tails * np.int64(n) + piece.heads)
            return places, self.edge[found]
        starts = offsets(self.indptr[piece.tails + 1] - self.indptr[piece.tails])
        row = owners(starts, int(starts[-1]))
        entries = self.indptr[piece.tails[row]] + xp.arange(len(row)) - starts[row]
        order = xp.argsort(piece.heads)
        inside, column = matches(piece.heads[order].astype(np.int64), self.keys[entries] % n)
        return row[inside] * len(order) + order[column], self.edge[entries[inside]]


def matches(known: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Which of the wanted keys are among the sorted known ones, and where."""
    xp = namespace(known)
    if len(known) == 0:
        return known, known
    place = xp.searchsorted(known, wanted).clip(None, len(known) - 1)
    found = xp.flatnonzero(known[place] == wanted)
    return found, place[found]


def weigh(pieces: Pieces, number: int, pairs: Pairs, count: int) -> tuple[Array, ...]:
    xp = namespace(pairs.keys)
    found = [(pairs.edge[:0], xp.zeros(0))]
    for piece in pieces:
        places, edge = pairs.within(piece)
        found.append((edge, piece.weight.ravel()[places]))
    edge, weight = (xp.concatenate(column) for column in zip(*found, strict=True))
    return (sum_by(edge, weight, count),)


def without(pieces: Pieces, number: int, pairs: Pairs, task: Task, *args: Any) -> tuple[Array, ...]:
    def cleared(piece: Piece) -> Piece:
        weight = piece.weight.copy()
        weight.reshape(-1)[pairs.within(piece)[0]] = 0
        return dataclasses.replace(piece, weight=weight, loops=None)

    return task(map(cleared, pieces), number, *args)


def top(columns: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    chosen = smallest(-columns[2], count)
    return tuple(column[chosen] for column in columns)


def heaviest(pieces: Pieces, number: int, count: int, model: Array) -> tuple[Array, ...]:
    xp = namespace(model)
    held = edges((), number, model)
    floor = 0.0
    for piece in pieces:
        places = xp.flatnonzero(piece.weight > floor)
        found = (*piece.ends(places), piece.weight.ravel()[places])
        held = tuple(xp.concatenate(column) for column in zip(held, found, strict=True))
        if len(held[0]) > 2 * count:
            held = top(held, count)
            floor = float(held[2].min())
    return top(held, count)


def in_band(pieces: Pieces, number: int, band: int, bands: int, model: Array) -> tuple[Array, ...]:
    """Every listing of a pair is in the same band, in either direction."""
    src, dst, weight = edges(pieces, number, model)
    inside = namespace(model).flatnonzero((src.astype(np.int64) + dst) % bands == band)
    return src[inside], dst[inside], weight[inside]


def touching(pieces: Pieces, number: int, is_marked: Mask, task: Task, *args: Any) -> tuple[Array, ...]:
    def cleared(piece: Piece) -> Piece:
        touches = piece.at_tails(is_marked) | piece.at_heads(is_marked)
        return dataclasses.replace(piece, weight=piece.weight * touches)

    return task(map(cleared, pieces), number, *args)

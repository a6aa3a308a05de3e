"""What a sweep does with the pieces of one part. Any thread or Dask worker can run these, and run them again."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.arrays import Array, Floats, Indices
from ...core.backend import namespace, on_host, uniforms
from ...core.blocks import empty_block
from ...core.levels import Levels
from ...core.sampling import toss
from ...core.segments import leading_bits, sum_by
from ..matrix_free import Rule
from .pieces import Piece

Pieces: TypeAlias = Iterable[Piece]
Task: TypeAlias = Callable[..., tuple[Array, ...]]  # takes the pieces, the part's number, and arguments


class Sweep(NamedTuple):
    task: Task
    args: tuple[Any, ...]
    unit: float
    checked: bool

    def run(self, pieces: Pieces, number: int) -> tuple[tuple[Array, ...], int]:
        """The task's arrays, and a fingerprint of what it saw."""
        fingerprint = 0

        def seen() -> Iterator[Piece]:
            nonlocal fingerprint
            for piece in pieces:
                fingerprint += piece.fingerprint() if self.checked else 0
                yield piece if self.unit == 1 else _weighted(piece, piece.weight / self.unit)

        with np.errstate(over="ignore"):
            return self.task(seen() if self.checked or self.unit != 1 else pieces, number, *self.args), fingerprint


def _weighted(piece: Piece, weight: Floats) -> Piece:
    return dataclasses.replace(piece, weight=weight)


def _crossing(piece: Piece, label: Indices) -> Piece:
    is_crossing = piece.at_tails(label) != piece.at_heads(label[len(label) // 2 :])
    return _weighted(piece, namespace(label).where(is_crossing, piece.weight, 0.0))


def _zeros(x: Floats, count: int = 2) -> Floats:
    sums = empty_block(x, count, *x.shape)
    sums.fill(0)
    return sums


def survey(pieces: Pieces, number: int, ones: Floats) -> tuple[Array, ...]:
    xp = namespace(ones)
    out, into, loops = _zeros(ones, 3)
    count = 0
    lightest = xp.full(1, np.inf)
    for piece in pieces:
        piece.add_products(ones, out, into)
        present = int(xp.count_nonzero(piece.weight > 0))
        count += present
        if present:
            weights = piece.weight if present == piece.weight.size else piece.weight[piece.weight > 0]
            lightest = xp.minimum(lightest, weights.min())
        if piece.loops is not None:
            loops[:, 0] += sum_by(*piece.loops, len(ones))
    return out[:, 0], into[:, 0], loops[:, 0], xp.full(1, count), lightest


def fractions(pieces: Pieces, number: int, model: Array) -> tuple[Array, ...]:
    """How many weights are no whole numbers."""
    xp = namespace(model)
    count = xp.zeros(1)
    for piece in pieces:
        count += xp.count_nonzero(piece.weight != xp.floor(piece.weight))
    return (count,)


def in_layers(pieces: Pieces, number: int, levels: Levels, task: Task, *args: Any) -> tuple[Array, ...]:
    return task((part for piece in pieces for part in piece.layered(levels)), number, *args)


def with_factors(
    pieces: Pieces, number: int, by_row: Floats, by_column: Floats, task: Task, *args: Any
) -> tuple[Array, ...]:
    scaled = (_weighted(piece, piece.weight * piece.at_tails(by_row) * piece.at_heads(by_column)) for piece in pieces)
    return task(scaled, number, *args)


def products(pieces: Pieces, number: int, x: Floats) -> tuple[Array, ...]:
    out, into = _zeros(x)
    for piece in pieces:
        piece.add_products(x, out, into)
    return out, into


def differences(pieces: Pieces, number: int, x: Floats) -> tuple[Array, ...]:
    out, into = _zeros(x)
    for piece in pieces:
        piece.add_differences(x, out, into)
    return out, into


def boundary(pieces: Pieces, number: int, label: Indices, ones: Floats) -> tuple[Array, ...]:
    return products((_crossing(piece, label) for piece in pieces), number, ones)


def split_degrees(pieces: Pieces, number: int, out_shift: Floats, in_shift: Floats, ones: Floats) -> tuple[Array, ...]:
    sums = _zeros(ones, 5)
    for piece in pieces:
        at_tail, at_head = (
            leading_bits(piece.weight, by) for by in (piece.at_tails(out_shift), piece.at_heads(in_shift))
        )
        for k, weight in enumerate((at_tail, piece.weight - at_tail)):
            _weighted(piece, weight).add_products(ones, sums[k], sums[4])
        for k, weight in enumerate((at_head, piece.weight - at_head)):
            _weighted(piece, weight).add_products(ones, sums[4], sums[2 + k])
    return sums[:2, :, 0], sums[2:4, :, 0]


def group_totals(pieces: Pieces, number: int, group: Indices, count: int) -> tuple[Array, ...]:
    table = namespace(group).zeros(count * count)
    row = group * count
    for piece in pieces:
        cells = (piece.at_tails(row) + piece.at_heads(group)).ravel()
        weight = piece.weight.ravel()
        if on_host(table):
            np.add.at(table, cells, weight)  # the table may be larger than the piece
        else:
            table += sum_by(cells, weight, len(table))
    return (table.reshape(count, count),)


def _joined(columns: Sequence[tuple[Array, ...]], model: Array, *kinds: type) -> tuple[Array, ...]:
    xp = namespace(model)
    return tuple(xp.concatenate([xp.zeros(0, kind), *(row[k] for row in columns)]) for k, kind in enumerate(kinds))


def edges(pieces: Pieces, number: int, model: Array) -> tuple[Array, ...]:
    found = []
    for piece in pieces:
        places = namespace(model).flatnonzero(piece.weight > 0)
        found.append((*piece.ends(places), piece.weight.ravel()[places]))
    return _joined(found, model, np.int32, np.int32, np.float64)


def draw(pieces: Pieces, number: int, rule: Rule, rate: float, seed: int) -> tuple[Array, ...]:
    """The edges whose coins come up, with their scores, and the lowest rate at which each still would."""
    if rule.levels is not None:
        return _draw_in_layers(pieces, number, rule, rule.levels, rate, seed)
    found = []
    for place, whole in enumerate(pieces):
        piece = whole if rule.label is None else _crossing(whole, rule.label)
        scores = piece.scores(rule)
        own_seed = hash((seed, number, place)) % 2**62
        if rule.boost is not None:
            group, table = rule.boost
            scores += (piece.weight * table[piece.at_tails(group), piece.at_heads(group)]).ravel()
        places = toss(scores, rate, own_seed)
        scores = scores[places]
        found.append((*piece.ends(places), piece.weight.ravel()[places], scores, uniforms(own_seed, places) / scores))
    return _joined(found, rule.degree_term, np.int32, np.int32, np.float64, np.float32, np.float64)


def _draw_in_layers(
    pieces: Pieces, number: int, rule: Rule, levels: Levels, rate: float, seed: int
) -> tuple[Array, ...]:
    boost = rule.boost and rule.boost._replace(group=namespace(rule.degree_term).tile(rule.boost.group, levels.depth))
    src, dst, *rest = in_layers(pieces, number, levels, draw, rule._replace(levels=None, boost=boost), rate, seed)
    n = np.int32(len(levels.tails))
    return src % n, dst % n, *rest

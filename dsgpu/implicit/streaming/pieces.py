"""The two shapes in which edges pass by: a dense tile, and a list. Neither has self-loops."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dsgpu_kernels import sampling, scattered
from dsgpu_kernels.host import pieces as on_cpu

from ...core.arrays import Array, Floats, Indices, Mask, Scores
from ...core.backend import device_of, namespace, on_host, to_device, uniforms
from ...core.levels import Levels
from ...core.rows import Csr
from ..matrix_free import Rule


def _as_rows(weight: Floats) -> Csr:
    xp = namespace(weight)
    height, width = weight.shape
    columns = xp.arange(weight.size, dtype=np.int32) % np.int32(width)
    return Csr(xp.arange(height + 1) * width, columns, weight.ravel(), width)


def _most_common(labels: Indices) -> tuple[Indices, Mask]:
    """A place that holds the median label, which is that of any majority, and all the places that do."""
    is_it = labels == namespace(labels).sort(labels)[len(labels) // 2]
    return is_it.argmax().reshape(1), is_it


@dataclass(frozen=True)
class Tile:
    """weight[i, j] runs from tails[i] to heads[j]. No vertex is twice among the tails, or twice among the heads."""

    tails: Indices
    heads: Indices
    weight: Floats
    loops: None = None

    def at_tails(self, values: Array) -> Array:
        return values[self.tails][:, None]

    def at_heads(self, values: Array) -> Array:
        return values[self.heads]

    def ends(self, places: Indices) -> tuple[Indices, Indices]:
        return self.tails[places // len(self.heads)], self.heads[places % len(self.heads)]

    def layered(self, levels: Levels) -> list[Piece]:
        """What runs from the tails' largest cluster to the heads' stays a tile. That is all of most tiles."""
        xp = namespace(self.weight)
        tail, is_main_tail = _most_common(levels.tails[self.tails, 0])
        head, is_main_head = _most_common(levels.heads[self.heads, 0])
        first = levels.of(self.tails[tail], self.heads[head]) * np.int32(len(levels.tails))
        rows = xp.flatnonzero(~is_main_tail)
        columns = xp.flatnonzero(~is_main_head)
        if len(rows) + len(columns) == 0:
            return [Tile(self.tails + first, self.heads + first, self.weight)]
        main = self.weight.copy()
        of_rows = Tile(self.tails[rows], self.heads, main[rows])
        main[rows] = 0
        of_columns = Tile(self.tails, self.heads[columns], main[:, columns])
        main[:, columns] = 0
        others = [piece for tile in (of_rows, of_columns) for piece in tile.listed().layered(levels)]
        return [Tile(self.tails + first, self.heads + first, main), *others]

    def listed(self) -> Edges:
        places = namespace(self.weight).flatnonzero(self.weight > 0)
        return Edges(*self.ends(places), self.weight.ravel()[places])

    def fingerprint(self) -> int:
        return int(self.weight.view(np.uint64).sum()) * (2 * int(self.tails[0] + self.heads[0]) + 1)

    def add_products(self, x: Floats, out: Floats, into: Floats) -> None:
        xp = namespace(x)
        out[self.tails] += xp.matmul(self.weight, x[self.heads])
        into[self.heads] += xp.matmul(self.weight.T, x[self.tails])

    def add_differences(self, x: Floats, out: Floats, into: Floats) -> None:
        """For blocks of 8 columns, of shape (blocks, n, 8)."""
        if on_host(x):
            for blocks in zip(x, out, into, strict=True):
                on_cpu.exchange_tile(self.weight, self.tails, self.heads, *blocks)
            return
        for weight, own, other, sums in (
            (self.weight, self.tails, self.heads, out),
            (self.weight.T, self.heads, self.tails, into),
        ):
            rows = _as_rows(weight)
            for block, total in zip(x, sums, strict=True):
                total[own] += rows.apply(block[other], own=block[own], gain=-1.0)

    def scores(self, rule: Rule) -> Scores:
        xp = namespace(self.weight)
        n = len(rule.degree_term) // 2
        ends = xp.concatenate([self.tails, self.heads + np.int32(n)])
        scores = xp.empty(self.weight.size, np.float32)
        near = rule.degree_term[ends]
        points = rule.points[ends]
        if on_host(scores):
            heads = points[len(self.tails) :].T.copy()
            on_cpu.score_tile(self.weight, near, points, heads, scores.reshape(self.weight.shape))
            return scores
        rows = _as_rows(self.weight)
        everywhere = xp.full(len(ends), np.inf)
        rows.launch(sampling.importance, rows.data, near, everywhere, points, rows.height, 0.0, scores)
        return scores


@dataclass(frozen=True)
class Edges:
    """weight[k] runs from tails[k] to heads[k], in any order. `loops` are the self-loops that came with them."""

    tails: Indices
    heads: Indices
    weight: Floats
    loops: tuple[Indices, Floats] | None = None
    given: Edges | None = None  # where they came from, if that is another device: looking there costs no wait

    @staticmethod
    def of(src: Indices, dst: Indices, weight: Floats, device: str) -> Edges:
        src, dst, weight = (namespace(array).ascontiguousarray(array) for array in (src, dst, weight))
        loop = src == dst
        edges = Edges(src, dst, weight)
        if bool(loop.any()):
            proper = ~loop
            edges = Edges(src[proper], dst[proper], weight[proper], (src[loop], weight[loop]))
        if device == device_of(weight):
            return edges
        moved = (to_device(array, device) for array in (edges.tails, edges.heads, edges.weight))
        loops = edges.loops and (to_device(edges.loops[0], device), to_device(edges.loops[1], device))
        return Edges(next(moved), next(moved), next(moved), loops, edges)

    def at_tails(self, values: Array) -> Array:
        return values.take(self.tails)

    def at_heads(self, values: Array) -> Array:
        return values.take(self.heads)

    def ends(self, places: Indices) -> tuple[Indices, Indices]:
        return self.tails[places], self.heads[places]

    def layered(self, levels: Levels) -> list[Piece]:
        return [Edges(*levels.copies(self.tails, self.heads), self.weight)] if len(self.weight) else []

    def fingerprint(self) -> int:
        if self.given is not None:
            return self.given.fingerprint()
        loops = 0 if self.loops is None else Edges(self.loops[0], *self.loops).fingerprint()
        bits = self.weight.view(np.int64)
        if on_host(bits):
            return loops + int(on_cpu.hash_edges(bits, self.tails, self.heads))
        pairs = uniforms(1, self.tails.astype(np.int64) << 32 | self.heads).view(np.int64)
        return loops + int(uniforms(2, pairs ^ bits).view(np.uint64).sum())

    def _scatter(self, x: Floats, out: Floats, into: Floats, *, subtract: bool) -> None:
        xp = namespace(x)
        for start in range(0, len(self.weight), scattered.MOST_TERMS):
            largest = xp.zeros(2 * x.size, np.int64)
            parts = xp.zeros(4 * x.size)
            edges = [column[start : start + scattered.MOST_TERMS] for column in (self.tails, self.heads, self.weight)]
            tasks = 2 * len(edges[0]) * x.shape[1]
            scattered.largest_terms(tasks, *edges, x, subtract, largest)
            scattered.add_terms(tasks, *edges, x, subtract, largest, parts)
            scattered.join_parts(2 * x.size, largest, parts, out.reshape(-1), into.reshape(-1))

    def add_products(self, x: Floats, out: Floats, into: Floats) -> None:
        if on_host(x):
            on_cpu.multiply_edges(self.weight, self.tails, self.heads, x, out, into)
        else:
            self._scatter(x, out, into, subtract=False)

    def add_differences(self, x: Floats, out: Floats, into: Floats) -> None:
        for blocks in zip(x, out, into, strict=True):
            if on_host(x):
                on_cpu.exchange_edges(self.weight, self.tails, self.heads, *blocks)
            else:
                self._scatter(*blocks, subtract=True)

    def scores(self, rule: Rule) -> Scores:
        return (self.weight * rule.resistances(self.tails, self.heads)).astype(np.float32)


Piece: TypeAlias = Tile | Edges

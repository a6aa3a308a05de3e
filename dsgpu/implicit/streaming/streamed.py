"""A source whose edges pass by in pieces. Parts are fixed and summed in order, so no result depends on the threads."""

import functools
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from dsgpu_kernels.launch import thread_count

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices, Mask
from ...core.blas import one_blas_thread
from ...core.blocks import in_eights
from ...core.call import meter, most_edges
from ...core.levels import Levels
from ...core.sampling import chances
from ...errors import InputError
from ..matrix_free import Drawn, MatrixFree, Rule, Survey
from . import pairs, tasks
from .tasks import Pieces, Sweep, Task

_THINNING = 0.8  # of the rate, each time that a sample outgrows its room
_BAND_EDGES = 8_000_000  # merged at a time, unless a memory limit allows fewer
_MOST_PARTS = 32  # enough to share among a workstation's cores
_EDGES_PER_VERTEX = 512  # in a part of tiles, so that its accumulators cost little beside them

Result = tuple[tuple[Array, ...], int]

_LISTED_EDGE_COST = 5  # entries of a tile that take as long: an edge of a list is read, and scattered to its ends


def tile_parts(n: int, directed: bool) -> int:
    return min(max((n if directed else n // 2) // _EDGES_PER_VERTEX, 2), _MOST_PARTS)


class Streamed(MatrixFree):
    may_change = True  # whether each sweep must be held against the first
    may_repeat = True  # whether an edge may be listed more than once
    _first: tuple[int, int] | None = None  # the first sweep's fingerprint, and its number of parts

    @abstractmethod
    def _parts(self) -> Iterable[Pieces]:
        """Each part is iterated by the thread that works on it."""

    def _run(self, sweep: Sweep) -> Iterator[Result]:
        parts = enumerate(self._parts())
        threads = thread_count()
        if self.device != "cpu":
            yield from (sweep.run(pieces, number) for number, pieces in parts)
            return
        running: deque[Future[Result]] = deque()
        with one_blas_thread(), ThreadPoolExecutor(threads, "dsgpu-sweep") as pool:
            for number, pieces in parts:
                running.append(pool.submit(sweep.run, pieces, number))
                if len(running) > threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def sweep(self, task: Task, *args: Any) -> Iterator[tuple[Array, ...]]:
        return self._checked(Sweep(task, args, 1.0 if task is tasks.survey else self.unit, self.may_change))

    def raw_sweep(self, task: Task, *args: Any) -> Iterator[tuple[Array, ...]]:
        """The task gets each part as it is, in the user's units."""
        return self._checked(Sweep(task, args, 1.0, False))

    def _checked(self, sweep: Sweep) -> Iterator[tuple[Array, ...]]:
        total = count = 0
        results = self._run(sweep)
        if self.costly_sweeps:
            results = meter().sweep(results, self._first[1] if self._first else self._part_count)
        for arrays, fingerprint in results:
            total = (total + fingerprint) % 2**64
            count = count + 1
            yield arrays
        self._first = self._first or (total, count)
        if total != self._first[0]:
            raise InputError(self._changed(count))

    @property
    def _part_count(self) -> int | None:
        return None

    def _changed(self, parts: int) -> str:
        return "the graph differs from one sweep to the next, so nothing can be certified: it must stay as it is"

    def summed(self, task: Task, *args: Any) -> list[Floats]:
        totals: list[Array] = []
        for arrays in self.sweep(task, *args):
            totals = [a + b for a, b in zip(totals, arrays, strict=True)] if totals else list(arrays)
        return totals or list(task((), 0, *args))

    @property
    def _ones(self) -> Floats:
        return self.xp.ones((self.n, 1))

    def _survey(self) -> Survey:
        *totals, lightest = tasks.survey((), 0, self._ones)
        for *sums, least in self.sweep(tasks.survey, self._ones):
            totals = [a + b for a, b in zip(totals, sums, strict=True)]
            lightest = self.xp.minimum(lightest, least)
        out, into, loops, count = totals
        return Survey(*self._each_way(out, into), loops, int(count[0]), float(lightest[0]))

    def merged(self, parts: list[tuple[Array, ...]]) -> Adjacency:
        src, dst, weight = (self.xp.concatenate(column) for column in zip(*parts, strict=True))
        parts.clear()
        return Adjacency.from_edges(src, dst, weight, self.n, self.directed)

    def whole_within(self, most: float) -> Adjacency | None:
        parts = [tasks.edges((), 0, self.anchor)]
        for part in self.sweep(tasks.edges, self.anchor):
            parts.append(part)
            if sum(len(part[0]) for part in parts) > 2 * most:  # so that merging repeats at least halves them
                merged = self.merged(parts)
                if merged.m > most:
                    return None
                parts.append((merged.src, merged.dst, merged.weight))
        merged = self.merged(parts)
        return merged if merged.m <= most else None

    @abstractmethod
    def to(self, device: str) -> "Streamed": ...

    def edge_by_edge(self) -> "Streamed":
        return self

    def has_whole_weights(self) -> bool:
        return not bool(self.summed(tasks.fractions, self.anchor)[0].any())

    def layered(self, levels: Levels) -> MatrixFree:
        return Derived(self, self.n * levels.depth, tasks.in_layers, levels)

    def scaled(self, by_row: Floats, by_column: Floats) -> MatrixFree:
        return Derived(self, self.n, tasks.with_factors, by_row, by_column)

    @property
    def product_cost(self) -> float:
        """Edges that may repeat come in lists, in any order. The others come in tiles or in rows."""
        return self.m * (_LISTED_EDGE_COST if self.may_repeat else 1)

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        return self._each_way(*self.summed(tasks.products, self.xp.ascontiguousarray(x)))

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        sums = self.summed(tasks.differences, in_eights(x))
        return self._each_way(*(self.xp.ascontiguousarray(total.swapaxes(0, 1)).reshape(x.shape) for total in sums))

    def split_degrees(self, out_shift: Floats, in_shift: Floats) -> tuple[Floats, Floats]:
        out, into = self.summed(tasks.split_degrees, out_shift, in_shift, self._ones)
        return out, into

    def boundary(self, label: Indices) -> Floats:
        return self.xp.concatenate(self._each_way(*self.summed(tasks.boundary, label, self._ones)))[:, 0]

    def group_totals(self, group: Indices, count: int) -> Floats:
        return self.summed(tasks.group_totals, group, count)[0]

    def _candidates(self, count: int) -> Iterator[tuple[Array, ...]]:
        """Where an edge may be listed in parts, they have to be summed first, for a band of the pairs at a time."""
        if not self.may_repeat:
            yield from self.sweep(pairs.heaviest, count, self.anchor)
            return
        bands = math.ceil(self.m / min(_BAND_EDGES, most_edges()))
        for band in range(bands):
            merged = self.merged(list(self.sweep(pairs.in_band, band, bands, self.anchor)))
            yield merged.src, merged.dst, merged.weight

    def heaviest(self, count: int) -> Adjacency:
        held = tasks.edges((), 0, self.anchor)
        for found in self._candidates(count):
            held = pairs.top(tuple(self.xp.concatenate(column) for column in zip(held, found, strict=True)), count)
        return self.merged([held])

    def weights_of(self, wanted: Adjacency) -> Floats:
        return self.summed(pairs.weigh, pairs.Pairs.of(wanted), wanted.m)[0]

    def without(self, left_out: Adjacency) -> MatrixFree:
        return Derived(self, self.n, pairs.without, pairs.Pairs.of(left_out))

    def edges_at(self, is_marked: Mask, most: float) -> Adjacency | None:
        """All the edges of the marked vertices, or None if they are more than `most`."""
        return Derived(self, self.n, pairs.touching, is_marked).whole_within(most)

    def draw(self, rule: Rule, rate: float, seed: int) -> Drawn:
        held = [tasks.draw((), 0, rule, rate, seed)]
        first_rate = rate

        def thinned(part: tuple[Array, ...]) -> tuple[Array, ...]:
            kept = self.xp.flatnonzero(part[-1] < rate)
            return tuple(column[kept] for column in part)

        for part in self.sweep(tasks.draw, rule, rate, seed):
            held.append(part if rate == first_rate else thinned(part))
            while sum(len(part[0]) for part in held) > most_edges():
                rate *= _THINNING
                held = list(map(thinned, held))

        def scaled_up(part: tuple[Array, ...]) -> Drawn:
            chance = chances(part[3], rate)
            return Drawn(part[0], part[1], part[2] / chance, chance == np.float64(1))

        return Drawn.joined([scaled_up(held.pop()) for _ in range(len(held))][::-1])


class Derived(Streamed):
    """Another's pieces, as `adapter` changes them on their way to each task."""

    def __init__(self, base: Streamed, n: int, adapter: Task, *settings: Any) -> None:
        super().__init__(n, base.directed, base.anchor)
        self.kind = base.kind
        self._base = base
        self._adapter = adapter
        self._settings = settings

    @property
    def unit(self) -> float:
        return 1.0

    @functools.cached_property
    def survey(self) -> Survey:
        return self._survey()

    def to(self, device: str) -> Streamed:
        raise InputError("a graph that is derived from another stays on its device")

    def _parts(self) -> Iterable[Pieces]:
        return self._base._parts()

    def sweep(self, task: Task, *args: Any) -> Iterator[tuple[Array, ...]]:
        return self._base.sweep(self._adapter, *self._settings, task, *args)

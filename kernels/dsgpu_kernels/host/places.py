"""The CPU's form of `places.block_sums`. It visits each block once, for both of its nodes, and can hold its entries."""

from typing import Any

import numpy as np

from ..launch import Array, Kernel, inline
from ..places import decay, law_of, separation
from ..points import LEAST_EXPONENT
from ..wide import add, add_scaled, exp_above, load, load_at, scale, store, store_at, subtract, zeros

_EIGHT = (0.0,) * 8


@inline
def _fill(
    table: Array, sites: Array, spans: Array, a: int, b: int, line: Array, task: int, entries: Array, at: int
) -> None:
    """A block by rows. That of a node with itself has only its upper triangle."""
    law = law_of(table)
    left, width = np.uint64(spans[b, 0]), np.uint64(spans[b, 1] - spans[b, 0])
    start = np.uint64(at)
    for row in range(spans[a, 0], spans[a, 1]):
        x, y, z = sites[0, row], sites[1, row], sites[2, row]
        for j in range(width):  # a loop of its own, so that it vectorises
            line[task, j] = separation(law, sites, x, y, z, left + j)
        if len(table) == 1:  # the Gaussian, eight at a time; `line` has room for that
            for place in range(task * line.shape[1], task * line.shape[1] + np.int64(width), len(_EIGHT)):
                store_at(line, place, exp_above(scale(-table[0, 3], load_at(line, place, _EIGHT)), LEAST_EXPONENT))
            for j in range(width):
                entries[start + j] = line[task, j]
        else:
            for j in range(width):
                entries[start + j] = decay(table, law, line[task, j])
        for j in range(np.uint64(row - spans[a, 0] + 1 if a == b else 0)):
            entries[start + j] = 0
        start += width


@Kernel
def fill_blocks(
    task: int, tasks: Array, pairs: Array, places: Array, table: Array, sites: Array, spans: Array, line: Array,
    entries: Array,
) -> None:  # fmt: skip
    for block in range(tasks[task], tasks[task + 1]):
        _fill(table, sites, spans, pairs[block, 0], pairs[block, 1], line, task, entries, places[block])


@inline
def _exchange_differences(
    entries: Array, at: int, spans: Array, a: int, b: int, mass: Array, x: Array, sums: Array, lanes: Any
) -> None:
    left, width = np.int64(spans[b, 0]), np.int64(spans[b, 1] - spans[b, 0])
    for row in range(spans[a, 0], spans[a, 1]):
        own, own_mass, total = load(x, row, lanes), mass[row], zeros(lanes)
        for j in range(width):
            f = np.float64(entries[np.uint64(at + j)])
            drop = subtract(load(x, left + j, lanes), own)
            total = add_scaled(total, f * mass[np.uint64(left + j)], drop)
            store(sums, left + j, add_scaled(load(sums, left + j, lanes), -f * own_mass, drop))
        store(sums, row, add(load(sums, row, lanes), total))
        at += int(width)


@inline
def _exchange_moments(
    entries: Array, at: int, spans: Array, a: int, b: int, mass: Array, centres: Array, moments: Array, moved: Array,
    spare: int, sums: Array, lanes: Any,
) -> None:  # fmt: skip
    """Two rows at a time. `moved` has room from `spare` on for the second node's moments about the first's centre."""
    left, width = np.int64(spans[b, 0]), np.int64(spans[b, 1] - spans[b, 0])
    step = subtract(load(centres, b, lanes), load(centres, a, lanes))
    for j in range(width):
        store(moved, spare + j, add_scaled(load(moments, left + j, lanes), mass[np.uint64(left + j)], step))
    for row in range(spans[a, 0], spans[a, 1], 2):
        has_two = row + 1 < spans[a, 1]
        below = at + width if has_two else at
        first = add_scaled(load(moments, row, lanes), -mass[row], step)
        second = add_scaled(load(moments, row + 1, lanes), -mass[row + 1], step) if has_two else zeros(lanes)
        of_first = of_second = zeros(lanes)
        for j in range(width):
            f, g = np.float64(entries[np.uint64(at + j)]), np.float64(entries[np.uint64(below + j)])
            other = load(moved, spare + j, lanes)
            of_first, of_second = add_scaled(of_first, f, other), add_scaled(of_second, g, other)
            store(sums, left + j, add_scaled(add_scaled(load(sums, left + j, lanes), f, first), g, second))
        store(sums, row, add(load(sums, row, lanes), of_first))
        if has_two:
            store(sums, row + 1, add(load(sums, row + 1, lanes), of_second))
        at += 2 * int(width)


@Kernel
def exchange_blocks(
    task: int, tasks: Array, pairs: Array, places: Array, table: Array, sites: Array, spans: Array, line: Array,
    entries: Array, moved: Array, is_direct: bool, mass: Array, centres: Array, values: Array, sums: Array, lanes: Any,
) -> None:  # fmt: skip
    """No two tasks of a launch may share a node. Without `places`, `entries` is room for one block of each task."""
    longest = line.shape[1]
    for block in range(tasks[task], tasks[task + 1]):
        a, b = pairs[block, 0], pairs[block, 1]
        at = places[block] if len(places) else task * longest * longest
        if len(places) == 0:
            _fill(table, sites, spans, a, b, line, task, entries, at)
        if is_direct:
            _exchange_differences(entries, at, spans, a, b, mass, values, sums, lanes)
        else:
            _exchange_moments(entries, at, spans, a, b, mass, centres, values, moved, task * longest, sums, lanes)

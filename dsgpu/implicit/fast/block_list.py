"""A list of dense blocks between the nodes of a tree, and the sums over them, on either device."""

from functools import cached_property

import numpy as np

from dsgpu_kernels.host.places import exchange_blocks, fill_blocks
from dsgpu_kernels.launch import Lanes
from dsgpu_kernels.places import block_sums

from ...core.arrays import Array, Floats, Indices
from ...core.backend import like, on_host
from ...core.blocks import empty_block
from ...core.segments import key_offsets, offsets, sort_keys

# A block belongs to the regions of its two nodes. Two pairs of regions with the same exclusive or share none, so
# threads can take them side by side, and the order of each sum does not depend on the threads.
_REGIONS = 64
_ENTRY_OPERATIONS = 40  # for four columns
_LANES = Lanes(8)  # about the rows of the smallest nodes


class BlockRows:
    """The sites of all rows, each row's node, and each node's range of rows."""

    def __init__(self, table: Floats, sites: Floats, owner: Indices, spans: Indices, region: Indices) -> None:
        self.table = table
        self.sites = sites
        self.owner = owner
        self.spans = spans
        self.region = region
        self.counts = (spans[:, 1] - spans[:, 0]).astype(np.int64)
        self._elsewhere: tuple[Array, ...] = ()

    @staticmethod
    def regions(first_points: Indices, n: int) -> Indices:
        return (first_points.astype(np.int64) * _REGIONS // n).astype(np.int32)

    def beside(self, model: Array) -> tuple[Array, ...]:
        """The table, sites, owners and spans, on the device of `model`."""
        arrays = self.table, self.sites, self.owner, self.spans
        if not on_host(model) and not self._elsewhere:
            self._elsewhere = tuple(like(np.ascontiguousarray(array), model) for array in arrays)
        return arrays if on_host(model) else self._elsewhere


class BlockList:
    def __init__(self, rows: BlockRows, pairs: Indices, *, holds_entries: bool = False) -> None:
        """With `holds_entries`, the CPU keeps them in float32. A GPU always computes them afresh."""
        self._rows = rows
        self._holds_entries = holds_entries
        first, second = rows.region[pairs].T
        keys = ((first ^ second) * _REGIONS + np.minimum(first, second)).astype(np.int64)
        keys, order = sort_keys(keys * len(rows.spans) + pairs[:, 0], _REGIONS**2 * len(rows.spans))
        self.pairs = pairs[order]
        self._tasks = key_offsets(keys // len(rows.spans), _REGIONS**2)
        self._longest = -(-int(rows.counts[self.pairs].max(initial=0)) // 8) * 8  # in whole vector registers
        self.entries = int(rows.counts[self.pairs].prod(axis=1).sum())
        self._partners: tuple[Array, ...] = ()

    def take(self, blocks: Array) -> "BlockList":
        return BlockList(self._rows, self.pairs[blocks], holds_entries=self._holds_entries)

    def _rounds(self) -> list[Indices]:
        rounds = (self._tasks[start : start + _REGIONS + 1] for start in range(0, _REGIONS**2, _REGIONS))
        return [tasks for tasks in rounds if tasks[-1] > tasks[0]]

    @cached_property
    def _held(self) -> tuple[Indices, Array]:
        rows = self._rows
        places = offsets(rows.counts[self.pairs].prod(axis=1))
        entries = np.empty(self.entries, np.float32)
        line = np.zeros((_REGIONS, self._longest))
        for tasks in self._rounds():
            fill_blocks(_REGIONS, tasks, self.pairs, places, rows.table, rows.sites, rows.spans, line, entries)
        return places, entries

    def add_sums(self, is_direct: bool, mass: Floats, centres: Floats, values: Floats, sums: Floats) -> None:
        """See `block_sums`. The blocks have 4 or 8 columns."""
        if len(self.pairs) == 0:
            return
        if not on_host(sums):
            self.gather(is_direct, mass, centres, values, sums)
            return
        rows = self._rows
        longest = self._longest
        places, entries = self._held if self._holds_entries else (self._tasks[:0], np.empty(_REGIONS * longest**2))
        line = np.zeros((_REGIONS, longest))
        moved = empty_block(sums, _REGIONS * longest, sums.shape[1])
        layout = self.pairs, places, rows.table, rows.sites, rows.spans, line, entries, moved
        for tasks in self._rounds():
            exchange_blocks(_REGIONS, tasks, *layout, is_direct, mass, centres, values, sums, (0.0,) * sums.shape[1])

    def gather(self, is_direct: bool, mass: Floats, centres: Floats, values: Floats, sums: Floats) -> None:
        """`add_sums` by the kernel that both devices can run."""
        if not self._partners or on_host(self._partners[0]) != on_host(sums):
            a, b = self.pairs.T
            nodes, order = sort_keys(np.concatenate([a, b[a != b]]), len(self._rows.spans))
            partners = np.concatenate([b, a[a != b]])[order]
            self._partners = like(key_offsets(nodes, len(self._rows.spans)), sums), like(partners, sums)
        layout = *self._rows.beside(sums), *self._partners
        operations = 2 * _ENTRY_OPERATIONS * self.entries * sums.shape[1] / 4
        block_sums(len(sums), _LANES, *layout, is_direct, mass, centres, values, sums, operations=operations)

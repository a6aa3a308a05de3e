"""A CSR matrix on either device. Every sum has a fixed order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from dsgpu_kernels import rows as kernels
from dsgpu_kernels.host.products import gather
from dsgpu_kernels.host.transpose import count_keys, transpose_band
from dsgpu_kernels.launch import Lanes, RowKernel, thread_count

from .arrays import Floats, Indices, Mask
from .backend import namespace, on_host, to_device, to_host
from .blocks import as_block, empty_block, fills_registers
from .indexing import marked, picked, ranks
from .segments import (
    key_offsets,
    offsets,
    owners,
    run_offsets,
    segment_lanes,
    segment_sums,
    sort_keys,
    sum_by,
)
from .sorting import THREADED_FROM, is_sorted, sorted_rows

_BAND_ENTRIES = 64  # entries of a row in one band of a transposition: enough to pay for finding them


def row_factors(keep: Floats | float, diagonal: Floats | float, gain: Floats) -> Floats:
    """The `factors` of `Csr.apply`. The first two may be plain numbers."""
    factors = namespace(gain).empty((len(gain), 3))
    factors[:, 0], factors[:, 1], factors[:, 2] = keep, diagonal, gain
    return factors


@dataclass(frozen=True, eq=False)
class Csr:
    """int64 `indptr`, int32 `indices`, float64 `data`. A block of vectors has shape (length, columns)."""

    indptr: Indices
    indices: Indices
    data: Floats
    width: int

    @staticmethod
    def from_entries(row: Indices, column: Indices, data: Floats, height: int, width: int) -> Csr:
        """Sort the entries and add up the repeated ones. The result may share `data`."""
        xp = namespace(data)
        shift = max(width - 1, 0).bit_length()
        is_table = height << shift <= len(row)  # a table of all the sums is smaller than the input
        if on_host(data) and len(row) >= THREADED_FROM and not is_table and not is_sorted(row, column):
            return Csr(*sorted_rows(row, column, data, height, width), width)
        keys = row.astype(np.int64)
        keys <<= shift
        keys |= column
        if not bool((keys[1:] > keys[:-1]).all()):
            if is_table:
                table = sum_by(keys, data, height << shift)
                keys = xp.flatnonzero(table)
                data = table[keys]
            else:
                keys, order = sort_keys(keys, height << shift, overwrite=True)
                data = data[order]
                del order
                if bool((keys[1:] == keys[:-1]).any()):
                    runs = run_offsets(keys)
                    keys, data = keys[runs[:-1]], segment_sums(runs, data)
        indptr = xp.searchsorted(keys, xp.arange(height + 1) << shift)
        keys &= (1 << shift) - 1
        return Csr(indptr, keys.astype(np.int32), data, width)

    @staticmethod
    def grouping(label: Indices, count: int) -> Csr:
        """The 0/1 matrix whose row k lists the positions labelled k."""
        ordered, order = sort_keys(label, count)
        return Csr(key_offsets(ordered, count), order.astype(np.int32), namespace(label).ones(len(label)), len(label))

    @staticmethod
    def diagonal(values: Floats) -> Csr:
        xp, n = namespace(values), len(values)
        return Csr(xp.arange(n + 1), xp.arange(n, dtype=np.int32), values, n)

    @staticmethod
    def from_dense(matrix: Floats) -> Csr:
        row, column = namespace(matrix).nonzero(matrix)
        return Csr.from_entries(row, column, matrix[row, column].astype(np.float64), *matrix.shape)

    @property
    def height(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.indices)

    @property
    def xp(self) -> Any:
        return namespace(self.data)

    @cached_property
    def lanes(self) -> Lanes:
        return segment_lanes(self.indptr, self.nnz, 2 * self.width)  # a row may list a column once each way

    @property
    def lengths(self) -> Indices:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def row_ids(self) -> Indices:
        return owners(self.indptr, self.nnz)

    def to(self, device: str) -> Csr:
        indptr, indices, data = (to_device(array, device) for array in (self.indptr, self.indices, self.data))
        return Csr(indptr, indices, data, self.width)

    def to_scipy(self) -> scipy.sparse.csr_array:
        """A host matrix that may share memory with this one."""
        indptr = to_host(self.indptr).astype(np.int32 if self.nnz < 2**31 else np.int64)
        return scipy.sparse.csr_array((to_host(self.data), to_host(self.indices), indptr), (self.height, self.width))

    def with_data(self, data: Floats) -> Csr:
        other = Csr(self.indptr, self.indices, data, self.width)
        if not on_host(data):
            other.__dict__["lanes"] = self.lanes  # finding the hubs makes the host wait
        return other

    def _with_ends(self, by_row: Floats, by_column: Floats, multiply: bool) -> Csr:
        data = self.xp.empty(self.nnz)
        self.launch(kernels.apply_ends, self.data, by_row, by_column, multiply, data)
        return self.with_data(data)

    def scaled(self, by_row: Floats | None = None, by_column: Floats | None = None) -> Csr:
        by_row = self.xp.ones(self.height) if by_row is None else by_row
        return self._with_ends(by_row, self.xp.ones(self.width) if by_column is None else by_column, True)

    def shifted(self, by_row: Floats, by_column: Floats) -> Csr:
        return self._with_ends(by_row, by_column, False)

    def take(self, positions: Indices, data: Floats | None = None) -> Csr:
        """The entries at increasing positions, with new values if given."""
        data = picked(self.data, positions) if data is None else data
        return Csr(ranks(positions, self.indptr), picked(self.indices, positions), data, self.width)

    def launch(self, kernel: RowKernel, *args: Any) -> None:
        kernel(self.height, self.lanes, self.indptr, self.indices, *args)

    def row_sums(self) -> Floats:
        return segment_sums(self.indptr, self.data, self.lanes)

    def running_sums(self) -> Floats:
        """Along each row."""
        out = self.xp.empty(self.nnz)
        kernels.sum_along_rows(self.height, self.indptr, self.data, out)
        return out

    def column_sums(self) -> Floats:
        if on_host(self.data):
            return self.to_scipy().T @ np.ones(self.height)
        return self.transposed().row_sums()

    def split_sums(self, shift: Floats, *, by_column: bool) -> Floats:
        """Row or column sums in two parts, of shape (2, count): the `leading_bits`, summed exactly, and the rest."""
        nothing = self.xp.zeros(self.height if by_column else self.width)
        up, down = ((nothing, side) if by_column else (side, nothing) for side in (shift, -shift))
        part, total = self.shifted(*up).shifted(*down), Csr.column_sums if by_column else Csr.row_sums
        leading = total(part)
        self.xp.subtract(self.data, part.data, out=part.data)
        return self.xp.stack([leading, total(part)])

    def apply(
        self, x: Floats, *, own: Floats | None = None, base: Floats | None = None, factors: Floats | None = None,
        gain: float = 1.0, out: Floats | None = None,
    ) -> Floats:  # fmt: skip
        """The product with a block, fused with what `kernels.products` can add to it."""
        out = empty_block(x, self.height, x.shape[1]) if out is None else out
        own, base, factors = (x[:0] if block is None else block for block in (own, base, factors))
        if fills_registers(x):
            gather(
                self.height, self.indptr, self.indices, self.data, x, own, base, factors, gain, (0.0,) * x.shape[1], out
            )
        else:
            for start in range(0, x.shape[1], 4):
                self.launch(kernels.products, self.data, x, own, base, factors, gain, start, out)
        return out

    def multiply(self, x: Floats) -> Floats:
        """For a vector or a block."""
        return self.apply(as_block(x)).reshape(self.height, *x.shape[1:])

    def differences(self, x: Floats) -> Floats:
        """The sum of w (x[row] - x[column]) over each row: a Laplacian product, for a vector or a block."""
        block = as_block(x)
        return self.apply(block, own=block, gain=-1.0).reshape(x.shape)

    def crossing(self, row_label: Indices, column_label: Indices) -> Mask:
        """Mark the entries whose two int32 labels differ."""
        out = self.xp.empty(self.nnz, bool)
        self.launch(kernels.mark_crossing, row_label, column_label, out)
        return out

    def _around_diagonal(self) -> Indices:
        bounds = self.xp.empty((2, self.height), np.int64)
        kernels.find_diagonal(self.height, self.indptr, self.indices, bounds)
        return bounds

    def diagonal_positions(self) -> Indices:
        bounds = self._around_diagonal()
        return bounds[0][bounds[1] > bounds[0]]

    def triangle(self, *, upper: bool) -> Csr:
        """The diagonal, and what lies above or else below it. Needs sorted rows."""
        before, after = self._around_diagonal()
        return self._runs(before, self.indptr[1:]) if upper else self._runs(self.indptr[:-1], after)

    def off_diagonal(self) -> Csr:
        """Needs sorted rows."""
        before, after = self._around_diagonal()
        return self._runs(self.indptr[:-1], before, after, self.indptr[1:])

    def _runs(self, *bounds: Indices) -> Csr:
        """Of each row, the entries from its first bound to its second, from its third to its fourth, and so on."""
        xp = self.xp
        cuts = xp.concatenate([xp.stack(bounds, axis=1).ravel(), self.indptr[-1:]])
        pieces = Csr(cuts, self.indices, self.data, self.width)
        places = offsets(pieces.lengths[::2])
        start = xp.full(pieces.height, -1, np.int64)
        start[::2] = places[:-1]
        total = int(places[-1])
        indices = xp.empty(total, np.int32)
        data = xp.empty(total)
        pieces.launch(kernels.copy_rows, self.data, start, indices, data)
        return Csr(places[:: len(bounds) // 2].copy(), indices, data, self.width)

    def transposed(self) -> Csr:
        """Needs sorted rows, and gives sorted rows."""
        if not on_host(self.data):
            return self._transposed_by_sorting()
        counts = np.zeros(self.width, np.int64)
        count_keys(self.indices, counts)
        indptr = offsets(counts)
        threads = thread_count()
        bands = threads * max(self.nnz // (_BAND_ENTRIES * threads * max(self.height, 1)), 1)
        edges = np.searchsorted(indptr, np.arange(bands + 1) * self.nnz // bands)
        indices, data = np.empty(self.nnz, np.int32), np.empty_like(self.data)
        given, moved = (array.view(f"i{array.itemsize}") for array in (self.data, data))  # one kernel for any type
        transpose_band(bands, edges, self.indptr, self.indices, given, indptr[:-1].copy(), indices, moved)
        return Csr(indptr, indices, data, self.height)

    def _transposed_by_sorting(self) -> Csr:
        """Each array is let go as soon as it can be: this is the peak of a GPU's memory."""
        ordered, order = sort_keys(self.indices, self.width)
        indptr = key_offsets(ordered, self.width)
        del ordered
        indices = owners(self.indptr, self.nnz)[order]
        return Csr(indptr, indices, self.data[order], self.height)

    def transposed_positions(self) -> tuple[Csr, Indices]:
        """The transpose, and each of its entries' position in this matrix."""
        numbered = self.with_data(self.xp.arange(self.nnz)).transposed()
        positions = numbered.data.view(np.int64)
        return numbered.with_data(picked(self.data, positions)), positions

    def followed_by(self, other: Csr) -> Csr:
        """Each row, then the same row of `other`. Nothing is sorted or merged."""
        xp = self.xp
        indptr = self.indptr + other.indptr
        total = self.nnz + other.nnz
        indices, data = xp.empty(total, np.int32), xp.empty(total)
        for part, start in ((self, indptr[:-1]), (other, indptr[:-1] + self.lengths)):
            part.launch(kernels.copy_rows, part.data, start, indices, data)
        return Csr(indptr, indices, data, self.width)

    def relabelled(self, label: Indices, count: int) -> Csr:
        """Merge the rows and columns that share an int32 label, and drop the diagonal."""
        if count * count <= self.nnz:  # a table of all the sums is smaller than the matrix
            ends = label.astype(np.float64)
            cells = self.with_data(self.xp.zeros(self.nnz)).shifted(ends * count, ends).data.astype(np.int64)
            table = sum_by(cells, self.data, count * count)
            table[:: count + 1] = 0
            return Csr.from_dense(table.reshape(count, count))
        between = self.take(marked(self.crossing(label, label)))
        row, column = picked(label, between.row_ids), picked(label, between.indices)
        return Csr.from_entries(row, column, between.data, count, count)


def bipartite(forward: Csr, backward: Csr) -> Csr:
    """The block matrix [[0, forward], [backward, 0]]."""
    xp, n = forward.xp, forward.height
    return Csr(
        xp.concatenate([forward.indptr[:-1], backward.indptr + forward.nnz]),
        xp.concatenate([forward.indices + np.int32(n), backward.indices]),
        xp.concatenate([forward.data, backward.data]),
        2 * n,
    )

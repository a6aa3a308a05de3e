"""The host's Laplacian products, which read each edge once and write to both of its ends.

The rows are split into bands, each with an accumulator of its own. The bands are fixed, so no sum depends on the number
of threads. For many products on a large graph, the columns are split into panels too, and the entries are copied into
that order: a panel's vertices then stay in the cache while its edges pass.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsgpu_kernels.host.products import exchange, find_columns, join_bands
from dsgpu_kernels.rows import copy_rows

from .arrays import Array, Floats, Indices
from .blocks import aligned, empty_block
from .rows import Csr
from .segments import offsets

_BAND_DEGREE = 64  # edges a vertex in one band, so that its accumulator costs little beside them
_MOST_BANDS = 32
_ROW_COST = 8  # entries, that starting and ending a row is worth
_PANEL = 1 << 18  # vertices, or 8 MB: a thread's share of the last cache, and what its table of pages reaches
_RUN_LENGTH = 1.5  # entries, that a row should have in a panel on average
_NARROW_PANEL = 1 << 10  # vertices, or 32 KB: the first cache
_NARROW_RUN_LENGTH = 40  # missing that cache costs little, so only runs this long pay for their ends


def _panel_count(n: int, m: int) -> int:
    narrow = -(-n // _NARROW_PANEL)
    if m >= _NARROW_RUN_LENGTH * n * narrow:
        return narrow
    return min(-(-n // _PANEL), int(m / (_RUN_LENGTH * n)))


class ColumnPanels(NamedTuple):
    starts: Indices  # each band's first row, and then the number of rows
    indptr: Indices  # for each row of each panel in turn
    indices: Indices
    weight: Array  # the products are in its precision
    directed: bool

    @staticmethod
    def of(rows: Csr, directed: bool) -> ColumnPanels:
        """In one panel, with nothing copied."""
        n = rows.height
        count = 1 << min(max(rows.nnz // (_BAND_DEGREE * n), 2), _MOST_BANDS).bit_length() - 1
        cost = rows.indptr + _ROW_COST * np.arange(n + 1)
        starts = np.r_[np.searchsorted(cost, np.arange(count) * cost[-1] // count), n]
        return ColumnPanels(starts, rows.indptr, rows.indices, rows.data, directed)

    def in_float32(self) -> ColumnPanels:
        """A copy with float32 weights, and as many panels as pay."""
        n = len(self.indptr) - 1
        m = len(self.indices)
        panels = _panel_count(n, m)
        if panels < 2:
            return self._replace(weight=self.weight.astype(np.float32))
        cuts = np.full(n * panels + 1, m)
        find_columns(n, self.indptr, self.indices, np.arange(panels) * n // panels, cuts[:-1].reshape(n, panels))
        runs = Csr(cuts, self.indices, self.weight, n)  # row by row, where `indptr` goes panel by panel
        indptr = offsets(runs.lengths.reshape(n, panels).T.ravel())
        indices = np.empty(m, np.int32)
        weight = np.empty(m, np.float32)
        runs.launch(copy_rows, self.weight, indptr[:-1].reshape(panels, n).T.ravel(), indices, weight)
        return self._replace(indptr=indptr, indices=indices, weight=weight)

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        """As `Adjacency.laplacian_products`, for a block of 4 or 8 columns."""
        count = len(self.starts) - 1
        n, width = x.shape
        precision = self.weight.dtype
        lanes = (precision.type(0),) * width
        own = aligned((n, width), precision)
        pairs = aligned((count, 2 * n, width), precision)
        exchange(count, self.starts, self.indptr, self.indices, self.weight, x, lanes, own, pairs)
        into = empty_block(x, n, width)
        out = empty_block(x, n, width) if self.directed else into
        join_bands(n, pairs, own, self.directed, lanes, out, into)
        return out, into

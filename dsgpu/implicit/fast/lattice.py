"""The Gaussian kernel within islands, as a product of two sparse factors through a lattice for each.

With lengths in widths, w = exp(-|x - y|^2). On a cubic lattice of spacing h, let phi(x, z) = c exp(-2 |x - z|^2), where
c^2 = (2 h / sqrt(pi))^d. By Poisson summation, the sum of phi(x, z) phi(y, z) over all nodes is w within a relative
error of about 2 d exp(-pi^2 / 4 h^2), for every pair. Keeping only the nodes within R on each axis loses at most
3 d exp(-2 R^2) of any weight.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsgpu_kernels import lattice as kernels
from dsgpu_kernels.host.lattice import BATCH, SPARE, gather_range, spread_slab
from dsgpu_kernels.launch import lanes_for, thread_count

from ...core.arrays import Array, Floats, Indices
from ...core.backend import like, namespace, on_host
from ...core.blocks import aligned, empty_block
from ...core.segments import key_offsets, offsets, run_offsets, sort_keys

_ALIASES = 2.01  # the two nearest terms of the Poisson sum on an axis, and all the others
_ENTRY_OPERATIONS = 40  # for one node of a window, on a GPU
_TASKS_PER_THREAD = 2  # few, since a window that reaches two slabs is set up twice


class Mesh(NamedTuple):
    dimensions: int
    spacing: float
    width: int  # of a window, in nodes

    @staticmethod
    def of(dimensions: int, error: float, reach: float) -> "Mesh":
        """With this relative error, and windows that reach at least so far."""
        spacing = math.pi / 2 / math.sqrt(math.log(_ALIASES / math.expm1(math.log1p(error) / dimensions)))
        return Mesh(dimensions, spacing, math.ceil(2 * reach / spacing))

    @staticmethod
    def reach_for(dimensions: int, loss: float) -> float:
        return math.sqrt(math.log(3 * dimensions / loss) / 2)

    @property
    def error(self) -> float:
        return math.expm1(self.dimensions * math.log1p(_ALIASES * math.exp(-((math.pi / 2 / self.spacing) ** 2))))

    @property
    def loss(self) -> float:
        return 3 * self.dimensions * math.exp(-2 * (self.width * self.spacing / 2) ** 2)

    @property
    def axes(self) -> list[int]:
        """Those that are used. Lines run along the last, and threads share the first."""
        return [[2], [0, 2], [0, 1, 2]][self.dimensions - 1]

    def shapes(self, extents: Floats) -> Floats:
        """The nodes on each of the three axes, for islands with these sides."""
        shapes = np.ones((len(extents), 3))
        shapes[:, self.axes] = np.floor(extents / self.spacing + 0.5) + self.width
        shapes[:, 2] += SPARE
        return shapes


class _Windows(NamedTuple):
    """As the kernels take them."""

    lattices: Indices
    layouts: Indices
    widths: Indices
    corners: Indices
    gaps: Floats
    members: Indices


class Lattice:
    def __init__(self, mesh: Mesh, positions: Floats, island: Indices, extents: Floats) -> None:
        """For the first points of a cloud. `positions` are in widths, from the lowest corner of each one's island."""
        self.mesh = mesh
        shapes = mesh.shapes(extents).astype(np.int64)
        self._bounds = offsets(shapes.prod(axis=1))
        self.size = int(self._bounds[-1])
        layouts = np.column_stack([self._bounds[:-1], shapes[:, 1] * shapes[:, 2], shapes[:, 2]])
        steps = np.floor(positions / mesh.spacing + 0.5)
        strides = np.column_stack([layouts[:, 1:], np.ones(len(layouts), np.int64)])[:, mesh.axes]
        corners = layouts[island, 0] + (steps.astype(np.int64) * strides[island]).sum(axis=1)
        corners, members = sort_keys(corners, self.size)
        gaps = np.zeros((len(members), 3))
        gaps[:, mesh.axes] = (positions - steps * mesh.spacing)[members] + (mesh.width - 1) * mesh.spacing / 2
        widths = np.ones(3, np.int64)
        widths[mesh.axes] = mesh.width
        lattices = island[members].astype(np.int32)
        self._windows = _Windows(lattices, layouts, widths, corners.astype(np.int64), gaps, members.astype(np.int32))
        self._scale = (2 * mesh.spacing / math.sqrt(math.pi)) ** mesh.dimensions
        self._bell = np.exp(-2 * ((np.arange(mesh.width) - (mesh.width - 1) / 2) * mesh.spacing) ** 2)
        self._elsewhere: tuple[Array, ...] = ()

    @cached_property
    def _self_weights(self) -> Floats:
        windows = self._windows
        weights = np.empty(len(windows.members))
        kernels.own_sums(len(weights), windows.gaps, windows.widths, self.mesh.spacing, weights)
        return weights

    @cached_property
    def _row_sums(self) -> Floats:
        """With each point's weight to itself, so that a constant has no differences."""
        windows = self._windows
        ones = np.ones((len(windows.members), 1))
        sums = np.empty_like(ones)
        self._on_threads(ones, np.zeros((len(windows.layouts), 1)), 0 * ones[:, 0], 1.0, sums)
        return sums[windows.members, 0]

    def degrees(self) -> Floats:
        degrees = np.empty(len(self._row_sums))
        degrees[self._windows.members] = self._scale * (self._row_sums - self._self_weights)
        return degrees

    @cached_property
    def _batches(self) -> Indices:
        """Where each starts, and the last one's end."""
        corners = self._windows.corners
        runs = run_offsets(corners)
        place_in_run = np.arange(len(corners)) - np.repeat(runs[:-1], np.diff(runs))
        return np.append(np.flatnonzero(place_in_run % BATCH == 0), len(corners))

    def _slabs(self, marks: Indices) -> Indices:
        """For each: its first node and its end, and the same for its batches. They part near the marked batches."""
        lattices, layouts, widths, corners, _, _ = self._windows
        points = self._batches[marks]
        first, plane = layouts[lattices[points], :2].T
        cuts = first + ((corners[points] - first) // plane + widths[0] // 2) * plane
        reaching = np.maximum(cuts - (widths[0] - 1) * plane, first)
        nodes = np.r_[0, cuts], np.r_[cuts, self.size]
        spans = (np.searchsorted(corners, limits) for limits in (np.r_[0, reaching], nodes[1]))
        return np.column_stack([*nodes, *(np.searchsorted(self._batches, points) for points in spans)])

    def _on_threads(self, x: Floats, centres: Floats, own: Floats, scale: float, out: Floats) -> None:
        lattices, layouts, widths, corners, gaps, members = self._windows
        tasks = 1 if thread_count() == 1 else _TASKS_PER_THREAD * thread_count()
        ranges = np.arange(tasks + 1) * (len(self._batches) - 1) // tasks
        line = self.mesh.width * x.shape[1]
        factors = aligned((tasks, 3, self.mesh.width + SPARE, BATCH), x.dtype)
        lines = aligned((tasks, BATCH, line + -line % SPARE), x.dtype)
        lines.fill(0)
        nodes = empty_block(x, self.size, x.shape[1])
        nodes.fill(0)
        windows = self._batches, lattices, layouts, widths, self.mesh.spacing, self._bell, corners, gaps, members
        shared = *windows, centres, x, factors, lines, nodes
        lanes = (0.0,) * SPARE
        spread_slab(tasks, self._slabs(ranges[1:-1]), *shared, lanes)
        gather_range(tasks, ranges, *shared, own, scale, aligned((tasks, BATCH, SPARE), x.dtype), out, lanes)

    def _beside(self, x: Floats) -> tuple[Array, ...]:
        if not self._elsewhere or on_host(self._elsewhere[0]) != on_host(x):
            starts = key_offsets(self._windows.corners, self.size).astype(np.int32)
            of_node = np.repeat(np.arange(len(self._bounds) - 1, dtype=np.int32), np.diff(self._bounds))
            arrays = self._self_weights, self._row_sums, starts, of_node, *self._windows
            self._elsewhere = tuple(like(array, x) for array in arrays)
        return self._elsewhere

    def by_shared_kernels(self, x: Floats, centres: Floats, out: Floats, *, subtract: bool) -> None:
        """`put_sums` as both devices can run it, for four columns."""
        self_weights, row_sums, starts, of_node, lattices, layouts, widths, corners, gaps, members = self._beside(x)
        nodes = namespace(x).empty((self.size, 4))
        shared = layouts, widths, self.mesh.spacing, corners, gaps, members, centres, x, nodes
        lanes = lanes_for(len(members) * self.mesh.width / self.size, per_lane=1)
        operations = _ENTRY_OPERATIONS * len(members) * self.mesh.width**self.mesh.dimensions
        kernels.spread(self.size, lanes, starts, of_node, *shared, operations=operations)
        own, scale = (row_sums, -self._scale) if subtract else (self_weights, self._scale)
        kernels.gather(4 * len(members), lattices, *shared, own, scale, out, operations=operations)

    def put_sums(self, x: Floats, centres: Floats, out: Floats, *, subtract: bool) -> None:
        """Write its points' rows of `Summation.sums`, for up to four columns; on a GPU, for exactly four.

        For differences, `centres` has a value of x in each island, so that a constant cancels before it is multiplied.
        Otherwise it is 0.
        """
        if not on_host(x):
            self.by_shared_kernels(x, centres, out, subtract=subtract)
        elif subtract:
            self._on_threads(x, centres, self._row_sums, -self._scale, out)
        else:
            self._on_threads(x, centres, self._self_weights, self._scale, out)

"""A cloud of points as the kernels take it, and the work on one part of its graph."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dsgpu_kernels.host.gaussian import (
    GROUP_BYTES,
    STRIP,
    CloudLayout,
    add_products,
    add_single_differences,
    fill_tile,
)
from dsgpu_kernels.points import LEAST_EXPONENT, LEAST_SINGLE_EXPONENT, SIDE, tile_weights

from ...core.arrays import Array, Floats, Indices, Mask
from ...core.backend import device_of, like, namespace, on_host, to_device, to_host
from ...core.blocks import aligned, empty_block
from ..streaming.pieces import Tile
from .tiled import tiled_sums

# Blocks in a tile: it stays in the CPU's second cache, or is worth a GPU's launches.
_HOST_BLOCKS = 2
_GPU_BLOCKS = 64
_ROUNDINGS = 9  # of an exponent, beside one for each axis


def _in_blocks_of_a_tree(points: Floats) -> Indices:
    """The order of a k-d tree whose splits fall between blocks, so that each block is one of its boxes."""
    order = np.arange(len(points), dtype=np.int32)
    ranges = [(0, len(points))]
    while ranges:
        start, stop = ranges.pop()
        if stop - start > SIDE:
            own = points[order[start:stop]]
            half = -(-(stop - start) // (2 * SIDE)) * SIDE
            order[start:stop] = order[start:stop][np.argpartition(own[:, np.ptp(own / 2, axis=0).argmax()], half - 1)]
            ranges += [(start, start + half), (start + half, stop)]
    return order


def _block_exponents(points: Floats, scale: Floats, squared: bool) -> Array:
    """For each pair of blocks, a lower bound on -log of their weights. It has an entry for every 65,536 pairs."""
    starts = np.arange(0, len(points), SIDE)
    low = np.minimum.reduceat(points, starts)
    high = np.maximum.reduceat(points, starts)
    least = np.minimum.reduceat(scale, starts)
    exponents = np.empty((len(starts), len(starts)), np.int16)
    for block in range(len(starts)):
        gaps = np.maximum(low[block] - high, low - high[block]).clip(0, None)
        row = (gaps * gaps if squared else gaps).sum(axis=1) * (least[block] * least)
        exponents[block] = np.fmin(row, -LEAST_EXPONENT)
    return exponents


class Cloud:
    """The points in an order in which each block lies close together, on one device."""

    def __init__(self, order: Indices, points: Floats, scale: Floats, squared: bool, exponents: Array) -> None:
        self.order = order
        self.points = points
        self.scale = scale
        self.squared = squared
        self.exponents = exponents  # on the host
        self.near: Mask = exponents < -LEAST_EXPONENT  # the pairs of blocks that may have an edge

    @staticmethod
    def of(points: Floats, scale: Floats, squared: bool) -> "Cloud":
        """From host arrays."""
        order = _in_blocks_of_a_tree(points)
        points, scale = points[order], scale[order]
        with np.errstate(over="ignore", invalid="ignore"):
            return Cloud(order, points, scale, squared, _block_exponents(points, scale, squared))

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        """Without what is cached. What Dask unpacks may be read-only, for which kernels would be compiled again."""
        return _unpacked, (self.order, self.points, self.scale, self.squared, self.exponents)

    def to(self, device: str) -> "Cloud":
        return self if device == device_of(self.points) else self._elsewhere

    @cached_property
    def _elsewhere(self) -> "Cloud":
        device = "cuda" if on_host(self.points) else "cpu"
        order, points, scale = (to_device(array, device) for array in (self.order, self.points, self.scale))
        return Cloud(order, points, scale, self.squared, self.exponents)

    @property
    def padded_size(self) -> int:
        return len(self.order) + -len(self.order) % STRIP

    @cached_property
    def by_axis(self) -> tuple[Floats, Floats]:
        """The points by column, and their scales."""
        return namespace(self.points).ascontiguousarray(self.points.T), self.scale

    @cached_property
    def singles_by_axis(self) -> tuple[Floats, Floats]:
        points, scale = self.singles
        return namespace(points).ascontiguousarray(points.T), scale

    @cached_property
    def _centred(self) -> Floats:
        """Around 0 and at a scale of about 1, where float32 loses least."""
        centre = like(np.median(to_host(self.points), axis=0), self.points)
        return (self.points - centre) * float(self.scale.max()) ** (1 if self.squared else 2)

    @cached_property
    def singles(self) -> tuple[Floats, Floats]:
        """The points and their scales, in float32."""
        return self._centred.astype(np.float32), (self.scale / self.scale.max()).astype(np.float32)

    @cached_property
    def single_roundings(self) -> float:
        """At worst, how many roundings of float32 a weight is off by: those of its exponent's sum and coordinates."""
        exponent = -LEAST_SINGLE_EXPONENT
        scale = self.scale / self.scale.max()
        with np.errstate(all="ignore"):
            if self.squared:
                farthest = float(namespace(scale).linalg.norm(self._centred, axis=1).max())
                of_coordinates = 4 * math.sqrt(exponent) * farthest
            else:
                of_coordinates = 2 * float(abs(self._centred).sum(axis=1).max())
        return of_coordinates + (self.points.shape[1] + _ROUNDINGS) * exponent

    def _laid_out(self, points: Floats, scale: Floats, least: float) -> CloudLayout:
        n, depth = points.shape
        padding = (0, self.padded_size - n)
        points = np.pad(points, (padding, (0, 0)))
        lanes = (points.dtype.type(0),) * (GROUP_BYTES // points.itemsize)
        columns = aligned((len(points) // len(lanes), depth, len(lanes)), points.dtype)
        columns[:] = points.reshape(-1, len(lanes), depth).swapaxes(1, 2)
        half = lanes[: len(lanes) // 2]
        return CloudLayout(
            points, columns, np.pad(scale, padding), lanes, half, self.squared, n, points.dtype.type(least)
        )

    @cached_property
    def layout(self) -> CloudLayout:
        return self._laid_out(self.points, self.scale, LEAST_EXPONENT)

    @cached_property
    def single_layout(self) -> CloudLayout:
        return self._laid_out(*self.singles, LEAST_SINGLE_EXPONENT)

    def _tile(self, top: int, left: int, right: int) -> Tile:
        tails = self.order[top : top + SIDE]
        heads = self.order[left:right]
        if not on_host(self.points):
            weight = namespace(tails).empty((len(tails), len(heads)))
            tile_weights(weight.size, self.points, self.scale, self.squared, top, left, weight)
            return Tile(tails, heads, weight)
        weight = empty_block(self.points, len(tails) + -len(tails) % 4, len(heads) + -len(heads) % STRIP)
        fill_tile(self.layout, top, left, aligned((4, STRIP), weight.dtype), weight)
        return Tile(tails, heads, np.ascontiguousarray(weight[: len(tails), : len(heads)]))

    def tiles(self, block: int) -> Iterator[Tile]:
        """Of its edges to itself and to later blocks."""
        width = _HOST_BLOCKS if on_host(self.points) else _GPU_BLOCKS
        for first in range(block, len(self.near), width):
            near = np.flatnonzero(self.near[block, first : first + width]) + first
            if len(near):
                yield self._tile(block * SIDE, int(near[0]) * SIDE, (int(near[-1]) + 1) * SIDE)


def _unpacked(order: Indices, points: Floats, scale: Floats, squared: bool, exponents: Array) -> Cloud:
    return Cloud(order.copy(), points.copy(), scale.copy(), squared, exponents.copy())


class CloudPart:
    """Every `parts`-th block. A task may iterate over its tiles, as over any other part, or take its products whole."""

    def __init__(self, cloud: Cloud, number: int, parts: int) -> None:
        self.cloud = cloud
        self.parts = parts
        self.blocks = range(number, len(cloud.near), parts)

    def __iter__(self) -> Iterator[Tile]:
        return (tile for block in self.blocks for tile in self.cloud.tiles(block))


def tiled_products(part: CloudPart, x: Array, subtract: bool, reach: float) -> Array:
    """`fused_products` as both devices can run it."""
    cloud = part.cloud
    xp = namespace(x)
    n = len(cloud.order)
    is_single = x.dtype == np.float32
    blocks = np.array(part.blocks, np.int64)
    own, later = np.nonzero((cloud.exponents[blocks] < reach) & (np.arange(len(cloud.near)) >= blocks[:, None]))
    by_axis, scale = cloud.singles_by_axis if is_single else cloud.by_axis
    least = LEAST_SINGLE_EXPONENT if is_single else LEAST_EXPONENT
    by_column = xp.ascontiguousarray(x[:, :n].swapaxes(1, 2))
    sums = tiled_sums(np.column_stack([blocks[own], later]), by_axis, scale, cloud.squared, least, by_column, subtract)
    out = xp.zeros_like(x)
    out[:, :n] = sums.swapaxes(1, 2)
    return out


def fused_products(
    part: CloudPart, number: int, x: Array, subtract: bool, tallied: bool, reach: float = -LEAST_EXPONENT
) -> tuple[Array, ...]:
    """A task, for blocks of shape (count, padded size, 8) in the cloud's order. Only the host can tally the weights.

    It skips the tiles whose weights are all at most exp(-reach).
    """
    cloud = part.cloud
    is_single = x.dtype == np.float32
    if not on_host(x):
        return (tiled_products(part, x, subtract, reach),)
    out = aligned(x.shape, x.dtype)
    out.fill(0)
    strip = aligned((4, STRIP), x.dtype)
    tally = np.array([0, np.iinfo(np.int64).max] if tallied else [], np.int64)
    for block in part.blocks:
        near = cloud.exponents[block] < reach
        if is_single:
            add_single_differences(cloud.single_layout, block, near, x, strip, out)
        else:
            add_products(cloud.layout, block, near, x, subtract, strip, out, tally)
    return (out, tally) if tallied else (out,)

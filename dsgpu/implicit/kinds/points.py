"""A kernel graph on a cloud of points. Products compute each weight where they use it, and the rest goes by tiles."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsgpu_kernels.points import LEAST_EXPONENT, LEAST_SINGLE_EXPONENT

from ...core.arrays import Floats
from ...core.blocks import empty_block
from ...core.float32_products import SINGLE_ROUNDOFF, Float32Products, rounding_of_float32
from ...core.progress import log_route
from ...core.segments import inverse
from ...errors import InputError
from ..matrix_free import Survey
from ..streaming.streamed import Streamed, tile_parts
from ..streaming.tasks import Pieces
from .cloud import Cloud, CloudPart, fused_products

_PART_POINTS = 4096  # in a part of a large cloud, which a cluster of many workers can then share
_SKIPPED_SHARE = 0.05  # of what an approximation may cost: the reach grows only with its logarithm
_COPIES = 8  # of the points: the user's, ours, and the centred, padded and transposed ones in both precisions


def underflow_error() -> InputError:
    return InputError("every weight underflows to 0: lower gamma, give gamma='median', or scale the points")


class Points(Streamed):
    kind = "kernel"
    may_change = False
    may_repeat = False
    _reach = -LEAST_EXPONENT  # of its products: they skip the tiles whose weights are all at most exp(-reach)

    def __init__(self, cloud: Cloud, remark: str | None = None) -> None:
        super().__init__(len(cloud.order), False, cloud.points)
        self.cloud = cloud
        self.remark = remark
        self.held_bytes = _COPIES * cloud.points.nbytes

    def to(self, device: str) -> "Points":
        return Points(self.cloud.to(device), self.remark)

    @property
    def _part_count(self) -> int:
        return max(tile_parts(self.n, False) if self.device == "cpu" else 1, self.n // _PART_POINTS)

    def _parts(self) -> Iterator[Pieces]:
        return (CloudPart(self.cloud, number, self._part_count) for number in range(self._part_count))

    def _in_blocks(self, x: Floats) -> Floats:
        count = -(-x.shape[1] // 8)
        padded = self.xp.zeros((self.cloud.padded_size, 8 * count))
        padded[: self.n, : x.shape[1]] = x[self.cloud.order]
        blocks = empty_block(x, count, len(padded), 8)
        blocks[:] = padded.reshape(len(padded), count, 8).swapaxes(0, 1)
        return blocks

    def _from_blocks(self, blocks: Floats, width: int) -> Floats:
        x = empty_block(blocks, self.n, width)
        x[self.cloud.order] = blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)[: self.n, :width]
        return x

    def _fused(self, x: Floats, *, subtract: bool, precision: type = np.float64) -> Floats:
        """In the user's units."""
        blocks = self._in_blocks(x)
        total = self.xp.zeros(blocks.shape)
        for (part,) in self.raw_sweep(
            fused_products, blocks.astype(precision, copy=False), subtract, False, self._reach
        ):
            total += part
        return self._from_blocks(total, x.shape[1])

    def approximation(self, condition: float, allowed: float) -> tuple[Any, float]:
        """Weights that are off by a share d add d to any error, and those that are dropped add their resistances."""
        degree = self.out_degree[self.out_degree > 0]
        if self.unit != 1 or len(degree) == 0 or allowed <= 0:
            return self, 0.0
        by_dropping = self.n * condition / float(degree.min())  # times the heaviest weight that is dropped
        skipped = _SKIPPED_SHARE * allowed
        near = copy.copy(self)
        near._reach = min(math.log(by_dropping / skipped), self._reach) if by_dropping > 0 else self._reach
        if np.array_equal(self.cloud.exponents < near._reach, self.cloud.near):
            near, skipped = self, 0.0
        else:
            log_route("light tiles skipped")
        dropped = math.exp(LEAST_SINGLE_EXPONENT) * by_dropping
        rounding = self.cloud.single_roundings * SINGLE_ROUNDOFF + dropped + rounding_of_float32(condition) + skipped
        return (Float32Products(self, near._single_products), rounding) if rounding <= allowed else (near, skipped)

    def _single_products(self, x: Floats) -> tuple[Floats, Floats]:
        size = abs(x).max(axis=0)
        product = self._fused(x * inverse(size), subtract=True, precision=np.float32) * size
        return product, product

    def adjacency_product(self, x: Floats, *, transposed: bool) -> Floats:
        return self._fused(x, subtract=False)

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        if self.unit != 1:
            return super().products(x)
        product = self._fused(x, subtract=False)
        return product, product

    def laplacian_products(self, x: Floats) -> tuple[Floats, Floats]:
        if self.unit != 1:
            return super().laplacian_products(x)
        product = self._fused(x, subtract=True)
        return product, product

    @property
    def _is_swept_on_host(self) -> bool:
        return self.device == "cpu"

    def _fused_survey(self) -> Survey:
        ones = self._in_blocks(self._ones)
        total = 0 * ones
        tallies = []
        for sums, tally in self.raw_sweep(fused_products, ones, False, True):
            total += sums
            tallies.append(tally)
        counts, least = np.transpose(tallies)
        degree = self._from_blocks(total, 1)[:, 0]
        return Survey(degree, degree, np.zeros(self.n), int(counts.sum()), float(least.min().view(np.float64)))

    def _survey(self) -> Survey:
        survey = self._fused_survey() if self._is_swept_on_host and self.n > 1 else super()._survey()
        if survey.m == 0 and self.n > 1:
            raise underflow_error()
        return survey

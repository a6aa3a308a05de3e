"""The sums of a Gaussian kernel in up to three dimensions, by lattices and direct blocks, and what they are charged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from dsgpu_kernels.points import LEAST_EXPONENT

from ...core.arrays import Floats, Indices, Mask
from ...core.backend import like, namespace, on_host, to_device, to_host
from ...core.blocks import empty_block
from ...core.levels import Levels
from ...core.progress import log_route
from ...core.rounding import ROUNDOFF, rounding_of_degrees
from ..kinds.cloud import Cloud
from ..kinds.points import Points, underflow_error
from ..streaming.streamed import Streamed
from .block_list import BlockList
from .gaussian_plan import DROPPED, FINE_ERROR, GaussianPlan
from .lattice import Lattice
from .summation import Summation, in_panels

_POSITION_ROUNDINGS = 64  # of an island's extent, in the exponent of a weight that counts
_SUM_ROUNDINGS = 64


class GaussianSums(Summation):
    kind = "kernel"
    accuracy = FINE_ERROR
    bytes_per_vertex = 600  # the trees, three sets of windows, and the nodes of a product
    loses_small_entries = True

    def __init__(self, plan: GaussianPlan, lattice: Lattice | None, anchor: Floats) -> None:
        self._plan = plan
        self._lattice = lattice
        self.anchor = anchor
        self.sampler = plan.sampler

    @staticmethod
    def of(points: Floats, gamma: float, most_cost: float | None = None) -> tuple[GaussianSums, Indices]:
        """And the order of the points in it. It raises `TooCostly`, with the cause, where all pairs are quicker."""
        plan = GaussianPlan(points, gamma, most_cost)
        n = len(points)
        log_route("lattice", f"a product costs {2 * plan.cost / n**2:.2g} of one by all pairs")
        if plan.blocks.entries:
            log_route("direct pairs beside a lattice", f"{n - plan.on_lattices:,} points lie on none")
        return GaussianSums(plan, plan.fine, np.zeros(1)), plan.order

    def to(self, device: str) -> GaussianSums:
        return GaussianSums(self._plan, self._lattice, to_device(self.anchor, device))

    @property
    def entries(self) -> float:
        return self._plan.cost

    @cached_property
    def _on_device(self) -> tuple[Floats, Indices]:
        return namespace(self.anchor).ones(self.sampler.n), like(self._plan.roots, self.anchor)

    def _direct_sums(self, blocks: BlockList, x: Floats, *, subtract: bool) -> Floats:
        xp = namespace(x)
        mass = self._on_device[0] if on_host(x) == on_host(self.anchor) else xp.ones(len(x))

        def of_panel(panel: Floats) -> Floats:
            sums = xp.zeros(panel.shape)
            blocks.add_sums(subtract, mass, xp.zeros((len(self._plan.leaves), panel.shape[1])), panel, sums)
            return xp.negative(sums, out=sums) if subtract else sums

        return in_panels(x, of_panel)

    def _lattice_sums(self, x: Floats, *, subtract: bool) -> Floats:
        xp = namespace(x)
        n, width = x.shape
        if self._lattice is None:
            return xp.zeros(x.shape)
        if width > 4:
            starts = range(0, width, 4)
            return xp.concatenate([self._lattice_sums(x[:, k : k + 4], subtract=subtract) for k in starts], axis=1)
        if width == 3 or (width < 4 and not on_host(x)):
            padded = xp.concatenate([x, xp.zeros((n, 4 - width))], axis=1)
            return self._lattice_sums(padded, subtract=subtract)[:, :width].copy()
        x = xp.ascontiguousarray(x)
        sums = empty_block(x, n, width)
        sums[self._plan.on_lattices :] = 0
        centres = x[self._on_device[1]] if subtract else xp.zeros((len(self._plan.roots), width))
        self._lattice.put_sums(x, centres, sums, subtract=subtract)
        return sums

    def sums(self, x: Floats, *, transposed: bool, subtract: bool) -> Floats:
        sums = self._lattice_sums(x, subtract=subtract)
        if self._plan.blocks.entries:
            sums += self._direct_sums(self._plan.blocks, x, subtract=subtract)
        return sums

    @cached_property
    def degrees(self) -> tuple[Floats, Floats]:
        plan = self._plan
        degree = self._direct_sums(plan.blocks, np.ones((self.sampler.n, 1)), subtract=False)[:, 0].copy()
        if self._lattice is not None:
            degree[: plan.on_lattices] += self._lattice.degrees()
        if not degree.any():
            raise underflow_error()
        return (like(degree, self.anchor),) * 2

    def doubt(self, x: Floats) -> Floats:
        """What the windows cut off, the pairs that are dropped, and the rounding of each point's weight to itself."""
        plan = self._plan
        size = abs(x)
        loss = self.degrees[0].clip(None, 1) * math.exp(-plan.margin)
        if self._lattice is not None:
            loss[: plan.on_lattices] += self._lattice.mesh.loss
        doubt = loss[:, None] * size.sum(axis=0)
        doubt[: plan.on_lattices] += _SUM_ROUNDINGS * ROUNDOFF * size[: plan.on_lattices]
        return doubt

    def charge(self, condition: float) -> float:
        """The lattice's sums of differences are differences of sums, so their rounding is that of degrees. Only the
        condition within an island counts for it."""
        plan = self._plan
        if self._lattice is None:
            return DROPPED
        mesh = self._lattice.mesh
        error = mesh.error + _POSITION_ROUNDINGS * ROUNDOFF * float(plan.extents.max())
        within = float(self.degrees[0].max()) * float(plan.likely_poincare.max())
        return (error + plan.tail(mesh) + DROPPED) / (1 - error) + rounding_of_degrees(min(condition, within))

    @cached_property
    def _coarse(self) -> GaussianSums:
        return GaussianSums(self._plan, self._plan.coarse, self.anchor)

    def coarser(self, condition: float, allowed: float) -> Iterator[Summation]:
        if self._lattice is not None and allowed > 0:
            yield self._coarse

    @cached_property
    def inner(self) -> Summation | None:
        if self._lattice is None or self._lattice is not self._plan.fine:
            return None
        return GaussianSums(self._plan, self._plan.inner, self.anchor)

    @property
    def cliques(self) -> Indices | None:
        return self._plan.cliques

    def _first_shared_levels(self, leaders: Indices) -> tuple[Indices, Indices]:
        """For each point on a lattice, the first level at which its island has one leader; and that of each block."""
        plan = self._plan
        last = leaders.shape[1] - 1

        def first(is_shared: Mask) -> Indices:
            return np.where(is_shared.any(axis=1), is_shared.argmax(axis=1), last)

        least, most = (plan.leaves.reduced(join, leaders) for join in (np.minimum, np.maximum))
        a, b = plan.blocks.pairs.T
        of_blocks = first((least[a] == most[b]) & (most[a] == least[b]))
        is_shared = leaders[: plan.on_lattices] == leaders[plan.roots[plan.island]]
        starts = np.cumsum(plan.sizes) - plan.sizes
        of_islands = first(np.logical_and.reduceat(is_shared, starts)) if len(starts) else starts
        return np.concatenate([of_islands[plan.island], np.full(len(leaders) - plan.on_lattices, -1)]), of_blocks

    def layered(self, levels: Levels) -> Callable[[Floats], Floats]:
        """An edge may count at any level from its own on. An island, or a block, counts whole at one level."""
        of_points, of_blocks = self._first_shared_levels(to_host(levels.tails))
        by_level = [self._plan.blocks.take(of_blocks == level) for level in range(levels.depth)]
        n = len(of_points)
        copies = like(of_points.clip(0, None) * n + np.arange(n), self.anchor)

        def differences(x: Floats) -> Floats:
            sums = namespace(x).zeros(x.shape)
            sums[copies] = self._lattice_sums(x[copies], subtract=True)
            for level, blocks in enumerate(by_level):
                if blocks.entries:
                    rows = slice(level * n, (level + 1) * n)
                    sums[rows] += self._direct_sums(blocks, x[rows], subtract=True)
            return sums

        return differences

    def weights(self, src: Indices, dst: Indices) -> Floats:
        with np.errstate(over="ignore"):
            exponent = -self._plan.gamma * sum((axis[src] - axis[dst]) ** 2 for axis in self._plan.points.T)
        return np.where((exponent > LEAST_EXPONENT) & (src != dst), np.exp(exponent), 0.0)

    def all_pairs(self, place: Indices) -> Streamed:
        return Points(Cloud.of(self._plan.points[place], np.full(len(place), math.sqrt(self._plan.gamma)), True))

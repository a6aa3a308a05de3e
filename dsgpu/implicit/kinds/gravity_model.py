"""The definition of a gravity model: distances, decays and weights, pair by pair and on the host."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Indices
from ...errors import InputError

EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True)
class Power:
    exponent: float
    scale: float

    def __call__(self, distance: Floats) -> Floats:
        return np.hypot(distance, self.scale) ** -self.exponent


@dataclass(frozen=True)
class Exponential:
    scale: float

    def __call__(self, distance: Floats) -> Floats:
        return np.exp(-distance / self.scale)


class Nearest(NamedTuple):
    distance: float  # between two different spots; 1 if there is only one
    twins: tuple[int, int] | None  # two places at one spot


@dataclass(frozen=True)
class GravityModel:
    """On the globe, `points` are latitude and longitude in degrees, with longitudes from -180 up to 180."""

    points: Floats
    tail_mass: Floats
    head_mass: Floats
    function: Callable[[Floats], Any]
    directed: bool
    is_globe: bool
    radius = EARTH_RADIUS

    def take(self, order: Indices) -> GravityModel:
        return replace(
            self, points=self.points[order], tail_mass=self.tail_mass[order], head_mass=self.head_mass[order]
        )

    def scaled(self, by_row: Floats, by_column: Floats) -> GravityModel:
        return replace(self, tail_mass=self.tail_mass * by_row, head_mass=self.head_mass * by_column, directed=True)

    @cached_property
    def coordinates(self) -> Floats:
        """Two for each place: in radians on the globe, and with a second of 0 on a line."""
        return (
            np.radians(self.points) if self.is_globe else np.pad(self.points, ((0, 0), (0, 2 - self.points.shape[1])))
        )

    @cached_property
    def _cosines(self) -> Floats:
        """Of the latitudes. They are exactly 0 at the poles."""
        return np.sin(np.radians(90 - abs(self.points[:, 0])))

    def distances(self, u: Indices, v: Indices) -> Floats:
        """On the globe, by the haversines of the distance and of what it lacks to the antipode."""
        if not self.is_globe:
            total = abs(self.points[u, 0] - self.points[v, 0])
            for axis in self.points.T[1:]:
                total = np.hypot(total, axis[u] - axis[v])
            return total
        latitude, longitude = self.points.T
        half = math.pi / 360
        across = self._cosines[u] * self._cosines[v]
        turn = abs(longitude[u] - longitude[v])
        turn = np.minimum(turn, (180 - abs(longitude[u])) + (180 - abs(longitude[v])) + 360 * (turn <= 180))
        near = np.sin(half * (latitude[u] - latitude[v])) ** 2 + across * np.sin(half * turn) ** 2
        far = np.sin(half * (latitude[u] + latitude[v])) ** 2 + across * np.sin(half * (180 - turn)) ** 2
        return 2 * self.radius * np.arctan2(np.sqrt(near), np.sqrt(far))

    def decay(self, distance: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(distance))
        if values.shape != distance.shape or values.dtype.kind not in "biuf":
            raise InputError("decay must take an array of distances, and return real numbers in the same shape")
        return values.astype(np.float64, copy=False)

    def decays(self, u: Indices, v: Indices) -> Floats:
        """0 from a place to itself."""
        distance = self.distances(u, v)
        values = np.where(u == v, 0.0, self.decay(distance))
        check_decay(distance, values)
        return values

    def weights(self, u: Indices, v: Indices) -> Floats:
        with np.errstate(over="ignore"):
            return self.decays(u, v) * self.tail_mass[u] * self.head_mass[v]

    def block(self, rows: Indices, columns: Indices) -> Floats:
        return self.weights(rows[:, None], columns)

    def separation_at(self, distance: float) -> float:
        """See `dsgpu_kernels.places`."""
        return math.tan(distance / (2 * self.radius)) ** 2 if self.is_globe else distance * distance

    def decay_at(self, separation: Floats) -> Floats:
        root = np.sqrt(separation)
        return self.decay(2 * self.radius * np.arctan(root) if self.is_globe else root)

    def nearest(self) -> Nearest:
        from scipy.spatial import KDTree

        order = np.lexsort(self.points.T)
        is_new = np.r_[True, (np.diff(self.points[order], axis=0) != 0).any(axis=1)][: len(order)]
        twin = int(is_new.argmin()) if len(order) else 0
        twins = None if is_new.all() else (int(order[twin - 1]), int(order[twin]))
        spots = order[is_new]
        if len(spots) < 2:
            return Nearest(1.0, twins)
        sites = self.points[spots]
        if self.is_globe:
            latitude, longitude = self.coordinates[spots].T
            cosine = self._cosines[spots]
            sites = np.column_stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)])
        sites = np.ldexp(sites, -math.frexp(abs(sites).max())[1])
        neighbours = KDTree(sites, balanced_tree=False, compact_nodes=False).query(sites, 2)[1]
        other = np.where(neighbours[:, 1] == np.arange(len(spots)), neighbours[:, 0], neighbours[:, 1])
        return Nearest(float(self.distances(spots, spots[other]).min()), twins)


def check_decay(distance: Floats, values: Floats) -> None:
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        place = np.argmin((values >= 0) & (values < np.inf))
        raise InputError(
            f"the decay is {values.flat[place]:g} at a distance of {distance.flat[place]:g}, but it must be finite and "
            "not negative"
        )

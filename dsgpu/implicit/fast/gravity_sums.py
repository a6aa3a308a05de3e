"""The sums of a gravity model by the multipole method, at three grades, and what each is charged."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.backend import like, to_device, to_host
from ...core.progress import log, log_route
from ..kinds.gravity_model import GravityModel, Nearest
from ..kinds.pairwise import Pairwise, Tiling
from ..streaming.streamed import Streamed
from .decay import TABLE_ERROR, tabulated
from .multipole import Chart, Grade, Multipole, Sources, sites_of
from .sampling import TreeSampler
from .summation import Summation, in_panels
from .tree import TooCostly, Tree

# Each order and leaf gave the fewest entries for its tolerance, on towns and on uniform points.
_COARSE = Grade(order=4, leaf=24, tolerance=1.6e-3, may_hold=True)
_MIDDLE = Grade(order=6, leaf=48, tolerance=1e-4, may_hold=True)
_FINE = Grade(order=10, leaf=160, tolerance=1e-8, may_hold=False)
_MARGIN = 2.0  # times a tolerance, that is charged: the checks are at probes, and no proof
_DRIFT = 16  # see `charge`
_FLOOR = 1e-15  # of the least degree, that a coarse grade may drop at each vertex
_AUDITED = 8  # rows of each grade, that are held against the definition
_BELOW_NEAREST = 2.0**-20  # of the least separation, to which the table reaches for the sake of the grids
_ANTIPODE = 2.0**80  # the separation of points within 1e-8 km of it
_WIDEST_DECAY = 1e-200  # the least, over the largest
_WIDEST_WEIGHTS = 1e250  # with which no sum of them, and no inverse of one, leaves float64
_SITE_ROUNDING = 4e-16  # of a point on the unit sphere


class _Places:
    """The tree, the table and the grades, which do not depend on the masses. The table is 1 at the nearest two."""

    def __init__(self, model: GravityModel, closest: Nearest) -> None:
        tree, self.order = Tree.grown(model.coordinates, is_globe=model.is_globe)
        self.model = model = model.take(self.order)
        self.sites = sites_of(model.coordinates, model.is_globe)
        nearest = closest.distance
        least = model.separation_at(nearest) * _BELOW_NEAREST
        most = _ANTIPODE if model.is_globe else float((np.ptp(model.coordinates, axis=0) ** 2).sum()) * (1 + 1e-9)
        if not 1 / _WIDEST_WEIGHTS < least < most < _WIDEST_WEIGHTS:
            raise TooCostly("its distances span too many orders of magnitude for a table")
        self.largest, self.smallest = model.decay_at(np.array([least / _BELOW_NEAREST, most]))
        if not self.smallest > _WIDEST_DECAY * self.largest:
            raise TooCostly("its decay falls too steeply for a table")
        if model.is_globe:
            moved = model.decay(np.array([nearest + model.radius * _SITE_ROUNDING]))[0]
            if abs(moved / self.largest - 1) > _FINE.tolerance:
                raise TooCostly("two places are too close for their position on the globe to be rounded")
        table = tabulated(lambda q: model.decay_at(q) / self.largest, least, most, model.is_globe)
        if table is None:
            raise TooCostly("its decay is not smooth and decreasing")
        if closest.twins:
            table[1] = model.decay(np.zeros(1))[0] / self.largest, 0, 0, 0
        self.chart = Chart(tree, model.coordinates, table)
        self._grades: dict[tuple[Grade, float], Multipole | None] = {}

    def _audit(self, multipole: Multipole, grade: Grade, floor: float) -> None:
        """Whole rows, among them those of the outermost places, so that every step of a product is checked."""
        n = multipole.n
        outermost = [pick(self.model.coordinates, axis=0) for pick in (np.argmin, np.argmax)]
        rows = np.concatenate([*outermost, np.linspace(0, n - 1, _AUDITED - 2).astype(int)[1:-1]])
        units = np.zeros((n, len(rows)))
        units[rows, np.arange(len(rows))] = 1
        found = multipole.plain_sums(units)
        true = self.model.decays(np.arange(n)[:, None], rows) / self.largest
        allowed = (_MARGIN * grade.tolerance + TABLE_ERROR) * true + floor
        log.debug("order %d: %.0f entries a place, and at most %.2f of the error that is charged", grade.order,
                  multipole.entries / n, (abs(found - true) / (allowed + (true == 0))).max())  # fmt: skip
        if not (abs(found - true) <= allowed).all():
            raise TooCostly("sums by blocks missed their accuracy")

    def build(self, grade: Grade, floor: float) -> Multipole:
        """Blocks whose decay is all under `floor` are left out."""
        table = self.chart.table
        farthest = math.inf
        if floor * self.largest > self.smallest:
            separations = np.geomspace(table[0, 0], table[0, 1], 4096)
            farthest = separations[np.argmax(self.model.decay_at(separations) <= floor * self.largest)]
            farthest = 4 * farthest / (1 + farthest) if self.model.is_globe else farthest
        multipole = Multipole(self.chart, grade, max(floor, self.smallest / self.largest), farthest)
        self._audit(multipole, grade, floor)
        return multipole

    def coarse(self, grade: Grade, floor: float) -> Multipole | None:
        key = grade, floor if floor * self.largest > self.smallest else 0.0
        if key not in self._grades:
            self._grades[key] = None
            with contextlib.suppress(TooCostly):
                self._grades[key] = self.build(*key)
        return self._grades[key]


class GravitySums(Summation):
    kind = "gravity model"
    accuracy = _FINE.tolerance
    bytes_per_vertex = 2500  # the rows' sites, bases, moments and sums, and the blocks

    def __init__(
        self, places: _Places, model: GravityModel, multipole: Multipole, grade: Grade, anchor: Floats
    ) -> None:
        self._places = places
        self._model = model
        self._multipole = multipole
        self._grade = grade
        self._dropped = 0.0  # of its degree, at any vertex
        self.anchor = anchor
        self._directed = model.directed
        chart = places.chart
        tail_mass = model.tail_mass * places.largest
        self.sampler = TreeSampler(chart.tree, chart.table, places.sites, tail_mass, model.head_mass, model.directed)
        self._coarser: dict[Grade, GravitySums | None] = {}

    @staticmethod
    def of(model: GravityModel, nearest: Nearest) -> tuple[GravitySums, Indices]:
        """And the order of the places in it. It raises `TooCostly`, with the cause, where all pairs must serve."""
        places = _Places(model, nearest)
        tails, heads = (mass[mass > 0] for mass in (model.tail_mass, model.head_mass))
        with np.errstate(all="ignore"):
            factors = np.log(
                [[tails.min(), tails.max()], [heads.min(), heads.max()], [places.smallest, places.largest]]
            )
        if not abs(factors).max(axis=1).sum() < math.log(_WIDEST_WEIGHTS):
            raise TooCostly("its weights span too many orders of magnitude")
        sums = GravitySums(places, places.model, places.build(_FINE, 0.0), _FINE, np.zeros(1))
        log_route("tree of blocks")
        return sums, places.order

    def to(self, device: str) -> GravitySums:
        return GravitySums(self._places, self._model, self._multipole, self._grade, to_device(self.anchor, device))

    def scaled(self, by_row: Floats, by_column: Floats) -> GravitySums:
        model = self._model.scaled(to_host(by_row), to_host(by_column))
        return GravitySums(self._places, model, self._multipole, self._grade, self.anchor)

    @property
    def entries(self) -> float:
        return self._multipole.entries

    @cached_property
    def _sides(self) -> list[tuple[Floats, Sources]]:
        """For out-sums and for in-sums: each vertex's own factor, and the masses at the other end."""
        masses = self._model.tail_mass, self._model.head_mass
        importance = np.add(*(mass / (mass.max() or 1) for mass in masses))
        sides = []
        for own, other in (masses, masses[::-1])[: 1 + self._directed]:
            sources = self._multipole.sources(like(other, self.anchor), importance)
            sides.append((like(own * self._places.largest, self.anchor), sources))
        return sides

    @cached_property
    def degrees(self) -> tuple[Floats, Floats]:
        degrees = [factor * self._multipole.potentials(sources) for factor, sources in self._sides]
        return degrees[0], degrees[-1]

    def sums(self, x: Floats, *, transposed: bool, subtract: bool) -> Floats:
        factor, sources = self._sides[-1 if transposed else 0]
        sums = in_panels(x, lambda panel: self._multipole.sums(panel, sources, subtract=subtract))
        return sums * (-factor if subtract else factor)[:, None]

    def _charge_of(self, grade: Grade, condition: float) -> float:
        error = _MARGIN * grade.tolerance + TABLE_ERROR
        return error * _DRIFT * math.sqrt(condition) if self._directed else error / (1 - error)

    def charge(self, condition: float) -> float:
        """Weights within a share d of the true ones give an undirected Laplacian within d. In a digraph they also move
        the net flows, which counts for d times the root of the condition. What is dropped is at most twice its own
        degrees."""
        return self._charge_of(self._grade, condition) + (self._dropped and 2 * self._dropped * condition)

    def _at(self, grade: Grade) -> GravitySums | None:
        if grade not in self._coarser:
            masses = self._model.tail_mass, self._model.head_mass
            least = min(
                float((to_host(degree)[own > 0] / own[own > 0]).min(initial=math.inf)) / other.sum()
                for degree, own, other in zip(self.degrees, masses, masses[::-1], strict=True)
            )
            multipole = self._places.coarse(grade, _FLOOR * least / self._places.largest)
            sums = None if multipole is None else GravitySums(self._places, self._model, multipole, grade, self.anchor)
            if sums is not None and sums._multipole.drops_blocks:
                sums._dropped = _FLOOR
            self._coarser[grade] = sums
        return self._coarser[grade]

    def coarser(self, condition: float, allowed: float) -> Iterator[Summation]:
        for grade in (_COARSE, _MIDDLE):
            if self._charge_of(grade, condition) <= allowed and (sums := self._at(grade)) is not None:
                yield sums

    @property
    def inner(self) -> Summation | None:
        return self._at(_COARSE) if self._grade is _FINE else None

    def weights(self, src: Indices, dst: Indices) -> Floats:
        return self._model.weights(src, dst)

    def all_pairs(self, place: Indices) -> Streamed:
        return Pairwise(Tiling(self._model.take(place).block, len(place), self._directed), kind=self.kind)

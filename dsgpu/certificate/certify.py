"""Measure || U^{+/2} (L_H - L_G) U^{+/2} ||, and certify an upper bound on it.

With E = L_H - L_G, the error is below t exactly when K = [[t U, E^T], [E, t U]] is positive definite, constants
aside. For an undirected graph, K falls apart into t U + E and t U - E. Lanczos runs on each, from several starts that
share every sweep of G. `lanczos_bound` has the argument that turns such a run into a proof, and `pencil` the matrices.

For a graph that seems to have no weak cuts, the preconditioner can be Jacobi's, which cannot measure the condition. The
run then proves more: that K exceeds a millionth of the diagonal. That is far above rounding, and rules weak cuts out.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices
from ..core.backend import like, on_host, to_host
from ..core.blocks import recycling
from ..core.operator import GraphOperator
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.conditioning import weak_cut
from ..linalg.krylov.lanczos import Lanczos
from ..linalg.krylov.vectors import inner_products
from .hierarchical_pencil import pencil_for
from .lanczos_bound import LanczosBound
from .pencil import NEGLIGIBLE_ALLOWANCE, Pencil, Unresolvable
from .subspace import Subspace

FAILURE_PROBABILITY = 1e-3


class _Schedule(NamedTuple):
    still_to_rise: dict[int, float]  # the steps at which a run may be given up, and what its estimate lacks by then
    final_steps: int  # for an error that will be reported: a lone extreme direction can take this long to show
    most_steps: int
    least_eigenvalue: float  # of M^-1 K, that counts as positive


# Below 1e-14, an eigenvalue cannot be told from 0.
_WITH_MULTIGRID = _Schedule({8: 1.07, 16: 1.015, 24: 1.0}, 24, 1500, 1e-14)
# After 96 steps a multigrid would have been cheaper. The least eigenvalue must cover all rounding and misfit.
_WITH_JACOBI = _Schedule({16: 1.05, 24: 1.015, 32: 1.0}, 28, 96, 1e-6)
_FINAL_SWEEPS = 14  # the final steps for a graph that is not in memory, which has twice the starts
LOOSE = 0.85  # of a bound: a run at that bound finds a smaller error slowly
_LOOSE_SWEEPS = 22  # the final steps for such an error
_COLUMNS = 4  # of a block, in memory: a vertex's values and its sums then share a cache line
_SWEPT_COLUMNS = 8  # out of memory, where reading the edges costs more than using them
_HOPELESS = 1.15  # of the ceiling: a run that is closer goes on, until its worst directions are worth having
_LAG = 0.6  # of the usual rise: how much more a large graph's estimate may lack
_USUAL_ERROR = 0.4  # a trial bound near the error finds it sooner than 0 does
_ESTIMATE_STEPS = 16  # by then an estimate is within 2%
_GPU_REVIEW = 4  # steps between looks at the scalars, each of which makes the host wait
_SLACK = 0.025  # a measured bound is this far above the estimate, and twice that where sweeps are costly
_TRIAL_BOUNDS = 60  # the slack doubles, so this is a limit only
_PATIENCE = 4  # trial bounds that the estimate may overtake, before the slack is widened all the same
_NOISE = 1e-12  # a bound below this would be rounding
_FAINT = 1e-2  # an estimate below this may have a visible part of rounding
_UNEVEN = 1e3  # condition for each vertex, from which an estimate may have one too
_LEAST_ENERGY = 1e-8  # of a direction in the Krylov space: any less is rounding
_QUICK_STEPS = 45  # a complete graph takes 20 to 35, by how close its error is to the bound
_HUGE = 1e12  # an error whose powers are still far from overflow
_SPREAD_SAFETY = 64  # all four probes fall this far short of the slowest mode about once in 10,000
_LARGEST_DEFECT = 1e-5  # in the orthogonality of consecutive vectors, beyond the allowance


def failure_shares() -> Iterator[float]:
    """Probabilities for successive attempts, which sum to FAILURE_PROBABILITY."""
    for attempt in itertools.count(1):
        yield FAILURE_PROBABILITY / (attempt * (attempt + 1))


class Directions(NamedTuple):
    """Pairs of columns with errors[k] = left[:, k]^T (L_H - L_G) right[:, k]. The errors are on the host."""

    errors: Floats
    left: Floats
    right: Floats
    pencil: Pencil

    def ends(self, graph: Adjacency) -> tuple[Indices, Indices]:
        """The rows that stand for each edge's ends."""
        return self.pencil.ends(graph)


class Certificate:
    """Two loopless graphs of the same kind. `support` has G's components and about its spectrum, and may be H.

    With `jacobi`, nothing gets proved if the graph has slow modes after all. `allowed` is the allowance that may be
    spent on lower precision.
    """

    def __init__(
        self,
        g: GraphOperator,
        h: Adjacency,
        support: Adjacency,
        rng: np.random.Generator,
        *,
        jacobi: bool = False,
        allowed: float = 0.0,
    ) -> None:
        self._g = g
        self._rng = rng
        self.jacobi = jacobi
        self._pencil = pencil = pencil_for(g, h, support, jacobi=jacobi, allowed=allowed)
        self._schedule = _WITH_JACOBI if jacobi else _WITH_MULTIGRID
        # Under Jacobi's preconditioner, it is the least eigenvalue that must cover the rounding of lower precision.
        self._least_eigenvalue = max(self._schedule.least_eigenvalue, pencil.by_choice if jacobi else 0.0)
        self._width = _SWEPT_COLUMNS if g.costly_sweeps else _COLUMNS
        self._span = g.sides  # columns that one start takes
        self._subspace = Subspace(pencil.diagonal, self._width, self._span, max(_LEAST_ENERGY, pencil.allowance))
        self.allowance = pencil.allowance
        self.unit = 1.0  # of every error and bound here
        self._proved_at = 0
        self.error = 0.0  # the best lower bound so far
        self.forecast = 0.0  # where that was heading when the last run ended

    def mixes_quickly(self) -> bool:
        """Whether the last proof came so soon under Jacobi's preconditioner that a multigrid would save few steps."""
        return self.jacobi and self._proved_at <= _QUICK_STEPS

    def spread(self, bound: float) -> float:
        """A ceiling for `Pencil.spread`, after a run that certified `bound`.

        Under Jacobi's preconditioner, that run has proved that bound U exceeds the least eigenvalue times the degrees,
        for potentials of mean 0. Moving the 0 to a heaviest vertex adds at most n times as much.
        """
        if self.jacobi:
            return bound / self._least_eigenvalue * (1 + self._g.n)
        return _SPREAD_SAFETY * self._pencil.spread()

    def _by_start(self, columns: Floats) -> Floats:
        return columns.reshape(*columns.shape[:-1], -1, self._span).sum(axis=-1)

    def _lanczos(self, t: float) -> Iterator[tuple[int, float]]:
        """Steps, and the probability that an error of t or more would have stayed hidden so long; NaN if it showed."""
        xp = self._g.xp
        pencil = self._pencil
        width = self._width
        noise = like(self._rng.standard_normal((self._g.n, width)), pencil.diagonal)
        start = xp.sqrt(pencil.diagonal)[:, None] * noise
        run = Lanczos(start, pencil.balance, self._schedule.most_steps + 1, self._span)
        review = 1 if on_host(noise) or self._g.costly_sweeps else _GPU_REVIEW
        bound = None
        seen = 1
        for step in range(self._schedule.most_steps + 1):
            z = pencil.precondition(run.residual, self._subspace.next_block())
            run.measure(z)
            if step > 0 and step % review == 0:
                rows = self._by_start(to_host(run.record[seen : step + 2]))
                seen = step + 1
                if bound is None:
                    matrices = 1 if self._g.directed else 2
                    bound = LanczosBound(rows[0, 0, 0], pencil.equivalence, self._least_eigenvalue, matrices)
                for row, following in itertools.pairwise(rows):
                    chance = bound.step(t * row[1, 0] + row[1, 1], *following[0])
                if not bound.defect <= _LARGEST_DEFECT + self.allowance:
                    raise Unresolvable(weak_cut(pencil.condition))
                yield step, chance
            energy, change = self._images(z)
            run.advance(t, energy, change, self._subspace.add(energy, change))

    def _improved_error(self) -> float:
        largest = self._subspace.largest()
        is_stiff = (
            self.allowance - self._pencil.by_choice > NEGLIGIBLE_ALLOWANCE
            or self._pencil.condition > _UNEVEN * self._g.n
        )
        if largest > self.error and (is_stiff or largest < _FAINT):  # Gram matrices magnify rounding: try the vector
            (z,) = self._subspace.worst_blocks(1)[1]
            energy, change = self._by_start(to_host(inner_products(z[None], *self._images(z)))[0])
            largest = float((abs(change) / np.where(energy > 0, energy, np.inf)).max())
        self.error = max(self.error, largest - self.allowance * (1 + largest))
        return self.error

    def _is_heading_outside(self, step: int, floor: float, ceiling: float) -> bool:
        rise = self._schedule.still_to_rise[step]
        self.forecast = self._improved_error() * rise
        if step < _ESTIMATE_STEPS and not self._g.costly_sweeps:
            ceiling *= _HOPELESS
        return self.forecast * rise**_LAG < floor or self.error > ceiling

    @recycling()
    def certify(self, t: float, failure: float, floor: float = 0.0, ceiling: float = math.inf) -> bool:
        """Try to show that the error is below t. A true answer is wrong with probability at most `failure`.

        Every run also improves `error`. It ends early, unproved, if that will end below `floor` or above `ceiling`.
        """
        final = _FINAL_SWEEPS if self._g.costly_sweeps else self._schedule.final_steps
        may_end_early = floor > 0 or ceiling < t
        proved = False
        for step, chance in self._lanczos(max(t - self.allowance * (1 + t), 0.0)):
            if not proved and chance <= failure:
                proved = True
                self._proved_at = step
            if (
                may_end_early
                and step in self._schedule.still_to_rise
                and self._is_heading_outside(step, floor, ceiling)
            ):
                return False
            if proved and step == _FINAL_SWEEPS and self._g.costly_sweeps and self._improved_error() < LOOSE * t:
                final = _LOOSE_SWEEPS
            if proved and step >= final:
                break
            if math.isnan(chance) and step >= min(_ESTIMATE_STEPS, final):  # disproved, and the estimate is fair
                break
        self.forecast = self._improved_error()
        return proved and self.error < t

    def _images(self, z: Floats) -> tuple[Floats, Floats]:
        energy, change = self._pencil.images(z)
        if self.unit != 1:
            change /= self.unit
        return energy, change

    def choose_unit(self) -> None:
        """Lanczos squares the error, so a huge one is measured in a `unit` of about its size. It takes one sweep."""
        pencil = self._pencil
        root = self._g.xp.sqrt(pencil.diagonal)[:, None]
        noise = like(self._rng.standard_normal((self._g.n, self._width)), root)
        z = pencil.precondition(pencil.balance(root * noise), self._g.xp.empty_like(noise))
        with np.errstate(all="ignore"):
            energy, change = (float(abs(image * inverse(root)).max()) for image in pencil.images(z))
        if not change < math.inf:
            raise Unresolvable("the error is too large for float64")
        if change > _HUGE * energy > 0:
            self.unit = math.ldexp(1.0, math.frexp(change / energy)[1])

    def estimate(self) -> float:
        """Where a short run says that the error is heading."""
        for step, _ in self._lanczos(_USUAL_ERROR):
            if step >= _ESTIMATE_STEPS:
                break
        return self._improved_error() * _WITH_MULTIGRID.still_to_rise[_ESTIMATE_STEPS]

    def bracket(self, shares: Iterator[float]) -> tuple[float, float]:
        """The error and a bound: raise a trial bound from the estimate until it is certified."""
        if self.error == 0:
            self.certify(0.0, 0.0)
        slack = 2 * _SLACK if self._g.costly_sweeps else _SLACK
        for trial in range(1, _TRIAL_BOUNDS):
            rounding = 4 * self.allowance * (1 + self.error)  # it comes off both the estimate and the bound; then twice
            t = self.error * (1 + slack) + rounding + _NOISE * 2**trial
            if self.certify(t, next(shares)):
                return self.error, t
            if self.error < t or trial > _PATIENCE:  # too close to decide, or the estimate creeps
                slack *= 2
        raise ConvergenceError(f"the error is at least {self.error:.3g}, but no upper bound could be certified")

    def worst_directions(self, count: int) -> Directions:
        """`count` from each start."""
        values, found = self._subspace.worst_blocks(count * self._span)
        # A directed graph's directions come in mirrored pairs, of which one will do.
        values = values[:: self._span].ravel()
        vectors = self._pencil.potentials(self._g.xp.concatenate(found[:: self._span], axis=1))
        if self._g.directed:  # a start is two columns, which share its unit of energy
            left = vectors[:, 1::2] * like(2 * np.sign(values), vectors)
            return Directions(abs(values), left, vectors[:, ::2].copy(), self._pencil)
        signs = np.sign(values) * np.resize([1, -1], len(values))  # the columns take t U + E and t U - E in turn
        return Directions(abs(values), vectors * like(signs, vectors), vectors, self._pencil)

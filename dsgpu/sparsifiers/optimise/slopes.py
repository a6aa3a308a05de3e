"""How the error of a sample changes with each weight.

The error is the largest singular value of M = U^{+/2} (L_H - L_G) U^{+/2}. These are gradients of a Schatten norm of M,
which is smooth and spreads over all the large ones; or rather of its logarithm.
"""

import math
from typing import Protocol

import numpy as np

from dsgpu_kernels.sampling import add_slopes

from ...core.adjacency import Adjacency
from ...core.backend import Array, in_eights, like, to_host
from ...core.segments import inverse
from ...implicit.source import Rule
from ...linalg.certificate import Comparison, Model
from ...linalg.symmetric import SymmetricSolver
from ..fit.degrees import fit_degrees
from ..scores.importance import FAR_BOOST, Far, near_resistances

DENSE_VERTICES = 2500
_STIFFEST_DENSE, _STIFFEST_SINGLE = 1e9, 1e3  # 1 / the spectral gap, up to which each precision resolves the slopes
_STIFFEST_ROUGH = 100.0
_SQUARINGS = 2  # of M^T M, which gives the 10-norm; a sharper one needs more steps for the same gain
_MOST_STEPS, _FEWEST_STEPS = 40, 14  # each costs n^3, and those after the first dozen gain about 5% in all
_UNHURRIED_VERTICES = 1000  # up to here all the steps are taken
_POWER_STEPS, _POWER_VECTORS = 6, 16
_TRACKED = 32  # directions; they cost about 4 kB a vertex
_SETTLING_STEPS = 8  # before the first push, so that it goes against directions that are nearly the worst
_SHARPNESS = 32  # a direction 2% below the worst gets half its push
_DEPENDENT = 1e-10  # a unit direction with this energy left, after the basis is taken out of it, is rounding


class Slopes(Protocol):
    steps: int
    pace: float  # the typical change of a weight's logarithm in the first step
    exact_margins: bool  # whether what proportional fitting leaves would show, as across a directed weak cut
    most_gain: float  # of the error, in one step
    most_pruned: float  # of the edges, in one step
    sweeps: int  # of fitting and of projection, in one step: the last fit makes up for what they leave
    room: float  # times the normal effort's edges, to start from

    def resistances(self, sample: Adjacency) -> Array: ...

    def __call__(self, sample: Adjacency, step: int) -> tuple[Array, float | None]:
        """The gradient, and the error if it is known at this step."""


class Exact:
    """For small graphs: n-by-n products, in coordinates scaled by the degrees."""

    pace, room = 0.15, 1.5
    most_gain, most_pruned, sweeps = 0.07, 0.14, 8

    def __init__(self, graph: Adjacency, solver: SymmetricSolver, rng: np.random.Generator) -> None:
        self.steps = int(np.clip(_MOST_STEPS * (_UNHURRIED_VERTICES / graph.n) ** 2, _FEWEST_STEPS, _MOST_STEPS))
        self._xp, self._scale = graph.xp, graph.xp.sqrt(inverse(graph.degree))
        target, label = self._laplacian(graph), to_host(solver.components.label)
        share = np.sqrt(to_host(solver.components.share + (graph.degree == 0)))
        energy = to_host(target + target.T) / 2
        np.fill_diagonal(energy, to_host(graph.degree) > 0)
        values, vectors = np.linalg.eigh(energy + np.outer(share, share) * (label[:, None] == label))
        self.usable = values[0] * _STIFFEST_DENSE > 1
        self._dtype = np.float32 if values[0] * _STIFFEST_SINGLE > 1 else np.float64
        self.exact_margins = graph.directed and values[0] * _STIFFEST_ROUGH < 1
        self._root, self._target = like((vectors / np.sqrt(abs(values))).astype(self._dtype), target), target
        self._inverse = self._xp.matmul(self._root, self._root.T)
        self._starts = like(rng.standard_normal((graph.n, _POWER_VECTORS)).astype(self._dtype), target)

    def _laplacian(self, graph: Adjacency) -> Array:
        xp, rows, vertices = self._xp, graph.outgoing.scaled(self._scale, self._scale), self._xp.arange(graph.n)
        matrix = xp.zeros((graph.n, graph.n))
        matrix[rows.indices, rows.row_ids] = -rows.data
        matrix[vertices, vertices] = graph.out_degree * self._scale**2
        return matrix

    def _forms(self, matrix: Array, u: Array, v: Array) -> Array:
        """(e_u - e_v)^T matrix e_u, in the graph's own coordinates."""
        return self._scale[u] * (self._scale[u] * matrix[u, u] - self._scale[v] * matrix[v, u])

    def resistances(self, sample: Adjacency) -> Array:
        return self._forms(self._inverse, sample.src, sample.dst) + self._forms(self._inverse, sample.dst, sample.src)

    def _largest(self, power: Array, gram: Array) -> float:
        xp, block = self._xp, self._starts
        for _ in range(_POWER_STEPS):
            block = like(np.linalg.qr(to_host(xp.matmul(power, block)))[0], block)
        return float(np.linalg.eigvalsh(to_host(xp.matmul(block.T, xp.matmul(gram, block))))[-1]) ** 0.5

    def __call__(self, sample: Adjacency, step: int) -> tuple[Array, float]:
        times, root = self._xp.matmul, self._root
        error = times(root.T, times((self._laplacian(sample) - self._target).astype(self._dtype), root))
        power = gram = times(error.T, error)
        for _ in range(_SQUARINGS):
            power = power * inverse(power.diagonal().max()).astype(self._dtype)
            power = times(power.T, power)
        slopes = times(times(root, times(error, power)), root.T) * inverse((gram * power).sum())
        forward = self._forms(slopes, sample.src, sample.dst)
        gradient = forward if sample.directed else forward + self._forms(slopes, sample.dst, sample.src)
        return gradient, self._largest(power, gram)


class Tracked:
    """For large graphs: follow the worst directions from step to step, as LOBPCG does, and push them down.

    The basis is orthonormal in U. It keeps its products with G, so each step reads G for the new block only. The Ritz
    values lag behind the error, which is therefore measured apart, now and then.
    """

    steps, pace, room = 56, 0.006, 0.86
    most_gain, most_pruned, sweeps = 0.006, 0.04, 3
    exact_margins = False
    look_every = 8

    def __init__(self, graph: Adjacency, solver: SymmetricSolver, far: Far, rng: np.random.Generator) -> None:
        self._graph, self._solver, self._rng, self._quick = graph, solver, rng, far.quick
        self._rule = Rule(near_resistances(graph), far.points / FAR_BOOST**0.5)
        self._held = [graph.xp.zeros((graph.n, 0))] * (2 + graph.directed)  # the basis, L times it, and L^T times it
        self._residuals = like(rng.standard_normal((graph.n, _TRACKED)), graph.weight) * graph.degree[:, None] ** 0.5
        self._earlier = np.zeros((0, 0))

    def resistances(self, sample: Adjacency) -> Array:
        return self._rule.resistances(sample.src, sample.dst)

    def _times(self, block: Array, weights: Array) -> Array:
        return self._graph.xp.matmul(block, like(np.ascontiguousarray(weights), block))

    def _grow(self) -> None:
        """Take in what is new in the preconditioned residuals. A direction that is not stays as a column of zeros."""
        xp, basis = self._graph.xp, self._held[0]
        block = xp.concatenate([self._solver.precondition(part) for part in in_eights(self._residuals)], axis=1)
        block *= inverse(abs((block * self._residuals).sum(axis=0))) ** 0.5
        if basis.size:
            block -= xp.matmul(basis, xp.matmul(_energy(self._held).T, block))
        out, into = self._graph.laplacian_products(block)
        fresh = [block, into, out][: len(self._held)]
        sizes, axes = np.linalg.eigh(np.nan_to_num(to_host(xp.matmul(block.T, _energy(fresh)))))
        axes *= np.where(sizes > _DEPENDENT, sizes, np.inf) ** -0.5
        self._held = [
            xp.concatenate([old, self._times(new, axes)], axis=1) for old, new in zip(self._held, fresh, strict=True)
        ]

    def _worst(self, sample: Adjacency) -> tuple[Array, Array, Array]:
        """The largest singular values within the basis, and their left and right vectors."""
        self._grow()
        xp, directed, held, times = sample.xp, sample.directed, self._held, self._times
        basis, (out, into), count = held[0], sample.laplacian_products(held[0]), _TRACKED // (1 + directed)
        change, energy = into - held[1], _energy(held)
        values, left, right = _extremes(np.nan_to_num(to_host(xp.matmul(basis.T, change))), count, directed)
        self._residuals, current = times(change, right) - times(energy, left * values), right
        if directed:
            other = times(out - held[2], left) - times(energy, right * values)
            self._residuals, current = xp.concatenate([self._residuals, other], axis=1), np.hstack([right, left])
        earlier = np.pad(self._earlier, ((0, len(current) - len(self._earlier)), (0, 0)))
        frame = np.linalg.qr(np.hstack([current, earlier]))[0]
        self._held, self._earlier = [times(part, frame) for part in held], frame.T @ current
        return values, times(basis, left), times(basis, right)

    def _measured(self, sample: Adjacency) -> float:
        graph = self._graph
        if (fitted := fit_degrees(sample, graph.out_degree, graph.in_degree).graph) is None:
            return math.inf
        return Comparison(graph, fitted, Model(fitted, plain=self._quick), self._rng).estimate()

    def __call__(self, sample: Adjacency, step: int) -> tuple[Array, float | None]:
        for _ in range(1 if step else _SETTLING_STEPS):
            values, left, right = self._worst(sample)
        shares, slopes = (values * inverse(values.max())) ** _SHARPNESS, sample.xp.zeros(sample.m)
        left *= like(shares * inverse(shares @ values), left)
        add_slopes(sample.m, sample.src, sample.dst, left, right, sample.directed, slopes)
        return slopes, self._measured(sample) if step % self.look_every == self.look_every - 1 else None


def _extremes(matrix: Array, count: int, directed: bool) -> tuple[Array, Array, Array]:
    """Singular values and vectors. Undirected, half are from each end of the spectrum: one that is lost stays lost."""
    if directed:
        left, values, right = np.linalg.svd(matrix)
        return values[:count], left[:, :count], right[:count].T
    values, vectors = np.linalg.eigh(matrix)
    ends = np.r_[: count // 2, -count // 2 : 0]
    return abs(values[ends]), vectors[:, ends] * np.sign(values[ends]), vectors[:, ends]


def _energy(held: list[Array]) -> Array:
    """U x, from x, L x and for a digraph L^T x."""
    return held[1] if len(held) == 2 else (held[1] + held[2]) / 2


def slopes_for(graph: Adjacency, model: Adjacency, far: Far, rng: np.random.Generator) -> Slopes:
    solver = SymmetricSolver(model.as_undirected(0.5).outgoing)
    if graph.n <= DENSE_VERTICES and (exact := Exact(graph, solver, rng)).usable:
        return exact
    return Tracked(graph, solver, far, rng)

"""How the error of a sample changes with each weight.

The error is the largest singular value of M = U^{+/2} (L_H - L_G) U^{+/2}. These are gradients of a Schatten norm of M,
which is smooth and spreads over all the large ones; or rather of its logarithm.
"""

import math
from typing import Protocol

import numpy as np

from dsgpu_kernels.sampling import add_slopes

from ..core.adjacency import Adjacency
from ..core.backend import Array, like, new_seed, to_host
from ..core.segments import inverse
from ..implicit.source import Rule
from ..linalg.certificate import Comparison
from ..linalg.krylov import column_dots, conjugate_gradient
from ..linalg.resistance import random_currents
from ..linalg.symmetric import SymmetricSolver
from .degrees import fit_degrees
from .importance import FAR_BOOST, near_resistances

DENSE_VERTICES = 2500
_STIFFEST_DENSE, _STIFFEST_SINGLE = 1e9, 1e3  # 1 / the spectral gap, up to which each precision resolves the slopes
_STIFFEST_ROUGH = 100.0
_SQUARINGS = 3  # of M^T M, which gives the 18-norm
_POWER_STEPS, _POWER_VECTORS = 6, 16
_PROBES = 8
_SOLVER_STEPS = 2  # with the sample's own multigrid alone for U^+, the error does not fall


class Slopes(Protocol):
    steps: int
    pace: float  # the typical change of a weight's logarithm in the first step
    exact_margins: bool  # whether what proportional fitting leaves would show, as across a directed weak cut
    room: float  # times the normal effort's edges, to start from

    def resistances(self, sample: Adjacency) -> Array: ...

    def __call__(self, sample: Adjacency, step: int) -> tuple[Array, float | None]:
        """The gradient, and the error if it is known at this step."""


class Exact:
    """For small graphs: n-by-n products, in coordinates scaled by the degrees."""

    steps, pace, room = 48, 0.15, 2.0

    def __init__(self, graph: Adjacency, solver: SymmetricSolver, rng: np.random.Generator) -> None:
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
        return forward if sample.directed else forward + self._forms(slopes, sample.dst, sample.src), self._largest(
            power, gram
        )


class Probed:
    """The gradient of the 4-norm, estimated by block products with random potentials."""

    steps, pace, room = 48, 0.035, 1.0
    exact_margins = False
    _LOOK_EVERY = 8

    def __init__(self, graph: Adjacency, solver: SymmetricSolver, points: Array, rng: np.random.Generator) -> None:
        self._graph, self._solver, self._rng = graph, solver, rng
        self._rule = Rule(near_resistances(graph), points / FAR_BOOST**0.5)

    def resistances(self, sample: Adjacency) -> Array:
        return self._rule.resistances(sample.src, sample.dst)

    def _energy(self, x: Array) -> Array:
        out, into = self._graph.laplacian_products(x)
        return (out + into) / 2

    def _solved(self, currents: Array) -> Array:
        return conjugate_gradient(self._energy, self._solver.precondition, currents, 0.0, _SOLVER_STEPS).x

    def _change(self, sample: Adjacency, x: Array, side: int) -> Array:
        """E^T x, or for side 1, E x."""
        return sample.laplacian_products(x)[side] - self._graph.laplacian_products(x)[side]

    def __call__(self, sample: Adjacency, step: int) -> tuple[Array, float | None]:
        right = self._solver.precondition(random_currents(self._solver.operator.rows, _PROBES, new_seed(self._rng)))
        right = self._solved(self._change(sample, self._solved(self._change(sample, right, 1)), 0))
        left = self._solved(currents := self._change(sample, right, 1))
        slopes, error = sample.xp.zeros(sample.m), None
        add_slopes(sample.m, sample.src, sample.dst, left, right, sample.directed, slopes)
        slopes *= inverse(column_dots(left, currents).sum())
        if step % self._LOOK_EVERY == self._LOOK_EVERY - 1:
            fitted = fit_degrees(sample, self._graph.out_degree, self._graph.in_degree).graph
            error = math.inf if fitted is None else Comparison(self._graph, fitted, fitted, self._rng).estimate()
        return slopes, error


def slopes_for(graph: Adjacency, model: Adjacency, points: Array, rng: np.random.Generator) -> Slopes:
    solver = SymmetricSolver(model.as_undirected(0.5).outgoing)
    if graph.n <= DENSE_VERTICES and (exact := Exact(graph, solver, rng)).usable:
        return exact
    return Probed(graph, solver, points, rng)

"""How the error of a sample changes with each weight.

The error is the largest singular value of M = U^{+/2} (L_H - L_G) U^{+/2}. These are gradients of a Schatten norm of M,
which is smooth and spreads over all the large ones; or rather of its logarithm.
"""

import math
from typing import Protocol

import numpy as np

from dsgpu_kernels.sampling import add_slopes

from ...certificate.certify import Certificate
from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, to_host
from ...core.blocks import in_eights
from ...core.operator import padded_products
from ...core.segments import inverse
from ...implicit.matrix_free import Rule
from ...linalg.dense import eigh
from ...linalg.potentials import Potentials
from ...linalg.ritz import SearchSpace, inner, times
from ..fit.degrees import fit_degrees
from ..scores.importance import LOW_FREQUENCY_BOOST, ResistanceEmbedding, degree_terms

DENSE_VERTICES = 2500  # a step then takes about two seconds
_STIFFEST_DENSE = 1e9  # 1 / the spectral gap, up to which float64 resolves the slopes
_STIFFEST_SINGLE = 1e3  # and float32
_STIFFEST_ROUGH = 100.0  # and up to which a digraph's marginals may be only nearly kept
_SQUARINGS = 2  # of M^T M, which gives the 10-norm; a sharper one needs more steps for the same gain
_MOST_STEPS = 40  # by then the error has stopped falling
_FEWEST_STEPS = 14  # each costs n^3, and those after the first dozen gain about 5% in all
_UNHURRIED_VERTICES = 1000  # up to here all the steps are taken
_POWER_STEPS = 6  # with (M^T M)^4, which finds the error to a part in a thousand
_POWER_VECTORS = 16  # since the optimiser drives many singular values together
_TRACKED = 32  # directions; they cost about 4 kB a vertex
_SETTLING_STEPS = 8  # before the first push, so that it goes against directions that are nearly the worst
_SHARPNESS = 32  # a direction 2% below the worst gets half its push


class Slopes(Protocol):
    steps: int
    pace: float  # the typical change of a weight's logarithm in the first step
    exact_margins: bool  # whether what proportional fitting leaves would show, as across a directed weak cut
    most_gain: float  # of the error, in one step
    most_pruned: float  # of the edges, in one step
    sweeps: int  # of fitting and of projection, in one step: the last fit makes up for what they leave
    room: float  # times the normal effort's edges, to start from

    def resistances(self, sample: Adjacency) -> Floats: ...

    def __call__(self, sample: Adjacency, step: int) -> tuple[Floats, float | None]:
        """The gradient, and the error if it is known at this step."""


class Exact:
    """For small graphs: n-by-n products, in coordinates scaled by the degrees."""

    pace = 0.15
    room = 1.5  # pruning by the exact leverage chooses better edges than sampling does
    most_gain = 0.07
    most_pruned = 0.14
    sweeps = 8

    def __init__(self, graph: Adjacency, solver: Potentials, rng: np.random.Generator) -> None:
        self.steps = int(np.clip(_MOST_STEPS * (_UNHURRIED_VERTICES / graph.n) ** 2, _FEWEST_STEPS, _MOST_STEPS))
        self._xp = graph.xp
        self._scale = graph.xp.sqrt(inverse(graph.degree))
        target = self._laplacian(graph)
        label = to_host(solver.components.label)
        share = np.sqrt(to_host(self._xp.where(graph.degree > 0, solver.components.share, 1.0)))
        energy = to_host(target + target.T) / 2
        np.fill_diagonal(energy, np.where(to_host(graph.degree) > 0, 1.0, 0.0))
        values, vectors = eigh(energy + np.where(label[:, None] == label, np.outer(share, share), 0.0))
        self.usable = values[0] * _STIFFEST_DENSE > 1
        self._dtype = np.float32 if values[0] * _STIFFEST_SINGLE > 1 else np.float64
        self.exact_margins = graph.directed and values[0] * _STIFFEST_ROUGH < 1
        self._root = like((vectors / np.sqrt(abs(values))).astype(self._dtype), target)
        self._target = target
        self._inverse = self._xp.matmul(self._root, self._root.T)
        self._starts = like(rng.standard_normal((graph.n, _POWER_VECTORS)).astype(self._dtype), target)

    def _laplacian(self, graph: Adjacency) -> Floats:
        xp = self._xp
        rows = graph.outgoing.scaled(self._scale, self._scale)
        vertices = self._xp.arange(graph.n)
        matrix = xp.zeros((graph.n, graph.n))
        matrix[rows.indices, rows.row_ids] = -rows.data
        matrix[vertices, vertices] = graph.out_degree * self._scale**2
        return matrix

    def _forms(self, matrix: Floats, u: Indices, v: Indices) -> Floats:
        """(e_u - e_v)^T matrix e_u, in the graph's own coordinates."""
        return self._scale[u] * (self._scale[u] * matrix[u, u] - self._scale[v] * matrix[v, u])

    def resistances(self, sample: Adjacency) -> Floats:
        return self._forms(self._inverse, sample.src, sample.dst) + self._forms(self._inverse, sample.dst, sample.src)

    def _largest(self, power: Floats, gram: Floats) -> float:
        xp = self._xp
        block = self._starts
        for _ in range(_POWER_STEPS):
            block = like(np.linalg.qr(to_host(xp.matmul(power, block)))[0], block)
        return float(np.linalg.eigvalsh(to_host(xp.matmul(block.T, xp.matmul(gram, block))))[-1]) ** 0.5

    def __call__(self, sample: Adjacency, step: int) -> tuple[Floats, float]:
        matmul = self._xp.matmul
        root = self._root
        error = matmul(root.T, matmul((self._laplacian(sample) - self._target).astype(self._dtype), root))
        power = gram = matmul(error.T, error)
        for _ in range(_SQUARINGS):
            power = power * inverse(power.diagonal().max()).astype(self._dtype)
            power = matmul(power.T, power)
        slopes = matmul(matmul(root, matmul(error, power)), root.T) * inverse((gram * power).sum())
        forward = self._forms(slopes, sample.src, sample.dst)
        gradient = forward if sample.directed else forward + self._forms(slopes, sample.dst, sample.src)
        return gradient, self._largest(power, gram)


class Tracked:
    """For large graphs: follow the worst directions from step to step with the block eigensolver, and push them down.

    The Ritz values lag behind the error, which is therefore measured apart, now and then.
    """

    steps = 56
    pace = 0.006  # small, since a push against a few directions raises others that are not followed
    room = 0.86  # pruning does more harm here than sampling
    most_gain = 0.006
    most_pruned = 0.04
    sweeps = 3
    exact_margins = False
    look_every = 8  # steps, since a measurement costs as much as several

    def __init__(
        self, graph: Adjacency, solver: Potentials, embedding: ResistanceEmbedding, rng: np.random.Generator
    ) -> None:
        self._graph = graph
        self._solver = solver
        self._rng = rng
        self._mixes_quickly = embedding.mixes_quickly
        self._rule = Rule(degree_terms(graph), embedding.points / LOW_FREQUENCY_BOOST**0.5)
        self._space = SearchSpace(self._products, solver.components.centre, weighted=True)
        noise = like(rng.standard_normal((graph.n, _TRACKED)), graph.weight)
        self._residuals = noise * graph.degree[:, None] ** 0.5

    def resistances(self, sample: Adjacency) -> Floats:
        return self._rule.resistances(sample.src, sample.dst)

    def _products(self, block: Floats) -> list[Floats]:
        """U x, and for a digraph L x too."""
        out, into = padded_products(self._graph, block)
        return [(out + into) / 2, into] if self._graph.directed else [into]

    def _worst(self, sample: Adjacency) -> tuple[Floats, Floats, Floats]:
        """The largest singular values within the search space, and their left and right vectors."""
        xp = sample.xp
        space = self._space
        space.extend(xp.concatenate([self._solver.precondition(part) for part in in_eights(self._residuals)], axis=1))
        basis = space.basis
        energy = space.images[0]
        whole_into = space.images[-1]
        out, into = padded_products(sample, basis)
        change = into - whole_into
        values, left, right = _extremes(np.nan_to_num(inner(basis, change)), _TRACKED // sample.sides, sample.directed)
        self._residuals = times(change, right) - times(energy, left * values)
        current = right
        if sample.directed:
            transposed_change = out - (2 * energy - whole_into)
            of_left = times(transposed_change, left) - times(energy, right * values)
            self._residuals = xp.concatenate([self._residuals, of_left], axis=1)
            current = np.hstack([right, left])
        space.restart(current, current)
        return values, times(basis, left), times(basis, right)

    def _measured(self, sample: Adjacency) -> float:
        graph = self._graph
        fitted = fit_degrees(sample, graph.out_degree, graph.in_degree).graph
        if fitted is None:
            return math.inf
        return Certificate(graph, fitted, fitted, self._rng, jacobi=self._mixes_quickly).estimate()

    def __call__(self, sample: Adjacency, step: int) -> tuple[Floats, float | None]:
        for _ in range(1 if step else _SETTLING_STEPS):
            values, left, right = self._worst(sample)
        shares = (values * inverse(values.max())) ** _SHARPNESS
        left *= like(shares * inverse(shares @ values), left)
        slopes = sample.xp.zeros(sample.m)
        add_slopes(sample.m, sample.src, sample.dst, left, right, sample.directed, slopes)
        is_time_to_look = (step + 1) % self.look_every == 0
        return slopes, self._measured(sample) if is_time_to_look else None


def _extremes(matrix: Floats, count: int, directed: bool) -> tuple[Floats, Floats, Floats]:
    """Singular values and vectors. Undirected, half are from each end of the spectrum: one that is lost stays lost."""
    if directed:
        left, values, right = np.linalg.svd(matrix)
        return values[:count], left[:, :count], right[:count].T
    values, vectors = eigh(matrix)
    half = min(count, len(values)) // 2
    ends = np.r_[:half, -half:0]
    return abs(values[ends]), vectors[:, ends] * np.sign(values[ends]), vectors[:, ends]


def slopes_for(graph: Adjacency, near: Adjacency, embedding: ResistanceEmbedding, rng: np.random.Generator) -> Slopes:
    solver = Potentials(near.as_undirected(0.5).outgoing)
    if graph.n <= DENSE_VERTICES and (exact := Exact(graph, solver, rng)).usable:
        return exact
    return Tracked(graph, solver, embedding, rng)

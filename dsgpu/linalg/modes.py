"""The smallest eigenpairs of the normalised Laplacian I - D^-1/2 S D^-1/2, for S = (A + A^T) / 2.

Each component gives an eigenvalue 0, a lone vertex too, and those vectors are known. The rest come from a block
Davidson iteration that keeps the previous block when it restarts, as LOBPCG does. SciPy's and cupyx's own LOBPCG take
the known vectors only as a dense block, and break down when a block holds repeated eigenvalues near 0.
"""

from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, like, to_host
from ..core.components import Components, weak_components
from ..core.segments import inverse
from ..core.swept import Sweepable
from ..errors import ConvergenceError
from .multigrid import Level, Operator, multigrid

_DENSE_VERTICES = 400
_BLOCKS, _KEPT_BLOCKS = 6, 2  # in the basis, and of Ritz vectors across a restart
_MAX_STEPS = 1500
_PLAIN_STEPS = 5
_SLOW = 0.25  # above this eigenvalue, the inverse separates the modes too little to pay for a multigrid
_GROUND = 1e-9  # added to the preconditioner's eigenvalues, or a weak cut's mode would drown the others
_DEPENDENT = 1e-12  # a direction with this squared length, after the basis is taken out of it, is rounding
_LEAST_RESIDUAL = 1e-11


class Modes(NamedTuple):
    values: Array
    vectors: Array  # orthonormal columns
    constant: int  # how many of the first are constant on a component, times sqrt(D)
    residual: float


class _Problem:
    def __init__(self, graph: Sweepable, model: Adjacency) -> None:
        self.graph, self.model, self.xp = graph, model, graph.xp
        mass = self.xp.where(graph.degree > 0, graph.degree, 1.0)
        self.components, self.root = Components(*weak_components(model.rows), mass), self.xp.sqrt(mass)[:, None]
        self.cycle: Level | None = None

    def null_vectors(self, count: int) -> Array:
        """Those of the components with most vertices."""
        xp, label = self.xp, self.components.label
        chosen = xp.argsort(-xp.bincount(label), kind="stable")[:count]
        return xp.sqrt(self.components.share)[:, None] * (label[:, None] == chosen)

    def deflate(self, y: Array) -> Array:
        return self.components.centre(self.xp.ascontiguousarray(y / self.root)) * self.root

    def product(self, y: Array) -> Array:
        x = self.xp.zeros((len(y), -(-y.shape[1] // 8) * 8))
        x[:, : y.shape[1]] = y / self.root
        out, into = self.graph.laplacian_products(x)
        return (out + into)[:, : y.shape[1]] / (2 * self.root)

    def use_multigrid(self) -> None:
        xp, model, n = self.xp, self.model.as_undirected(0.5), self.model.n
        src, dst = xp.arange(n, dtype=np.int32), xp.full(n, n, np.int32)
        ends = xp.concatenate([model.src, src]), xp.concatenate([model.dst, dst])
        grounded = Adjacency.from_edges(
            *ends, xp.concatenate([model.weight, _GROUND * self.root[:, 0] ** 2]), n + 1, False
        )
        self.cycle = multigrid(Operator(grounded.outgoing, symmetric=True))

    def precondition(self, residual: Array) -> Array:
        if self.cycle is None:
            return residual
        currents = residual * self.root
        x = self.cycle.relax(self.xp.ascontiguousarray(self.xp.concatenate([currents, -currents.sum(axis=0)[None]])))
        return (x[:-1] - x[-1]) * self.root

    def fresh(self, block: Array, basis: Array) -> Array:
        """An orthonormal basis of what is new in a block."""
        xp = self.xp
        for _ in range(2):
            block = self.deflate(block)
            block = block * inverse(xp.sqrt((block * block).sum(axis=0)))
            block = block - xp.matmul(basis, xp.matmul(basis.T, block)) if basis.size else block
            sizes, axes = np.linalg.eigh(to_host(xp.matmul(block.T, block)))
            if not (kept := sizes > _DEPENDENT).any():
                return block[:, :0]
            block = xp.matmul(block, like(axes[:, kept] / np.sqrt(sizes[kept]), block))
        return block


def _dense(problem: _Problem, count: int) -> tuple[Array, Array, float]:
    """For small graphs, or most of the spectrum; on the host."""
    from scipy.linalg import eigh

    graph, root = problem.graph.whole(), to_host(problem.root)
    matrix = (np.diag(to_host(graph.degree)) - graph.symmetric().to_scipy().toarray()) / root / root.T
    label, share = to_host(problem.components.label), np.sqrt(to_host(problem.components.share))
    lifted = matrix + 3 * np.outer(share, share) * (label[:, None] == label)  # the known vectors move above the rest
    values, vectors = eigh(lifted, subset_by_index=(0, count - 1))
    return values, like(vectors, problem.root), float(np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max())


def _davidson(
    problem: _Problem, count: int, width: int, atol: float, rtol: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    xp, n = problem.xp, problem.graph.n
    basis, images = xp.empty((2, _BLOCKS * width, n)).swapaxes(1, 2)
    block, size = like(rng.standard_normal((n, width)), problem.root), 0
    projected, previous = np.zeros((_BLOCKS * width,) * 2), np.zeros((0, width))
    for step in range(_MAX_STEPS):
        if (block := problem.fresh(block, basis[:, :size])).size == 0:
            break
        new, size = slice(size, size + block.shape[1]), size + block.shape[1]
        basis[:, new], images[:, new] = block, problem.product(block)
        projected[new, :size] = to_host(xp.matmul(images[:, new].T, basis[:, :size]))
        values, weights = np.linalg.eigh(projected[:size, :size])
        best = like(weights[:, :width].copy(), block)
        vectors = xp.matmul(basis[:, :size], best)
        residuals = xp.matmul(images[:, :size], best) - vectors * like(values[:width], block)
        norms = np.sqrt(to_host((residuals * residuals).sum(axis=0)))
        goal = max(min(atol, rtol * values[count - 1]), _LEAST_RESIDUAL)
        if norms[:count].max() <= goal:
            break
        if problem.cycle is None and step >= _PLAIN_STEPS and values[count - 1] < _SLOW:
            problem.use_multigrid()
        block, current = (
            problem.precondition(residuals[:, like(np.flatnonzero(norms > goal / 2), block)]),
            weights[:, :width],
        )
        if size + block.shape[1] > len(projected):
            earlier = np.pad(previous, ((0, size - len(previous)), (0, 0)))
            frame = np.linalg.qr(np.hstack([weights[:, : _KEPT_BLOCKS * width], earlier]))[0]
            rotated, kept = weights.T @ frame, frame.shape[1]
            for held in (basis, images):
                held[:, :kept] = xp.matmul(held[:, :size], like(frame, block))
            projected[:kept, :kept], current, size = rotated.T * values @ rotated, frame.T @ current, kept
        previous = current
    if not norms[:count].max() <= atol:
        raise ConvergenceError(f"the eigenvectors reached a residual of {norms[:count].max():.1e}, not {atol:.1e}")
    return values[:count], vectors[:, :count], float(norms[:count].max())


def slowest_modes(
    graph: Sweepable, model: Adjacency, k: int, atol: float, rtol: float, rng: np.random.Generator
) -> Modes:
    """To a residual of atol, and if it can be had, of rtol times the last eigenvalue. `model` is a graph near it."""
    problem, xp = _Problem(graph, model), graph.xp
    constant = min(problem.components.count, k)
    if (count := k - constant) == 0:
        return Modes(xp.zeros(k), problem.null_vectors(k), k, 0.0)
    width = -(-(count + max(count // 4, 3)) // 8) * 8  # a few more than wanted, so that no gap is needed at the last
    if graph.n <= _DENSE_VERTICES or (_BLOCKS + 1) * width > graph.n - constant:
        values, vectors, residual = _dense(problem, count)
    else:
        values, vectors, residual = _davidson(problem, count, width, atol, rtol, rng)
    values = like(np.r_[np.zeros(constant), values.clip(0, 2)], vectors)
    return Modes(values, xp.concatenate([problem.null_vectors(constant), vectors], axis=1), constant, residual)


class Overlap:
    """The mean squared length of G's k slowest modes, less the constant ones, within another graph's 2k slowest."""

    ENOUGH = 0.97
    _ATOL, _RTOL = 3e-4, 3e-3  # a noisy graph's modes lie close together, but any mix of those serves alike

    def __init__(self, graph: Sweepable, model: Adjacency, k: int, rng: np.random.Generator) -> None:
        self._k, self._rng = min(k, graph.n), rng
        self.modes = slowest_modes(graph, model, self._k, self._ATOL / 10, self._RTOL / 10, rng)
        self.remark = None
        if self.modes.constant == self._k:
            self.remark = (
                f"the {self._k} slowest modes only mark the graph's components, which are always kept: ask for more "
                "modes, or take the largest component"
            )

    def __call__(self, other: Adjacency) -> float:
        slow = self.modes.vectors[:, self.modes.constant :]
        if slow.size == 0:
            return 1.0
        theirs = slowest_modes(other, other, min(2 * self._k, other.n), self._ATOL, self._RTOL, self._rng).vectors
        return min(float((other.xp.matmul(theirs.T, slow) ** 2).sum()) / slow.shape[1], 1.0)

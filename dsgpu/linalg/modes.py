"""The smallest eigenpairs of the normalised Laplacian I - D^-1/2 S D^-1/2, for S = (A + A^T) / 2.

Each component gives an eigenvalue 0, a lone vertex too, and those vectors are known. The rest come from a block
Davidson iteration.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..core.backend import like, to_host
from ..core.components import Components, weak_components
from ..core.operator import GraphOperator, padded_products
from ..errors import ConvergenceError
from .dense import eigh
from .preconditioners.grounded import GroundedCycle
from .ritz import SearchSpace, inner, times

_DENSE_VERTICES = 400  # up to here LAPACK is faster
_BLOCKS = 6  # in the search space, before a restart
_KEPT_BLOCKS = 2  # of Ritz vectors, across one
_MOST_STEPS = 1500  # a limit only
_UNPRECONDITIONED_STEPS = 5  # after which the Ritz values show whether a multigrid will pay
_SLOW = 0.25  # above this eigenvalue, the inverse separates the modes too little for that
_GROUND = 1e-9  # added to the preconditioner's eigenvalues, or a weak cut's mode would drown the others
_LEAST_RESIDUAL = 1e-11  # rounding allows little less
_TIE = 1e-9  # eigenvalues this close cannot be told apart
_ABOVE_ALL = 3  # the spectrum ends at 2
_SPARE_SHARE = 4  # a block has a vector more for every so many wanted, so that no gap is needed at the last
_LEAST_SPARE = 3


class Modes(NamedTuple):
    values: Floats
    vectors: Floats  # orthonormal columns
    constant: int  # how many of the first are constant on a component, times sqrt(D)
    residual: float


class _Problem:
    def __init__(self, graph: GraphOperator, support: Adjacency) -> None:
        self.graph = graph
        self.xp = graph.xp
        self._support = support
        self._mass = self.xp.where(graph.degree > 0, graph.degree, 1.0)
        self.root = self.xp.sqrt(self._mass)[:, None]
        self.components = Components(*weak_components(support.rows), self._mass)

    def null_vectors(self, count: int) -> Floats:
        """Those of the components with most vertices."""
        xp = self.xp
        label = self.components.label
        chosen = xp.argsort(-xp.bincount(label), kind="stable")[:count]
        return xp.where(label[:, None] == chosen, xp.sqrt(self.components.share)[:, None], 0.0)

    def deflate(self, y: Floats) -> Floats:
        return self.components.centre(self.xp.ascontiguousarray(y / self.root)) * self.root

    def product(self, y: Floats) -> list[Floats]:
        out, into = padded_products(self.graph, y / self.root)
        return [(out + into) / (2 * self.root)]

    @cached_property
    def _cycle(self) -> GroundedCycle:
        return GroundedCycle(self._support.as_undirected(0.5).outgoing, _GROUND * self._mass)

    def precondition(self, residual: Floats) -> Floats:
        return self._cycle.relax(residual * self.root) * self.root


def _dense(problem: _Problem, count: int) -> tuple[Floats, Floats, float]:
    """For small graphs, or most of the spectrum; on the host."""
    graph = problem.graph.whole()
    root = to_host(problem.root)
    label = to_host(problem.components.label)
    null = np.sqrt(to_host(problem.components.share))
    matrix = (np.diag(to_host(graph.degree)) - graph.symmetric().to_scipy().toarray()) / root / root.T
    known = np.where(label[:, None] == label, np.outer(null, null), 0.0)
    # LAPACK's driver for a subset can lose an eigenvalue among nearly equal ones, and divide and conquer does not.
    values, vectors = eigh(matrix + _ABOVE_ALL * known)
    values = values[:count]
    vectors = vectors[:, :count].copy()
    residual = float(np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max())
    return values, like(vectors, problem.root), residual


def _davidson(
    problem: _Problem, count: int, width: int, atol: float, rtol: float, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    space = SearchSpace(problem.product, problem.deflate, weighted=False)
    block = like(rng.standard_normal((problem.graph.n, width)), problem.root)
    for step in range(_MOST_STEPS):
        if not space.extend(block):
            break
        values, weights = eigh(inner(space.basis, space.images[0]))
        current = weights[:, :width]
        vectors = times(space.basis, current)
        residuals = times(space.images[0], current) - vectors * like(values[:width], block)
        norms = np.sqrt(to_host((residuals * residuals).sum(axis=0)))
        goal = max(min(atol, rtol * _resolution(values[:width], count)), _LEAST_RESIDUAL)
        if norms[:count].max() <= goal:
            break
        block = residuals[:, like(np.flatnonzero(norms > goal / 2), block)]
        if step >= _UNPRECONDITIONED_STEPS and values[count - 1] < _SLOW:
            block = problem.precondition(block)
        if space.size + block.shape[1] > _BLOCKS * width:
            space.restart(weights[:, : _KEPT_BLOCKS * width], current)
        else:
            space.remember(current)
    residual = float(norms[:count].max())
    if not residual <= atol:
        raise ConvergenceError(f"the eigenvectors reached a residual of {residual:.1e}, not {atol:.1e}")
    return values[:count], vectors[:, :count], residual


def _resolution(values: Floats, count: int) -> float:
    """What a residual must be small against, for these modes to be told from the rest.

    Very slow modes differ by about their own size. Under a wide kernel, all lie close to 1 and to each other, so that
    any vector has a small residual: what counts is then how far the wanted ones stand out.
    """
    return float(min(values[count - 1], values[-1] - values[count - 1]))


def slowest_modes(
    graph: GraphOperator, support: Adjacency, k: int, atol: float, rtol: float, rng: np.random.Generator
) -> Modes:
    """To a residual of atol, and if it can be had, of rtol times their distance from the rest.

    `support` has the graph's components and about its spectrum.
    """
    xp = graph.xp
    problem = _Problem(graph, support)
    constant = min(problem.components.count, k)
    count = k - constant
    if count == 0:
        return Modes(xp.zeros(k), problem.null_vectors(k), k, 0.0)
    width = count + max(count // _SPARE_SHARE, _LEAST_SPARE)
    width += -width % 8
    if graph.n <= _DENSE_VERTICES or (_BLOCKS + 1) * width > graph.n - constant:
        values, vectors, residual = _dense(problem, count)
    else:
        values, vectors, residual = _davidson(problem, count, width, atol, rtol, rng)
    values = like(np.r_[np.zeros(constant), values.clip(0, 2)], vectors)
    return Modes(values, xp.concatenate([problem.null_vectors(constant), vectors], axis=1), constant, residual)


class Overlap:
    """The mean squared length of G's k slowest modes, less the constant ones, within another graph's 2k slowest."""

    ENOUGH = 0.97
    _ATOL = 3e-4  # for the other graph, whose noisy modes lie close together; G's get a tenth of this
    _RTOL = 3e-2  # an angle this large moves the overlap by a thousandth

    def __init__(self, graph: GraphOperator, support: Adjacency, k: int, rng: np.random.Generator) -> None:
        self._k = min(k, graph.n)
        self._rng = rng
        self.modes = slowest_modes(graph, support, self._k, self._ATOL / 10, self._RTOL / 10, rng)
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
        theirs = slowest_modes(other, other, min(2 * self._k, other.n), self._ATOL, self._RTOL, self._rng)
        # Among modes that tie with the last, any may count: so take the best of those that G's own modes suggest.
        space = SearchSpace(_Problem(other, other).product, lambda block: block, weighted=False)
        space.extend(theirs.vectors)
        space.extend(slow)
        values, weights = eigh(inner(space.basis, space.images[0]))
        counted = weights[:, values <= values[len(theirs.values) - 1] + _TIE]
        return min(float(((counted.T @ inner(space.basis, slow)) ** 2).sum()) / slow.shape[1], 1.0)

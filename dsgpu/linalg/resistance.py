"""Effective resistances: exact for small graphs and few pairs, and otherwise by random projection."""

import math
from typing import Any

import numpy as np

from dsgpu_kernels import sampling
from dsgpu_kernels.host.elimination import eliminate_dense

from ..core.adjacency import Adjacency
from ..core.backend import Array, generator, like, namespace, new_seed, to_host
from ..core.placement import on_own_device
from ..core.rows import Csr, inverse
from ..core.validation import vertex_ids
from ..errors import ConvergenceError, InputError, check_fraction
from ..graph import adjacency_of
from .conditioning import rounding_of_differences, stiffness, weak_cut
from .krylov import dots
from .symmetric import SymmetricSolver

_DENSE_VERTICES = 1500
_BLOCK = 16
_FAILURE = 0.01
_LEVERAGE_PROJECTIONS = 32
_ROUGH = 0.02  # the accuracy of solves that only set sampling chances


def random_currents(weights: Csr, count: int, seed: int) -> Array:
    """A block of currents with covariance L. Their potentials differ by sqrt(resistance), in the mean square."""
    out = weights.xp.empty((weights.height, count))
    weights.launch(sampling.signed_currents, weights.data, seed, out)
    return out


def add_distances(total: Array, first: Array, second: Array, points: Array) -> None:
    """Add to each pair the squared distance between its rows of a block."""
    sampling.add_distances(len(first), first, second, namespace(points).ascontiguousarray(points), total)


def _projected(
    solver: SymmetricSolver, first: Array, second: Array, count: int, rtol: float, rng: np.random.Generator
) -> Array:
    total, blocks = namespace(first).zeros(len(first)), math.ceil(count / _BLOCK)
    for _ in range(blocks):
        currents = random_currents(solver.operator.rows, _BLOCK, new_seed(rng))
        add_distances(total, first, second, solver.solve(currents, rtol))
    return total / (blocks * _BLOCK)


def _solved(solver: SymmetricSolver, first: Array, second: Array, rtol: float) -> Array:
    xp, label = namespace(first), solver.components.label
    total = xp.zeros(len(first))
    for start in range(0, len(first), _BLOCK):
        u, v = first[start : start + _BLOCK], second[start : start + _BLOCK]
        pair = xp.arange(len(u))
        currents = xp.zeros((len(label), len(u)))
        currents[u, pair] = ((label[u] == label[v]) & (u != v)).astype(np.float64)
        currents[v, pair] = -currents[u, pair]
        potentials = solver.solve(currents, rtol)
        total[start : start + _BLOCK] = potentials[u, pair] - potentials[v, pair]
    return total


def _eliminated(solver: SymmetricSolver, first: Array, second: Array) -> Array:
    """For small graphs, on the host: add the vertices back in the reverse order of their elimination.

    With the shares s in which vertex k was tied to the earlier ones, R(k, j) = 1 / pivot + s . R(j) - s^T R s / 2. No
    term exceeds n times the result, so weak cuts cost no accuracy.
    """
    weights, n = solver.operator.rows.to_scipy().toarray(), solver.operator.rows.height
    pivots, resistance = np.zeros(n), np.zeros((n, n))
    eliminate_dense(weights, pivots)
    for k in np.flatnonzero(pivots):
        shares = weights[k, :k] / pivots[k]
        mean = np.einsum("ij,j->i", resistance[:k, :k], shares)
        resistance[k, :k] = resistance[:k, k] = 1 / pivots[k] + mean - dots(shares, mean) / 2
    return like(resistance[to_host(first), to_host(second)], first)


def edge_resistances(graph: Adjacency, rng: np.random.Generator) -> Array:
    """Estimates for sampling, with a relative standard deviation of at most 25%."""
    solver = SymmetricSolver(graph.as_undirected(0.5).outgoing)
    stiff = stiffness(solver.cycle, solver.components, solver.operator.diagonal)
    if rounding_of_differences(stiff) <= _ROUGH:
        total = _projected(solver, graph.src, graph.dst, _LEVERAGE_PROJECTIONS, _ROUGH, rng)
    elif graph.n <= _DENSE_VERTICES:
        total = _eliminated(solver, graph.src, graph.dst)
    else:
        raise ConvergenceError(f"this method needs resistances, but {weak_cut(stiff)}: use the default method")
    floor = inverse(graph.degree)  # a resistance is at least 1 / degree at either end
    return graph.xp.maximum(total, graph.xp.maximum(floor[graph.src], floor[graph.dst]))


@on_own_device
def effective_resistances(g: Any, pairs: Any = None, *, rtol: float = 0.3, rng: Any = None) -> Array:
    """The effective resistance of each edge, or of each (u, v) row of `pairs`; inf across components.

    A directed graph stands for (A + A^T) / 2. Graphs of up to 1,500 vertices are eliminated densely, and a few pairs
    are solved for one by one; both are exact to about 1e-8. Otherwise about 70 / rtol^2 random projections (Spielman
    and Srivastava) put all the values within `rtol` together, with probability 0.99 in the Gaussian approximation.

    >>> from dsgpu import Graph
    >>> effective_resistances(Graph.from_edges([0, 1], [1, 2], directed=False), [(0, 2)]).round(6).tolist()
    [2.0]
    """
    from scipy.special import chdtri

    whole, rtol, rng = adjacency_of(g), check_fraction("rtol", rtol), generator(rng)
    xp = whole.xp
    if pairs is None:
        first, second = whole.src, whole.dst
    else:
        ends = like(vertex_ids(pairs, "pairs", whole.n), whole.weight)
        if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
            raise InputError(f"pairs must have shape (count, 2), not {ends.shape}")
        first, second = (xp.ascontiguousarray(ends.reshape(-1, 2)[:, end]) for end in (0, 1))
    if len(first) == 0:
        return xp.zeros(0)
    graph, unit = whole.normalised()
    solver = SymmetricSolver(graph.as_undirected(0.5).outgoing)
    projections = _BLOCK
    while chdtri(projections, _FAILURE / (2 * len(first))) > projections * (1 + 0.95 * rtol):
        projections = math.ceil(1.1 * projections)
    if graph.n <= _DENSE_VERTICES:
        total = _eliminated(solver, first, second)
    else:
        few, stiff = len(first) <= projections, stiffness(solver.cycle, solver.components, solver.operator.diagonal)
        if rounding_of_differences(stiff) > 1e-3 * rtol:
            raise ConvergenceError(f"{weak_cut(stiff)}: take each side apart, or at most {_DENSE_VERTICES:,} vertices")
        if few:
            total = _solved(solver, first, second, min(rtol, 1e-5))
        else:
            total = _projected(solver, first, second, projections, rtol * 1e-3, rng)
    label = solver.components.label
    return xp.where(label[first] == label[second], total / unit, np.inf)

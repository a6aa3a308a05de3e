"""Effective resistances: by random projection, for sampling and for graphs whose factor would be too large."""

import math

import numpy as np

from dsgpu_kernels import sampling

from ..core.adjacency import Adjacency
from ..core.arrays import Indices
from ..core.backend import like, namespace, new_seed, to_host
from ..core.rounding import rounding_of_differences
from ..core.rows import Csr
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..hints import Floats
from .conditioning import condition, weak_cut
from .potentials import Potentials
from .preconditioners.elimination import exact_resistances
from .preconditioners.multigrid import SparseLaplacian
from .preconditioners.symbolic import Budget

_DENSE_VERTICES = 1500  # elimination then takes about a second
_BLOCK = 16  # vectors: the widest that the CPU's kernels take
_DENSE_RTOL = 1e-8  # covers the rounding of elimination
_CEILING_BLOCKS = 16  # the ceilings are then about twice the truth
_FAILURE = 0.01  # the chance that any estimate is outside its tolerance
_LEVERAGE_PROJECTIONS = 32  # for a standard deviation of 25%
_DAMPING = 0.8  # leaves the least to estimate on a grid; any value is exact
_LOOKS = 8  # at whether the projections so far are enough
_SAMPLING_SHARE = 0.95  # of rtol
_SOLVE_SHARE = 1e-3  # of rtol; a solve's error is in the energy of all the edges together
_ROUGH = 0.02  # the accuracy of solves that only set sampling chances


def random_currents(weights: Csr, count: int, seed: int) -> Floats:
    """A block of currents with covariance L. Their potentials differ by sqrt(resistance), in the mean square."""
    out = weights.xp.empty((weights.height, count))
    weights.launch(sampling.signed_currents, weights.data, seed, out)
    return out


def add_distances(total: Floats, first: Indices, second: Indices, points: Floats) -> None:
    """Add to each pair the squared distance between its rows of a block."""
    sampling.add_distances(len(first), first, second, namespace(points).ascontiguousarray(points), total)


def _projected(
    solver: Potentials, first: Indices, second: Indices, count: int, rtol: float, rng: np.random.Generator
) -> Floats:
    total = namespace(first).zeros(len(first))
    blocks = math.ceil(count / _BLOCK)
    for _ in range(blocks):
        currents = random_currents(solver.operator.rows, _BLOCK, new_seed(rng))
        add_distances(total, first, second, solver.solve(currents, rtol))
    return total / (blocks * _BLOCK)


def _weights_between(rows: Csr, first: Indices, second: Indices) -> Floats:
    xp = namespace(first)
    if rows.nnz == 0:
        return xp.zeros(len(first))
    keys = rows.row_ids * np.int64(rows.height) + rows.indices
    wanted = first * np.int64(rows.height) + second
    place = xp.minimum(xp.searchsorted(keys, wanted), rows.nnz - 1)
    return xp.where(keys[place] == wanted, rows.data[place], 0.0)


def _local_part(operator: SparseLaplacian, first: Indices, second: Indices) -> Floats:
    """b^T (2 M - M L M) b for each pair's current b, where M is a damped Jacobi step."""
    xp = namespace(first)
    step = _DAMPING * operator.inverse_diagonal
    weight = _weights_between(operator.rows, first, second)
    local = (2 - _DAMPING) * (step[first] + step[second]) - 2 * weight * step[first] * step[second]
    return xp.where(first != second, local, 0.0)


def _spread(projections: int, pairs: int) -> tuple[float, float]:
    """The least and the most that any pair's estimate is of its mean, at any look."""
    from scipy.special import chdtri

    tail = _FAILURE / (2 * pairs * _LOOKS)
    return chdtri(projections, 1 - tail) / projections, chdtri(projections, tail) / projections


def _within(
    solver: Potentials, first: Indices, second: Indices, most: int, rtol: float, rng: np.random.Generator
) -> Floats:
    """L^+ = (2 M - M L M) + (I - M L) L^+ (I - L M). Only the second term, which is usually small, is estimated."""
    operator = solver.operator
    label = solver.components.label
    allowed = _SAMPLING_SHARE * rtol
    local = _local_part(operator, first, second)
    total = namespace(first).zeros(len(first))
    smoothing = operator.jacobi(_DAMPING)
    blocks = 0
    apart = label[first] != label[second]
    for wanted in np.geomspace(2 * _BLOCK, most, _LOOKS):
        while blocks * _BLOCK < wanted:
            potentials = solver.solve(random_currents(operator.rows, _BLOCK, new_seed(rng)), _SOLVE_SHARE * rtol)
            add_distances(total, first, second, operator.rows.apply(potentials, own=potentials, factors=smoothing))
            blocks += 1
        rest = total / (blocks * _BLOCK)
        low, high = _spread(blocks * _BLOCK, len(first))
        found = local + rest
        near = (found >= (1 - allowed) * (local + rest / low)) & (found <= (1 + allowed) * (local + rest / high))
        if bool((near | apart).all()):
            break
    return found


def _eliminated(solver: Potentials, first: Indices, second: Indices) -> Floats:
    """For small graphs."""
    graph = Adjacency(solver.operator.rows.triangle(upper=True), False).to("cpu")
    ends = to_host(first), to_host(second)
    return like(exact_resistances(graph, *ends, solver.components.count, Budget(math.inf, math.inf)), first)


def _all_pairs(solver: Potentials) -> Floats:
    n = solver.operator.rows.height
    table = np.zeros((n, n))
    first, second = np.triu_indices(n, 1)
    table[first, second] = table[second, first] = _eliminated(solver, first, second)
    return table


def resistance_ceilings(graph: Adjacency, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Upper bounds within components, on the host: a table for small graphs, or else points at those squared distances.

    The other is empty. The points' bounds hold together with probability 0.99, in the Gaussian approximation.
    """
    from scipy.special import chdtri

    solver = Potentials(graph.outgoing)
    nothing = np.zeros((0, 0))
    if graph.n <= _DENSE_VERTICES:
        return _all_pairs(solver) * (1 + _DENSE_RTOL), nothing
    stiff = condition(solver.cycle, solver.components, solver.operator.diagonal)
    if rounding_of_differences(stiff) > _ROUGH**2:
        raise ConvergenceError(f"{weak_cut(stiff)}: take each side apart, or at most {_DENSE_VERTICES:,} vertices")
    currents = (random_currents(solver.operator.rows, _BLOCK, new_seed(rng)) for _ in range(_CEILING_BLOCKS))
    points = np.hstack([to_host(solver.solve(block, _ROUGH / 4)) for block in currents])
    return nothing, points * (1 + _ROUGH) / chdtri(points.shape[1], 1 - 2 * _FAILURE / graph.n**2) ** 0.5


def edge_resistances(graph: Adjacency, rng: np.random.Generator) -> Floats:
    """Estimates for sampling, with a relative standard deviation of at most 25%."""
    solver = Potentials(graph.as_undirected(0.5).outgoing)
    stiff = condition(solver.cycle, solver.components, solver.operator.diagonal)
    if rounding_of_differences(stiff) <= _ROUGH:
        total = _projected(solver, graph.src, graph.dst, _LEVERAGE_PROJECTIONS, _ROUGH, rng)
    elif graph.n <= _DENSE_VERTICES:
        total = _eliminated(solver, graph.src, graph.dst)
    else:
        raise ConvergenceError(f"this method needs resistances, but {weak_cut(stiff)}: use the default method")
    floor = inverse(graph.degree)  # a resistance is at least 1 / degree at either end
    return graph.xp.maximum(total, graph.xp.maximum(floor[graph.src], floor[graph.dst]))


def projections_for(pairs: int, rtol: float) -> int:
    """The most that so many estimates can take."""
    projections = _BLOCK
    while _spread(projections, pairs)[1] > 1 + _SAMPLING_SHARE * rtol:
        projections = math.ceil(1.1 * projections)
    return projections


def estimated_resistances(
    graph: Adjacency, first: Indices, second: Indices, rtol: float, rng: np.random.Generator
) -> Floats:
    """Of an undirected graph. None exceeds that of the edge between its pair."""
    solver = Potentials(graph.outgoing)
    stiff = condition(solver.cycle, solver.components, solver.operator.diagonal)
    if rounding_of_differences(stiff) > _SOLVE_SHARE * rtol:
        raise ConvergenceError(f"{weak_cut(stiff)}: take each side apart, or ask for a few pairs")
    found = _within(solver, first, second, projections_for(len(first), rtol), rtol, rng)
    weight = _weights_between(solver.operator.rows, first, second)
    return graph.xp.where(found * weight > 1, inverse(weight), found)

"""PageRank."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.backend import like, namespace
from ..core.blocks import as_block
from ..core.placement import on_own_device
from ..core.segments import inverse
from ..core.validation import real_array
from ..errors import ConvergenceError, InputError, check_fraction
from ..graph import Graph, adjacency_of
from ..hints import ArrayLike, Floats
from ..implicit.graph import AnyGraph, ImplicitGraph, labelled, loop_weights, matrix_free_of, sweepable
from ..linalg.krylov.anderson import Anderson
from ..linalg.krylov.gmres import gmres
from ..linalg.krylov.vectors import Map
from .coordinates import Side
from .model import Model
from .system import GroundedSystem

_MAX_POWER_STEPS = 400_000
_ROUND = 80
_TRIAL_SWEEPS = 4  # without a preconditioner, to see how fast they gain
_PRECONDITIONED_SWEEPS = 11  # about what a model and a solve with it take
_MOST_PRECONDITIONED = 40  # after which the plain iteration takes over
_DENSE_DEGREE = 2000  # arcs a vertex in memory, from which a model costs no more than those sweeps


Distance = Callable[[Array], tuple[Array, float]]  # the residual, and the bound on the error that it gives


def _restarts(g: Graph | ImplicitGraph, personalization: Any) -> Array:
    """Distributions of shape (n,) or (queries, n)."""
    model = g._anchor
    if personalization is None:
        personalization = np.ones(g.n)
    elif isinstance(personalization, Mapping):
        values = real_array(list(personalization.values()), "personalization")
        personalization = np.bincount(g._find(list(personalization)), values, g.n)
    weights = like(real_array(personalization, "personalization"), model)
    if weights.ndim not in (1, 2) or weights.shape[-1] != g.n:
        raise InputError(f"personalization must have shape ({g.n},) or (queries, {g.n}), not {weights.shape}")
    if weights.size == 0:
        return weights
    largest = weights.max(axis=-1, keepdims=True)
    if float(weights.min()) < 0 or float(largest.min()) == 0:
        raise InputError("personalization must have no negative entry, and at least one positive")
    weights = weights / largest  # so that their sum is finite
    return weights / weights.sum(axis=-1, keepdims=True)


def _moves(g: Graph | ImplicitGraph) -> tuple[Map, Array]:
    """The product of vectors with A^T, self-loops included, and the sums of A's rows."""
    if (source := matrix_free_of(g)) is None:
        whole = adjacency_of(g)
        graph = whole.in_units(whole.unit)
        return graph.incoming.multiply, graph.outgoing.row_sums()
    loops = source.survey.loops / source.unit
    return lambda x: source.products(as_block(x))[1].T + loops * x, source.out_degree + loops


def _with_model(g: Graph | ImplicitGraph, damping: float, x: Array, distance: Distance, tol: float) -> Array:
    """The walk with restarts is a Laplacian system whose shift is the weight of restarting."""
    graph, unit = sweepable(g)
    xp = graph.xp
    totals = graph.out_degree + loop_weights(g) / unit
    totals = xp.where(totals > 0, totals, 1.0)
    shift = xp.where(graph.out_degree + loop_weights(g) > 0, 1 - damping, 1.0) * totals / damping
    system = GroundedSystem(Model.of(graph, np.random.default_rng(0)), xp.zeros(g.n, bool), Side.IN, shift)
    mixer = Anderson()
    for _ in range(_MOST_PRECONDITIONED):
        residual, error = distance(x)
        if error <= tol:
            break
        correction = system.correction(as_block(residual)) * (totals / damping)[:, None]
        x = mixer.mixed(x.T + correction, correction, xp.ones(1)).T.clip(0, None)
        x = x / x.sum(axis=1, keepdims=True)
    return x


@on_own_device
def pagerank(
    g: AnyGraph,
    *,
    damping: float = 0.85,
    personalization: ArrayLike | Mapping[Any, float] | None = None,
    tol: float = 1e-7,
) -> Floats:
    """PageRank. Dangling vertices restart, as in NetworkX.

    Parameters
    ----------
    g : graph
        It may be implicit.
    damping : float
    personalization : array or mapping from labels, optional
        The weights of the restart vertices, of shape (n,), or (queries, n) for several rankings at once.
    tol : float
        The error in L1, which is proved at any n.

    Returns
    -------
    array of shape (n,) or (queries, n)

    Examples
    --------
    >>> from dsgpu import Graph
    >>> pagerank(Graph.from_edges([0], [1]), damping=0.5).round(6).tolist()
    [0.4, 0.6]
    """
    g, tol = labelled(g), check_fraction("tol", tol)
    damping = 0.0 if damping == 0 else check_fraction("damping", damping)
    given = _restarts(g, personalization)
    if given.size == 0:
        return given
    xp, restart, (move, totals) = namespace(given), given.reshape(-1, g.n), _moves(g)
    follow = damping * inverse(totals)

    def step(x: Array) -> Array:
        moved = move(follow * x)
        return moved + restart * (x.sum(axis=1, keepdims=True) - moved.sum(axis=1, keepdims=True))

    last: list[Any] = [None, None]  # the latest vectors and their distance, which has cost a sweep

    def distance(x: Array) -> tuple[Array, float]:
        if x is not last[0]:
            residual = step(x) - x
            last[:] = x, (residual, float(abs(residual).sum(axis=1).max()) / (1 - damping))
        return last[1]

    def improved(x: Array, steps: int) -> Array:
        residual, error = distance(x)
        x = xp.maximum(x + gmres(lambda y: y - step(y), lambda y: y, residual, 0.5 * tol / error, steps).x, 0)
        return x / x.sum(axis=1, keepdims=True)

    x = restart
    first = distance(x)[1]
    if first > tol and (isinstance(g, ImplicitGraph) or g.m > _DENSE_DEGREE * g.n):
        x = improved(x, _TRIAL_SWEEPS)
        error = distance(x)[1]
        if error * (error / first) ** (_PRECONDITIONED_SWEEPS / _TRIAL_SWEEPS) > tol:
            with contextlib.suppress(ConvergenceError):  # the plain iteration cannot fail
                x = _with_model(g, damping, x, distance, tol)
    error = distance(x)[1]
    power_steps = _ROUND
    while power_steps < _MAX_POWER_STEPS:
        if error <= tol:
            return x.reshape(given.shape)
        x = improved(x, _ROUND)
        previous = error
        error = distance(x)[1]
        # GMRES can stall, as on a long cycle. The power method cannot, and gets ever longer turns.
        if error > max(tol, 0.5 * previous):
            for _ in range(min(power_steps, math.ceil(math.log(tol / error) / math.log(damping or 0.5)))):
                x = step(x)
            error = distance(x)[1]
            power_steps *= 2
    raise ConvergenceError(f"PageRank reached an L1 error of at most {error:.1e}, not {tol:.1e}: lower the damping")

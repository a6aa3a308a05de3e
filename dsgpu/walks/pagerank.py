"""PageRank."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.backend import as_block, like, namespace
from ..core.placement import on_own_device
from ..core.segments import inverse
from ..core.validation import real_array
from ..errors import ConvergenceError, InputError, check_fraction
from ..graph import Graph, adjacency_of
from ..hints import ArrayLike, Floats
from ..implicit.graph import AnyGraph, ImplicitGraph, labelled, source_of
from ..linalg.krylov import Map, gmres

_MAX_POWER_STEPS = 400_000
_ROUND = 80


def _restarts(g: Graph | ImplicitGraph, personalization: Any) -> Array:
    """Distributions of shape (n,) or (queries, n)."""
    model = g._anchor
    if personalization is None:
        personalization = np.ones(g.n)
    elif isinstance(personalization, Mapping):
        values = real_array(list(personalization.values()), "personalization")
        personalization = np.bincount(g.index(list(personalization)), values, g.n)
    weights = like(real_array(personalization, "personalization"), model)
    if weights.ndim not in (1, 2) or weights.shape[-1] != g.n:
        raise InputError(f"personalization must have shape ({g.n},) or (queries, {g.n}), not {weights.shape}")
    totals = weights.sum(axis=-1, keepdims=True)
    if weights.size and (float(weights.min()) < 0 or float(totals.min()) == 0):
        raise InputError("personalization must have no negative entry, and at least one positive")
    return weights * inverse(totals)


def _moves(g: Graph | ImplicitGraph) -> tuple[Map, Array]:
    """The product of vectors with A^T, self-loops included, and the sums of A's rows."""
    if (source := source_of(g)) is None:
        whole = adjacency_of(g)
        graph = whole.in_units(whole.unit)
        return graph.incoming.multiply, graph.outgoing.row_sums()
    loops = source.survey.loops / source.unit
    return lambda x: source.products(as_block(x))[1].T + loops * x, source.out_degree + loops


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

    def distance(x: Array) -> tuple[Array, float]:
        residual = step(x) - x
        return residual, float(abs(residual).sum(axis=1).max()) / (1 - damping)

    x, (residual, error), power_steps = restart, distance(restart), _ROUND
    while power_steps < _MAX_POWER_STEPS:
        if error <= tol:
            return x.reshape(given.shape)
        x = xp.maximum(x + gmres(lambda y: y - step(y), lambda y: y, residual, 0.5 * tol / error, _ROUND).x, 0)
        x = x / x.sum(axis=1, keepdims=True)
        previous, (residual, error) = error, distance(x)
        # GMRES can stall, as on a long cycle. The power method cannot, and gets ever longer turns.
        if error > max(tol, 0.5 * previous):
            for _ in range(min(power_steps, math.ceil(math.log(tol / error) / math.log(damping or 0.5)))):
                x = step(x)
            (residual, error), power_steps = distance(x), 2 * power_steps
    raise ConvergenceError(f"PageRank reached an L1 error of at most {error:.1e}, not {tol:.1e}: lower the damping")

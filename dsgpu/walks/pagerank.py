"""PageRank."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backend import Array, like
from ..errors import ConvergenceError, InputError, check_fraction
from ..graph import Graph, adjacency_of, as_graph
from ..linalg.krylov import gmres
from ..sparse import inverse
from ..validation import real_array

_MAX_PRODUCTS = 200_000
_ROUND = 120


def _restarts(g: Graph, personalization: Any) -> Array:
    """Distributions of shape (n,) or (queries, n)."""
    model = adjacency_of(g).weight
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


def pagerank(g: Any, *, damping: float = 0.85, personalization: Any = None, tol: float = 1e-7) -> Array:
    """PageRank, provably within `tol` in L1 at any n. Dangling vertices restart, as in NetworkX.

    `personalization` weighs the restart vertices: an array of length n, a (queries, n) array for several rankings at
    once, or a dict from labels.

    >>> from dsgpu import Graph
    >>> pagerank(Graph.from_edges([0], [1]), damping=0.5).round(6).tolist()
    [0.4, 0.6]
    """
    g, tol = as_graph(g), check_fraction("tol", tol)
    damping = 0.0 if damping == 0 else check_fraction("damping", damping)
    given = _restarts(g, personalization)
    if given.size == 0:
        return given
    whole = adjacency_of(g)
    graph = whole.in_units(whole.unit)
    xp, restart = graph.xp, given.reshape(-1, g.n)
    follow = damping * inverse(graph.outgoing.row_sums())

    def step(x: Array) -> Array:
        moved = graph.incoming.multiply(follow * x)
        return moved + restart * (x.sum(axis=1, keepdims=True) - moved.sum(axis=1, keepdims=True))

    x, products, error, krylov = restart, 0, math.inf, True
    while products < _MAX_PRODUCTS:
        residual = step(x) - x
        previous, error = error, float(abs(residual).sum(axis=1).max()) / (1 - damping)
        if error <= tol:
            return x.reshape(given.shape)
        # GMRES can stall, as on a long cycle. The power method cannot, so it takes over whenever it would do better.
        krylov = not krylov or error < previous * damping**_ROUND
        if krylov:
            x = x + gmres(lambda y: y - step(y), lambda y: y, residual, 0.5 * tol / error, _ROUND).x
        else:
            for _ in range(4 * _ROUND):
                x = step(x)
        x, products = xp.maximum(x, 0), products + _ROUND * (1 if krylov else 4)
        x = x / x.sum(axis=1, keepdims=True)
    raise ConvergenceError(f"PageRank reached an L1 error of at most {error:.1e}, not {tol:.1e}: lower the damping")

"""`effective_resistances`."""

from functools import partial

import numpy as np

from ..core.arrays import Indices
from ..core.backend import generator, like
from ..core.labels import vertex_array
from ..core.placement import on_own_device
from ..errors import InputError, check_fraction
from ..graph import adjacency_of
from ..hints import Floats, Seed, Vertices
from ..implicit.graph import AnyGraph, ImplicitGraph, labelled, sweepable
from ..linalg.resistance import resistances
from ..sparsifiers.driver import sparsify
from .coordinates import Side
from .model import Model
from .system import GroundedSystem

_EXACT_RTOL = 1e-8
_PAIRS = 64  # that share each sweep: more would save little, and each takes memory for every vertex
_MANY_PAIRS = 1024  # from here on, a certified sparsifier costs less than a solve for each
_SPARSIFIER_SHARE = 0.5  # of rtol
_LEAST_EPS = 0.05  # a sparsifier of less error is not much smaller than its graph


def _solved(first: Indices, second: Indices, rng: np.random.Generator, model: Model) -> Floats:
    if model.is_exact:
        return resistances(model.sample, first, second, _EXACT_RTOL**0.5, rng)
    xp = model.graph.xp
    parts = model.components()
    system = GroundedSystem(model, model.roots(parts), Side.BOTH)
    found: Floats = xp.full(len(first), np.inf)
    joined = xp.flatnonzero(parts.label[first] == parts.label[second])
    for start in range(0, len(joined), _PAIRS):
        pairs = joined[start : start + _PAIRS]
        b = xp.zeros((model.graph.n, len(pairs)))
        b[first[pairs], xp.arange(len(pairs))] = 1
        b[second[pairs], xp.arange(len(pairs))] -= 1
        solved = system.solve(b, 0 * b, lambda x: abs(x).max(axis=0), _EXACT_RTOL)
        found[pairs] = (system.currents(b) * solved.coordinates).sum(axis=0)
    return found


@on_own_device
def effective_resistances(g: AnyGraph, pairs: Vertices | None = None, *, rtol: float = 0.3, rng: Seed = None) -> Floats:
    """The effective resistance of each edge, or of given pairs. A directed graph stands for (A + A^T) / 2.

    Parameters
    ----------
    g : graph
        It may be implicit, if `pairs` are given. Up to 1,000 of those are then exact to about 1e-8.
    pairs : array of shape (count, 2), optional
    rtol : float
        Graphs of up to 1,500 vertices, and a few pairs, are exact to about 1e-8. Otherwise random projections
        (Spielman and Srivastava) put all the values within `rtol` together, with probability 0.99 in the Gaussian
        approximation. Unlike in their paper, the part that degrees explain is computed exactly, so most graphs need
        far fewer than the worst case of about 80 / rtol^2.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    array
        inf across components.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> effective_resistances(Graph.from_edges([0, 1], [1, 2], directed=False), [(0, 2)]).round(6).tolist()
    [2.0]
    """
    owner = labelled(g)
    rtol = check_fraction("rtol", rtol)
    random = generator(rng)
    if pairs is None:
        if isinstance(owner, ImplicitGraph):
            raise InputError("an implicit graph has too many edges for a resistance each: give pairs, or sparsify it")
        first = adjacency_of(owner).src
        second = adjacency_of(owner).dst
    else:
        ends = like(vertex_array(owner, pairs, "pairs"), owner._anchor)
        if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
            raise InputError(f"pairs must have shape (count, 2), not {ends.shape}")
        first, second = (ends.reshape(-1, 2)[:, end].copy() for end in (0, 1))
    if len(first) == 0:
        return like(np.zeros(0), owner._anchor)
    if isinstance(owner, ImplicitGraph):
        eps = _SPARSIFIER_SHARE * rtol / (1 + rtol)
        if len(first) < _MANY_PAIRS or eps < _LEAST_EPS:
            source, unit = sweepable(owner)
            return Model.of(source, random).or_held(partial(_solved, first, second, random)) / unit
        owner = sparsify(owner, eps, rng=random).graph
        rtol = (1 + rtol) * (1 - eps) - 1
    graph, unit = adjacency_of(owner).normalised()
    return resistances(graph, first, second, rtol, random) / unit

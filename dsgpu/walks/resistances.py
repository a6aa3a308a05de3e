"""`effective_resistances`."""

import numpy as np

from ..core.backend import generator, like
from ..core.labels import vertex_array
from ..core.placement import on_own_device
from ..errors import InputError, check_fraction
from ..graph import adjacency_of, as_graph, warn_of_edge_order
from ..hints import Floats, Seed, Vertices
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..implicit.opening import open_graph
from ..solvers.resistances import resistances
from ..sparsifiers.driver import sparsify
from .supports import support_of

_MANY_PAIRS = 1024  # from here on, a certified sparsifier costs less than a solve for each
_SPARSIFIER_SHARE = 0.5  # of rtol
_LEAST_EPS = 0.05  # a sparsifier of less error is not much smaller than its graph


@on_own_device
def effective_resistances(g: AnyGraph, pairs: Vertices | None = None, *, rtol: float = 0.3, rng: Seed = None) -> Floats:
    """The effective resistance of each edge, or of given pairs. A directed graph stands for (A + A^T) / 2.

    Parameters
    ----------
    g : graph
        It may be implicit, if `pairs` are given. Up to 1,000 of those are then exact to about 1e-8.
    pairs : array of shape (count, 2), optional
        The two ends of each pair. By default, every edge, in the order of `g.src` and `g.dst`.
    rtol : float
        Wherever an exact factor costs less than estimates would, as for up to 1,500 vertices, for most sparse graphs,
        or for a small `rtol`, the values are right to about 1e-9, and a few pairs always are to 1e-8. Otherwise random
        projections (Spielman and Srivastava) put all the values within `rtol` together, with probability 0.99 in the
        Gaussian approximation. Unlike in their paper, the part that degrees explain is computed exactly, so most graphs
        need far fewer than the worst case of about 80 / rtol^2.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    array
        inf across components.

    See Also
    --------
    dsgpu.commute_time : The expected steps there and back.
    dsgpu.kron_reduction : The chain as it is seen at some of its states.

    References
    ----------
    Spielman and Srivastava, "Graph sparsification by effective resistances", 2008.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> effective_resistances(Graph.from_edges([0, 1], [1, 2], directed=False), [(0, 2)]).round(6).tolist()
    [2.0]
    """
    rtol = check_fraction("rtol", rtol)
    random = generator(rng)
    if pairs is None:
        if isinstance(g, ImplicitGraph):
            raise InputError("an implicit graph has too many edges for a resistance each: give pairs, or sparsify it")
        opened = open_graph(as_graph(g))
        warn_of_edge_order(g, as_graph(opened.owner))
        first = adjacency_of(opened.owner).src
        second = adjacency_of(opened.owner).dst
    else:
        opened = open_graph(g)
        ends = like(vertex_array(opened.owner, pairs, "pairs"), opened.anchor)
        if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
            raise InputError(f"pairs must have shape (count, 2), not {ends.shape}")
        first, second = (ends.reshape(-1, 2)[:, end].copy() for end in (0, 1))
    if len(first) == 0:
        return like(np.zeros(0), opened.anchor)
    eps = _SPARSIFIER_SHARE * rtol / (1 + rtol)
    if len(first) >= _MANY_PAIRS and not opened.operator.is_explicit:
        if not isinstance(g, ImplicitGraph):  # a dense array, whose factor serves every pair
            opened = open_graph(as_graph(g))
        elif eps >= _LEAST_EPS:
            opened = open_graph(sparsify(g, eps, rng=random).graph)
            rtol = (1 + rtol) * (1 - eps) - 1
    return opened.from_user(resistances(support_of(opened.operator, random), first, second, rtol, random))

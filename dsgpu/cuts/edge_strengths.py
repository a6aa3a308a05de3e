"""`edge_strengths`: the estimate, or for small graphs the exact values."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like
from ..core.placement import on_own_device
from ..core.validation import Purpose
from ..decompositions.strengths import along_arcs, strength_bounds
from ..errors import InputError
from ..graph import Graph, GraphLike, adjacency_of, graph_for, warn_of_edge_order
from ..hints import Floats
from .minimum import min_cut

_EXACT_VERTICES = 1000


def _exact(graph: Adjacency) -> Array:
    """For small graphs. Split at a minimum cut, whose edges are as strong as the best connectivity seen so far."""
    strengths = np.zeros(graph.m)
    pending = [(graph, np.arange(graph.m), 0.0)]
    while pending:
        piece, edges, floor = pending.pop()
        side = piece.degree <= floor  # such vertices are in no stronger subgraph, so they need no search
        if not (peeled := side.any()):
            cut = min_cut(Graph(piece))
            side, floor = cut.side, max(floor, cut.value)
        strengths[edges] = floor
        for inside in (~side,) if peeled else (side, ~side):
            within = edges[inside[piece.src] & inside[piece.dst]]
            if len(within):
                pending.append((piece.induced(np.flatnonzero(inside)), within, floor))
    return strengths


@on_own_device
def edge_strengths(g: GraphLike, *, exact: bool = False) -> Floats:
    """Each edge's strength: the largest minimum cut among the induced subgraphs that hold it.

    Parameters
    ----------
    g : graph
        Directions are forgotten, and opposite arcs added up.
    exact : bool
        For graphs of up to 1,000 vertices. Otherwise each value is a lower bound k, such that the sum of weight / k is
        at most 4n. Both claims are proved.

    Returns
    -------
    array of shape (m,)
        inf for a self-loop.

    See Also
    --------
    dsgpu.min_cut : The lightest cut of all.
    dsgpu.effective_resistances : The resistance between two vertices.

    Notes
    -----
    The bounds are Benczur and Karger's estimation, except that levels come from Matula's approximation instead of
    doubling, which is tight to 2x on complete graphs.

    References
    ----------
    Benczúr and Karger, "Approximating s-t minimum cuts in Õ(n²) time", 1996.

    Examples
    --------
    >>> from dsgpu import generators
    >>> sorted(set(edge_strengths(generators.barbell(4), exact=True).tolist()))
    [1.0, 3.0]
    """
    owner = graph_for(Purpose.CUTS, g)
    warn_of_edge_order(g, owner)
    whole = adjacency_of(owner)
    if exact and whole.n > _EXACT_VERTICES:
        raise InputError(f"exact strengths are for up to {_EXACT_VERTICES:,} vertices, not {whole.n:,}: drop exact=")
    (graph, unit), strengths = whole.normalised(), whole.xp.full(whole.m, np.inf)
    found = like(along_arcs(graph.to("cpu"), _exact), whole.weight) if exact and graph.m else strength_bounds(graph)
    strengths[whole.src != whole.dst] = found * unit
    return strengths

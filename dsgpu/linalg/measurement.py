"""`measure`: line two graphs up, rule out the errors that are infinite, and bracket the rest."""

import math
import warnings
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import generator, like
from ..core.components import weak_components
from ..core.placement import on_own_device
from ..errors import InputError
from ..graph import Graph, adjacency_of, as_graph
from ..results import Measurement
from .certificate import Comparison, Unbalanced, Unresolvable, failure_shares

_IMBALANCE_RTOL = 1e-8


def aligned(g: Graph, h: Graph) -> Adjacency:
    """h in g's numbering, on g's device."""
    other = adjacency_of(h).to(g.device)
    if g.labels is None or h.labels is None or np.array_equal(g.labels, h.labels):
        if g.n != h.n:
            raise InputError(f"the graphs must have the same vertices, but one has {g.n} and the other {h.n}")
        return other
    try:
        index = like(g.index(h.labels), other.weight)
    except InputError as error:
        raise InputError(f"the second graph has a vertex that the first lacks: {error}") from None
    return Adjacency.from_edges(index[other.src], index[other.dst], other.weight, g.n, other.directed)


def _why_unbounded(g: Adjacency, h: Adjacency) -> str | None:
    label, count = weak_components(g.rows)
    if count > 1 and bool(h.rows.crossing(label, label).any()):
        return "the second graph joins two components of the first"
    drift = (h.out_degree - h.in_degree) - (g.out_degree - g.in_degree)
    if bool((abs(drift) > _IMBALANCE_RTOL * g.xp.maximum(g.degree, h.degree)).any()):
        return "the second graph changes a vertex's out-degree minus in-degree"
    return None


@on_own_device
def measure(g: Any, h: Any, *, rng: Any = None) -> Measurement:
    """The error of h as an approximation of g, and a bound on it that fails with probability at most 1e-3.

    h may be any graph on g's vertices, matched by label where both have labels. Both numbers are inf if h joins two
    of g's components, or changes a vertex's out-degree minus in-degree by more than 1e-8 of its degree.

    >>> from dsgpu import Graph
    >>> g = Graph.from_edges([0, 1], [1, 2], [1.0, 1.0], directed=False)
    >>> h = Graph.from_edges([0, 1], [1, 2], [1.0, 1.25], directed=False)
    >>> round(measure(g, h).error, 6)
    0.25
    """
    g, h, rng = as_graph(g), as_graph(h), generator(rng)
    first, unit = adjacency_of(g).normalised()
    second = aligned(g, h).loopless.in_units(unit)
    if first.directed != second.directed:
        first, second = first.as_directed(), second.as_directed()
    if first.m == second.m and all(
        bool((a == b).all())
        for a, b in ((first.rows.indptr, second.rows.indptr), (first.dst, second.dst), (first.weight, second.weight))
    ):
        return Measurement(0.0, 0.0)
    if cause := _why_unbounded(first, second):
        return Measurement(math.inf, math.inf, cause)
    try:
        return Measurement(*Comparison(first, second, first, rng).bracket(failure_shares()))
    except Unbalanced as cause:
        return Measurement(math.inf, math.inf, str(cause))
    except Unresolvable as cause:
        warnings.warn(note := f"there is no bound: {cause}", stacklevel=3)
        return Measurement(None, None, note)

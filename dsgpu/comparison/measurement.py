"""`measure`: line two graphs up, rule out the errors that are infinite, and bracket the rest."""

import math
from typing import Literal

import numpy as np

from ..certificate.certify import Certificate, failure_shares
from ..certificate.pencil import Unbalanced, Unresolvable
from ..core.adjacency import Adjacency
from ..core.arrays import Array, Indices
from ..core.backend import generator, like, to_host
from ..core.components import weak_components
from ..core.operator import GraphOperator
from ..core.placement import on_own_device
from ..core.segments import inverse
from ..errors import InputError, check_choice, warn
from ..graph import Graph, GraphLike, adjacency_of, as_graph
from ..hints import Seed
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..implicit.matrix_free import MatrixFree
from ..implicit.opening import open_graph
from ..results import Measurement
from ..solvers.chain_flow import ChainFlow
from ..sparsifiers.out_of_core.summary import rough_sparsifier

_IMBALANCE_RTOL = 1e-8
_FAR_HEAVIER = 1e12  # times an edge of the first graph: only such an edge of the second can make an error huge


def _are_indices(labels: Array | None, n: int) -> bool:
    return labels is not None and labels.dtype != object and bool(((labels >= 0) & (labels < n)).all())


def _by_number(g: Graph | ImplicitGraph, h: Graph) -> Indices:
    """Where just one graph has labels, and they are the other's indices in another order, the degrees tell which
    matching is meant."""
    positions = np.arange(h.n)
    by_label = np.argsort(g.labels) if g.labels is not None else np.asarray(h.labels)
    if g.n != h.n or np.array_equal(by_label, positions):
        return by_label
    ours, theirs = (to_host(opened.to_user(opened.operator.degree)) for opened in map(open_graph, (g, h)))
    label_gap, position_gap = (float(abs(ours[index] - theirs).max()) for index in (by_label, positions))
    if not min(label_gap, position_gap) <= _IMBALANCE_RTOL * ours.max() < max(label_gap, position_gap):
        chosen = "by label" if label_gap <= position_gap else "by position"
        warn(f"only one of the graphs has labels, which are numbers in another order: they were matched {chosen}")
    return by_label if label_gap <= position_gap else positions


def aligned(g: Graph | ImplicitGraph, h: Graph) -> Adjacency:
    """h in g's numbering, on g's device."""
    other = adjacency_of(h).to(g.device)
    if g.labels is not None and h.labels is not None and not np.array_equal(g.labels, h.labels):
        try:
            index = like(g._find(h.labels), other.weight)
        except InputError as error:
            raise InputError(f"the second graph has a vertex that the first lacks: {error}") from None
    elif (g.labels is None and _are_indices(h.labels, g.n)) or (
        h.labels is None and g.n == h.n and _are_indices(g.labels, g.n)
    ):
        index = like(_by_number(g, h), other.weight)
    elif g.n == h.n:
        return other
    else:
        raise InputError(f"the graphs must have the same vertices, but one has {g.n} and the other {h.n}")
    return Adjacency.from_edges(index[other.src], index[other.dst], other.weight, g.n, other.directed)


def _why_unbounded(g: GraphOperator, model: Adjacency, h: Adjacency) -> str | None:
    label, count = weak_components(model.rows)
    if count > 1 and bool(h.rows.crossing(label, label).any()):
        return "the second graph joins two components of the first"
    drift = (h.out_degree - h.in_degree) - (g.out_degree - g.in_degree)
    if bool((abs(drift) > _IMBALANCE_RTOL * g.xp.maximum(g.degree, h.degree)).any()):
        return "the second graph changes a vertex's out-degree minus in-degree"
    return None


def _flows(g: Adjacency, h: Adjacency) -> tuple[Adjacency, Adjacency]:
    """Both chains' flows when started from g's long-run distribution. Only each row's proportions count."""
    g, h = (x.in_units(x.unit).as_directed() for x in (g, h))
    h = Adjacency(h.rows.scaled(by_row=g.rows.row_sums() * inverse(h.rows.row_sums())), True)
    chain = ChainFlow(g.loopless)
    first, second = (chain.of(x.loopless)[0] for x in (g, h))
    if not bool(first.weight.all()):
        raise Unresolvable("some arcs are walked more rarely than float64 can hold")
    return first.in_units(first.unit), second.in_units(first.unit)


def _same(g: Adjacency, h: Adjacency) -> bool:
    pairs = (g.rows.indptr, h.rows.indptr), (g.dst, h.dst), (g.weight, h.weight)
    return g.m == h.m and all(bool((a == b).all()) for a, b in pairs)


def _bracket(g: Adjacency | MatrixFree, h: Adjacency, model: Adjacency, rng: np.random.Generator) -> Measurement:
    swept: GraphOperator = g
    if g.directed != h.directed:
        swept, h, model = swept.as_directed(), h.as_directed(), model.as_directed()
    if isinstance(swept, Adjacency) and _same(swept, h):
        return Measurement(0.0, 0.0)
    if cause := _why_unbounded(swept, model, h):
        return Measurement(math.inf, math.inf, cause)
    certificate = Certificate(swept, h, model, rng)
    if model.m and h.m and h.weight_range[1] > _FAR_HEAVIER * model.weight_range[0]:
        certificate.choose_unit()
    error, bound = certificate.bracket(failure_shares())
    return Measurement(error * certificate.unit, bound * certificate.unit)


def measure_aligned(
    g: Graph | ImplicitGraph, h: Adjacency, model: Adjacency | None, rng: np.random.Generator
) -> Measurement:
    """Without a model of g, this measures the walk."""
    try:
        if model is None:
            flow, other = _flows(adjacency_of(g), h)
            return _bracket(flow, other, rough_sparsifier(flow, rng), rng)
        opened = open_graph(g)
        if opened.operator.is_too_wide:
            raise Unresolvable("the weights span more than 570 orders of magnitude")
        return _bracket(opened.operator, h.loopless.in_units(opened.unit), model, rng)
    except Unbalanced as cause:
        return Measurement(math.inf, math.inf, str(cause))
    except Unresolvable as cause:
        warn(note := f"there is no bound: {cause}")
        return Measurement(None, None, note)


@on_own_device
def measure(
    g: AnyGraph, h: GraphLike, *, preserve: Literal["spectrum", "walk"] = "spectrum", rng: Seed = None
) -> Measurement:
    """The error of h as an approximation of g, with a certified bound.

    Parameters
    ----------
    g : graph
        It may be implicit.
    h : graph
        Any graph on g's vertices, matched by label where both have labels.
    preserve : {"spectrum", "walk"}
        Which error, as in `sparsify`. "walk" needs g in memory.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    Measurement
        The bound fails with probability at most 1e-3. Both numbers are inf if h joins two of g's components, or changes
        a vertex's out-degree minus in-degree by more than 1e-8 of its degree, or the net flow across a weak cut. Both
        are None where rounding hides the answer. `note` then says why.

    See Also
    --------
    dsgpu.compare : A report of all that an approximation keeps.
    dsgpu.sparsify : A smaller graph with a certified error.

    References
    ----------
    Cohen, Kelner, Peebles, Peng, Rao, Sidford and Vladu, "Almost-linear-time algorithms for Markov chains and new
    spectral primitives for directed graphs", 2017.

    Kuczyński and Woźniakowski, "Estimating the largest eigenvalue by the power and Lanczos algorithms with a random
    start", 1992.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> g = Graph.from_edges([0, 1], [1, 2], [1.0, 1.0], directed=False)
    >>> h = Graph.from_edges([0, 1], [1, 2], [1.0, 1.25], directed=False)
    >>> round(measure(g, h).error, 6)
    0.25
    """
    check_choice("preserve", preserve, ("spectrum", "walk"))
    random = generator(rng)
    first = as_graph(g) if preserve == "walk" else open_graph(g).owner
    second = aligned(first, as_graph(h))
    if preserve == "walk":
        return measure_aligned(first, second, None, random)
    result = measure_aligned(first, second, rough_sparsifier(open_graph(first).operator, random), random)
    if result.bound == math.inf and first.directed and "out-degree" in str(result.note):
        return Measurement(math.inf, math.inf, f"{result.note}; if it was made with preserve='walk', measure it so too")
    return result

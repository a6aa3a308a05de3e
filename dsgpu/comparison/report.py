"""`compare`: what changed between two graphs, in the terms in which people use them."""

import math
from collections.abc import Iterator

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import generator, namespace
from ..core.placement import on_own_device
from ..errors import ConvergenceError, InputError, check_count
from ..graph import Graph, GraphLike, as_graph
from ..hints import Groups, Seed
from ..implicit.edges import heaviest_edges, weights_in
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..implicit.kinds.product import Product
from ..implicit.matrix_free import MatrixFree
from ..implicit.opening import open_graph
from ..linalg.modes import Overlap
from ..results import Differences, Measurement, Sparsifier
from ..sparsifiers.fit.groups import MOST_SWEPT_GROUPS, GroupTotals, group_numbers
from ..sparsifiers.out_of_core.summary import rough_sparsifier
from ..walks.pagerank import pagerank
from ..walks.stationary import stationary_distribution
from .measurement import aligned, measure_aligned

_HEAVIEST = 1000
_MOST_LISTED = 10**9  # edges of a product: listing more would take far longer than all the rest
_EXACT = 1e-6
_POOR_CHANGE = 0.05  # of a degree or a total
_POOR_ERROR = 0.5
_POOR_PAGERANK = 0.1
_POOR_STATIONARY = 0.25


def _worst_change(before: Array, after: Array) -> float:
    xp = namespace(before)
    if bool(((before == 0) & (after > 0)).any()):
        return math.inf
    return float((abs(after - before) / xp.where(before > 0, before, 1.0)).max())


def _totals(graph: Adjacency | MatrixFree, loops: Array, group: Array, directed: bool) -> GroupTotals:
    """Self-loops count towards their own group's total."""
    xp, found = graph.xp, GroupTotals.of(graph, group)
    count, both_ways = found.groups, directed and not graph.directed
    rows, columns = [found.keys // count, group], [found.keys % count, group]
    rows, columns = (rows + columns[:1], columns + rows[:1]) if both_ways else (rows, columns)
    weight = xp.concatenate([found.totals, loops, found.totals][: len(rows)])
    between = Adjacency.from_edges(xp.concatenate(rows), xp.concatenate(columns), weight, count, True)
    return GroupTotals(group, count, between.src * xp.int64(count) + between.dst, between.weight)


def _stationary(g: Graph | ImplicitGraph, h: Graph) -> tuple[float | None, str]:
    """The change, and what to say if it is no number."""
    try:
        before = stationary_distribution(g)
    except InputError:
        return None, "the first graph has no single distribution"
    except ConvergenceError as error:
        return None, f"not computed: {error}"
    try:
        return _worst_change(before, stationary_distribution(h)), ""
    except InputError:
        return math.inf, "the second graph no longer has a single distribution; preserve='walk' keeps it"
    except ConvergenceError as error:
        return None, f"not computed: {error}"


def _change(value: float, poor: float, remedy: str) -> str:
    if value <= _EXACT:
        return "kept"
    found = "one that was 0 no longer is" if value == math.inf else f"the worst changed by {100 * value:,.3g}%"
    return f"{found}; {remedy}" if value > poor else found


def _error_lines(spectral: Measurement, walk: Measurement | None) -> Iterator[tuple[str, str]]:
    if spectral.bound is None:
        yield "error", str(spectral.note)
    elif spectral.bound == math.inf:
        yield "error", f"infinite: {spectral.note}" + "; the default method with eps= bounds it" * (walk is None)
    else:
        remedy = "; a smaller eps= lowers it" * (spectral.bound > _POOR_ERROR)
        yield "error", f"{spectral.error:.3g}, and at most {spectral.bound:.3g}{remedy}"
    if walk is not None:
        yield "as a chain", f"error {walk.error:.3g}, and at most {walk.bound:.3g}"


def _edge_lines(g: Adjacency | MatrixFree, h: Adjacency) -> tuple[float | None, float | None, list[tuple[str, str]]]:
    """The share of the heaviest edges that is kept, the largest growth of a weight, and their lines."""
    if g.m == 0 or h.m == 0 or (isinstance(g, Product) and g.m > _MOST_LISTED):
        return None, None, []
    heaviest = heaviest_edges(g, _HEAVIEST)
    kept = int(g.xp.count_nonzero(weights_in(h if h.directed == g.directed else h.as_directed(), heaviest)))
    arcs = h.as_directed() if g.directed else h
    before = weights_in(g, arcs if isinstance(g, MatrixFree) or g.directed else h.as_undirected())
    after = (arcs if isinstance(g, MatrixFree) or g.directed else h.as_undirected(0.5)).weight
    with np.errstate(all="ignore"):
        growth = float((after / before).max())
    remedy = "; pin= keeps them as they are" * (kept < heaviest.m)
    caution = ", so a kept weight is no observed one" * (growth > 1 + _EXACT)
    grown = "some edges are new" if growth == math.inf else f"a weight grew up to {growth:,.3g} times{caution}"
    lines = [("heaviest", f"{kept:,} of the {heaviest.m:,} heaviest edges are kept{remedy}"), ("growth", grown)]
    return kept / heaviest.m, growth, lines


@on_own_device
def compare(
    g: AnyGraph, h: GraphLike | Sparsifier, *, groups: Groups | None = None, modes: int = 10, rng: Seed = None
) -> Differences:
    """A short report on what h keeps of g. Each line that is poor names the option of `sparsify` that mends it.

    Parameters
    ----------
    g : graph
        It may be implicit.
    h : graph or Sparsifier
        From any tool, on g's vertices, matched by label where both have labels.
    groups : array or mapping from labels, optional
        A group for each vertex, to compare the totals between them.
    modes : int
        How many of the slowest modes the overlap covers.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    Differences

    See Also
    --------
    dsgpu.measure : The spectral error of any approximation.
    dsgpu.plot.overview : Four pictures of a result in one figure.

    Examples
    --------
    >>> from dsgpu import generators, sparsify
    >>> g = generators.kernel(200, rng=0)
    >>> compare(g, sparsify(g, 0.5, rng=0), rng=0).lines[1]
    ('degrees', 'kept')
    """
    opened = open_graph(g)
    first, modes, random = opened.owner, check_count("modes", modes, 1), generator(rng)
    if first.n == 0:
        raise InputError("a graph with no vertices has nothing to compare")
    whole = aligned(first, as_graph(h.graph if isinstance(h, Sparsifier) else h))
    group = None if groups is None else group_numbers(first, groups, whole.weight)
    if group is not None and int(group.max()) >= MOST_SWEPT_GROUPS and not isinstance(g, ImplicitGraph):
        opened = open_graph(first := as_graph(g))
    graph, unit, xp = opened.operator, opened.unit, whole.xp
    model, other = rough_sparsifier(graph, random), whole.loopless.in_units(unit)
    spectral, walk = measure_aligned(first, whole, model, random), None
    stationary, instead = _stationary(first, Graph(whole))
    if spectral.bound == math.inf and not isinstance(g, ImplicitGraph) and (stationary or 0) <= _EXACT:
        walk = measure_aligned(as_graph(g), whole, None, random)
    lines = list(_error_lines(spectral, walk if walk and (walk.bound or 0) < math.inf and walk.error else None))
    loops = opened.loops, opened.from_user(whole.loop_weights())
    degrees = _worst_change(
        *(xp.stack([x.out_degree, x.in_degree]) + own for x, own in zip((graph, other), loops, strict=True))
    )
    lines.append(
        ("degrees", _change(degrees, _POOR_CHANGE, "the default preserve='spectrum' and method keep them all"))
    )
    totals = None
    if group is not None:
        directed = graph.directed or other.directed
        totals = _totals(graph, loops[0], group, directed).worst_change(_totals(other, loops[1], group, directed))
        lines.append(("group totals", _change(totals, _POOR_CHANGE, "groups= keeps them all")))
    overlap_of, modes = Overlap(graph, model, modes, random), min(modes, first.n)
    overlap = overlap_of(other)
    remedy = f", so clusters may differ; modes={modes} keeps them" * (overlap < Overlap.ENOUGH)
    lines.append(("overlap", overlap_of.remark or f"{overlap:.3f} for the {modes} slowest modes{remedy}"))
    ranks = float(abs(pagerank(first) - pagerank(Graph(whole))).sum())
    lines.append(
        ("pagerank", f"{ranks:.3g} apart in L1" + "; a smaller eps= brings them closer" * (ranks > _POOR_PAGERANK))
    )
    lines.append(
        ("stationary", instead or _change(stationary or 0, _POOR_STATIONARY, "preserve='walk' keeps them all"))
    )
    heaviest, growth, more = _edge_lines(graph, other)
    figures = spectral.error, spectral.bound, degrees, totals, overlap, ranks, stationary
    return Differences(*figures, (*lines, *more), heaviest, growth)

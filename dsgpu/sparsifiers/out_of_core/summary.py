"""A sample of a graph that is never formed, dense enough to stand for it."""

from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Mask
from ...core.backend import new_seed
from ...core.call import most_edges
from ...core.components import Components, lift_components, weak_components
from ...core.progress import log_route
from ...core.scales import has_high_contrast
from ...core.segments import inverse, sum_by
from ...errors import ConvergenceError, InputError
from ...implicit.matrix_free import Drawn, GroupBoost, MatrixFree, Rule
from ...linalg.conditioning import condition
from ...linalg.preconditioners.multigrid import SparseLaplacian, multigrid
from ..fit.bridges import fit_around, inner_bridges
from ..fit.degrees import balance_weak_cuts, fit_degrees
from ..fit.groups import GroupTotals
from ..fit.marginals import Marginals
from ..fit.newton import GOAL
from ..methods.by_classes import has_deep_cut
from ..scores.high_contrast import has_high_contrast_lift, high_contrast_embedding, with_every_scale
from ..scores.importance import (
    PATCH_RATE,
    ResistanceEmbedding,
    bearing,
    degree_terms,
    resistance_embedding,
    unused_vertices,
)
from ..scores.leverage import any_resistance_embedding, sample_by_leverage
from .outliers import Outliers

ROUGH_RATE = 24.0  # edges a vertex that precondition well
_CONDITION_RATE = 6.0  # edges a vertex that show the weak cuts
_CONDITION_SAFETY = 16.0  # another sample and other probes may give a few times as much
_WHOLE_WITHIN = 2.0  # times the sample's size: a graph this small is simply held
_SAMPLED_FROM = 4.0  # times that size, from which a graph in memory is too dense to precondition itself
_OVERWEIGHT = 5.0  # times its due leverage, from which a scaled-up edge shows that the rule missed something
_BOOSTED_SHARE = 0.2  # of the sample's size, that boosting the low-frequency term may add
_MOST_BOOST = 20.0  # enough to make sure of every bridge
_REPEATED = 1.2  # edges drawn for each distinct one, from which there may be few distinct ones in all
_PILOT_RATE = 8.0  # edges a vertex: with fewer, lucky edges hide so many weak cuts that the result is a fifth larger
_PILOTS = 2
_DRAWS = 4  # each is a sweep, and two nearly always do
_FITS = 6  # each at twice the rate of the last
_CELL_EDGES = 40.0  # for each pair of groups, so that a sparsifier has some to choose from
_STARVED_BOOST = 4.0  # times the scores at a vertex that had too few edges for a fit


class Summary(NamedTuple):
    graph: Adjacency
    embedding: ResistanceEmbedding | None = None  # None if this is the whole graph

    @property
    def is_whole(self) -> bool:
        return self.embedding is None


def lift_size(source: MatrixFree | Adjacency) -> int:
    """What the degree scores add up to: the number of edges at rate 1."""
    used = 2 * source.n - unused_vertices(source)
    return used if source.directed else used // 2


def is_small(source: MatrixFree, rate: float) -> bool:
    return source.m <= min(_WHOLE_WITHIN * rate * lift_size(source), most_edges())


def _by_degrees(source: MatrixFree | Adjacency) -> Rule:
    return Rule(degree_terms(source), source.xp.zeros((2 * source.n, 0)))


def _connected(
    source: MatrixFree, drawn: Drawn, graph: Adjacency, rate: float, rng: np.random.Generator
) -> tuple[Drawn, Adjacency]:
    """Sample across the cuts that were missed, in rounds, until a sweep shows that no edge joins two components."""
    while True:
        label, count = lift_components(graph)
        if count == unused_vertices(source) + 1:
            return drawn, graph
        boundary = source.boundary(label)
        if not bool(boundary.any()):
            return drawn, graph
        share = inverse(sum_by(label, boundary, count))[label]
        patch = source.draw(Rule(share, source.xp.zeros((2 * source.n, 0)), label), rate, new_seed(rng))
        if len(patch.src) == 0:
            raise ConvergenceError("some weights are too small for float64 to sample them: narrow the graph's range")
        drawn = Drawn.joined([drawn, patch])
        graph = drawn.graph(source)


def _boost(source: MatrixFree, rate: float, drawn: Drawn, summary: Summary) -> float | None:
    """The times that the low-frequency term should count in another draw, or None if this one missed nothing that
    mattered."""
    graph, embedding = summary
    if embedding is None or not bearing(graph, embedding).matters:
        return None
    degree_term = _by_degrees(graph).resistances(drawn.src, drawn.dst)
    beyond = embedding.rule(source.xp.zeros(2 * source.n), 1.0).resistances(drawn.src, drawn.dst)
    # The low-frequency term keeps as much of its boost as adds little to the sample's size.
    boost = _BOOSTED_SHARE * lift_size(source) / float((drawn.weight * beyond).sum() or 1)
    boost = min(max(boost, 1), _MOST_BOOST)
    leverage = drawn.weight * (degree_term + boost * beyond)
    reached = min(rate, len(drawn.src) / lift_size(source))
    return boost if bool((leverage[~drawn.certain] > _OVERWEIGHT / reached).any()) else None


def _whole_after_all(source: MatrixFree, drawn: Drawn, graph: Adjacency, rate: float) -> Adjacency | None:
    """The whole graph, if a sample would save nothing: it has every edge, or the edges are few and often repeated."""
    if bool(drawn.certain.all()) and len(drawn.src) == source.m:
        return graph
    if len(drawn.src) < _REPEATED * graph.m:
        return None
    return source.whole_within(min(_WHOLE_WITHIN * rate * lift_size(source), most_edges()))


def _with_every_cut(source: MatrixFree, rule: Rule, rate: float, rng: np.random.Generator) -> tuple[Adjacency, bool]:
    """A draw, and whether it has high contrast."""
    drawn = source.draw(rule, rate, new_seed(rng))
    drawn, graph = _connected(source, drawn, drawn.graph(source), PATCH_RATE, rng)
    if not has_high_contrast_lift(graph):
        return graph, False
    return with_every_scale(source, drawn, PATCH_RATE, rng).graph(source), True


def _after_pilots(source: MatrixFree, first: Rule, rate: float, pilots: int, rng: np.random.Generator) -> Summary:
    """Where a small draw is cheap, small ones find the low-frequency term, and the large one is drawn once.

    One lucky edge can make a weak cut look strong to a pilot. It seldom happens to both of two.
    """
    rule = first._replace(boost=None)
    embedding = None
    for _ in range(pilots):
        pilot, has_levels = _with_every_cut(source, rule, _PILOT_RATE, rng)
        found = (high_contrast_embedding if has_levels else resistance_embedding)(pilot, rng, source.cliques)
        embedding = found.averaged_with(embedding)
        rule = embedding.rule(first.degree_term, 1.0)
        del pilot, found
    assert embedding is not None
    rule = embedding.rule(first.degree_term)._replace(boost=first.boost)
    return Summary(_with_every_cut(source, rule, rate, rng)[0], embedding)


def _sample(source: MatrixFree, first: Rule, rate: float, rng: np.random.Generator) -> Summary:
    """Draw again, with the low-frequency term, for as long as the sample shows edges that mattered more than the rule
    knew."""
    rule = first
    outliers = None
    draws = 0
    while True:
        drawn = source.draw(rule, rate, new_seed(rng))
        graph = drawn.graph(source)
        if draws == 0:
            outliers = Outliers.of(source, graph)
        if outliers is None:
            drawn, graph = _connected(source, drawn, graph, rate, rng)
        else:
            drawn = outliers.redrawn(source, drawn, rate, rng)
            graph = drawn.graph(source)
        draws += 1
        whole = None if outliers else _whole_after_all(source, drawn, graph, rate)
        if whole is not None:
            return Summary(whole)
        is_blind = False  # whether this draw knew nothing of scales that the graph has
        if outliers is None and has_high_contrast_lift(graph):
            is_blind = rule.levels is None
            drawn = with_every_scale(source, drawn, rate, rng)
            graph = drawn.graph(source)
        embedding = any_resistance_embedding(graph, rng)
        boost = _boost(source, rate, drawn, Summary(graph, embedding)) or (1.0 if is_blind else None)
        if boost is None or draws == _DRAWS:
            return Summary(graph, embedding)
        rule = embedding.rule(first.degree_term, boost)._replace(boost=first.boost)
        del drawn, graph  # before the next draw, to keep within the memory limit


def rough_sparsifier(graph: Adjacency | MatrixFree, rng: np.random.Generator, rate: float = ROUGH_RATE) -> Adjacency:
    """A graph in memory with the same components and about the same spectrum. It is neither fitted nor certified."""
    if isinstance(graph, Adjacency):
        is_dense = graph.m > _SAMPLED_FROM * rate * graph.n * graph.sides
        return sample_by_leverage(graph, rate, rng) if is_dense else graph
    if is_small(graph, rate):
        return graph.whole()
    if graph.has_quick_draws:
        return _after_pilots(graph, _by_degrees(graph), rate, 1, rng).graph
    return _sample(graph, _by_degrees(graph), rate, rng).graph


def rough_condition(source: MatrixFree) -> float:
    """A generous estimate of the condition, from a sample that is always the same one."""
    sample = rough_sparsifier(source, np.random.default_rng(0), _CONDITION_RATE)
    if has_high_contrast(sample):
        return np.inf
    operator = SparseLaplacian(sample.symmetric(), symmetric=True)
    components = Components(*weak_components(sample.rows), operator.diagonal)
    return _CONDITION_SAFETY * condition(multigrid(operator), components, operator.diagonal)


def _true_bridges(source: MatrixFree, graph: Adjacency) -> Mask:
    """The summary's bridges that have nothing beside them in the source. If there are any, a sweep tells."""
    xp = source.xp
    is_bridge: Mask = xp.zeros(graph.m, bool)
    bridges, label = inner_bridges(graph)
    if len(bridges):
        lifted = xp.concatenate([label, label])
        crossing = graph.take(xp.flatnonzero(graph.rows.crossing(label, label)))
        known = sum_by(lifted, xp.concatenate([crossing.out_degree, crossing.in_degree]), graph.n)
        is_explained = abs(sum_by(lifted, source.boundary(lifted), graph.n) - known) <= GOAL * known
        is_bridge[bridges] = is_explained[label[graph.src[bridges]]] | is_explained[label[graph.dst[bridges]]]
    return is_bridge


def _with_totals(graph: Adjacency, source: MatrixFree, totals: GroupTotals, is_held: Mask) -> Adjacency | None:
    marginals = Marginals(graph, source.out_degree, source.in_degree, (totals.cells(graph), totals.totals))
    weight, exact = marginals.fitted(graph.weight, is_held)
    return graph.with_weight(weight) if exact else None


def summarise(source: MatrixFree, rate: float, totals: GroupTotals | None, rng: np.random.Generator) -> Summary:
    """With the source's own degrees, and group totals if given."""
    rule = _by_degrees(source)
    cell_edges = _CELL_EDGES
    for _ in range(_FITS):
        if is_small(source, rate):
            return Summary(source.whole())
        if totals is not None:
            boost = totals.table(cell_edges / rate / totals.totals, source.directed)
            rule = rule._replace(boost=GroupBoost(totals.group, boost))
        if source.has_quick_draws:
            graph, embedding = _after_pilots(source, rule, rate, _PILOTS, rng)
        else:
            graph, embedding = _sample(source, rule, rate, rng)
        if embedding is None:
            return Summary(graph)
        if source.directed and has_deep_cut(graph):  # only a sample of the graph itself can be balanced exactly
            return Summary(source.whole())
        is_bridge = _true_bridges(source, graph)
        fitted, starved = fit_around(graph, is_bridge, (source.out_degree, source.in_degree))
        if fitted is None and bool(is_bridge.any()):  # they are only as good as bridges, up to rounding
            is_bridge[:] = False
            fitted, starved = fit_degrees(graph, source.out_degree, source.in_degree)
        if fitted is not None and totals is not None:
            fitted = _with_totals(fitted, source, totals, is_bridge)
            cell_edges *= 2
        if fitted is not None:
            log_route("summary")
            has_weak_cut = bearing(graph, embedding).has_weak_cut
            return Summary(balance_weak_cuts(fitted, source, is_bridge) if has_weak_cut else fitted, embedding)
        rate *= 2
        if starved is not None:
            rule = rule._replace(degree_term=rule.degree_term * source.xp.where(starved, _STARVED_BOOST, 1.0))
        del graph
    if rate * lift_size(source) > most_edges():
        raise InputError("no sample within the memory limit can keep this graph's degrees: allow more memory")
    raise ConvergenceError("no sample of this graph could be given its degrees")

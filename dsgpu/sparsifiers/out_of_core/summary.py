"""A sample of a graph that is never formed, dense enough to stand for it."""

from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import new_seed
from ...core.segments import inverse, sum_by
from ...errors import ConvergenceError, InputError
from ...implicit.source import Drawn, Rule, Source
from ..fit.degrees import fit_degrees, settle
from ..fit.groups import GroupTotals
from ..fit.margins import Margins
from ..scores.importance import (
    FAR_BOOST,
    Far,
    coarse_sample,
    far_points,
    lift_components,
    near_resistances,
    near_scores,
    stand_in,
    weigh_points,
)

MODEL_RATE = 24.0  # edges a vertex that precondition well
_WHOLE_WITHIN = 2.0  # times the sample's size: a graph this small is simply held
_SAMPLED_FROM = 4.0  # times that size, from which a graph in memory is too dear to be its own model
_OVERWEIGHT = 5.0  # times its due leverage, from which a scaled-up edge shows that the rule missed something
_BOOSTED_SHARE, _MOST_BOOST = 0.2, 20.0
_DRAWS = 4
_FITS = 6
_CELL_EDGES = 40.0  # for each pair of groups, so that a sparsifier has some to choose from
_STARVED_BOOST = 4.0


class Summary(NamedTuple):
    graph: Adjacency
    far: Far | None = None  # None if this is the whole graph

    @property
    def exact(self) -> bool:
        return self.far is None


def lift_size(source: Source) -> int:
    """What the near scores add up to: the number of edges at rate 1."""
    return int((source.out_degree > 0).sum() + (source.in_degree > 0).sum()) // (2 - source.directed)


def is_small(source: Source, rate: float) -> bool:
    return source.m <= min(_WHOLE_WITHIN * rate * lift_size(source), source.most_edges)


def _connected(source: Source, drawn: Drawn, rate: float, rng: np.random.Generator) -> tuple[Drawn, Adjacency]:
    """Sample across the cuts that were missed, in rounds, until a sweep shows that no edge joins two components."""
    xp, unused = source.xp, int((source.out_degree == 0).sum() + (source.in_degree == 0).sum())
    while True:
        graph = Adjacency.from_edges(drawn.src, drawn.dst, drawn.weight, source.n, source.directed)
        label, count = lift_components(graph)
        if count == unused + 1 or not bool((boundary := source.boundary(label)).any()):
            return drawn, graph
        share = inverse(sum_by(label, boundary, count))[label]
        patch = source.draw(Rule(share, xp.zeros((2 * source.n, 0)), label), rate, new_seed(rng))
        if len(patch.src) == 0:
            raise ConvergenceError("some weights are too small for float64 to sample them: narrow the graph's range")
        drawn = Drawn.joined([drawn, patch])


def _sample(source: Source, rule: Rule, rate: float, rng: np.random.Generator) -> Summary:
    """Draw again for as long as the sample shows edges that mattered far more than the rule knew."""
    draws = 0
    while True:
        drawn, graph = _connected(source, source.draw(rule, rate, new_seed(rng)), rate, rng)
        if bool(drawn.certain.all()) and len(drawn.src) == source.m:
            return Summary(graph)
        points, _ = found = far_points(graph, coarse_sample(graph, near_scores(graph), rng), rng)
        matters, _ = weigh_points(graph, points)
        if not matters or (draws := draws + 1) == _DRAWS:
            return Summary(graph, found)
        near = rule._replace(near=near_resistances(graph), points=points[:, :0]).resistances(drawn.src, drawn.dst)
        far = Rule(source.xp.zeros(2 * source.n), points / FAR_BOOST**0.5).resistances(drawn.src, drawn.dst)
        # The far part keeps as much of its boost as adds little to the sample's size.
        boost = min(max(_BOOSTED_SHARE * lift_size(source) / float((drawn.weight * far).sum() or 1), 1), _MOST_BOOST)
        rule, leverage = rule._replace(points=points * (boost / FAR_BOOST) ** 0.5), drawn.weight * (near + boost * far)
        del near, far
        reached = min(rate, len(drawn.src) / lift_size(source))
        if not bool((leverage * ~drawn.certain > _OVERWEIGHT / reached).any()):
            return Summary(graph, found)
        del drawn, graph, leverage  # before the next draw, to keep within the memory limit


def model_of(source: Adjacency | Source, rng: np.random.Generator) -> Adjacency:
    """A graph in memory with the same components and about the same spectrum."""
    if isinstance(source, Adjacency):
        dense = source.m > _SAMPLED_FROM * MODEL_RATE * source.n * (1 + source.directed)
        return stand_in(source, MODEL_RATE, rng) if dense else source
    if is_small(source, MODEL_RATE):
        return source.whole()
    return _sample(source, Rule(near_resistances(source), source.xp.zeros((2 * source.n, 0))), MODEL_RATE, rng).graph


def summarise(source: Source, rate: float, totals: GroupTotals | None, rng: np.random.Generator) -> Summary:
    """With the source's own degrees, and group totals if given."""
    xp, near = source.xp, near_resistances(source)
    rule, cell_edges = Rule(near, xp.zeros((2 * source.n, 0))), _CELL_EDGES
    for _ in range(_FITS):
        if is_small(source, rate):
            return Summary(source.whole())
        if totals is not None:
            rule = rule._replace(
                group=totals.group, boost=totals.table(cell_edges / rate / totals.totals, source.directed)
            )
        graph, far = summary = _sample(source, rule, rate, rng)
        if far is None:
            return summary
        fitted, starved = fit_degrees(graph, source.out_degree, source.in_degree)
        if fitted is not None and totals is not None:
            margins = Margins(fitted, source.out_degree, source.in_degree, totals.cells(fitted), totals.totals)
            weight, exact = margins.fitted(fitted.weight)
            fitted, cell_edges = fitted.with_weight(weight) if exact else None, 2 * cell_edges
        if fitted is not None:
            return Summary(settle(fitted, source) if weigh_points(graph, far.points)[1] else fitted, far)
        rate *= 2
        rule = rule if starved is None else rule._replace(near=rule.near * xp.where(starved, _STARVED_BOOST, 1.0))
        del graph, summary
    if rate * lift_size(source) > source.most_edges:
        raise InputError("no sample within the memory limit can keep this graph's degrees: allow more memory")
    raise ConvergenceError("no sample of this graph could be given its degrees")

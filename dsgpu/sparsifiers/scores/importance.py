"""How much each edge matters: its leverage in the bipartite lift, estimated in a few passes.

The degree term, w (1/out_u + 1/in_v), needs only degrees. The low-frequency term, which bridges and weak cuts have, is
measured on a coarse sample. It counts extra, because restoring degrees removes the noise at single vertices but not the
noise across a cut.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgpu_kernels import sampling

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Scores
from ...core.backend import namespace, new_seed, to_host, uniforms
from ...core.components import compact, lift_components
from ...core.indexing import picked
from ...core.levels import Levels
from ...core.operator import GraphOperator
from ...core.sampling import Sample, sample_at_rate
from ...core.segments import inverse, sum_by
from ...implicit.matrix_free import Rule
from ...linalg.krylov.vectors import column_dots
from ...linalg.potentials import Potentials
from ...linalg.resistance import random_currents

LOW_FREQUENCY_BOOST = 5.0  # times that the low-frequency term counts
# More again where the low-frequency term dwarfs the degree term: a lone cut's noise has no others to hide among.
_CUT_BOOST = 3.0
_COARSE_RATE = 5.0  # edges a vertex: about the fewest that hold a well-connected graph together
PATCH_RATE = 30.0  # edges across each missed cut, so that its weight is known to a fifth
PROJECTIONS = 8  # random potentials: they fill a vector register, and give a resistance to within half
_JACOBI_STEPS = 40  # by then a multigrid would have been cheaper
MULTIGRID_STEPS = 100  # a limit only: about ten are taken
ROUGH = 0.03  # the accuracy of solves that only set chances
_PROBES = 4  # for slow modes
_PROBE_SHARE = 0.15  # of one mode's part of a random vector; it hides below that from all probes 1 time in 1,000
_SLOW_SHARE = 0.5  # the same, for the solves that measure the slow modes
_QUICK_ENERGY = 0.5  # for each vertex; three times what a probe has on a perfect expander
SMOOTHING_SWEEPS = 4  # fewer leave the degree term in, and more take the low-frequency term out
SMOOTHING_STEP = 2 / 3  # Jacobi's best damping for the upper half of the spectrum
_NEGLIGIBLE = 0.75  # the low-frequency term is skipped where even its upper bound is this share of the degree term
_CERTAIN = 1e3  # a score that wins at any rate, and stays far within float32
_NOISE_MEAN = 0.1  # of the degree term: what the coarse sample's own noise gives the low-frequency term, on average
_NOISE_MOST = 5.0  # and at most
_WEAK_FROM = 1e4  # the far shares add up to about 5 / (the weakest cut's share), and a fit is good to 2e-11


class ResistanceEmbedding(NamedTuple):
    """The low-frequency term of the resistances, `LOW_FREQUENCY_BOOST` times."""

    points: Floats  # one for each vertex of the lift; within a component, squared distances are far resistances
    mixes_quickly: bool  # whether the graph seems to have no slow modes
    levels: Levels | None = None  # if the graph has high contrast; there is then a point for each copy of a vertex

    def rule(self, degree_term: Floats, boost: float = LOW_FREQUENCY_BOOST) -> Rule:
        """To draw by a degree term for each vertex of the lift, and this many times the low-frequency term."""
        degree_term = degree_term if self.levels is None else self.levels.tiled(degree_term)
        return Rule(degree_term, self.points * math.sqrt(boost / LOW_FREQUENCY_BOOST), levels=self.levels)

    def averaged_with(self, earlier: "ResistanceEmbedding | None") -> "ResistanceEmbedding":
        """The mean of two estimates of each resistance, if they are in the same coordinates."""
        if earlier is None or self.levels is not None or earlier.levels is not None:
            return self
        points = namespace(self.points).concatenate([self.points, earlier.points], axis=1) * math.sqrt(0.5)
        return ResistanceEmbedding(points, self.mixes_quickly and earlier.mixes_quickly)


class Bearing(NamedTuple):
    """What the low-frequency term says about a graph."""

    matters: bool  # throughout, or at some vertex
    has_weak_cut: bool  # weak enough for a fit's misfit to matter


def degree_terms(graph: GraphOperator) -> Floats:
    return inverse(graph.xp.concatenate([graph.out_degree, graph.in_degree]))


def _scores(graph: Adjacency, points: Floats) -> Scores:
    scores: Scores = graph.xp.empty(graph.m, np.float32)
    reach = (points * points).sum(axis=1) * (2 / _NEGLIGIBLE)
    degree_term = degree_terms(graph)
    graph.rows.launch(sampling.importance, graph.weight, degree_term, reach, points, graph.n, _CUT_BOOST, scores)
    return scores


def degree_scores(graph: Adjacency) -> Scores:
    return _scores(graph, graph.xp.zeros((2 * graph.n, 0)))


def full_scores(graph: Adjacency, embedding: ResistanceEmbedding) -> Scores:
    if embedding.levels is None:
        return _scores(graph, embedding.points)
    resistance = embedding.rule(degree_terms(graph)).resistances(graph.src, graph.dst)
    return (graph.weight * resistance).clip(None, _CERTAIN).astype(np.float32)


def unused_vertices(graph: GraphOperator) -> int:
    """Of the lift: each is a component by itself."""
    return int((graph.out_degree == 0).sum() + (graph.in_degree == 0).sum())


def missed_cuts(graph: Adjacency, sample: Adjacency) -> tuple[Indices, Scores]:
    """The edges that join components of the sample's lift, and their shares of those components' boundaries."""
    xp = graph.xp
    n = graph.n
    label, count = lift_components(sample)
    if count == unused_vertices(graph) + 1:
        return xp.zeros(0, np.int64), xp.zeros(0, np.float32)
    edges = xp.flatnonzero(graph.rows.crossing(label[:n], label[n:]))
    if len(edges) == 0:
        return edges, xp.zeros(0, np.float32)
    missed = graph.take(edges)
    boundary = sum_by(label, xp.concatenate([missed.out_degree, missed.in_degree]), count)
    share = inverse(boundary)[label]
    return edges, (missed.weight * (share[missed.src] + share[n + missed.dst])).astype(np.float32)


def connected(graph: Adjacency, sample: Sample, rng: np.random.Generator) -> Adjacency:
    """Sample across the cuts that were missed, in rounds as in Boruvka's method, until none is left."""
    xp = graph.xp
    while True:
        missed, shares = missed_cuts(graph, sample.graph)
        if len(missed) == 0:
            return sample.graph
        patch = sample_at_rate(graph.take(missed), shares, PATCH_RATE, new_seed(rng))
        edges = xp.concatenate([sample.edges, missed[patch.edges]])
        weight = xp.concatenate([sample.graph.weight, patch.graph.weight])
        order = xp.argsort(edges, kind="stable")  # which merges two sorted runs in one pass
        edges = picked(edges, order)
        sample = Sample(edges, graph.take(edges, picked(weight, order)))


def _mixes_quickly(solver: Potentials, rng: np.random.Generator) -> bool:
    """A slow mode holds about 1/n of each probe. There is none if Jacobi alone leaves less, with small potentials."""
    diagonal = solver.operator.diagonal
    xp = solver.operator.rows.xp
    size = len(diagonal)
    probes = uniforms(new_seed(rng), xp.arange(size * _PROBES)).reshape(-1, _PROBES)
    probes -= 0.5
    probes *= xp.sqrt(diagonal)[:, None]
    goal = _PROBE_SHARE / math.sqrt(size)
    most_energy = _QUICK_ENERGY * size / 2
    answer, reduction = solver.by_diagonal(probes, goal, _JACOBI_STEPS, most_energy)
    return reduction <= goal and float(column_dots(answer, probes).max()) < most_energy


def _slow_potentials(solver: Potentials, rng: np.random.Generator) -> Floats:
    rows = solver.operator.rows
    currents = random_currents(rows, PROJECTIONS, new_seed(rng)) / math.sqrt(PROJECTIONS)
    return solver.approximate(currents, min(_SLOW_SHARE / math.sqrt(rows.height / 2), ROUGH), MULTIGRID_STEPS).x


def resistance_embedding(
    sample: Adjacency, rng: np.random.Generator, cliques: Indices | None = None
) -> ResistanceEmbedding:
    """A block of random potentials on the lift, relaxed until only their slow part is left.

    Slow potentials hardly vary within the graph's `cliques`, so they are found with each of those contracted.
    """
    solver = Potentials(sample.lift())
    operator = solver.operator
    quick = cliques is None and _mixes_quickly(solver, rng)
    if quick:
        count = PROJECTIONS // 2
        currents = random_currents(operator.rows, count, new_seed(rng)) / math.sqrt(count)
        potentials = solver.by_diagonal(currents, ROUGH, _JACOBI_STEPS).x
    elif cliques is None:
        potentials = _slow_potentials(solver, rng)
    else:
        label, count = compact(sample.xp.concatenate([cliques, cliques + sample.n]))
        potentials = _slow_potentials(Potentials(operator.rows.relabelled(label, count)), rng).take(label, axis=0)
    factors = operator.jacobi(SMOOTHING_STEP)
    for _ in range(SMOOTHING_SWEEPS):
        potentials = operator.rows.apply(potentials, own=potentials, factors=factors)
    return ResistanceEmbedding(solver.components.centre(potentials) * math.sqrt(LOW_FREQUENCY_BOOST), quick)


def coarse_sample(graph: Adjacency, degree_term: Scores, rng: np.random.Generator) -> Sample:
    return sample_at_rate(graph, degree_term, _COARSE_RATE, new_seed(rng))


def bearing(graph: GraphOperator, embedding: ResistanceEmbedding) -> Bearing:
    if embedding.levels is not None:
        return Bearing(matters=True, has_weak_cut=True)
    shares = (embedding.points * embedding.points).sum(axis=1) * inverse(degree_terms(graph))
    total, most = to_host(graph.xp.stack([shares.sum(), shares.max()])).tolist()
    throughout = not total < _NOISE_MEAN * len(shares)
    return Bearing(throughout or most >= _NOISE_MOST, not total < _WEAK_FROM + len(shares))

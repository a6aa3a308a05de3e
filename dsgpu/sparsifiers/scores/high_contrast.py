"""The low-frequency term of the resistances at any range of weights: in the hierarchical basis of the lift's scales."""

import math

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import new_seed
from ...core.components import compact
from ...core.rows import bipartite
from ...core.scales import (
    has_high_contrast,
    leaders_by_level,
    leaving_by_level,
    sides_of,
)
from ...core.segments import inverse
from ...implicit.matrix_free import Drawn, MatrixFree, Rule
from ...linalg.krylov.conjugate_gradient import conjugate_gradient
from ...linalg.preconditioners.hierarchical_basis import HierarchicalBasis
from ...linalg.resistance import random_currents
from .importance import (
    LOW_FREQUENCY_BOOST,
    MULTIGRID_STEPS,
    PROJECTIONS,
    ROUGH,
    SMOOTHING_STEP,
    SMOOTHING_SWEEPS,
    ResistanceEmbedding,
)

_MISSED = 4.0  # times the weight that a sample has leaving a cluster: a true weight above this was missed
_ROUNDS = 30  # a limit only: each round halves the clusters that lack their heaviest link


def _lift(graph: Adjacency) -> Adjacency:
    rows = graph.outgoing
    return Adjacency(bipartite(rows, rows.take(graph.xp.zeros(0, np.int64))), directed=False)


def has_high_contrast_lift(graph: Adjacency) -> bool:
    return has_high_contrast(graph, of_lift=True)


def _by_side(at_copies: Floats, count: int) -> Floats:
    """From rows in the order (level, side, vertex), as the lift has them, to (side, level, vertex), as a rule has."""
    by_level = at_copies.reshape(count, 2, -1, *at_copies.shape[1:])
    return by_level.swapaxes(0, 1).reshape(at_copies.shape)


def with_every_scale(source: MatrixFree, drawn: Drawn, rate: float, rng: np.random.Generator) -> Drawn:
    """Sample the edges that leave each cluster of each scale, in rounds as in Boruvka's method, until none is missed.

    A sample that merely holds together may join two clusters by an edge far lighter than the best.
    """
    xp = source.xp
    for _ in range(_ROUNDS):
        sample = drawn.graph(source)
        leaders = leaders_by_level(_lift(sample))
        levels = sides_of(leaders)
        true = source.leaving_by_level(leaders).ravel()
        is_missed = true > _MISSED * leaving_by_level(sample, leaders).ravel()
        if not bool(is_missed.any()):
            break
        by_level = xp.where(is_missed, inverse(true), 0.0).reshape(levels.depth, -1)
        for level in range(1, levels.depth):  # an edge leaves the clusters of every level before its own
            by_level[level] += by_level[level - 1]
        shares = _by_side(by_level.ravel(), levels.depth)
        rule = Rule(shares, xp.zeros((len(shares), 0)), levels=levels)
        # An edge that the patch is sure to have would count twice.
        others = xp.flatnonzero(rule.resistances(drawn.src, drawn.dst) * drawn.weight * rate < 1)
        drawn = Drawn.joined([drawn.take(others), source.draw(rule, rate, new_seed(rng))])
    return drawn


def _potentials(lift: Adjacency, rng: np.random.Generator, sweeps: int) -> tuple[Floats, Indices]:
    """Random potentials of shape (levels, vertices, projections), after so many smoothing sweeps, and the leaders."""
    basis = HierarchicalBasis(lift)
    rows = basis.layered.outgoing
    currents = basis.currents(random_currents(rows, PROJECTIONS, new_seed(rng)) / math.sqrt(PROJECTIONS))
    rtol = min(ROUGH, 1 / math.sqrt(lift.n))  # each mode holds about 1/n of the energy
    points = basis.potentials(conjugate_gradient(basis.product, basis.precondition, currents, rtol, MULTIGRID_STEPS).x)
    by_level = points.reshape(basis.levels.depth, lift.n, -1)
    step = SMOOTHING_STEP * inverse(lift.degree)[:, None]
    for _ in range(sweeps):  # a vertex's copies all move together
        by_level -= step * basis.layered.laplacian_products(points)[0].reshape(by_level.shape).sum(axis=0)
    by_level *= math.sqrt(LOW_FREQUENCY_BOOST)
    return by_level, basis.levels.tails


def high_contrast_embedding(
    sample: Adjacency, rng: np.random.Generator, cliques: Indices | None = None
) -> ResistanceEmbedding:
    """As `importance.resistance_embedding`, for a sample that has every scale.

    Contracting the `cliques` has removed most of the degree term already, and smoothing would then remove the weak cut
    around a clique that stands alone.
    """
    if cliques is None:
        points, leaders = _potentials(_lift(sample), rng, SMOOTHING_SWEEPS)
    else:
        label, count = compact(cliques)
        arcs = Adjacency.from_edges(label[sample.src], label[sample.dst], sample.weight, count, sample.directed)
        points, leaders = _potentials(_lift(arcs), rng, 0)
        of_lift = sample.xp.concatenate([label, label + np.int32(count)])
        points, leaders = points.take(of_lift, axis=1), leaders[of_lift]
    return ResistanceEmbedding(_by_side(points.reshape(-1, PROJECTIONS), len(points)), False, sides_of(leaders))

"""How much each edge matters: its leverage in the bipartite lift, estimated in a few passes.

The near part, w (1/out_u + 1/in_v), needs only degrees. The far part, which bridges and weak cuts have, is measured
on a coarse sample. It counts extra, because restoring degrees removes the noise at single vertices but not the noise
across a cut.
"""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels import sampling

from ...core.adjacency import Adjacency
from ...core.backend import Array, new_seed, to_host, uniforms
from ...core.components import weak_components
from ...core.rows import bipartite
from ...core.sampling import Sample, sample_at_rate
from ...core.segments import inverse, sum_by
from ...core.swept import Sweepable
from ...linalg.krylov import column_dots
from ...linalg.resistance import add_distances, random_currents
from ...linalg.symmetric import SymmetricSolver

FAR_BOOST = 5.0
_CUT_BOOST = 3.0  # more again where the far part dwarfs the near one: a lone cut's noise has no others to hide among
_COARSE_RATE = 5.0
_PATCH_RATE = 30.0
_PROJECTIONS = 8
_PROBE_STEPS, _MULTIGRID_STEPS = 40, 100
_ROUGH = 0.03  # the accuracy of solves that only set chances
_PROBES = 4
# Of one mode's part of a random vector, which a residual must fall below. It hides from all the probes 1 time in 1,000.
_PROBE_SHARE, _SLOW_SHARE = 0.15, 0.5
_QUICK_ENERGY = 0.5  # for each vertex; three times what the probe has on a perfect expander
_SMOOTHING_SWEEPS, _SMOOTHING_STEP = 4, 2 / 3  # fewer leave the near part in, and more take the far part out
_NEGLIGIBLE = 0.75  # the far part is skipped where even its upper bound is this share of the near part
_LUCKY_LEVERAGE, _LUCKY_SCALE = 0.1, 3.0  # of a sampled edge, and its weight over its true one
_LUCKY_ROUNDS = 4
_NOISE_MEAN, _NOISE_MOST = 0.1, 5.0  # of the near part: what the coarse sample's own noise gives the far part
_WEAK_FROM = 1e4  # the far shares add up to about 5 / (the weakest cut's share), and a fit is good to 2e-11


class Far(NamedTuple):
    points: Array  # one for each vertex of the lift; within a component, squared distances are far resistances
    quick: bool  # whether the graph seems to have no slow modes


def near_resistances(graph: Sweepable) -> Array:
    return inverse(graph.xp.concatenate([graph.out_degree, graph.in_degree]))


def _scores(graph: Adjacency, points: Array, relief: float) -> Array:
    scores = graph.xp.empty(graph.m, np.float32)
    reach = (points * points).sum(axis=1) * (2 / _NEGLIGIBLE)
    near = near_resistances(graph)
    graph.rows.launch(sampling.importance, graph.weight, near, reach, points, graph.n, relief, _CUT_BOOST, scores)
    return scores


def near_scores(graph: Adjacency, relief: float = 0.0) -> Array:
    return _scores(graph, graph.xp.zeros((2 * graph.n, 0)), relief)


def lift_components(graph: Adjacency) -> tuple[Array, int]:
    """Components need only one direction of each edge, which spares a directed graph its transposition."""
    rows = graph.outgoing
    return weak_components(bipartite(rows, rows.take(graph.xp.zeros(0, np.int64))))


def missed_cuts(graph: Adjacency, sample: Adjacency) -> tuple[Array, Array]:
    """The edges that join components of the sample's lift, and their shares of those components' boundaries."""
    xp, n = graph.xp, graph.n
    label, count = lift_components(sample)
    unused = int((graph.out_degree == 0).sum() + (graph.in_degree == 0).sum())
    edges = xp.zeros(0, np.int64) if count == unused + 1 else xp.flatnonzero(graph.rows.crossing(label[:n], label[n:]))
    if len(edges) == 0:
        return edges, xp.zeros(0, np.float32)
    missed = graph.take(edges)
    boundary = sum_by(label, xp.concatenate([missed.out_degree, missed.in_degree]), count)
    share = inverse(boundary)[label]
    return edges, (missed.weight * (share[missed.src] + share[n + missed.dst])).astype(np.float32)


def _connected(graph: Adjacency, coarse: Sample, rng: np.random.Generator) -> Sample:
    """Sample across the cuts that were missed, in rounds as in Boruvka's method, until none is left."""
    xp = graph.xp
    while True:
        missed, shares = missed_cuts(graph, coarse.graph)
        if len(missed) == 0:
            return coarse
        patch = sample_at_rate(graph.take(missed), shares, _PATCH_RATE, new_seed(rng))
        edges = xp.concatenate([coarse.edges, missed[patch.edges]])
        order = xp.argsort(edges)
        edges, weight = edges[order], xp.concatenate([coarse.graph.weight, patch.graph.weight])[order]
        coarse = Sample(edges, graph.take(edges, weight))


def _far_potentials(sample: Adjacency, rng: np.random.Generator) -> Far:
    """A block of random potentials on the lift, relaxed until only their slow part is left."""
    solver, xp, n = SymmetricSolver(sample.lift()), sample.xp, sample.n
    operator = solver.operator

    def currents(count: int) -> Array:
        return random_currents(operator.rows, count, new_seed(rng)) / count**0.5

    # A slow mode holds about 1/n of each probe. There is none if the diagonal alone leaves less, with small potentials.
    noise = uniforms(new_seed(rng), xp.arange(2 * n * _PROBES)).reshape(-1, _PROBES) - 0.5
    probes, goal, most = xp.sqrt(operator.diagonal)[:, None] * noise, _PROBE_SHARE / (2 * n) ** 0.5, _QUICK_ENERGY * n
    answer, reduction = solver.by_diagonal(probes, goal, _PROBE_STEPS, most)
    if quick := reduction <= goal and float(column_dots(answer, probes).max()) < most:
        potentials = solver.by_diagonal(currents(_PROJECTIONS // 2), _ROUGH, _PROBE_STEPS).x
    else:
        potentials = solver.approximate(currents(_PROJECTIONS), min(_SLOW_SHARE / n**0.5, _ROUGH), _MULTIGRID_STEPS).x
    factors = operator.jacobi(_SMOOTHING_STEP)
    for _ in range(_SMOOTHING_SWEEPS):
        potentials = operator.rows.apply(potentials, own=potentials, factors=factors)
    return Far(solver.components.centre(potentials), quick)


def coarse_sample(graph: Adjacency, near: Array, rng: np.random.Generator) -> Sample:
    return sample_at_rate(graph, near, _COARSE_RATE, new_seed(rng))


def far_points(graph: Adjacency, coarse: Sample, rng: np.random.Generator) -> Far:
    """Scaled so that the far part counts `FAR_BOOST` times."""
    xp = graph.xp
    for _ in range(_LUCKY_ROUNDS):
        edges, sample, _ = _connected(graph, coarse, rng)
        potentials, quick = _far_potentials(sample, rng)
        resistance = xp.zeros(sample.m)
        add_distances(resistance, sample.src, sample.dst + np.int32(graph.n), potentials)
        # A scaled-up edge that carries a cut almost alone may have been sampled by luck, and would make the cut look
        # stronger than it is. Without it the cut is missed, and then measured exactly.
        lucky = (sample.weight * resistance > _LUCKY_LEVERAGE) & (sample.weight > _LUCKY_SCALE * graph.weight[edges])
        if not bool(lucky.any()):
            break
        sound = xp.flatnonzero(~lucky)
        coarse = Sample(edges[sound], sample.take(sound))
    return Far(potentials * FAR_BOOST**0.5, quick)


def _far_shares(graph: Sweepable, points: Array) -> Array:
    return (points * points).sum(axis=1) * inverse(near_resistances(graph))


def has_slow_modes(graph: Sweepable, points: Array) -> bool:
    """Whether the far part matters throughout, and not just at a few vertices."""
    return float(_far_shares(graph, points).mean()) >= _NOISE_MEAN


def weigh_points(graph: Sweepable, points: Array) -> tuple[bool, bool]:
    """Whether the far part matters, and whether some cut is weak enough for a fit's misfit to matter."""
    far_share = _far_shares(graph, points)
    total, most = to_host(graph.xp.stack([far_share.sum(), far_share.max()]))
    noise = total < _NOISE_MEAN * len(far_share) and most < _NOISE_MOST
    return not noise, not total < _WEAK_FROM + len(far_share)


def stand_in(graph: Adjacency, rate: float, rng: np.random.Generator) -> Adjacency:
    """A plain sample with the graph's components and about its spectrum."""
    near = near_scores(graph)
    scores, _ = full_scores(graph, near, far_points(graph, coarse_sample(graph, near, rng), rng).points)
    return _connected(graph, sample_at_rate(graph, scores, rate, new_seed(rng)), rng).graph


def full_scores(graph: Adjacency, near: Array, points: Array, relief: float = 0.0) -> tuple[Array, bool]:
    """The near scores plus the far part, and whether some cut is weak."""
    matters, weak = weigh_points(graph, points)
    return _scores(graph, points, relief) if matters else near, weak

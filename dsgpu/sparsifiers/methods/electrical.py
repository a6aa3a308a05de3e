"""Sparsification by electrical flows: Jambulapati, Sachdeva, Sidford, Tian and Zhao (2024)."""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.backend import Array, like, new_seed, uniforms
from ...core.rows import Csr, bipartite, row_factors
from ...core.sampling import Sample
from ...core.segments import inverse, key_offsets, offsets, sort_keys
from ...decompositions.balls import resistance_balls
from ...decompositions.classes import geometric_classes
from ...linalg.krylov import conjugate_gradient
from ..fit.degrees import fit_degrees
from .reduction import Reduction

_OCTAVES_PER_CLASS = 3
_STEPS = 5
_STEP = 0.5  # of an edge's weight at the start of the round
_VANISHED = 0.15
_LEAK = 0.01  # keeps the system solvable when vanished edges split a piece


def low_diameter_pieces(
    graph: Adjacency, resistance: Array, eligible: Array, rng: np.random.Generator
) -> tuple[Array, Adjacency]:
    """The eligible edges that fall inside a ball, and the graph that they form on (class, vertex) pairs.

    A class holds edges of similar resistance. Its weights are in units of 1 / its largest resistance.
    """
    xp, top = graph.xp, float(resistance[eligible].max())
    classes = geometric_classes(resistance[eligible], 1 / _OCTAVES_PER_CLASS, top=top).astype(np.int64)
    ceiling = top * 2.0 ** (-_OCTAVES_PER_CLASS * classes)
    used = xp.zeros((int(classes.max()) + 1) * graph.n, bool)
    tail, head = classes * graph.n + graph.src[eligible], classes * graph.n + graph.dst[eligible]
    used[tail] = used[head] = True
    slot = offsets(used)
    count = int(slot[-1])
    tail, order = sort_keys(slot[tail], count)
    edges, ceiling = eligible[order], ceiling[order]
    lengths = Csr(key_offsets(tail, count), slot[head[order]].astype(np.int32), resistance[edges] / ceiling, count)
    centre = like(resistance_balls(lengths.to("cpu"), rng), edges)
    inside = xp.flatnonzero(~lengths.crossing(centre, centre))
    return edges[inside], Adjacency(lengths.take(inside, (graph.weight[edges] * ceiling)[inside]), True)


def _electrical_flow(pieces: Adjacency, positions: Csr, conductance: Array, demand: Array) -> Array:
    """Changes of weight, least in energy, that add about `demand` to the out-degrees and then the in-degrees."""
    xp, n = pieces.xp, pieces.n
    rows, columns = pieces.rows.with_data(conductance), positions.with_data(conductance[positions.data])
    diagonal = (1 + _LEAK) * xp.concatenate([rows.row_sums(), columns.row_sums()])
    lift, factors = bipartite(rows, columns), row_factors(diagonal, 0.0, xp.ones(2 * n))

    def operator(x: Array) -> Array:
        return lift.apply(x, base=x, factors=factors)

    precondition = Csr.diagonal(inverse(diagonal)).apply
    x = conjugate_gradient(operator, precondition, (demand * (diagonal > 0))[:, None], 0.03, 25).x[:, 0]
    return conductance * (x[pieces.src] + x[n:][pieces.dst])


class Electrical(Reduction):
    """Within pieces of small resistance diameter, take small random steps projected to keep every degree.

    It departs from the talk in its constants: a step is half an edge's weight, and an edge below 15% of its weight
    vanishes, leaving the rest to the next projection. Projections are inexact, on the device, in the bipartite lift,
    and one exact fit ends the run. Any graph is covered. The guarantee is certified at run time.
    """

    density = 3.0

    def reweight(self, graph: Adjacency, resistance: Array, eligible: Array, surplus: int) -> Array:
        xp, weight = graph.xp, graph.weight.copy()
        edges, pieces = low_diameter_pieces(graph, resistance, eligible, self.rng)
        if pieces.m == 0:
            return weight
        positions, factor = pieces.rows.transposed_positions(), xp.ones(pieces.m)
        for _ in range(_STEPS):
            size = xp.clip(xp.minimum(factor, 2 - factor), 0, _STEP)
            proposed = factor + xp.where(uniforms(new_seed(self.rng), edges) < 0.5, size, -size)
            lost = pieces.with_weight(pieces.weight * (1 - proposed))
            demand = xp.concatenate([lost.out_degree, lost.in_degree])
            flow = _electrical_flow(pieces, positions, (size * pieces.weight) ** 2, demand)
            proposed += xp.clip(flow * inverse(pieces.weight), -2 * size, 2 * size)
            vanishing = xp.flatnonzero((proposed < _VANISHED) & (factor > 0))
            spared = vanishing[:0]
            if len(vanishing) > surplus:
                spared = vanishing[xp.argsort(uniforms(new_seed(self.rng), vanishing))[surplus:]]
            proposed[vanishing] = 0
            proposed[spared] = factor[spared]
            factor, surplus = proposed, surplus - len(vanishing)
            if surplus <= 0:
                break
        weight[edges] *= factor
        return weight

    def finish(self, sample: Sample) -> Sample | None:
        fitted, _ = fit_degrees(sample.graph, self.graph.out_degree, self.graph.in_degree)
        return None if fitted is None else super().finish(Sample(sample.edges, fitted))

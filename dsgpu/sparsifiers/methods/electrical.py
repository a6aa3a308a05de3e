"""Sparsification by electrical flows: Jambulapati, Sachdeva, Sidford, Tian and Zhao (2024)."""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, new_seed, uniforms
from ...core.rows import Csr, bipartite, row_factors
from ...core.sampling import Sample
from ...core.segments import inverse, key_offsets, offsets, sort_keys
from ...decompositions.balls import resistance_balls
from ...decompositions.classes import geometric_classes
from ...linalg.krylov.conjugate_gradient import conjugate_gradient
from ..fit.degrees import fit_degrees
from .reduction import Reduction

_OCTAVES_PER_CLASS = 3  # narrower classes leave too few cycles in each
_STEPS = 5  # in a round: enough for a walk by halves to reach 0
_STEP = 0.5  # of an edge's weight at the start of the round
_VANISHED = 0.15  # of an edge's weight: what is left goes to the next projection
_FLOW_RTOL = 0.03  # what one projection leaves, the next takes up
_FLOW_STEPS = 25
_LEAK = 0.01  # keeps the system solvable when vanished edges split a piece


def low_diameter_pieces(
    graph: Adjacency, resistance: Floats, eligible: Indices, rng: np.random.Generator
) -> tuple[Indices, Adjacency]:
    """The eligible edges that fall inside a ball, and the graph that they form on (class, vertex) pairs.

    A class holds edges of similar resistance. Its weights are in units of 1 / its largest resistance.
    """
    xp = graph.xp
    top = float(resistance[eligible].max())
    classes = geometric_classes(resistance[eligible], 1 / _OCTAVES_PER_CLASS, top=top).astype(np.int64)
    ceiling = top * 2.0 ** (-_OCTAVES_PER_CLASS * classes)
    used = xp.zeros((int(classes.max()) + 1) * graph.n, bool)
    tail = classes * graph.n + graph.src[eligible]
    head = classes * graph.n + graph.dst[eligible]
    used[tail] = used[head] = True
    slot = offsets(used)
    count = int(slot[-1])
    tail, order = sort_keys(slot[tail], count)
    edges = eligible[order]
    ceiling = ceiling[order]
    lengths = Csr(key_offsets(tail, count), slot[head[order]].astype(np.int32), resistance[edges] / ceiling, count)
    centre = like(resistance_balls(lengths.to("cpu"), rng), edges)
    inside = xp.flatnonzero(~lengths.crossing(centre, centre))
    return edges[inside], Adjacency(lengths.take(inside, (graph.weight[edges] * ceiling)[inside]), True)


def _electrical_flow(pieces: Adjacency, transpose: tuple[Csr, Indices], conductance: Floats, demand: Floats) -> Floats:
    """Changes of weight, least in energy, that add about `demand` to the out-degrees and then the in-degrees."""
    xp = pieces.xp
    n = pieces.n
    rows = pieces.rows.with_data(conductance)
    columns = transpose[0].with_data(conductance[transpose[1]])
    diagonal = (1 + _LEAK) * xp.concatenate([rows.row_sums(), columns.row_sums()])
    lift = bipartite(rows, columns)
    factors = row_factors(diagonal, 0.0, xp.ones(2 * n))

    def operator(x: Floats) -> Floats:
        return lift.apply(x, base=x, factors=factors)

    precondition = Csr.diagonal(inverse(diagonal)).apply
    reachable = xp.where(diagonal > 0, demand, 0.0)
    x = conjugate_gradient(operator, precondition, reachable[:, None], _FLOW_RTOL, _FLOW_STEPS).x[:, 0]
    return conductance * (x[pieces.src] + x[n:][pieces.dst])


class Electrical(Reduction):
    """Within pieces of small resistance diameter, take small random steps projected to keep every degree.

    It departs from the talk in its constants: a step is half an edge's weight, and an edge below 15% of its weight
    vanishes, leaving the rest to the next projection. Projections are inexact, on the device, in the bipartite lift,
    and one exact fit ends the run. Any graph is covered. The guarantee is certified at run time.
    """

    density = 3.0

    def reweight(self, graph: Adjacency, resistance: Floats, eligible: Indices, surplus: int) -> Floats:
        xp = graph.xp
        weight = graph.weight.copy()
        edges, pieces = low_diameter_pieces(graph, resistance, eligible, self.rng)
        if pieces.m == 0:
            return weight
        transpose = pieces.rows.transposed_positions()
        factor = xp.ones(pieces.m)
        for _ in range(_STEPS):
            size = xp.clip(xp.minimum(factor, 2 - factor), 0, _STEP)
            proposed = factor + xp.where(uniforms(new_seed(self.rng), edges) < 0.5, size, -size)
            lost = pieces.with_weight(pieces.weight * (1 - proposed))
            demand = xp.concatenate([lost.out_degree, lost.in_degree])
            flow = _electrical_flow(pieces, transpose, (size * pieces.weight) ** 2, demand)
            proposed += xp.clip(flow * inverse(pieces.weight), -2 * size, 2 * size)
            vanishing = xp.flatnonzero((proposed < _VANISHED) & (factor > 0))
            spared = vanishing[:0]
            if len(vanishing) > surplus:
                spared = vanishing[xp.argsort(uniforms(new_seed(self.rng), vanishing))[surplus:]]
            proposed[vanishing] = 0
            proposed[spared] = factor[spared]
            factor = proposed
            surplus = surplus - len(vanishing)
            if surplus <= 0:
                break
        weight[edges] *= factor
        return weight

    def finish(self, sample: Sample) -> Sample | None:
        fitted, _ = fit_degrees(sample.graph, self.graph.out_degree, self.graph.in_degree)
        return None if fitted is None else super().finish(Sample(sample.edges, fitted))

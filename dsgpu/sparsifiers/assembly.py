"""Set apart the edges that pass through untouched, and put a sample back among them, at the input's scale."""

import numpy as np

from ..convert.originals import all_degrees
from ..core.adjacency import Adjacency
from ..core.arrays import Array, Floats, Indices
from ..core.indexing import ranks
from ..core.sampling import Sample
from ..core.units import LIGHTEST
from ..errors import InputError
from ..graph import Graph
from ..implicit.matrix_free import MatrixFree
from ..results import Sparsifier
from .goal import Outcome


def _rescaled(sample: Adjacency, unit: float) -> Floats:
    if unit == 1:
        return sample.weight
    with np.errstate(over="ignore"):
        weight = sample.weight * unit
    if not bool(sample.xp.isfinite(weight).all()):
        raise InputError("the sparsifier's weights overflow: divide the graph's weights by a constant first")
    return weight


def set_apart(whole: Adjacency) -> tuple[Adjacency, float, Indices]:
    """The graph to sample, its unit, and the edges that pass: self-loops, and any too faint for that unit."""
    graph = whole.loopless
    unit = graph.unit
    if graph.m == 0 or graph.weight_range[0] / unit >= LIGHTEST:
        return graph.in_units(unit), unit, whole.loops
    passes = (whole.src == whole.dst) | (whole.weight < LIGHTEST * unit)
    return whole.take(whole.xp.flatnonzero(~passes)).in_units(unit), unit, whole.xp.flatnonzero(passes)


def put_back(whole: Adjacency, sample: Sample, unit: float, passing: Indices) -> tuple[Indices, Adjacency]:
    """The places of the kept edges, and their graph."""
    xp = whole.xp
    edges = sample.edges
    weight = _rescaled(sample.graph, unit)
    if len(passing):
        last_sampled_before = passing - xp.arange(len(passing)) - 1  # numbered as the sample's edges are
        passed_before = ranks(last_sampled_before, edges)
        edges = xp.concatenate([edges + passed_before, passing])
        weight = xp.concatenate([weight, whole.weight[passing]])
        order = xp.argsort(edges, kind="stable")  # which merges two sorted runs in one pass
        edges = edges[order]
        weight = weight[order]
    return edges, whole.take(edges, weight)


def assembled(
    whole: Adjacency,
    labels: Array | None,
    outcome: Outcome,
    unit: float,
    passing: Indices,
    method: str = "balanced",
    overlap: float | None = None,
) -> Sparsifier:
    """From an outcome for what `set_apart` left."""
    if faint := len(passing) - len(whole.loops):
        outcome = outcome.noted(f"{faint:,} edges, over 570 orders of magnitude below the heaviest, are kept whole")
    kept, sparse = put_back(whole, outcome.sample, unit, passing)
    degrees = all_degrees(*whole.normalised(), whole.loop_weights())
    note = outcome.sample.note
    return Sparsifier(
        Graph(sparse, labels), kept, outcome.error, outcome.bound, method, note, overlap, degrees, outcome.attempts
    )


def with_own_loops(source: MatrixFree, graph: Adjacency) -> Adjacency:
    xp = source.xp
    loops = source.survey.loops
    looped = xp.flatnonzero(loops).astype(np.int32)
    src = xp.concatenate([graph.src, looped])
    dst = xp.concatenate([graph.dst, looped])
    weight = xp.concatenate([_rescaled(graph, source.unit), loops[looped]])
    return Adjacency.from_edges(src, dst, weight, source.n, source.directed)

"""Put a sample back in the input's numbering and scale, with its self-loops."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices
from ..core.sampling import Sample
from ..errors import InputError
from ..implicit.matrix import Matrix
from ..implicit.source import Source


def _rescaled(sample: Adjacency, unit: float) -> Floats:
    if unit == 1:
        return sample.weight
    with np.errstate(over="ignore"):
        weight = sample.weight * unit
    if not bool(sample.xp.isfinite(weight).all()):
        raise InputError("the sparsifier's weights overflow: divide the graph's weights by a constant first")
    return weight


def with_loops(whole: Adjacency, sample: Sample, unit: float) -> tuple[Indices, Adjacency]:
    """The places of the kept edges, and their graph."""
    xp = whole.xp
    loops = whole.loops
    edges = sample.edges
    weight = _rescaled(sample.graph, unit)
    if len(loops):
        loops_before = xp.searchsorted(loops - xp.arange(len(loops)), edges, side="right")
        edges = xp.concatenate([edges + loops_before, loops])
        weight = xp.concatenate([weight, whole.weight[loops]])
        order = xp.argsort(edges)
        edges = edges[order]
        weight = weight[order]
    return edges, whole.take(edges, weight)


def from_source(source: Source, sample: Sample) -> tuple[Indices | None, Adjacency]:
    """As `with_loops`. Only a matrix has places for the edges."""
    xp = source.xp
    loops = source.survey.loops
    looped = xp.flatnonzero(loops).astype(np.int32)
    src = xp.concatenate([sample.graph.src, looped])
    dst = xp.concatenate([sample.graph.dst, looped])
    weight = xp.concatenate([_rescaled(sample.graph, source.unit), loops[looped]])
    graph = Adjacency.from_edges(src, dst, weight, source.n, source.directed)
    return source.positions(graph.src, graph.dst) if isinstance(source, Matrix) else None, graph

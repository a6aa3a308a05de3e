"""`sparsify`: check the arguments, run a method, and assemble the result."""

import warnings
from typing import Any

import numpy as np

from ..adjacency import Adjacency
from ..backend import generator
from ..errors import InputError, check_choice, check_count, check_fraction
from ..graph import Graph, adjacency_of, as_graph
from ..progress import reporter
from ..results import Sparsifier
from .balanced import Balanced
from .method import Method, Sample
from .search import to_budget, to_error

SPECTRAL_METHODS: dict[str, type[Method]] = {"balanced": Balanced}


def _with_loops(whole: Adjacency, sample: Sample, unit: float) -> Sample:
    """Back in the input's numbering and scale, with its self-loops."""
    xp, loops = whole.xp, whole.loops
    with np.errstate(over="ignore"):
        edges, weight = sample.edges, sample.graph.weight * unit
    if unit != 1 and not bool(xp.isfinite(weight).all()):
        raise InputError("the sparsifier's weights overflow: divide the graph's weights by a constant first")
    if len(loops):
        edges = edges + xp.searchsorted(loops - xp.arange(len(loops)), edges, side="right")
        edges, weight = xp.concatenate([edges, loops]), xp.concatenate([weight, whole.weight[loops]])
        order = xp.argsort(edges)
        edges, weight = edges[order], weight[order]
    return Sample(edges, whole.take(edges, weight), sample.note)


def sparsify(
    g: Any,
    eps: float | None = None,
    *,
    edges: int | None = None,
    preserve: str = "spectrum",
    method: str = "auto",
    beta: float | None = None,
    certify: bool = True,
    rng: Any = None,
    progress: Any = None,
) -> Sparsifier:
    g, rng, report = as_graph(g), generator(rng), reporter(progress)
    if (eps is None) == (edges is None):
        raise InputError("give exactly one of eps (the error to allow) and edges (the number of edges to keep)")
    whole = adjacency_of(g)
    graph, unit = whole.normalised()
    name = "balanced" if method == "auto" else method
    sampler = SPECTRAL_METHODS[name](graph, rng)
    if eps is not None:
        outcome = to_error(sampler, check_fraction("eps", eps), certify, report)
    else:
        outcome = to_budget(sampler, check_count("edges", edges), len(whole.loops), certify, report)
    kept, sparse, note = _with_loops(whole, outcome.sample, unit)
    return Sparsifier(Graph(sparse, g.labels), kept, outcome.error, outcome.bound, name, note)

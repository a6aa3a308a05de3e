"""Give the solvers a graph with a way to sparsify it. They lie below the sparsifiers, which need them for chains."""

from functools import partial

import numpy as np

from ..core.adjacency import Adjacency
from ..core.operator import GraphOperator
from ..implicit.matrix_free import MatrixFree
from ..solvers.strategy import INNER_SAMPLE_RATE, SAMPLE_RATE
from ..solvers.support import Support
from ..sparsifiers.fit.sinkhorn import sinkhorn
from ..sparsifiers.out_of_core.summary import rough_sparsifier

_MOST_RESCALING = 3.0  # of an edge: a fit that needs more has run away, and the sample is better as it is


def _drawn(rng: np.random.Generator, graph: GraphOperator) -> Adjacency:
    """With about the graph's own degrees, which takes out half of a sample's error."""
    assert isinstance(graph, Adjacency | MatrixFree)
    sample = rough_sparsifier(graph, rng, SAMPLE_RATE if graph.inner_operator is None else INNER_SAMPLE_RATE)
    if sample is graph or sample.m == 0:
        return sample
    with np.errstate(all="ignore"):
        tails, heads, _ = sinkhorn(sample, graph.out_degree, graph.in_degree)
        fitted = sample.rows.scaled(tails, heads).data
        is_sound = float(abs(graph.xp.log(fitted / sample.weight)).max()) < np.log(_MOST_RESCALING)
    return sample.with_weight(fitted) if is_sound else sample


def support_of(graph: GraphOperator, rng: np.random.Generator | None = None) -> Support:
    """Answers do not depend on the sample beyond their tolerance, so by default it is always the same one."""
    return Support(graph, partial(_drawn, rng or np.random.default_rng(0)))

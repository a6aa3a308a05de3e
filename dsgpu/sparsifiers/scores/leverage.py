"""The first stage of the default method: a score for each edge, at any range of weights."""

from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Scores
from ...core.backend import new_seed
from ...core.sampling import Sample, sample_at_rate
from ...implicit.kinds.explicit import Explicit
from ...implicit.matrix_free import Drawn
from .high_contrast import has_high_contrast_lift, high_contrast_embedding, with_every_scale
from .importance import (
    PATCH_RATE,
    ResistanceEmbedding,
    bearing,
    coarse_sample,
    connected,
    degree_scores,
    full_scores,
    resistance_embedding,
)


class Leverage(NamedTuple):
    scores: Scores
    coarse: Sample  # by the degree term alone
    embedding: ResistanceEmbedding
    has_weak_cut: bool


def _representative(graph: Adjacency, sample: Sample, rng: np.random.Generator) -> Adjacency:
    """With every cut that it missed, at every scale."""
    sparse = connected(graph, sample, rng)
    if not has_high_contrast_lift(sparse):
        return sparse
    source = Explicit(graph)
    drawn = Drawn(sparse.src, sparse.dst, sparse.weight, graph.xp.zeros(sparse.m, bool))
    return with_every_scale(source, drawn, PATCH_RATE, rng).graph(source)


def any_resistance_embedding(
    graph: Adjacency, rng: np.random.Generator, coarse: Sample | None = None
) -> ResistanceEmbedding:
    sample = _representative(graph, coarse or coarse_sample(graph, degree_scores(graph), rng), rng)
    return high_contrast_embedding(sample, rng) if has_high_contrast_lift(sample) else resistance_embedding(sample, rng)


def estimate_leverage(
    graph: Adjacency, rng: np.random.Generator, embedding: ResistanceEmbedding | None = None
) -> Leverage:
    scores = degree_scores(graph)
    coarse = coarse_sample(graph, scores, rng)
    embedding = embedding or any_resistance_embedding(graph, rng, coarse)
    found = bearing(graph, embedding)
    if found.matters:
        del scores  # one array of scores at a time
        scores = full_scores(graph, embedding)
    return Leverage(scores, coarse, embedding, found.has_weak_cut)


def sample_by_leverage(graph: Adjacency, rate: float, rng: np.random.Generator) -> Adjacency:
    """An independent sample with the graph's components and about its spectrum."""
    scores = estimate_leverage(graph, rng).scores
    return _representative(graph, sample_at_rate(graph, scores, rate, new_seed(rng)), rng)

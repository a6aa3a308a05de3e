"""The first stage of the default method: a score for each edge, at any range of weights."""

from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Scores
from ...core.backend import new_seed
from ...core.sampling import Sample, sample_at_rate
from ...implicit.listed import Listed
from ...implicit.source import Drawn
from .importance import (
    PATCH_RATE,
    Far,
    bearing,
    coarse_sample,
    connected,
    far_part,
    full_scores,
    near_scores,
)
from .wide import has_wide_lift, wide_far_part, with_every_scale


class Leverage(NamedTuple):
    scores: Scores
    coarse: Sample  # by the near part alone
    far: Far
    has_weak_cut: bool


def _representative(graph: Adjacency, sample: Sample, rng: np.random.Generator) -> Adjacency:
    """With every cut that it missed, at every scale."""
    sparse = connected(graph, sample, rng)
    if not has_wide_lift(sparse):
        return sparse
    source = Listed(graph)
    drawn = Drawn(sparse.src, sparse.dst, sparse.weight, graph.xp.zeros(sparse.m, bool))
    return with_every_scale(source, drawn, PATCH_RATE, rng).graph(source)


def any_far_part(graph: Adjacency, rng: np.random.Generator, coarse: Sample | None = None) -> Far:
    sample = _representative(graph, coarse or coarse_sample(graph, near_scores(graph), rng), rng)
    return wide_far_part(sample, rng) if has_wide_lift(sample) else far_part(sample, rng)


def estimate_leverage(graph: Adjacency, rng: np.random.Generator, far: Far | None = None) -> Leverage:
    scores = near_scores(graph)
    coarse = coarse_sample(graph, scores, rng)
    far = far or any_far_part(graph, rng, coarse)
    found = bearing(graph, far)
    if found.matters:
        del scores  # one array of scores at a time
        scores = full_scores(graph, far)
    return Leverage(scores, coarse, far, found.has_weak_cut)


def sample_by_leverage(graph: Adjacency, rate: float, rng: np.random.Generator) -> Adjacency:
    """An independent sample with the graph's components and about its spectrum."""
    scores = estimate_leverage(graph, rng).scores
    return _representative(graph, sample_at_rate(graph, scores, rate, new_seed(rng)), rng)

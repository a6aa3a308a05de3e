"""Sample edges with probability min(1, rate * score), at a rate or to a budget."""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels import sampling

from .adjacency import Adjacency
from .arrays import Floats, Indices, Scores
from .backend import namespace, uniforms
from .indexing import marked, picked
from .segments import running_sums

_SURVEY = 1 << 16
LEAST_SCORE = 1e-37  # a normal float32, since a GPU flushes denormals; raising a score only oversamples


class Sample(NamedTuple):
    edges: Indices  # increasing indices into the input's edges
    graph: Adjacency
    note: str | None = None

    def with_weight(self, weight: Floats) -> "Sample":
        return self._replace(graph=self.graph.with_weight(weight))


def survey(scores: Scores | Floats) -> Floats:
    """Enough scores, picked at random, to stand for all of them."""
    xp = namespace(scores)
    if len(scores) > 2 * _SURVEY:
        scores = scores[((xp.arange(_SURVEY) + uniforms(0, xp.arange(_SURVEY))) * (len(scores) / _SURVEY)).astype(int)]
    return scores.astype(np.float64)


def expected_edges(scores: Scores | Floats, rate: float) -> float:
    return float(namespace(scores).minimum(survey(scores) * rate, 1).mean()) * len(scores)


def rate_for(scores: Scores, budget: float) -> float:
    """The rate at which about `budget` edges are expected."""
    xp = namespace(scores)
    ordered = xp.maximum(xp.sort(survey(scores)), LEAST_SCORE)
    wanted = budget * len(ordered) / len(scores)
    # Taking any number of the top edges as certain overstates the count, so the true rate is the largest estimate.
    return float(((wanted - xp.arange(len(ordered))[::-1]) / running_sums(ordered)).max())


def toss(scores: Scores, rate: float, seed: int) -> Indices:
    """The edges whose coin, `uniforms(seed, edge)`, falls below rate * score. Scores are float32."""
    xp = namespace(scores)
    heads = xp.empty(len(scores), bool)
    sampling.toss(len(scores), seed, float(rate), scores, heads)
    return marked(heads)


def chances(scores: Scores | Floats, rate: float) -> Floats:
    return namespace(scores).minimum(scores.astype(np.float64) * rate, 1)


def sample_at_rate(graph: Adjacency, scores: Scores, rate: float, seed: int) -> Sample:
    """Independent, unbiased sampling."""
    edges = toss(scores, rate, seed)
    return Sample(edges, graph.take(edges, picked(graph.weight, edges) / chances(picked(scores, edges), rate)))


def smallest(keys: Floats, count: int) -> Indices:
    """The increasing positions of the `count` smallest keys."""
    xp = namespace(keys)
    if count >= len(keys):
        return xp.arange(len(keys))
    threshold = xp.partition(keys, count)[count]
    chosen = keys < threshold
    chosen[xp.flatnonzero(keys == threshold)[: count - int(chosen.sum())]] = True
    return marked(chosen)


def sample_to_budget(graph: Adjacency, scores: Scores | Floats, coins: Floats, budget: int) -> Sample:
    """Priority sampling (Duffield, Lund and Thorup): the rate is set to keep exactly `budget` edges, without bias."""
    xp = graph.xp
    scores = xp.maximum(scores, LEAST_SCORE)
    keys = coins / scores
    edges = smallest(keys, budget)
    keys[edges] = np.inf
    return Sample(edges, graph.take(edges, graph.weight[edges] / chances(scores[edges], float(keys.min()))))

"""Cut sparsifiers with the papers' own constants: by strength, and uniform.

Both keep an edge with probability min(1, rho w / k), where rho = 3 d (beta + 1) ln n / eps^2. With k a lower bound on
the edge's strength, that is Algorithm 1 of Cen, Cheng, Panigrahi and Sun (2021), and on an undirected graph Benczur and
Karger's sparsifier. With k the minimum cut, it is Karger's uniform sampling.

The guarantee is proved: with probability 1 - O(1/n), every alpha-balanced cut is kept within max(z, z^2), where
z = eps sqrt((alpha + 1) / (beta + 1)). The paper claims z throughout, but the Chernoff bound in its Lemma 14 needs
z <= 1. Bernstein's inequality gives z^2 / 9 + sqrt(z^4 / 81 + 2 z^2 / 3) in its place, which adds up over strong
components in the same way.
"""

import math

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats
from ...core.backend import new_seed, uniforms
from ...core.sampling import LEAST_SCORE, Sample, sample_to_budget
from ...cuts.minimum import lightest_positive_cut
from ...decompositions.strengths import strength_bounds
from .method import Method

# The paper's d. Each of up to n strong components fails with probability O(n^(2 - d)). An undirected cut is its own
# reverse, so the factor beta + 1 = 2 there is to spare, and 3 counts as 6.
_CONFIDENCE = {True: 4.0, False: 3.0}


def theorem_rate(graph: Adjacency, eps: float, beta: float) -> float:
    return 3 * _CONFIDENCE[graph.directed] * (beta + 1) * math.log(max(graph.n, 2)) / eps**2


class Strength(Method):
    density = math.inf  # the theorem sets the rate, so no search starts from this

    def __init__(self, graph: Adjacency, rng: np.random.Generator) -> None:
        super().__init__(graph, rng)
        scores = graph.weight / self.connectivity() if graph.m else graph.weight
        self.scores = scores.clip(LEAST_SCORE, 1 / LEAST_SCORE).astype(np.float32)

    def connectivity(self) -> Floats | float:
        return strength_bounds(self.graph)

    def draw(self, budget: int) -> Sample:
        coins = uniforms(new_seed(self.rng), self.graph.xp.arange(self.graph.m))
        return sample_to_budget(self.graph, self.scores, coins, budget)


class Uniform(Strength):
    def connectivity(self) -> float:
        return lightest_positive_cut(self.graph.as_undirected())

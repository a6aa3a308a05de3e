"""Drop arriving edges that an earlier summary already shows to matter little.

Resistances only fall as edges arrive, so those of an earlier summary are safe to sample by.
"""

import numpy as np

from dsgpu_kernels.sampling import add_distances

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import namespace, new_seed, uniforms
from ...core.components import lift_components
from ...core.sampling import chances, toss
from ...core.segments import inverse
from ..scores.importance import coarse_sample, connected, degree_scores, resistance_embedding

_UNKNOWN = 1e250  # a resistance that lets any edge through


class Sieve:
    def __init__(self, summary: Adjacency, rate: float, rng: np.random.Generator) -> None:
        self._n = summary.n
        self._rate = rate
        self._rng = rng
        self._points = resistance_embedding(
            connected(summary, coarse_sample(summary, degree_scores(summary), rng), rng), rng
        ).points
        self._component = lift_components(summary)[0]
        xp = summary.xp
        in_largest = self._component == xp.bincount(self._component).argmax()
        self._reach = xp.where(in_largest, 2 * (self._points**2).sum(axis=1), _UNKNOWN).reshape(2, -1)

    def __call__(
        self, src: Indices, dst: Indices, weight: Floats, out_degree: Floats, in_degree: Floats
    ) -> tuple[Indices, Indices, Floats]:
        """An unbiased sample, given the degrees so far. Self-loops, and edges that join something new, all pass."""
        xp = namespace(weight)
        n = self._n
        seed = new_seed(self._rng)
        degree_term = inverse(xp.stack([out_degree, in_degree]))
        reach = xp.full((2, len(out_degree)), _UNKNOWN)
        reach[:, :n] = self._reach
        # Most edges fall at an upper bound that needs only a number from each end.
        reach += degree_term
        ceilings = (weight * (reach[0].take(src) + reach[1].take(dst))).clip(None, 1)
        passed = toss(xp.where(src == dst, 1.0, ceilings).astype(np.float32), self._rate, seed)
        src = src[passed]
        dst = dst[passed]
        weight = weight[passed]
        tail = xp.minimum(src, n - 1)
        head = xp.minimum(dst, n - 1) + np.int32(n)
        resistance = degree_term[0].take(src) + degree_term[1].take(dst)
        add_distances(len(src), tail, head, self._points, resistance)
        new = (self._component.take(tail) != self._component.take(head)) | (xp.maximum(src, dst) >= n) | (src == dst)
        chance = xp.where(new, 1, chances(weight * resistance, self._rate))
        kept = xp.flatnonzero(uniforms(seed, passed) < chance)
        return src[kept], dst[kept], weight[kept] / chance[kept]

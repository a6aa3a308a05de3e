"""Drop arriving edges that an earlier summary already shows to matter little.

Resistances only fall as edges arrive, so those of an earlier summary are safe to sample by.
"""

import numpy as np

from dsgpu_kernels.sampling import add_distances

from ...core.adjacency import Adjacency
from ...core.backend import Array, namespace, new_seed, uniforms
from ...core.sampling import chances, toss
from ...core.segments import inverse
from ..scores.importance import coarse_sample, far_points, lift_components, near_scores

_UNKNOWN = 1e250  # a resistance that lets any edge through


class Sieve:
    def __init__(self, summary: Adjacency, rate: float, rng: np.random.Generator) -> None:
        self._n, self._rate, self._rng = summary.n, rate, rng
        self._points = far_points(summary, coarse_sample(summary, near_scores(summary), rng), rng).points
        self._component, xp = lift_components(summary)[0], summary.xp
        in_largest = self._component == xp.bincount(self._component).argmax()
        self._reach = xp.where(in_largest, 2 * (self._points**2).sum(axis=1), _UNKNOWN).reshape(2, -1)

    def __call__(
        self, src: Array, dst: Array, weight: Array, out_degree: Array, in_degree: Array
    ) -> tuple[Array, Array, Array]:
        """An unbiased sample, given the degrees so far. Self-loops, and edges that join something new, all pass."""
        xp, n, seed = namespace(weight), self._n, new_seed(self._rng)
        near, reach = inverse(xp.stack([out_degree, in_degree])), xp.full((2, len(out_degree)), _UNKNOWN)
        reach[:, :n] = self._reach
        # Most edges fall at an upper bound that needs only a number from each end.
        reach += near
        passed = toss(
            xp.minimum(weight * (reach[0].take(src) + reach[1].take(dst)) + (src == dst), 1).astype(np.float32),
            self._rate,
            seed,
        )
        src, dst, weight = src[passed], dst[passed], weight[passed]
        tail, head = xp.minimum(src, n - 1), xp.minimum(dst, n - 1) + np.int32(n)
        resistance = near[0].take(src) + near[1].take(dst)
        add_distances(len(src), tail, head, self._points, resistance)
        new = (self._component.take(tail) != self._component.take(head)) | (xp.maximum(src, dst) >= n) | (src == dst)
        chance = xp.where(new, 1, chances(weight * resistance, self._rate))
        kept = xp.flatnonzero(uniforms(seed, passed) < chance)
        return src[kept], dst[kept], weight[kept] / chance[kept]

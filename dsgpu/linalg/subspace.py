"""The extreme Rayleigh quotients x^T D x / x^T U x over a growing set of vectors."""

import numpy as np

from ..core.backend import Array, like, namespace, to_host

_CAPACITY = 40
_KEPT_AT_EACH_END = 4
_RANK_RTOL = 1e-9


class Subspace:
    """Holds the vectors on the device and their two Gram matrices on the host. Its memory is bounded."""

    def __init__(self, model: Array, length: int) -> None:
        self._vectors = namespace(model).empty((_CAPACITY, length))
        self._grams = np.zeros((2, _CAPACITY, _CAPACITY))
        self._size = 0

    def add(self, vector: Array, energy_image: Array, change_image: Array) -> None:
        """Add x, given U x and D x."""
        xp = namespace(vector)
        if self._size == _CAPACITY:
            self._compress()
        k = self._size
        self._vectors[k] = vector.ravel()
        images = xp.stack([energy_image.ravel(), change_image.ravel()])
        products = to_host(xp.einsum("kn,jn->jk", self._vectors[: k + 1], images))
        self._grams[:, k, : k + 1] = self._grams[:, : k + 1, k] = products
        self._size += 1

    def _ritz(self) -> tuple[Array, Array]:
        energy, change = self._grams[:, : self._size, : self._size]
        scale = np.where(np.diag(energy) > 0, np.diag(energy), np.inf) ** -0.5
        sizes, axes = np.linalg.eigh(energy * scale * scale[:, None])
        independent = sizes > _RANK_RTOL * sizes.max(initial=0)
        frame = scale[:, None] * axes[:, independent] / np.sqrt(sizes[independent])
        values, vectors = np.linalg.eigh(frame.T @ change @ frame)
        return values, frame @ vectors

    def _combine(self, weights: Array) -> Array:
        return namespace(self._vectors).einsum("kn,kj->jn", self._vectors[: self._size], like(weights, self._vectors))

    def _compress(self) -> None:
        values, weights = self._ritz()
        ends = np.unique(np.r_[: len(values)][np.r_[:_KEPT_AT_EACH_END, -_KEPT_AT_EACH_END:0] % max(len(values), 1)])
        self._vectors[: len(ends)] = self._combine(weights[:, ends])
        self._size = len(ends)
        self._grams[:, : self._size, : self._size] = np.eye(self._size), np.diag(values[ends])

    def largest(self) -> float:
        """The largest quotient in size. Some vector attains it, so it is a lower bound."""
        return float(abs(self._ritz()[0]).max(initial=0))

    def worst_vectors(self, count: int) -> tuple[Array, Array]:
        """The sizes of the largest quotients, on the host, and their vectors at unit energy."""
        values, weights = self._ritz()
        top = np.argsort(-abs(values))[:count]
        return abs(values[top]), self._combine(weights[:, top])

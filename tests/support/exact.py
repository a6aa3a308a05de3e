"""Reference answers that stay exact across any weak cut. For small dense matrices; nothing here calls dsgpu."""

import mpmath
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

_BITS = 1200  # after the binary point: enough to hold any float64 exactly
_DIGITS = 250


def _whole(a: NDArray) -> NDArray:
    """Python integers, in which sums lose nothing."""
    fraction, exponent = np.frexp(a)
    return np.ldexp(fraction, 53).astype(np.int64).astype(object) << (exponent + _BITS - 53).astype(object)


class Spectrum:
    """The error's definition, in the basis of a heaviest spanning forest, where U is well conditioned.

    A basis vector is the indicator of a subtree, so the Laplacian's entries are sums over subtrees, taken exactly. Each
    component is grounded at its heaviest vertex.
    """

    def __init__(self, a: NDArray) -> None:
        n, ties = len(a), a + a.T
        self._joins: list[tuple[int, int]] = []
        best, via, waiting = np.zeros(n), np.zeros(n, int), np.ones(n, bool)
        while waiting.any():
            reached = np.where(waiting, best, 0)
            vertex = int((reached if reached.any() else np.where(waiting, ties.sum(axis=1), -1)).argmax())
            if reached.any():
                self._joins.append((vertex, int(via[vertex])))
            waiting[vertex] = False
            via, best = np.where(ties[vertex] > best, vertex, via), np.maximum(ties[vertex], best)
        self._free, self._weights = [vertex for vertex, _ in self._joins], _whole(a)
        energy = self._in_basis(self._weights + self._weights.T)
        # Each coordinate is scaled by a power of two while it is still exact, so that no float is subnormal.
        self._octaves = np.array([int(value).bit_length() // 2 for value in energy.diagonal()], object)
        energy = self._scaled(energy) / 2
        scale = np.diag(energy) ** -0.5
        factor = np.linalg.cholesky(energy * np.outer(scale, scale))
        self._whiten = scipy.linalg.solve_triangular(factor, np.diag(scale), lower=True)

    def _in_basis(self, weights: NDArray) -> NDArray:
        laplacian = np.diag(weights.sum(axis=1)) - weights.T
        for view in (laplacian, laplacian.T):
            for child, parent in reversed(self._joins):
                view[parent] += view[child]
        return laplacian[np.ix_(self._free, self._free)]

    def _scaled(self, exact: NDArray) -> NDArray:
        return (exact / (1 << self._octaves[:, None] + self._octaves)).astype(float)

    def error(self, b: NDArray) -> float:
        change = self._scaled(self._in_basis(_whole(b) - self._weights))
        return float(np.linalg.norm(self._whiten @ change @ self._whiten.T, 2)) if change.size else 0.0

    def resistances(self, first: NDArray, second: NDArray) -> NDArray:
        paths = np.zeros((len(self._weights), len(self._free)))
        for place, (child, parent) in enumerate(self._joins):
            paths[child] = paths[parent]
            paths[child, place] = 2.0 ** (_BITS // 2 - self._octaves[place])
        return (((paths[first] - paths[second]) @ self._whiten.T) ** 2).sum(axis=1)


def stationary(a: NDArray) -> NDArray:
    """State reduction, one state at a time, in extended precision."""
    p = a.astype(np.longdouble)
    p /= p.sum(axis=1, keepdims=True)
    for last in range(len(p) - 1, 0, -1):
        into = np.flatnonzero(p[:last, last])
        p[into, last] /= p[last, :last].sum()
        p[into, :last] += p[into, last, None] * p[last, :last]
    mass = np.ones(len(p), np.longdouble)
    for state in range(1, len(p)):
        mass[state] = mass[:state] @ p[:state, state]
    return (mass / mass.sum()).astype(float)


def until_absorbed(a: NDArray, ends: NDArray, reward: NDArray) -> NDArray:
    """The expected sum of reward / out-degree over the steps before the walk is in `ends`. Also by state reduction."""
    free = np.flatnonzero(~ends)
    p = np.column_stack([a[free][:, ends].sum(axis=1), reward[free], a[np.ix_(free, free)]]).astype(np.longdouble)
    for last in range(len(free) - 1, -1, -1):
        p[last] /= p[last, 0] + p[last, 2 : 2 + last].sum()
        into = np.flatnonzero(p[:last, 2 + last])
        p[into, : 2 + last] += p[into, 2 + last, None] * p[last, : 2 + last]
    x, out = np.zeros(len(free), np.longdouble), np.zeros(len(a))
    for state in range(len(free)):
        x[state] = p[state, 1] + p[state, 2 : 2 + state] @ x[:state]
    out[free] = x
    return out


def least_norm_solution(a: NDArray, b: NDArray) -> NDArray:
    """Of (D - A^T) x = b for a strongly connected graph, in hundreds of digits."""
    with mpmath.workdps(_DIGITS):
        weights = np.array(mpmath.matrix(a.tolist()).tolist())
        laplacian = np.diag(weights.sum(axis=1)) - weights.T
        system = np.column_stack([laplacian[1:, 1:], [mpmath.mpf(value) for value in b[1:]], -laplacian[1:, 0]])
        for k in range(len(system)):
            system[k] /= system[k, k]
            for other in np.flatnonzero(system[:, k] != 0):
                if other != k:
                    system[other] -= system[k] * system[other, k]
        x, null = np.r_[0, system[:, -2]], np.r_[1, system[:, -1]]
        return (x - null * (x @ null / (null @ null))).astype(float)


def cuts(a: NDArray, sets: NDArray) -> NDArray:
    return ((sets @ a) * ~sets).sum(axis=1)

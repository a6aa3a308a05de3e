"""Graphs that no heuristic was tuned on, for measuring what each earns and for fitting the forecast."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from dsgpu import Graph

Rng = np.random.Generator


def _graph(a: NDArray, directed: bool) -> Graph:
    a = a * ~np.eye(len(a), dtype=bool)
    return Graph.from_numpy(a if directed else np.triu(a), directed=directed)


def _block_model(rng: Rng, n: int) -> NDArray:
    block = rng.integers(0, 6, n)
    chance = np.where(block[:, None] == block, 0.7, 0.02)
    return (rng.random((n, n)) < chance) * 1.0


def _swiss_roll(rng: Rng, n: int) -> NDArray:
    turn = rng.uniform(4, 14, n)
    points = np.column_stack([turn * np.cos(turn), turn * np.sin(turn), rng.uniform(0, 20, n)])
    return np.exp(-cdist(points, points, "sqeuclidean") / 20) * rng.lognormal(0, 0.2, (n, n))


def _radiation(rng: Rng, n: int) -> NDArray:
    """Simini, Gonzalez, Maritan and Barabasi's model of commuting."""
    places, people = rng.random((n, 2)), rng.pareto(1.5, n) + 1
    order = cdist(places, places).argsort(axis=1)
    within = np.empty((n, n))
    np.put_along_axis(within, order, people[order].cumsum(axis=1), axis=1)
    return people[:, None] ** 2 * people / (within * np.maximum(within - people, people[:, None]))


def _counts(rng: Rng, n: int) -> NDArray:
    return rng.poisson(np.outer(rng.lognormal(0, 1.2, n), rng.lognormal(0, 0.8, n)) / 3) * 1.0


def _cooccurrence(rng: Rng, n: int) -> NDArray:
    words = sp.csr_array(rng.random((n, 3 * n)) < 2 / (np.arange(n)[:, None] + 10) ** 0.8, dtype=float)
    return (words @ words.T).toarray()


def _correlations(rng: Rng, n: int) -> NDArray:
    series = rng.normal(size=(n, 4)) @ rng.normal(size=(4, 60)) + rng.normal(size=(n, 60))
    return np.corrcoef(series).clip(0, None) ** 4


def _islands(rng: Rng, n: int) -> NDArray:
    """Dense blocks, joined by a few dozen edges of ordinary weight."""
    block = np.arange(n) * 10 // n
    return ((block[:, None] == block) | (rng.random((n, n)) < 150 / n**2)) * rng.lognormal(0, 0.7, (n, n))


def _tree_of_cliques(rng: Rng, n: int) -> NDArray:
    """Each is tied to an earlier one by a single edge."""
    size = n // 16
    block = np.arange(n) // size
    a = (block[:, None] == block) * rng.lognormal(0, 0.5, (n, n))
    later = np.arange(size, n, size)
    earlier = rng.integers(0, later)
    a[earlier, later] = 1
    return a


def _band(rng: Rng, n: int) -> NDArray:
    gap = abs(np.arange(n)[:, None] - np.arange(n))
    return rng.gamma(2, size=(n, n)) / (1 + gap) * (gap < n / 4)


def _make(family: Callable[[Rng, int], NDArray], n: int, directed: bool, seed: int) -> Graph:
    return _graph(family(np.random.default_rng(seed), n), directed)


def unseen_graphs(n: int, seed: int = 0) -> dict[tuple[str, bool], Callable[[], Graph]]:
    """By family and direction."""
    either = (_block_model, _swiss_roll, _counts, _islands, _band)
    kinds = [(family, directed) for family in either for directed in (False, True)]
    kinds += [(_radiation, True), (_cooccurrence, False), (_correlations, False), (_tree_of_cliques, False)]
    return {(family.__name__[1:], directed): partial(_make, family, n, directed, seed) for family, directed in kinds}

"""The benchmark graphs. Real ones are found through DSGPU_DATA; the cases that need them fail without it."""

import functools
import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import dsgpu
from dsgpu import generators

GAMMA = 0.004  # for `blobs`


@functools.cache
def geo(name: str, small: bool) -> dsgpu.Graph:
    n, radius, directed = {
        "geo-5M": (10_000, 0.2, False),
        "geo-dir": (10_000, 0.2, True),
        "geo-slow": (20_000, 0.04, True),
    }[name]
    return generators.geometric(n // 10 if small else n, radius * (2 if small else 1), directed=directed, rng=0)


def power_law_pairs(n: int, count: int) -> np.ndarray:
    chances = (np.arange(n) + 10.0) ** -0.8
    return np.random.default_rng(0).choice(n, (2, count), p=chances / chances.sum())


def power_law(small: bool) -> dsgpu.Graph:
    n = 2000 if small else 100_000
    return dsgpu.Graph.from_edges(*power_law_pairs(n, 50 * n), n=n, directed=False)


def memberships(n: int, groups: int) -> sp.csr_array:
    """Each member is in 2 to 24 groups, of which a few are very popular."""
    rng = np.random.default_rng(0)
    counts = rng.integers(2, 25, n)
    popularity = 1 / (np.arange(groups) + 5)
    pairs = np.repeat(np.arange(n), counts), rng.choice(groups, counts.sum(), p=popularity / popularity.sum())
    return sp.csr_array((np.ones(counts.sum()), pairs)).sign()


def blobs(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in 16 dimensions, and their true clusters."""
    from sklearn.datasets import make_blobs

    return make_blobs(n, 16, centers=10, cluster_std=4, random_state=0)


def digits(gamma: float, n: int = 1797) -> dsgpu.Graph:
    from sklearn.datasets import load_digits
    from sklearn.metrics.pairwise import rbf_kernel

    return dsgpu.Graph.from_numpy(rbf_kernel(load_digits().data[:n] / 16, gamma=gamma) * ~np.eye(n, dtype=bool))


def edges(g: dsgpu.Graph) -> int:
    """Other than self-loops."""
    return int((g.src != g.dst).sum())


def data_file(prefix: str) -> Path:
    return next(Path(os.environ["DSGPU_DATA"]).glob(f"*/{prefix}*"))


def real(prefix: str, directed: bool | None = None) -> dsgpu.Graph:
    return dsgpu.read(data_file(prefix), directed=directed)


def eulerian(g: dsgpu.Graph) -> dsgpu.Graph:
    """The stationary flow, without self-loops."""
    scale = dsgpu.stationary_distribution(g, rtol=1e-10) / g.to_scipy().sum(axis=1)
    return dsgpu.Graph.from_edges(g.src, g.dst, g.weight * scale[g.src] * (g.src != g.dst), n=g.n)


def density(h: dsgpu.Graph, eps: float) -> float:
    """Edges other than self-loops, in units of n / eps^2."""
    return edges(h) * eps**2 / h.n

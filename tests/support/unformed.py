"""Each kind of graph that is never formed, beside its dense matrix."""

import numpy as np
import scipy.sparse
from scipy.spatial.distance import cdist

from dsgpu import implicit


def blobs(n, gap, rng, outliers=0):
    points = rng.normal(size=(n, 5)) + gap * np.eye(5)[np.arange(n) % 4]
    points[:outliers] = np.vstack([np.eye(5), -np.eye(5)])[:outliers] * rng.uniform(20, 30, (outliers, 1))
    return points


def of_points(points, gamma, kernel="rbf"):
    a = np.exp(-gamma * cdist(points, points, "sqeuclidean" if kernel == "rbf" else "cityblock"))
    np.fill_diagonal(a, 0)
    return implicit.kernel(points, gamma=gamma, kernel=kernel), a * (a > 1e-300)


def members(n, groups, rng):
    popularity = 1 / (np.arange(groups) + 5)
    a = rng.random((n, groups)) < 12 * popularity / popularity.sum()
    a[:3], a[:, -1] = False, False
    return a * rng.lognormal(size=a.shape)


def of_factors(a, b=None):
    dense = a @ (a.T if b is None else b)
    np.fill_diagonal(dense, 0)
    return implicit.product(scipy.sparse.csr_array(a), b), dense


def tied_weakly(n, rng):
    """Two projections, and a faint group with members of both."""
    a = np.zeros((n, 81))
    a[: n // 2, :40], a[n // 2 :, 40:80], a[:: n // 20, 80] = members(n // 2, 40, rng), members(n // 2, 40, rng), 1e-3
    a[5, 3] = 1e7  # its self-loop would swamp its degree
    return a


def clustered(n, coupling, rng):
    side = np.arange(n) * 3 // n
    return rng.lognormal(size=(n, n)) * np.where(side[:, None] == side, 1, coupling)


def of_chunks(a, directed=True):
    a = a if directed else np.triu(a) + np.triu(a, 1).T
    src, dst = np.nonzero(a if directed else np.triu(a))
    parts = [(src[k::3], dst[k::3], a[src[k::3], dst[k::3]]) for k in range(3)]
    return implicit.chunks(lambda: iter(parts), len(a), directed=directed), a


def bridged(n, rng):
    a = clustered(n, 0, rng)
    a[0, n // 2] = a[n // 2, 0] = 1e-3
    return a


KINDS = {
    "kernel": lambda n, rng: of_points(blobs(n, 2, rng), 0.1),
    "separated kernel": lambda n, rng: of_points(blobs(n, 12, rng), 0.1),
    "kernel with outliers": lambda n, rng: of_points(blobs(n, 4, rng, 8), 0.15),
    "laplacian kernel with duplicates": lambda n, rng: of_points(
        np.tile(blobs(n // 2, 4, rng), (2, 1)), 0.3, "laplacian"
    ),
    "kernel in far parts": lambda n, rng: of_points(blobs(n, 1e4, rng), 0.1),
    "projection": lambda n, rng: of_factors(members(n, 120, rng)),
    "weakly tied projection": lambda n, rng: of_factors(tied_weakly(n, rng)),
    "two steps": lambda n, rng: of_factors(members(n, 120, rng), members(n, 120, rng).T),
    "chunks": lambda n, rng: of_chunks(clustered(n, 0.1, rng)),
    "weak chunks": lambda n, rng: of_chunks(clustered(n, 1e-12, rng)),
    "bridged undirected chunks": lambda n, rng: of_chunks(bridged(n, rng), False),
    "huge chunks": lambda n, rng: of_chunks(clustered(n, 1e-3, rng) * 1e200),
}

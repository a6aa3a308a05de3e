"""Each kind of graph that is never formed, beside its dense matrix."""

import contextlib
from unittest import mock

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


@contextlib.contextmanager
def fast_at_any_size():
    """Graphs that are built meanwhile take the tree and the lattice, though all pairs would be quicker."""
    with (
        mock.patch("dsgpu.implicit.kinds.gravity._TREE_FROM", 2),
        mock.patch("dsgpu.implicit.fast.gaussian_plan._all_pairs_cost", lambda n: 1e18),
        mock.patch("dsgpu.implicit.fast.gaussian_plan._FEWEST_POINTS", 16),
        mock.patch("dsgpu.implicit.fast.gaussian_plan._lattice_cost", lambda dimensions: 0),
    ):
        yield


def great_circles(points):
    """In km, from the chord and the chord to the antipode, which is accurate at every distance."""
    north, east = np.radians(points.T)
    sites = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return 2 * 6371 * np.arctan2(cdist(sites, sites), cdist(sites, -sites))


def of_places(points, masses, *, decay="power", exponent=2.0, scale=0.0, geographic=False):
    d = great_circles(points) if geographic else cdist(points, points)
    np.fill_diagonal(d, 1)
    laws = {"power": lambda d: (d * d + scale**2) ** (-exponent / 2), "exponential": lambda d: np.exp(-d / scale)}
    sides = np.reshape(masses, (len(points), -1))
    a = np.outer(sides[:, 0], sides[:, -1]) * laws.get(decay, decay)(d)
    np.fill_diagonal(a, 0)
    return implicit.gravity(points, masses, decay=decay, exponent=exponent, scale=scale, geographic=geographic), a


def awkward_globe(n, rng):
    """Towns around both poles, across the date line, at each other's antipodes, and on a few islands."""
    centres = np.array([[90, 0], [-89.5, 40], [10, 180], [35, 20], [-35, -160], [50, 0], [-20, -110]])
    spread = np.array([2, 1, 5, 3, 3, 15, 0.05])[(region := rng.integers(len(centres), size=n)), None]
    north, east = (centres[region] + spread * rng.normal(size=(n, 2))).T
    east = np.where(region < 2, rng.uniform(-180, 180, n), east)
    return np.column_stack([90 - abs(90 - (abs(north + 90) - 90)), (east + 180) % 360 - 180])


def towns(n, rng, directed=False):
    masses = rng.lognormal(8, 1.5, (n, 2) if directed else n)
    return of_places(awkward_globe(n, rng), masses, scale=1.0, geographic=True)


def patch(n, rng):
    """A dense square, a second one across a gap, and a few outliers."""
    points = rng.random((n, 2)) * 3 + np.outer(np.arange(n) % 3 == 0, [6.5, 0])
    points[:3] = [[-4, 0], [-4.3, 0.2], [1, 7]]
    return of_points(points, 1.0)


def _fast(make):
    def made(n, rng):
        with fast_at_any_size():
            return make(n, rng)

    return made


def of_function(a, directed):
    a = (a if directed else a + a.T) * ~np.eye(len(a), dtype=bool)
    return implicit.pairwise(lambda rows, columns: a[np.ix_(rows, columns)] + 0.0, len(a), directed=directed), a


KINDS |= {
    "towns": _fast(towns),
    "directed towns": _fast(lambda n, rng: towns(n, rng, True)),
    "lattice": _fast(patch),
    "pairwise": lambda n, rng: of_function(clustered(n, 0.1, rng), True),
}

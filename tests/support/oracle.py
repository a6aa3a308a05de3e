"""Dense reference answers. Nothing here calls dsgpu's algorithms: graphs come in as plain arrays."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components


def host(array):
    return array.get() if hasattr(array, "get") else np.asarray(array)


def matrix(g, loops=False):
    a = np.zeros((g.n, g.n))
    a[host(g.src), host(g.dst)] = host(g.weight)
    if not g.directed:
        a = np.maximum(a, a.T)
    if not loops:
        np.fill_diagonal(a, 0)
    return a


def laplacian(a):
    return np.diag(a.sum(axis=1)) - a.T


class Spectrum:
    """The error's definition, with each component grounded at its heaviest vertex."""

    def __init__(self, a):
        self.unit = a.max()
        self.a = a / self.unit
        u = laplacian((self.a + self.a.T) / 2)
        count, label = connected_components(scipy.sparse.csr_array(a), directed=False)
        grounds = [np.flatnonzero(label == k)[np.diag(u)[label == k].argmax()] for k in range(count)]
        free = np.delete(np.arange(len(a)), grounds)
        factor = np.linalg.cholesky(u[np.ix_(free, free)])
        self.whiten = np.zeros((len(free), len(a)))
        self.whiten[:, free] = scipy.linalg.solve_triangular(factor, np.eye(len(free)), lower=True)

    def error(self, b):
        change = self.whiten @ (laplacian(b / self.unit) - laplacian(self.a)) @ self.whiten.T
        return np.sqrt(max(np.linalg.eigvalsh(change @ change.T)[-1], 0))

    def resistances(self):
        gram = self.whiten.T @ self.whiten / self.unit
        return np.diag(gram)[:, None] + np.diag(gram) - 2 * gram


def spectral_error(g, h):
    return Spectrum(matrix(g)).error(matrix(h))


def degree_drift(g, h):
    a, b = g.to_scipy(), h.to_scipy()
    return max(np.max(abs(a.sum(k) - b.sum(k)) / np.maximum(a.sum(k), 1e-320)) for k in (0, 1))


def imbalance_drift(g, h):
    a, b = matrix(g), matrix(h)
    return np.max(abs((a - b).sum(0) - (a - b).sum(1)) / np.maximum(a.sum(0) + a.sum(1), 1e-320))


def assert_subgraph(g, result):
    kept, h = host(result.kept), result.graph
    assert (h.n, h.directed, h.device) == (g.n, g.directed, g.device)
    assert np.array_equal(host(g.src)[kept], host(h.src))
    assert np.array_equal(host(g.dst)[kept], host(h.dst))
    assert (host(h.weight) > 0).all()


def assert_certified(g, result, eps, shrunk_to=0.8):
    """The graph shrank, and the true error is within the bound and close to the measured one."""
    assert_subgraph(g, result)
    assert result.graph.m <= shrunk_to * g.m
    true = spectral_error(g, result.graph)
    assert true <= result.bound <= eps
    assert abs(result.error - true) <= 0.03 * true
    assert imbalance_drift(g, result.graph) <= 1e-9


def density(result, eps):
    """Edges other than self-loops, in units of n / eps^2."""
    h = result.graph
    return int((host(h.src) != host(h.dst)).sum()) * eps**2 / h.n


def stationary(a):
    """State reduction, which never subtracts and so gets small entries right."""
    p = a / a.sum(axis=1, keepdims=True)
    for last in range(len(p) - 1, 0, -1):
        p[:last, last] /= p[last, :last].sum()
        p[:last, :last] += p[:last, last, None] * p[last, :last]
    mass = np.ones(len(p))
    for state in range(1, len(p)):
        mass[state] = mass[:state] @ p[:state, state]
    return mass / mass.sum()


def eulerian_flow(a):
    return a * (stationary(a) / a.sum(axis=1))[:, None]


def proper_subsets(n):
    return (np.arange(1, 2**n - 1)[:, None] & (1 << np.arange(n))) > 0


def cuts(a, sets):
    sets = np.atleast_2d(sets)
    return ((sets.astype(float) @ a) * ~sets).sum(axis=1)


def strengths(a):
    """Exact strengths of a symmetric matrix: split at a minimum cut, and recurse."""
    exact = np.zeros_like(a)

    def split(vertices, floor):
        if len(vertices) > 1:
            sets = proper_subsets(len(vertices))
            values = cuts(a[np.ix_(vertices, vertices)], sets)
            floor, side = max(floor, values.min()), sets[values.argmin()]
            exact[np.ix_(vertices, vertices)] = floor
            split(vertices[side], floor)
            split(vertices[~side], floor)

    split(np.arange(len(a)), 0.0)
    return exact


def modes(a, k):
    """The k smallest eigenpairs of the normalised Laplacian. A lone vertex gives a 0."""
    s = (a + a.T) / 2 * ~np.eye(len(a), dtype=bool)
    degree = s.sum(axis=1)
    scale = np.where(degree > 0, degree, np.inf) ** -0.5
    return scipy.linalg.eigh(np.diag(degree > 0) - s * scale * scale[:, None], subset_by_index=(0, k - 1))


def overlap(a, b, k):
    """For a connected graph."""
    return ((modes(b, 2 * k)[1].T @ modes(a, k)[1][:, 1:]) ** 2).sum() / (k - 1)


def group_totals(a, groups):
    members = np.unique(groups)[:, None] == np.asarray(groups)
    return members @ a @ members.T

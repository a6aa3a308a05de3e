"""Other tools' sparsifiers. Each takes a symmetric SciPy matrix, and returns a function from a size to a matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import dsgpu

Sampler = Callable[[int], Any]

_PROJECTIONS = 24


def _kept(upper: sp.coo_array, keep: np.ndarray, weight: np.ndarray) -> sp.csr_array:
    half = sp.csr_array((weight, (upper.row[keep], upper.col[keep])), shape=upper.shape)
    return half + half.T


def _by_importance(upper: sp.coo_array, scores: np.ndarray) -> Sampler:
    def sample(size: int) -> sp.csr_array:
        keys = np.random.default_rng(0).random(len(scores)) / scores
        threshold = np.partition(keys, size)[size]
        keep = np.flatnonzero(keys < threshold)
        return _kept(upper, keep, upper.data[keep] / np.minimum(scores[keep] * threshold, 1))

    return sample


def _by_rank(upper: sp.coo_array, scores: np.ndarray) -> Sampler:
    """A filter's top edges, scaled up to the same total weight, which is to its advantage."""

    def sample(size: int) -> sp.csr_array:
        keep = np.argpartition(-scores, size)[:size]
        return _kept(upper, keep, upper.data[keep] * upper.data.sum() / upper.data[keep].sum())

    return sample


def _spielman_srivastava(a: sp.csr_array, solver: Callable[[Any], Callable[[np.ndarray], np.ndarray]]) -> Sampler:
    upper, rng = sp.triu(a, 1, "coo"), np.random.default_rng(0)
    root, count = np.sqrt(upper.data), upper.nnz
    incidence = sp.csr_array(
        (np.c_[root, -root].ravel(), np.c_[upper.row, upper.col].ravel(), 2 * np.arange(count + 1)), (count, a.shape[0])
    )
    solve, leverage = solver(sp.csr_array(sp.diags_array(a.sum(axis=1)) - a)), np.zeros(count)
    for _ in range(_PROJECTIONS // 8):
        signs = (2 * rng.integers(0, 2, (count, 8), np.int8) - 1).astype(np.float64)
        drops = incidence @ solve(incidence.T @ signs)
        leverage += np.einsum("ek,ek->e", drops, drops)
    return _by_importance(upper, leverage)


def scipy_resistances(a: sp.csr_array) -> Sampler:
    """Blocked conjugate gradient with the diagonal, at a tolerance that is just enough for sampling."""

    def solver(laplacian: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        def solve(b: np.ndarray) -> np.ndarray:
            weights, x = 1 / laplacian.diagonal()[:, None], np.zeros_like(b)
            direction = weights * b
            energy = first = (b * direction).sum(axis=0)
            while (energy > 1e-4 * first).any():
                image = laplacian @ direction
                step = energy / (direction * image).sum(axis=0)
                x, b = x + step * direction, b - step * image
                previous, energy = energy, (b * weights * b).sum(axis=0)
                direction = weights * b + energy / previous * direction
            return x

        return solve

    return _spielman_srivastava(a, solver)


def apxchol_resistances(a: sp.csr_array) -> Sampler:
    import apxchol

    def solver(laplacian: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        factor = apxchol.factorize(sp.csc_matrix(laplacian), keep_factor=False)
        return lambda b: np.column_stack([factor.solve(np.ascontiguousarray(column), tol=1e-2).x for column in b.T])

    return _spielman_srivastava(a, solver)


def networkit_graph(edges: sp.coo_array, directed: bool) -> Any:
    import networkit

    graph = networkit.Graph(edges.shape[0], weighted=True, directed=directed, edgesIndexed=not directed)
    graph.addEdges((edges.data, (edges.row.astype(np.uint64), edges.col.astype(np.uint64))))
    return graph


def networkit_spanning_edges(a: sp.csr_array) -> Sampler:
    import networkit

    upper = sp.triu(a, 1, "coo")
    graph = networkit_graph(upper, False)
    centrality = networkit.centrality.SpanningEdgeCentrality(graph, 0.5)
    centrality.runParallelApproximation()
    return _by_importance(upper, upper.data * np.array(centrality.scores()) + 1e-300)


def _networkit_filter(name: str) -> Callable[[sp.csr_array], Sampler]:
    def prepare(a: sp.csr_array) -> Sampler:
        import networkit

        upper = sp.triu(a, 1, "coo")
        scores = getattr(networkit.sparsification, name)().scores(networkit_graph(upper, False))
        return _by_rank(upper, np.array(scores))

    return prepare


def pygsp_sparsify(a: sp.csr_array) -> Sampler:
    import pygsp

    n = a.shape[0]
    graph = pygsp.graphs.Graph(sp.csr_matrix(a))
    # It takes an error, and draws about 0.16 n ln(n) / eps^2 edges.
    return lambda size: pygsp.reduction.graph_sparsify(graph, min(math.sqrt(0.16 * n * math.log(n) / size), 0.99)).W


def by_degree(a: sp.csr_array) -> Sampler:
    upper = sp.triu(a, 1, "coo")
    degree = a.sum(axis=1)
    return _by_importance(upper, upper.data * (1 / degree[upper.row] + 1 / degree[upper.col]))


def top_weights(a: sp.csr_array) -> Sampler:
    upper = sp.triu(a, 1, "coo")
    return _by_rank(upper, upper.data)


def _ours(**options: Any) -> Callable[[sp.csr_array], Sampler]:
    return lambda a: lambda size: dsgpu.sparsify(a, edges=size, rng=0, **options).graph


SPARSIFIERS: dict[str, Callable[[sp.csr_array], Sampler]] = {
    "dsgpu": _ours(certify=False),
    "dsgpu, high effort": _ours(effort="high"),
    "Spielman-Srivastava, SciPy": scipy_resistances,
    "Spielman-Srivastava, apxchol": apxchol_resistances,
    "NetworKit spanning edges": networkit_spanning_edges,
    "NetworKit local degree": _networkit_filter("LocalDegreeSparsifier"),
    "NetworKit random edge": _networkit_filter("RandomEdgeSparsifier"),
    "PyGSP": pygsp_sparsify,
    "degree sampling": by_degree,
    "top-k by weight": top_weights,
}

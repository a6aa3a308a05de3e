"""Stationary distributions, PageRank and Laplacian solves."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

import dsgpu
from dsgpu import generators
from dsgpu.core import backend

from .graphs import geo
from .harness import Bench, Row
from .peers import networkit_graph

_ACCURACY = 1e-6


def _with_pyamg(system: sp.csr_array, residual: np.ndarray, tol: float) -> np.ndarray:
    import pyamg

    solver = pyamg.smoothed_aggregation_solver(sp.csr_matrix(system), symmetry="nonsymmetric", max_coarse=200)
    return solver.solve(residual, tol=tol, accel="gmres", maxiter=100)


_CORRECTORS: dict[str, Callable[[sp.csr_array, np.ndarray, float], np.ndarray]] = {
    "BiCGSTAB": lambda system, residual, tol: linalg.bicgstab(system, residual, rtol=tol, maxiter=3000)[0],
    "GMRES": lambda system, residual, tol: linalg.gmres(system, residual, rtol=tol, restart=50, maxiter=60)[0],
    "PyAMG": _with_pyamg,
}


def stationary(bench: Bench) -> None:
    """Each peer gets its matrix ready made, a good start, and the loosest tolerance that reaches the accuracy."""

    def reference(g: dsgpu.Graph) -> np.ndarray:
        return dsgpu.stationary_distribution(g, rtol=1e-10)

    def ours(g: dsgpu.Graph, cached: bool) -> Row:
        copy = bench.fresh(g)()
        found, row = bench.time(dsgpu.stationary_distribution, (lambda: copy) if cached else bench.fresh(g))
        return row | {"error": float(abs(backend.to_host(found) / reference(g) - 1).max())}

    def peer(g: dsgpu.Graph, name: str) -> Row:
        a, exact = g.to_scipy(), reference(g)
        walk, start = sp.csr_array((a / a.sum(axis=1)[:, None]).T), a.sum(axis=1)
        system = sp.csr_array(sp.eye_array(g.n) - walk)

        def solve(tol: float) -> np.ndarray:
            if name == "ARPACK":
                x = linalg.eigs(walk, 1, which="LR", tol=tol, v0=start)[1][:, 0].real
            else:
                x = start - _CORRECTORS[name](system, system @ start, tol)
            return x / x.sum()

        for tol in 10.0 ** -np.arange(5, 13):
            if (error := float(abs(solve(tol) / exact - 1).max())) <= _ACCURACY:
                return bench.time(partial(solve, tol), runs=3)[1] | {"error": error}
        return {"failed": f"reached only {error:.1e}"}

    for graph in ("geo-slow", "geo-dir"):
        g = geo(graph, bench.small)
        bench.case(f"{graph}, dsgpu", partial(ours, g, False))
        bench.case(f"{graph}, dsgpu, transpose ready", partial(ours, g, True))
        for name in ("ARPACK", *_CORRECTORS):
            bench.case(f"{graph}, {name}", partial(peer, g, name), timeout=60)


def pagerank(bench: Bench) -> None:
    g = geo("geo-dir", bench.small)

    def scored(work: Callable[..., Any], setup: Any = None) -> Row:
        found, row = bench.time(work, setup, 3)
        found = backend.to_host(found) if hasattr(found, "ndim") else np.array(found)
        return row | {"l1_error": float(abs(found - dsgpu.pagerank(g, tol=1e-11)).sum())}

    def with_igraph() -> Row:
        import igraph

        graph = igraph.Graph(g.n, np.c_[g.src, g.dst], directed=True, edge_attrs={"weight": g.weight.tolist()})
        return scored(lambda: graph.pagerank(weights="weight"))

    def with_networkit() -> Row:
        import networkit

        graph = networkit_graph(g.to_scipy().tocoo(), True)

        def run() -> list[float]:
            ranks = networkit.centrality.PageRank(graph, 0.85, 1e-7)
            ranks.norm = networkit.centrality.Norm.L1_NORM
            return ranks.run().scores()

        return scored(run)

    bench.case("geo-dir, dsgpu", partial(scored, dsgpu.pagerank, bench.fresh(g)))
    bench.case("geo-dir, igraph", with_igraph)
    bench.case("geo-dir, NetworKit", with_networkit)


def solvers(bench: Bench) -> None:
    def right_sides(n: int, count: int) -> np.ndarray:
        b = np.random.default_rng(0).standard_normal((n, count))
        return b - b.mean(axis=0)

    def ours(g: dsgpu.Graph, preconditioner: str) -> Row:
        b = right_sides(g.n, 1)

        def first(copy: dsgpu.Graph) -> dsgpu.LaplacianSolver:
            solver = dsgpu.LaplacianSolver(copy, preconditioner=preconditioner)
            solver(b)
            return solver

        solver, row = bench.time(first, bench.fresh(g), 1)
        return {"first_seconds": row["seconds"], "next_seconds": bench.time(lambda: solver(b), runs=2)[1]["seconds"]}

    def library(g: dsgpu.Graph, name: str) -> Row:
        import approx_chol
        import pyamg

        a, b = g.to_scipy(), right_sides(g.n, 1)[:, 0]
        laplacian = sp.csr_matrix(sp.diags_array(a.sum(axis=1)) - a)

        def build() -> Any:
            if name == "PyAMG":
                return pyamg.smoothed_aggregation_solver(laplacian).aspreconditioner()
            return linalg.LinearOperator(a.shape, approx_chol.factorize(laplacian).solve, dtype=float)

        preconditioner, setup = bench.time(build, runs=1)
        (_, failed), row = bench.time(lambda: linalg.cg(laplacian, b, rtol=1e-8, maxiter=300, M=preconditioner), runs=2)
        timing = {"first_seconds": setup["seconds"] + row["seconds"], "next_seconds": row["seconds"]}
        return {"failed": "no convergence in 300 steps"} if failed else timing

    layers, size = bench.pick((80, 250), (12, 50))
    ring = generators.one_way_ring(layers, size)
    ring = dsgpu.Graph.from_edges(ring.src, ring.dst, np.random.default_rng(0).lognormal(0, 0.5, ring.m))
    graphs = {
        "geo-dir": geo("geo-dir", bench.small),
        "geo-slow": geo("geo-slow", bench.small),
        "thick one-way ring": ring,
    }
    for name, g in graphs.items():
        for preconditioner in ("auto", "diagonal", "multigrid", "sparsifier"):
            bench.case(f"{name}, {preconditioner}", partial(ours, g, preconditioner), timeout=60)
    side, n = bench.pick((300, 10_000), (30, 1000))
    for name, g in (("grid", generators.grid(side, side)), ("geometric", generators.geometric(n, 5 / n**0.5, rng=0))):
        for preconditioner in ("auto", "multigrid"):
            bench.case(f"{name}, {preconditioner}", partial(ours, g, preconditioner))
        for peer in ("approx-chol", "PyAMG"):
            bench.case(f"{name}, {peer}", partial(library, g, peer), timeout=60)

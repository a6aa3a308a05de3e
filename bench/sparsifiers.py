"""Sparsifiers side by side: the peers, the papers' methods, and what users gain downstream."""

import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import eigsh

import dsgpu
from dsgpu import generators
from dsgpu.core import backend

from .graphs import density, eulerian, geo, real
from .harness import Bench, Row, peak_bytes
from .peers import SPARSIFIERS

_EDGES_PER_VERTEX = (4, 8, 16, 32, 64, 128)
_METHODS = ("balanced", "resistance", "cycles", "electrical", "expander")


def _edges_at(sizes: list[int], errors: list[float], eps: float) -> float | None:
    """Where the curve first comes down to eps, by interpolation on logarithmic axes."""
    reached = next((k for k, error in enumerate(errors) if error <= eps), None)
    if not reached:
        return None if reached is None else float(sizes[0])
    pair = [reached, reached - 1]
    return float(np.exp(np.interp(np.log(eps), np.log(errors)[pair], np.log(sizes)[pair])))


def peers(bench: Bench) -> None:
    def curve(g: dsgpu.Graph, prepare: Any) -> Row:
        matrix = g.to_scipy()
        row = bench.time(lambda: prepare(matrix)(32 * g.n), runs=3)[1]
        sample, sizes = prepare(matrix), [k * g.n for k in _EDGES_PER_VERTEX if k * g.n < g.m]
        errors = [round(dsgpu.measure(g, sample(size), rng=0).error, 4) for size in sizes]
        return row | {"n": g.n, "sizes": sizes, "errors": errors, "edges_at_error_0.5": _edges_at(sizes, errors, 0.5)}

    graphs = {"kernel": generators.kernel(bench.pick(1000, 200), rng=0)}
    graphs |= bench.pick({"geometric": generators.geometric(3000, 0.2, rng=0)}, {})
    for graph_name, g in graphs.items():
        for name, prepare in SPARSIFIERS.items():
            bench.case(f"{graph_name}, {name}", partial(curve, g, prepare), timeout=90)

    def at_scale(prepare: Any) -> Row:
        matrix = large.to_scipy()
        h, row = bench.time(lambda: prepare(matrix)(32 * large.n), runs=1)
        return row | {"error": dsgpu.measure(large, h, rng=0).error}

    large = geo("geo-5M", bench.small)
    for name in list(SPARSIFIERS)[:3]:
        bench.case(f"geo-5M, {name}", partial(at_scale, SPARSIFIERS[name]), timeout=120)


def methods(bench: Bench) -> None:
    def once(make: Any, method: str) -> Row:
        g = make().to(bench.device)
        dsgpu.sparsify(
            generators.kernel(40 if method == "colouring" else 200, rng=0).to(bench.device), 0.7, method=method
        )
        start = time.perf_counter()
        result = dsgpu.sparsify(g, 0.5, method=method, rng=0)
        seconds = time.perf_counter() - start
        return {"seconds": seconds, "density": density(result.graph, 0.5), "m": g.m, "peak_mb": peak_bytes() / 1e6}

    n = bench.pick(1000, 200)
    graphs = {
        "kernel": lambda: generators.kernel(n, rng=0),
        "barbell": lambda: generators.barbell(n // 2),
        "Eulerian gravity": lambda: eulerian(generators.gravity(n, rng=0)),
    }
    if not bench.small:
        graphs["Eulerian london-bike"] = lambda: eulerian(real("london-bike"))
        graphs["geo-0.5M"] = lambda: generators.geometric(3100, 0.2, rng=0)
        graphs["geo-5M"] = lambda: generators.geometric(10_000, 0.2, rng=0)
    geo.cache_clear()
    for name, make in graphs.items():
        for method in _METHODS:
            if method != "resistance" or "Eulerian" not in name:
                bench.case(f"{name}, {method}", partial(once, make, method))
    for method in ("balanced", "cycles", "colouring"):
        few = bench.pick(150, 50)
        bench.case(
            f"Eulerian gravity, n {few}, {method}",
            partial(once, lambda few=few: eulerian(generators.gravity(few, rng=0)), method),
        )


def _clusters(a: sp.csr_array, count: int) -> np.ndarray:
    scale = sp.diags_array(a.sum(axis=1) ** -0.5)
    operator = sp.linalg.aslinearoperator(scale) @ sp.linalg.aslinearoperator(a) @ sp.linalg.aslinearoperator(scale)
    vectors = eigsh(operator, count, which="LA", tol=1e-4, v0=np.random.default_rng(0).random(a.shape[0]))[1]
    points = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    tries = [kmeans2(points, count, minit="++", seed=seed) for seed in range(5)]
    return min(tries, key=lambda found: ((points - found[0][found[1]]) ** 2).sum())[1]


def downstream(bench: Bench) -> None:
    """Each case counts the time to sparsify, certificate included."""

    def compare(g: dsgpu.Graph, task: Any, difference: Any) -> Row:
        exact, full = bench.time(task, bench.fresh(g), runs=1)
        found, sparse = bench.time(lambda copy: task(dsgpu.sparsify(copy, 0.3, rng=0).graph), bench.fresh(g), runs=1)
        return {
            "full_seconds": full["seconds"],
            "sparse_seconds": sparse["seconds"],
            "difference": float(difference(exact, found)),
        }

    def relabelled(first: np.ndarray, second: np.ndarray) -> float:
        table = np.bincount(first * 20 + second, minlength=400).reshape(20, 20)
        return 1 - table[linear_sum_assignment(-table)].sum() / len(first)

    n, queries = bench.pick((4000, 40), (400, 3))
    bench.case(
        f"spectral clustering of a kernel graph, n {n}, 20 clusters; share of vertices moved",
        lambda: compare(generators.kernel(n, clusters=20, rng=0), lambda g: _clusters(g.to_scipy(), 20), relabelled),
    )
    directed, undirected = geo("geo-dir", bench.small), geo("geo-5M", bench.small)
    regions = np.random.default_rng(0).random((queries, directed.n)) < 0.05
    bench.case(
        f"{queries} personalised PageRanks on geo-dir; mean L1 distance",
        lambda: compare(
            directed,
            lambda g: backend.to_host(dsgpu.pagerank(g, personalization=regions)),
            lambda x, y: abs(x - y).sum(axis=1).mean(),
        ),
    )
    bench.case(
        f"{queries} maximum flows on geo-5M; worst relative error",
        lambda: compare(
            undirected,
            lambda g: np.array([dsgpu.max_flow(g, k, k + 100).value for k in range(queries)]),
            lambda x, y: abs(y / x - 1).max(),
        ),
    )

"""Sparsifiers side by side: the peers, and the papers' methods and building blocks."""

import time
from functools import partial
from typing import Any

import numpy as np

import dsgpu
from dsgpu import decompositions, generators

from .graphs import density, digits, eulerian, geo, real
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
        slow = prepare is SPARSIFIERS["dsgpu, high effort"]
        row = (bench.once if slow else partial(bench.time, runs=1))(lambda: prepare(matrix)(32 * g.n))[1]
        sample, sizes = prepare(matrix), [k * g.n for k in _EDGES_PER_VERTEX if k * g.n < g.m][: 4 if slow else None]
        errors = [round(dsgpu.measure(g, sample(size), rng=0).error, 4) for size in sizes]
        return row | {"n": g.n, "sizes": sizes, "errors": errors, "edges_at_error_0.5": _edges_at(sizes, errors, 0.5)}

    graphs = {"kernel": generators.kernel(bench.pick(1000, 200), rng=0)}
    graphs |= bench.pick({"geometric": generators.geometric(3000, 0.2, rng=0)}, {})
    for graph_name, g in graphs.items():
        for name, prepare in SPARSIFIERS.items():
            if graph_name == "kernel" or name not in ("PyGSP", "dsgpu, high effort"):  # too large or slow for these
                bench.case(f"{graph_name}, {name}", partial(curve, g, prepare), timeout=150)

    def at_scale(prepare: Any) -> Row:
        matrix = large.to_scipy()
        h, row = bench.time(lambda: prepare(matrix)(32 * large.n), runs=1)
        return row | {"error": dsgpu.measure(large, h, rng=0).error}

    large = geo("geo-5M", bench.small)
    for name in ("dsgpu", "Spielman-Srivastava, SciPy"):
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
        graphs["digits kernel"] = lambda: digits(0.5, 1000)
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


def blocks(bench: Bench) -> None:
    """The decompositions on geo-5M, and a grid's resistances."""
    degree, side = np.median(geo("geo-5M", bench.small).to_scipy().sum(axis=1)), bench.pick(100, 45)

    def once(call: Any, g: dsgpu.Graph) -> Row:
        call(generators.geometric(1600, 0.05, rng=0))
        found, row = bench.once(lambda: call(g))
        if hasattr(found, "part"):
            cut = g.weight[found.part[g.src] != found.part[g.dst]].sum() / g.weight.sum()
            return row | {"parts": int(found.part.max()) + 1, "cut": float(cut)}
        return row | {"count": len(found)}

    calls = {
        "expanders": lambda g: decompositions.expanders(g, 0.1, rng=0),
        "short_cycles": decompositions.short_cycles,
        "resistance_balls": lambda g: decompositions.resistance_balls(g, 10 / degree, rng=0),
    }
    for name, call in calls.items():
        bench.case(name, partial(once, call, geo("geo-5M", bench.small)))
    bench.case(
        "grid resistances", partial(once, partial(dsgpu.effective_resistances, rng=0), generators.grid(side, side))
    )

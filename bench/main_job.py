"""The default sparsifier: speed, size, growth, and the cost of starting up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np

import dsgpu
from dsgpu import generators

from .graphs import data_file, density, geo, real
from .harness import Bench, Row, peak_bytes


def _timed(bench: Bench, g: dsgpu.Graph, threads: int | None = None, runs: int = 5, **options: object) -> Row:
    if threads:
        numba.set_num_threads(threads)
    result, row = bench.in_passes(g, lambda copy: dsgpu.sparsify(copy, **options, rng=0), runs)
    return row | {"m": g.m, "kept": result.graph.m, "error": result.error, "ns_per_edge": 1e9 * row["seconds"] / g.m}


def speed(bench: Bench) -> None:
    for name in ("geo-5M", "geo-dir"):
        g = geo(name, bench.small)
        bench.case(f"{name}, 32 n edges, uncertified", partial(_timed, bench, g, edges=32 * g.n, certify=False))
        bench.case(f"{name}, eps 0.3", partial(_timed, bench, g, eps=0.3))
    g = geo("geo-5M", bench.small)
    bench.case("geo-5M, eps 0.3, one thread", partial(_timed, bench, g, 1, 3, eps=0.3))

    def from_scipy() -> Row:
        matrix = g.to_scipy()
        row = bench.time(lambda: dsgpu.sparsify(matrix, 0.3, rng=0), runs=3)[1]
        return row | {"passes": row["seconds"] / bench.one_pass(g)}

    bench.case("geo-5M, eps 0.3, from a SciPy matrix", from_scipy)


def growth(bench: Bench) -> None:
    for n in bench.pick((3_100, 9_800, 31_000), (500, 1_500)):
        bench.case(f"geometric, n {n}", lambda n=n: _timed(bench, generators.geometric(n, 0.2, rng=0), runs=3, eps=0.3))
    side = bench.pick(1000, 100)
    bench.case(f"grid, n {side**2}", lambda: _timed(bench, generators.grid(side, side), eps=0.3))


def size(bench: Bench) -> None:
    n = bench.pick(1000, 200)
    graphs = {
        "complete": lambda: generators.complete(n),
        "complete digraph": lambda: generators.complete(n, directed=True),
        "kernel": lambda: generators.kernel(n, rng=0),
        "gravity": lambda: generators.gravity(n, rng=0),
    }
    if not bench.small:
        graphs |= {name: partial(real, name) for name in ("wiod", "london-bike", "london-commute", "irs", "wiki-Vote")}
        graphs |= {name: partial(real, name, False) for name in ("mouse", "facebook", "socfb")}

    def sizes(g: dsgpu.Graph) -> Row:
        row: Row = {"n": g.n, "m": g.m}
        for eps in (0.5, 0.3):
            results = [dsgpu.sparsify(g.to(bench.device), eps, rng=seed).graph for seed in range(3)]
            densities = sorted(density(h, eps) for h in results)
            row |= {f"density_{eps}": densities[1], f"worst_{eps}": densities[2]}
        return row

    for name, make in graphs.items():
        bench.case(name, lambda make=make: sizes(make()))


def startup(bench: Bench) -> None:
    def wall(arguments: list[str], runs: int, **environment: str) -> Row:
        seconds = []
        for _ in range(runs):
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
        return {"seconds": statistics.median(seconds)}

    with tempfile.TemporaryDirectory() as folder:

        def main_job(runs: int) -> Row:
            arguments = ["-m", "dsgpu", "sparsify", str(data_file("wiod")), "-o", f"{folder}/small.csv", "--eps", "0.3"]
            return wall(arguments, runs, NUMBA_CACHE_DIR=folder)

        bench.case("import dsgpu", partial(wall, ["-c", "import dsgpu"], 5))
        bench.case("import dsgpu and load its functions", partial(wall, ["-c", "from dsgpu import sparsify"], 5))
        bench.case("wiod command, first run", partial(main_job, 1))
        bench.case("wiod command, later runs", partial(main_job, 5))


def reading(bench: Bench) -> None:
    import pandas

    g = geo("geo-dir", bench.small)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")

        def compare(shuffled: bool) -> Row:
            import pyarrow
            import pyarrow.csv

            order = np.random.default_rng(0).permutation(g.m) if shuffled else slice(None)
            pyarrow.csv.write_csv(
                pyarrow.table({"source": g.src[order], "target": g.dst[order], "weight": g.weight[order]}), path
            )
            ours = bench.time(lambda: dsgpu.read(path), runs=3)[1]
            theirs = bench.time(lambda: pandas.read_csv(path, engine="pyarrow"), runs=3)[1]["seconds"]
            return ours | {"pandas_seconds": theirs, "ratio": ours["seconds"] / theirs}

        bench.case("CSV of geo-dir, sorted", partial(compare, False))
        bench.case("CSV of geo-dir, shuffled", partial(compare, True))


def chunks(bench: Bench) -> None:
    n, count, length = bench.pick((20_000, 200, 1_000_000), (500, 10, 100_000))

    def stream() -> Row:
        rng, degrees, making = np.random.default_rng(0), np.zeros(n), [0.0]

        def generate() -> tuple[np.ndarray, ...]:
            start = time.perf_counter()
            (src, dst), weight = rng.integers(0, n, (2, length), np.int32), rng.random(length) + 0.5
            degrees[:] += np.bincount(src, weight, n)
            making[0] += time.perf_counter() - start
            return src, dst, weight

        dsgpu.sparsify(generators.gravity(200, rng=0), 0.5)  # load the kernels
        start = time.perf_counter()
        h = dsgpu.sparsify_chunks((generate() for _ in range(count)), n, 0.5, rng=0, device=bench.device).graph
        seconds, drift = time.perf_counter() - start - making[0], abs(h.to_scipy().sum(axis=1) / degrees - 1).max()
        rate = {"million_edges_a_second": count * length / seconds / 1e6, "peak_mb": peak_bytes() / 1e6}
        return {"seconds": seconds, **rate, "kept": h.m, "degree_drift": float(drift)}

    geo.cache_clear()  # the child's peak would count the graphs that it inherits
    bench.case(f"{count * length:,} random arcs on {n:,} vertices, eps 0.5", stream, timeout=600)

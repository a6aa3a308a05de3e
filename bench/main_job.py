"""The default sparsifier: speed, size, effort, and the cost of starting up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dsgpu
from dsgpu import generators

from .graphs import data_file, density, digits, edges, geo, power_law, real
from .harness import Bench, Row


def speed(bench: Bench) -> None:
    """Certified, with nothing cached, beside an earlier release if one is given."""
    graphs = {name: (partial(geo, name, bench.small), 0.3) for name in ("geo-5M", "geo-dir")}
    graphs["power-law"] = partial(power_law, bench.small), 0.5
    if not bench.small:
        graphs["wiod"] = partial(real, "wiod"), 0.5
        graphs |= {name: (partial(real, name, False), 0.5) for name in ("facebook_combined", "socfb-Northwestern25")}

    def row(name: str, make: Callable[[], dsgpu.Graph], eps: float) -> Row:
        g = make()
        rounds = bench.pick(5 if g.m > 10**6 else 9, 1)
        run = partial(bench.apart, "graph", g, rounds)
        found = {"m": edges(g), "eps": eps, **bench.with_release("graph", g, rounds, turns=bench.pick(3, 1), eps=eps)}
        if name in ("geo-5M", "power-law") and not bench.small:
            found["one_thread_seconds"] = run(eps=eps, threads=1)["seconds"]
        if name == "geo-5M":
            found |= {f"uncertified_{key}": value for key, value in run(edges=32 * g.n, certify=False).items()}
        return found

    for name, (make, eps) in graphs.items():
        bench.case(name, partial(row, name, make, eps), timeout=600)


def effort(bench: Bench) -> None:
    graphs = {"digits kernel": partial(digits, 0.5, bench.pick(1797, 200))}
    if not bench.small:
        graphs |= {"mouse-dti": partial(real, "mouse", False), "geo-5M": partial(geo, "geo-5M", False)}
        graphs |= {name: partial(real, name) for name in ("london-bike", "london-commute", "wiod")}

    def row(make: Callable[[], dsgpu.Graph]) -> Row:
        g = make().to(bench.device)
        normal, quick = bench.time(lambda: dsgpu.sparsify(g, 0.3, rng=0), runs=1)
        high, slow = bench.once(lambda: dsgpu.sparsify(g, 0.3, effort="high", rng=0))
        return {"normal": edges(normal.graph), "high": edges(high.graph), "normal_seconds": quick["seconds"], **slow}

    for name, make in graphs.items():
        bench.case(name, partial(row, make))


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
        row: Row = {"n": g.n, "m": edges(g)}
        for eps in (0.5, 0.3):
            results = [dsgpu.sparsify(g.to(bench.device), eps, rng=seed).graph for seed in range(8)]
            densities = sorted(density(h, eps) for h in results)
            row |= {f"density_{eps}": statistics.median(densities), f"spread_{eps}": densities[-1] / densities[0] - 1}
        return row

    for name, make in graphs.items():
        bench.case(name, lambda make=make: sizes(make()))


def startup(bench: Bench) -> None:
    def wall(arguments: list[str], runs: int, python: str = sys.executable, **environment: str) -> Row:
        seconds = []
        for _ in range(runs):
            start = time.perf_counter()
            subprocess.run(
                [python, *arguments], cwd=folder, env=os.environ | environment, check=True, capture_output=True
            )
            seconds.append(time.perf_counter() - start)
        return {"seconds": statistics.median(seconds)}

    with tempfile.TemporaryDirectory() as folder:

        def main_job(runs: int, python: str = sys.executable) -> Row:
            arguments = ["-m", "dsgpu", "sparsify", str(data_file("wiod")), "-o", f"{folder}/small.csv", "--eps", "0.3"]
            return wall(arguments, runs, python, NUMBA_CACHE_DIR=folder)

        bench.case("import dsgpu", partial(wall, ["-c", "import dsgpu"], 5))
        bench.case("import dsgpu and load its functions", partial(wall, ["-c", "from dsgpu import sparsify"], 5))
        bench.case("wiod command, first run", partial(main_job, 1))
        bench.case("wiod command, later runs", partial(main_job, 3))
        if bench.release:
            bench.case("wiod command, the release's first run", partial(main_job, 1, bench.release))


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

        bench.case("CSV of geo-dir, shuffled", partial(compare, True))

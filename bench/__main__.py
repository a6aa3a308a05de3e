"""Run the benchmarks, and write the results as JSON."""

import argparse
import importlib.metadata
import json
import os
import re
from pathlib import Path

from dsgpu.cli.doctor import versions

from . import (
    answers,
    card,
    chains,
    cuts,
    downstream,
    epidemics,
    heuristics,
    large,
    lattice,
    main_job,
    places,
    series,
    soundness,
    sparsifiers,
    unformed,
    walks,
)
from .figure import edges_against_error
from .harness import Bench

SUITES = {
    suite.__name__: suite
    for suite in (
        *(places.places, chains.chains, series.series, lattice.lattice),
        *(main_job.speed, unformed.unformed, unformed.points, main_job.effort, downstream.downstream),
        *(sparsifiers.peers, sparsifiers.blocks, main_job.startup, main_job.size, sparsifiers.methods),
        *(walks.stationary, walks.pagerank, walks.solvers, cuts.flows, cuts.sketches, main_job.reading),
        *(answers.answers, epidemics.epidemics, large.large, large.limits, unformed.cluster, card.card),
        *(heuristics.heuristics, soundness.soundness, unformed.most_points, answers.most_answers),
    )
}
_PEERS = (
    "approx-chol",
    "apxchol",
    "igraph",
    "networkit",
    "ortools",
    "pandas",
    "pyamg",
    "pygsp",
    "scikit-learn",
)


def machine() -> dict[str, object]:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    installed = {
        package.name.lower().replace("_", "-"): package.version for package in importlib.metadata.distributions()
    }
    hardware = {"processor": processor and processor[1], "cores": os.cpu_count()}
    return hardware | versions() | {name: installed.get(name, "not installed") for name in _PEERS}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all, or card on a GPU)"
    )
    parser.add_argument("--small", action="store_true", help="tiny graphs, to check that everything runs")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--release", metavar="PYTHON", help="the Python of an environment with an earlier dsgpu")
    parser.add_argument("--stag", metavar="PYTHON", help="the Python of an environment with STAG and NumPy 1")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run just the cases whose names match")
    parser.add_argument("--out", default="results.json")
    parser.add_argument("--figure", metavar="PICTURE", help="draw edges against error from the peers suite")
    args = parser.parse_args()
    if unknown := set(args.suites) - set(SUITES):
        parser.error(f"unknown suites: {', '.join(unknown)}")
    bench = Bench(args.device, args.small, args.release, args.stag, only=args.only)
    report = {"machine": machine(), "device": args.device, "small": args.small, "results": bench.rows}
    for bench.suite in args.suites or (
        ["card"] if args.device == "cuda" else [name for name in SUITES if name != "card"]
    ):
        SUITES[bench.suite](bench)
        Path(args.out).write_text(json.dumps(report, indent=1))
    if args.figure:
        edges_against_error(bench.rows).savefig(args.figure, dpi=100)


if __name__ == "__main__":
    main()

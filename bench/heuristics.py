"""What each heuristic of the default method earns: switch it off alone, on graphs that it was not tuned on."""

import contextlib
import time
from functools import partial
from statistics import geometric_mean
from typing import Any
from unittest import mock

import dsgpu
from dsgpu.sparsifiers import planner
from dsgpu.sparsifiers.methods import balanced
from dsgpu.sparsifiers.sampler import Sampler

from .harness import Bench, Row
from .unseen import unseen_graphs

_LIKELY_BUDGET = balanced.likely_budget


def _usual_budget(graph: Any, found: Any, rate: float, aim: float) -> planner.Forecast:
    return planner.Forecast(balanced.expected_edges(found.scores, rate), None, found.embedding.mixes_quickly)


def _with_multigrid(*args: Any) -> planner.Forecast:
    return _LIKELY_BUDGET(*args)._replace(mixes_quickly=False)


WITHOUT = {
    "the forecast": partial(mock.patch.object, balanced, "likely_budget", _usual_budget),
    "reweighting": partial(mock.patch.object, planner, "_REWEIGHTABLE", 0),
    "setting a sample aside": partial(mock.patch.object, Sampler, "most_set_aside", 0),
    "Jacobi's preconditioner": partial(mock.patch.object, balanced, "likely_budget", _with_multigrid),
    "fitting around bridges": partial(mock.patch.object, balanced, "_BRIDGE_SCORE", float("inf")),
}


def heuristics(bench: Bench) -> None:
    """Each run is timed next to the same run with everything on."""

    def run(g: dsgpu.Graph, eps: float, seed: int, switch: Any) -> tuple[int, float]:
        fresh = bench.fresh(g)()
        with switch():
            start = time.perf_counter()
            return dsgpu.sparsify(fresh, eps, rng=seed).graph.m, time.perf_counter() - start

    def row(switch: Any) -> Row:
        edges, seconds = [], []
        for make in unseen_graphs(bench.pick(1000, 150)).values():
            g = make()
            run(g, 0.5, 0, switch)
            for eps, seed in ((0.5, 0), (0.5, 1), (0.3, 2), (0.3, 3)):
                on, off = run(g, eps, seed, contextlib.nullcontext), run(g, eps, seed, switch)
                edges.append(off[0] / on[0])
                seconds.append(off[1] / on[1])
        means = {"edges": geometric_mean(edges), "time": geometric_mean(seconds)}
        return means | {"worst_edges": max(edges), "worst_time": max(seconds)}

    for name, switch in WITHOUT.items():
        bench.case(f"without {name}", partial(row, switch))

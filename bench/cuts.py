"""Flows, strengths, balance and the sketch."""

import math
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

import dsgpu
from dsgpu import generators

from .graphs import geo, real
from .harness import Bench, Row


def _flows(bench: Bench, name: str, g: dsgpu.Graph, source: int, sink: int) -> None:
    def ours(method: str) -> Row:
        result, row = bench.time(
            lambda copy: dsgpu.max_flow(copy, source, sink, method=method, rng=0), bench.fresh(g), 3
        )
        return row | {"value": int(result.value)}

    def with_scipy() -> Row:
        matrix = sp.csr_array(g.to_scipy(), dtype=np.int32)
        result, row = bench.time(lambda: maximum_flow(matrix, source, sink), runs=3)
        return row | {"value": int(result.flow_value)}

    def with_ortools() -> Row:
        from ortools.graph.python import max_flow

        arcs = g.to_scipy().tocoo()
        solver = max_flow.SimpleMaxFlow()
        solver.add_arcs_with_capacity(arcs.row, arcs.col, arcs.data.astype(np.int64))
        return bench.time(lambda: solver.solve(source, sink), runs=3)[1] | {"value": solver.optimal_flow()}

    for method in ("dinic", "karger-levine")[: 2 - g.directed]:
        bench.case(f"{name}, dsgpu {method}", partial(ours, method))
    bench.case(f"{name}, SciPy", with_scipy)
    bench.case(f"{name}, OR-Tools", with_ortools)


def flows(bench: Bench) -> None:
    warnings.filterwarnings("ignore", "integers are positions")  # as they are meant to be here
    g = geo("geo-5M", bench.small)
    _flows(bench, "geo-5M", dsgpu.Graph.from_edges(g.src, g.dst, np.ceil(10 * g.weight), directed=False), 0, 1)
    bench.case("geo-5M, edge_strengths", lambda: bench.in_passes(g, dsgpu.edge_strengths, 3)[1])

    def balance_in_flows() -> Row:
        bike = real("london-bike")
        flow = bench.time(lambda copy: dsgpu.max_flow(copy, 0, 1), bench.fresh(bike), 15)[1]["seconds"]
        row = bench.time(dsgpu.balance, bench.fresh(bike), 15)[1]
        return row | {"flows": row["seconds"] / flow}

    if not bench.small and "failed" not in bench.case("london-bike, balance", balance_in_flows):
        _flows(bench, "ak-4102", real("ak-4102"), 0, 1)
        _flows(bench, "boost-max_flow", real("boost-max_flow"), 0, 7)


def sketches(bench: Bench) -> None:
    def sizes(beta: float, eps: float) -> Row:
        g = generators.complete(bench.pick(2000, 300), directed=True, beta=beta).to(bench.device)
        size = dsgpu.sketch(g, eps, beta=beta, rng=0).nbytes
        rival = dsgpu.sparsify(g, eps, preserve="cuts", beta=beta, certify=False, rng=0).graph
        return {
            "sketch_mb": size / 1e6,
            "units": size * eps / (g.n * math.sqrt(beta)),
            "sparsifier_mb": 12 * rival.m / 1e6,
        }

    for beta, eps in ((1, 0.2), (1, 0.1), (1, 0.05), (4, 0.05), (16, 0.05), (64, 0.05)):
        bench.case(f"complete digraph, beta {beta}, eps {eps}", partial(sizes, beta, eps))

    def speed() -> Row:
        summary, row = bench.in_passes(g, lambda copy: dsgpu.sketch(copy, 0.1, beta=2, rng=0), 1)
        sets, on_device = np.random.default_rng(0).random((1000, g.n)) < 0.5, g.to(bench.device)
        answers, query = bench.time(lambda: summary.query(sets))
        exact, full = bench.time(lambda: dsgpu.cut_value(on_device, sets), runs=1)
        row |= {
            "units": summary.nbytes * 0.1 / (g.n * math.sqrt(2)),
            "worst_error": float(abs(answers / exact - 1).max()),
        }
        return row | {"query_seconds": query["seconds"], "cut_value_seconds": full["seconds"]}

    g = geo("geo-dir", bench.small)
    bench.case("geo-dir, eps 0.1, beta 2", speed)

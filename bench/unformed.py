"""Graphs that are never formed: points, a dense matrix, a projection and a stream."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

import dsgpu
from dsgpu import implicit
from dsgpu.implicit.kinds.scan import Spilled
from dsgpu.implicit.streaming.spill import Spill

from .graphs import GAMMA, blobs, edges, geo, memberships
from .harness import Bench, Row

_NEIGHBOURS = 32  # about as many edges as dsgpu keeps at eps 0.3
_COUNTED_ROWS = 500
_PEER_SECONDS = 150
_STAG = """import sys, numpy, scipy.sparse, stag.cluster, stag.utility
graph = stag.cluster.approximate_similarity_graph(stag.utility.DenseMat(numpy.load("points.npy")), float(sys.argv[1]))
scipy.sparse.save_npz("graph.npz", graph.adjacency().to_scipy(), compressed=False)"""


def load_kernels() -> None:
    dsgpu.sparsify(implicit.kernel(blobs(900)[0], gamma=0.05), 0.9, rng=0)


def _certified(bench: Bench, g: object, eps: float) -> Row:
    load_kernels()
    messages: list[str] = []
    result, row = bench.once(lambda: dsgpu.sparsify(g, eps, rng=0, progress=messages.append))
    sweeps = max((int(message.split()[1]) for message in messages if message.startswith("sweep")), default=0)
    return row | {"kept": edges(result.graph), "error": result.error, "bound": result.bound, "sweeps": sweeps or None}


def neighbour_graph(points: np.ndarray, gamma: float = GAMMA) -> sp.csr_array:
    from sklearn.neighbors import kneighbors_graph

    a = sp.csr_array(kneighbors_graph(points, _NEIGHBOURS, mode="distance", n_jobs=-1))
    a.data = np.exp(-gamma * a.data**2)
    return a.maximum(a.T)


def stag_graph(python: str | None, points: np.ndarray, gamma: float = GAMMA) -> sp.csr_array:
    """Its time includes starting a process, about a second."""
    if python is None:
        raise ImportError("give --stag")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/points.npy", points)
        subprocess.run(
            [python, "-c", _STAG, str(gamma)], cwd=folder, check=True, capture_output=True, timeout=_PEER_SECONDS
        )
        return sp.csr_array(sp.load_npz(f"{folder}/graph.npz"))


def _ours(bench: Bench, n: int) -> Row:
    return bench.with_release("points", (blobs(n)[0], GAMMA), 1, eps=0.3)


def points(bench: Bench) -> None:
    """The peers' errors are measured at the smaller size, once scaled to the true total weight, which helps them."""

    def peer(n: int, build: object, measured: bool) -> Row:
        cloud = blobs(n)[0]
        a, row = bench.once(lambda: build(cloud))
        row["kept"] = sp.triu(a, 1).nnz
        if measured:
            g, a = implicit.kernel(cloud, gamma=GAMMA), sp.triu(a, 1) + sp.triu(a, 1).T
            row["error"] = dsgpu.measure(g, a * (g._source.degree.sum() / a.sum()), rng=0).error
        return row

    def sweep(n: int) -> Row:
        from sklearn.metrics.pairwise import rbf_kernel

        cloud, x = blobs(n)[0], np.ones((n, 8))
        return bench.once(lambda: [rbf_kernel(cloud[k : k + 1000], cloud, gamma=GAMMA) @ x for k in range(0, n, 1000)])[
            1
        ]

    geo.cache_clear()  # a child's peak would count the graphs that it inherits
    for n, measured in ((bench.pick(5000, 600), True), (bench.pick(30_000, 900), False)):
        bench.case(f"{n}, dsgpu", partial(_ours, bench, n), timeout=600)
        for name, build in (("neighbours", neighbour_graph), ("STAG", partial(stag_graph, bench.stag))):
            bench.case(f"{n}, {name}", partial(peer, n, build, measured), timeout=2 * _PEER_SECONDS)
    bench.case(f"{n}, one scikit-learn sweep", partial(sweep, n))
    limited = partial(bench.apart, "points", (blobs(n)[0], GAMMA), 1, eps=0.3, max_memory="750MB")
    bench.case(f"{n}, dsgpu in 750 MB", limited)


def most_points(bench: Bench) -> None:
    def neighbours() -> Row:
        cloud = blobs(n)[0]
        return bench.once(lambda: neighbour_graph(cloud))[1]

    n = bench.pick(100_000, 1200)
    bench.case("dsgpu", partial(_ours, bench, n), timeout=3600)
    bench.case("neighbours", neighbours)


def cluster(bench: Bench) -> None:
    """Points on a local Dask cluster, whose workers are processes of one thread each."""

    def row(workers: int) -> Row:
        from distributed import Client, LocalCluster

        cloud = blobs(bench.pick(30_000, 1500))[0]
        one_thread = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        local = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None, env=one_thread)
        with local, Client(local):

            def run(points: np.ndarray) -> dsgpu.Sparsifier:
                return dsgpu.distributed.sparsify(implicit.kernel(points, gamma=GAMMA), 0.5, device=bench.device, rng=0)

            run(cloud[:6000])
            result, found = bench.once(lambda: run(cloud))
        return {"seconds": found["seconds"], "kept": edges(result.graph), "bound": result.bound}

    for workers in (1, 2):
        bench.case(f"{workers} workers", partial(row, workers), timeout=600)


def unformed(bench: Bench) -> None:
    def matrix() -> Row:
        from sklearn.metrics.pairwise import rbf_kernel

        a = rbf_kernel(blobs(bench.pick(8000, 1200))[0].astype(np.float32), gamma=GAMMA)
        return _certified(bench, a, 0.3) | {"matrix_mb": a.nbytes / 1e6}

    def projection() -> Row:
        n, groups = bench.pick((200_000, 20_000), (3000, 300))
        a = memberships(n, groups)
        stands_for = ((a[:_COUNTED_ROWS] @ a.T).nnz / _COUNTED_ROWS - 1) * n / 2
        return _certified(bench, implicit.product(a).to(bench.device), 0.5) | {"stands_for": stands_for}

    (n, count, length), making = bench.pick((20_000, 200, 1_000_000), (500, 10, 100_000)), [0.0]

    def chunks() -> Iterator[tuple[np.ndarray, ...]]:
        rng = np.random.default_rng(0)
        for _ in range(count):
            start = time.perf_counter()
            (src, dst), weight = rng.integers(0, n, (2, length), np.int32), rng.random(length) + 0.5
            making[0] += time.perf_counter() - start
            yield src, dst, weight

    def spilled() -> dsgpu.results.Sparsifier:
        """As the command does once it has parsed a file."""
        spill = Spill(count * length)
        for chunk in chunks():
            spill.append(*chunk)
        return dsgpu.sparsify(implicit.ImplicitGraph(Spilled(spill, n, True, np.zeros(0))).to(bench.device), 0.5, rng=0)

    def stream(certify: bool) -> Row:
        load_kernels()
        result, row = bench.once(
            spilled if certify else lambda: dsgpu.sparsify_chunks(chunks(), n, 0.5, rng=0, device=bench.device)
        )
        return row | {"seconds": row["seconds"] - making[0], "kept": edges(result.graph), "bound": result.bound}

    geo.cache_clear()
    bench.case("matrix", matrix)
    bench.case("projection", projection, timeout=900)
    bench.case("stream, certified", partial(stream, True), timeout=600)
    bench.case("stream, single pass", partial(stream, False), timeout=600)

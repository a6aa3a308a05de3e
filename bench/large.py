"""Graphs of tens of millions of edges in memory, and what this machine could do at best."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import dsgpu

from .epidemics import sampled_by_degree
from .graphs import edges, geo, power_law_pairs
from .harness import Bench, Row
from .peers import by_degree


def large(bench: Bench) -> None:
    """The peer is plain sampling by degree, at the same size: the fastest there is, with no bound."""
    n, count = bench.pick((1_000_000, 42_000_000), (3000, 100_000))

    def building() -> Row:
        pairs = power_law_pairs(n, count)

        def with_scipy() -> sp.csr_array:
            return sp.coo_array((np.ones(count), (pairs.min(axis=0), pairs.max(axis=0))), (n, n)).tocsr()

        row = bench.with_release("building", pairs, 1, n=n, directed=False)
        return row | {"scipy_seconds": bench.once(with_scipy)[1]["seconds"]}

    def power_law() -> Row:
        g = dsgpu.Graph.from_edges(*power_law_pairs(n, count), n=n, directed=False)
        row = {"m": edges(g), **bench.with_release("graph", g, 1, eps=0.5)}
        row["one_thread_seconds"] = bench.apart("graph", g, 1, threads=1, eps=0.5)["seconds"]
        a = g.to_scipy()
        sample, peer = bench.once(lambda: by_degree(a)(int(row["kept"])))
        return row | {"peer_seconds": peer["seconds"], "peer_worst_degree": _worst_degree(a, sample)}

    def geometric() -> Row:
        g = dsgpu.generators.geometric(*bench.pick((200_000, 0.0166), (2000, 0.16)), directed=True, rng=0)
        row = {"m": edges(g), **bench.with_release("graph", g, 1, eps=0.5)}
        a = g.to_scipy()
        sample, peer = bench.once(lambda: sampled_by_degree(a, int(row["kept"]), np.random.default_rng(0)))
        return row | {"peer_seconds": peer["seconds"], "peer_worst_degree": _worst_degree(a, sample)}

    geo.cache_clear()
    for name, work in (("from_edges", building), ("power-law", power_law), ("geometric digraph", geometric)):
        bench.case(name, work, timeout=1200)


def _worst_degree(a: sp.csr_array, sample: sp.csr_array) -> float:
    """The largest relative change of a degree. In an undirected graph, the spectral error is at least that."""
    before, after = (matrix.sum(axis=1) - matrix.diagonal() for matrix in (a, sample))
    return float(abs(after[before > 0] / before[before > 0] - 1).max())


@numba.njit(nogil=True, fastmath=True)
def _gathered(table: np.ndarray, places: np.ndarray) -> float:
    total = np.float32(0)
    for place in places:
        total += table[place, 0]
    return total


def limits(bench: Bench) -> None:
    """Each on all cores, and on one."""
    cores = numba.config.NUMBA_NUM_THREADS
    rng = np.random.default_rng(0)

    def on(count: int, work: Callable[[int], object], amount: float) -> float:
        with ThreadPoolExecutor(count) as pool, threadpool_limits(1):
            seconds = bench.time(lambda: list(pool.map(work, range(count))), runs=5)[1]["seconds"]
        return count * amount / seconds / 1e9

    def rate(work: Callable[[int], object], amount: float) -> Row:
        return {"billions_a_second": on(cores, work, amount), "on_one_core": on(1, work, amount)}

    def reading() -> Row:
        parts = np.ones((cores, bench.pick(10**8, 10**5)), np.int64)
        return rate(lambda core: parts[core].max(), parts[0].nbytes)

    def gathering(rows: int) -> Row:
        table = np.ones((rows, 8), np.float32)
        places = rng.integers(0, rows, (cores, bench.pick(2 * 10**7, 10**4)), np.int32)
        return rate(lambda core: _gathered(table, places[core]), places.shape[1])

    def multiplying() -> Row:
        a = np.ones((bench.pick(2000, 200),) * 2, np.float32)
        return rate(lambda core: a @ a, 2 * len(a) ** 3)

    def exponentials() -> Row:
        x = -rng.random((cores, 50_000), np.float32)
        out = np.empty_like(x)
        return rate(lambda core: [np.exp(x[core], out=out[core]).size for _ in range(200)], 200 * x.shape[1])

    bench.case("bytes read in order", reading)
    bench.case("random reads from a million rows of 32 bytes", partial(gathering, 10**6))
    bench.case("sgemm operations", multiplying)
    bench.case("float32 exp", exponentials)

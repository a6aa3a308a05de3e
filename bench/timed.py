"""Time the job in the current folder. It uses only what every release has, so that any can run it."""

import json
import pickle
import re
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

import dsgpu

Row = dict[str, float]


def _load_kernels(device: str) -> None:
    """Large graphs take kernels of their own, and those should not be compiled on the clock."""
    generators = dsgpu.generators
    for warm in (
        generators.weak_clusters(3, 90, rng=0),
        generators.geometric(2000, 0.1, directed=True, rng=0),
        generators.geometric(6000, 0.15, directed=True, rng=0),
        generators.complete(1500),
    ):
        dsgpu.sparsify(warm.to(device), 0.5, rng=0)


def _sparsified(g: Any, options: dict[str, Any], seed: int) -> Row:
    start = time.perf_counter()
    result = dsgpu.sparsify(g, rng=seed, **options)
    seconds = time.perf_counter() - start
    h = result.graph.to("cpu")
    return {"seconds": seconds, "kept": int((h.src != h.dst).sum())}


def _in_memory(graph: dsgpu.Graph, device: str, options: dict[str, Any], seed: int) -> Row:
    row = _sparsified(pickle.loads(pickle.dumps(graph)).to(device), options, seed)
    matrix = graph.to_scipy()
    x = np.ones(graph.n)
    start = time.perf_counter()
    for _ in range(5):
        matrix @ x
    return row | {"passes": 5 * row["seconds"] / (time.perf_counter() - start)}


def _matrix(matrix: np.ndarray, device: str, options: dict[str, Any], seed: int) -> Row:
    dsgpu.sparsify(matrix[:1100, :1100], 0.9, rng=0)
    return _sparsified(matrix, options, seed)


def _points(cloud: tuple[np.ndarray, float], device: str, options: dict[str, Any], seed: int) -> Row:
    points, gamma = cloud
    dsgpu.sparsify(dsgpu.implicit.kernel(points[:2000], gamma=gamma).to(device), 0.5, rng=0)
    messages: list[str] = []
    g = dsgpu.implicit.kernel(points, gamma=gamma).to(device)
    row = _sparsified(g, options | {"progress": messages.append}, seed)
    sweeps = max((int(message.split()[1]) for message in messages if message.startswith("sweep")), default=0)
    return row | {"sweeps": sweeps, "peak_mb": _peak_mb()}


def _peak_mb() -> float:
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6


def _end_to_end(cloud: tuple[np.ndarray, float], device: str, options: dict[str, Any], seed: int) -> Row:
    """From the points, after a smaller job of the same kind. Without options, it spreads the values of 20 points."""

    def job(points: np.ndarray, gamma: float) -> Row:
        start = time.perf_counter()
        g = dsgpu.implicit.kernel(points, gamma=gamma).to(device)
        if options:
            return {"kept": dsgpu.sparsify(g, rng=seed, **options).graph.m, "seconds": time.perf_counter() - start}
        dsgpu.interpolate(g, np.arange(20), np.arange(20) % 2)
        return {"seconds": time.perf_counter() - start}

    points, gamma = cloud
    job(points[:8000], gamma * min(8000 / len(points), 1))
    return job(points, gamma) | {"peak_mb": _peak_mb()}


def _chain(given: tuple[Any, Any, np.ndarray], device: str, options: dict[str, Any], seed: int) -> Row:
    """The stationary distribution of a jump chain, or its hitting times of a `target`."""
    small, rates, true = given

    def job(matrix: Any) -> np.ndarray:
        g = dsgpu.Graph.from_scipy(matrix, directed=True)
        if options:
            return dsgpu.hitting_times(g, options["target"] % g.n)
        return dsgpu.stationary_distribution(g, rtol=1e-7)

    job(small)
    start = time.perf_counter()
    found = job(rates)
    seconds, is_held = time.perf_counter() - start, true > 1e-290
    return {"seconds": seconds, "error": float(abs(found[is_held] / true[is_held] - 1).max()), "peak_mb": _peak_mb()}


def _places(given: tuple[np.ndarray, np.ndarray], device: str, options: dict[str, Any], seed: int) -> Row:
    """Hitting times of the first place, or with options a sparsifier."""

    def job(points: np.ndarray, masses: np.ndarray) -> Row:
        start = time.perf_counter()
        g = dsgpu.implicit.gravity(points, masses, scale=1.0, geographic=True).to(device)
        if options:
            return {"kept": dsgpu.sparsify(g, rng=seed, **options).graph.m, "seconds": time.perf_counter() - start}
        dsgpu.hitting_times(g, 0)
        return {"seconds": time.perf_counter() - start}

    job(*(column[:6000] for column in given))
    return job(*given) | {"peak_mb": _peak_mb()}


def _resistances(graph: dsgpu.Graph, device: str, options: dict[str, Any], seed: int) -> Row:
    fresh = pickle.loads(pickle.dumps(graph))
    start = time.perf_counter()
    dsgpu.effective_resistances(fresh, rng=seed)
    return {"seconds": time.perf_counter() - start}


def _building(columns: np.ndarray, device: str, options: dict[str, Any], seed: int) -> Row:
    dsgpu.Graph.from_edges(*columns[:, : 10**6], **options)
    start = time.perf_counter()
    g = dsgpu.Graph.from_edges(*columns, **options)
    return {"seconds": time.perf_counter() - start, "m": g.m}


def main() -> None:
    with Path("job").open("rb") as file:
        kind, given, device, rounds, options = pickle.load(file)
    if kind in ("graph", "matrix"):
        _load_kernels(device)
    jobs = {"graph": _in_memory, "matrix": _matrix, "points": _points, "building": _building, "chain": _chain}
    work = (jobs | {"end to end": _end_to_end, "places": _places, "resistances": _resistances})[kind]
    rows = [work(given, device, options, seed) for seed in range(rounds)]
    print(json.dumps({key: statistics.median(row[key] for row in rows) for key in rows[0]}))


if __name__ == "__main__":
    main()

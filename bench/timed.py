"""Time `sparsify` on the job in the current folder. It uses only what every release has, so any can run it."""

import json
import pickle
import statistics
import time
from pathlib import Path

import numpy as np

import dsgpu


def main() -> None:
    job = Path("job").read_bytes()
    graph, device, rounds, options = pickle.loads(job)
    dense, rows = isinstance(graph, np.ndarray), []
    for warm in (
        dsgpu.generators.weak_clusters(3, 90, rng=0),
        dsgpu.generators.geometric(2000, 0.1, directed=True, rng=0),
    ):
        dsgpu.sparsify(warm.to(device), 0.5, rng=0)
    if dense:
        dsgpu.sparsify(graph[:1100, :1100], 0.9, rng=0)
    matrix, x = (
        graph if dense else graph.to_scipy(),
        np.ones(graph.shape[0] if dense else graph.n, np.float32 if dense else float),
    )
    for seed in range(rounds):
        fresh, start = graph if dense else pickle.loads(job)[0].to(device), time.perf_counter()
        result = dsgpu.sparsify(fresh, rng=seed, **options)
        middle = time.perf_counter()
        for _ in range(5):
            matrix @ x
        h, one_pass = result.graph.to("cpu"), (time.perf_counter() - middle) / 5
        rows.append((middle - start, (middle - start) / one_pass, int((h.src != h.dst).sum())))
    print(
        json.dumps(
            dict(zip(("seconds", "passes", "kept"), map(statistics.median, zip(*rows, strict=True)), strict=True))
        )
    )


if __name__ == "__main__":
    main()

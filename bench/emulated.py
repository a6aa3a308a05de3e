"""What the GPU path asks of the host and of memory, on the emulator: `PYTHONPATH=tests python -m bench.emulated`."""

import statistics
import time
from collections.abc import Callable

import numpy as np

import dsgpu
from dsgpu import generators
from dsgpu.core import backend
from dsgpu.graph import adjacency_of
from support import emulator

_CALLS = 3000


def _host_seconds(call: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(_CALLS):
            call()
        times.append((time.process_time() - start) / _CALLS)
    return statistics.median(times)


def main() -> None:
    machine, host = emulator.install(), generators.gravity(400, rng=0)
    for seed in range(4):
        g = host.to("cuda")
        machine.reset()
        dsgpu.sparsify(g, 0.5, rng=seed)
        print(f"gravity(400), seed {seed}: {machine.launches} launches, {machine.counts['sync']} syncs", flush=True)

    rows, x = adjacency_of(g).rows, backend.cupy().ones((g.n, 4))
    out = rows.apply(x)
    machine.idle = 1
    ours, theirs = _host_seconds(lambda: rows.apply(x, own=x, out=out)), _host_seconds(lambda: x + x)
    machine.idle = 0
    print(f"host time: {1e6 * ours:.0f} us for our largest launch, {1e6 * theirs:.0f} us for CuPy's x + x", flush=True)

    host = generators.gravity(500, rng=0)
    small = dsgpu.sparsify(host, edges=5000, rng=0).graph
    calls = {
        "sparsify": lambda g: dsgpu.sparsify(g, edges=5000, rng=0),
        "walk": lambda g: dsgpu.sparsify(g, edges=5000, preserve="walk", rng=0),
        "measure": lambda g: dsgpu.measure(g, small, rng=0),
    }
    for name, call in calls.items():
        before, fresh = machine.used, host.to("cuda")
        machine.reset()
        call(fresh)
        print(f"{name}: peak of {np.ceil((machine.peak - before) / host.m):.0f} bytes an edge", flush=True)
        del fresh


if __name__ == "__main__":
    main()

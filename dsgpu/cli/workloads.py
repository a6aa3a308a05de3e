"""Small runs of every main function, which between them launch every device kernel. For `dsgpu doctor`."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

import dsgpu
from dsgpu_kernels import aggregation, cuts, rows, sampling
from dsgpu_kernels.launch import Kernel

from .. import generators
from ..core.backend import Array, to_host

Launch: TypeAlias = tuple[int, tuple[Any, ...]]


def device_kernels() -> dict[str, Kernel]:
    members = {name: value for module in (rows, sampling, aggregation, cuts) for name, value in vars(module).items()}
    return {name: value for name, value in members.items() if isinstance(value, Kernel)}


def workloads() -> dict[str, tuple[Callable[[str], Array], float]]:
    """For each name, a function from a device to a host array, and how closely two devices should agree."""
    flows, blobs = generators.gravity(200, rng=0), generators.weak_clusters(2, 100, coupling=1e-3, rng=0)
    sets, b = np.random.default_rng(0).random((40, 200)) < 0.5, np.arange(200) - 99.5

    def size_and_error(g: dsgpu.Graph, method: str = "auto") -> Array:
        result = dsgpu.sparsify(g, edges=4000, method=method, rng=0)
        return np.array([result.graph.m / 4000, result.error])

    runs: dict[str, tuple[dsgpu.Graph, Callable[[dsgpu.Graph], Any], float]] = {
        "sparsify": (flows, size_and_error, 0.3),  # a last bit can change a sample
        "sparsify_by_cycles": (blobs, lambda g: size_and_error(g, "cycles"), 0.3),
        "effective_resistances": (blobs, dsgpu.effective_resistances, 1e-6),
        "cut_value": (flows, lambda g: dsgpu.cut_value(g, sets), 1e-9),
        "max_flow": (flows, lambda g: np.array([dsgpu.max_flow(g, 0, 1).value]), 1e-9),
        "sketch": (blobs, lambda g: dsgpu.sketch(g, 0.2, rng=0).query(sets), 0.2),
        "solve_undirected": (generators.grid(20, 10), lambda g: dsgpu.solve(g, b), 1e-4),
        "solve_directed": (flows, lambda g: dsgpu.solve(g, b), 1e-4),
        "stationary_distribution": (flows, dsgpu.stationary_distribution, 1e-6),
        "pagerank": (flows, dsgpu.pagerank, 1e-5),
        "hitting_times": (flows, lambda g: dsgpu.hitting_times(g, 0), 1e-6),
    }

    def on_device(graph: dsgpu.Graph, run: Callable[[dsgpu.Graph], Any]) -> Callable[[str], Array]:
        return lambda device: to_host(run(graph.to(device)))

    return {name: (on_device(graph, run), rtol) for name, (graph, run, rtol) in runs.items()}


def record_launches(device: str) -> dict[tuple[Kernel, str], Launch]:
    """Run the workloads, and keep a host copy of each kernel's first launch with each combination of types."""
    launches: dict[tuple[Kernel, str], Launch] = {}

    def observe(kernel: Kernel, count: int, args: tuple[Any, ...]) -> None:
        types = str([(arg.dtype, arg.ndim) if getattr(arg, "ndim", 0) else type(arg) for arg in args])
        if (kernel, types) not in launches:
            launches[kernel, types] = (
                count,
                tuple(to_host(arg).copy() if getattr(arg, "ndim", 0) else arg for arg in args),
            )

    Kernel.observer = observe
    try:
        for work, _ in workloads().values():
            work(device)
    finally:
        Kernel.observer = None
    return launches

"""A few minutes on a GPU, with no data and no peer: each job there and on the CPU, and whether they agree."""

import os
import pickle
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import dsgpu
from dsgpu import generators, implicit
from dsgpu.core.backend import to_host

from .graphs import geo, power_law
from .harness import Bench, Row


def _bound(g: Any, eps: float) -> float | None:
    return dsgpu.sparsify(g, eps, rng=0).bound


def card(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    points = rng.normal(size=(bench.pick(20_000, 300), 16))
    block = rng.random((len(points), 8))
    cloud = partial(implicit.kernel, points, gamma=0.05)
    sets = rng.random((100, bench.pick(10_000, 1000))) < 0.5
    spots, masses = rng.random((bench.pick(100_000, 2100), 2)), rng.lognormal(size=bench.pick(100_000, 2100))
    towns = partial(implicit.gravity, spots, masses, scale=1e-3)
    plane = partial(implicit.kernel, rng.random((bench.pick(200_000, 5000), 2)), gamma=bench.pick(2000, 50))
    few = bench.pick(4000, 200)
    by_function = partial(implicit.pairwise, lambda i, j: 1 / (1 + abs(np.subtract.outer(i, j))), few)
    jobs: dict[str, tuple[Callable[[], Any], Callable[[Any], Any]]] = {
        "sparsify geo-5M": (partial(geo, "geo-5M", bench.small), partial(_bound, eps=0.3)),
        "sparsify geo-dir": (partial(geo, "geo-dir", bench.small), partial(_bound, eps=0.3)),
        "sparsify power-law": (partial(power_law, bench.small), partial(_bound, eps=0.5)),
        "sparsify points": (cloud, partial(_bound, eps=0.5)),
        "points times a block": (cloud, lambda g: g @ block),
        "interpolate points": (cloud, lambda g: dsgpu.interpolate(g, [0, 1], [0.0, 1.0])),
        "hitting times in a gravity model": (towns, lambda g: dsgpu.hitting_times(g, 0)),
        "sparsify a gravity model": (towns, partial(_bound, eps=0.5)),
        "sparsify on a lattice": (plane, partial(_bound, eps=0.5)),
        "sparsify a pairwise graph": (by_function, partial(_bound, eps=0.5)),
        "a series of three": (
            partial(geo, "geo-dir", bench.small),
            lambda g: dsgpu.sparsify_series([g] * 3, 0.5, rng=0)[0].bound,
        ),
        "hitting times on a grid": (
            partial(generators.grid, *bench.pick((300, 300), (20, 20))),
            lambda g: dsgpu.hitting_times(g, 0),
        ),
        "stationary geo-slow": (partial(geo, "geo-slow", bench.small), dsgpu.stationary_distribution),
        "100 cuts of geo-dir": (partial(geo, "geo-dir", bench.small), lambda g: dsgpu.cut_value(g, sets)),
    }

    def row(make: Callable[[], Any], work: Callable[[Any], Any]) -> Row:
        g = make()

        def fresh(device: str) -> Any:
            return (pickle.loads(pickle.dumps(g)) if isinstance(g, dsgpu.Graph) else make()).to(device)

        found, timing = bench.time(work, partial(fresh, bench.device))
        expected, on_host = bench.time(work, partial(fresh, "cpu"), runs=1)
        result = {"seconds": timing["seconds"], "cpu_seconds": on_host["seconds"]}
        if np.ndim(expected) == 0:
            return result | {"bound": found, "cpu_bound": expected}
        return result | {"difference": float(abs(to_host(found) - expected).max() / abs(expected).max())}

    def first_call(folder: str) -> Row:
        with mock.patch.dict(os.environ, CUPY_CACHE_DIR=folder):
            return bench.once(lambda: _bound(generators.gravity(300, rng=0).to(bench.device), 0.5))[1]

    with tempfile.TemporaryDirectory() as folder:
        bench.case("first call, with an empty cache of GPU kernels", partial(first_call, folder), timeout=600)
    for name, job in jobs.items():
        bench.case(name, partial(row, *job), timeout=600)

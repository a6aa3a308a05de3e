"""The Gaussian kernel in two and three dimensions, beside an earlier release, nearest neighbours and STAG."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import dsgpu
from dsgpu import implicit

from .harness import Bench, Row
from .unformed import neighbour_graph, stag_graph

_NARROW = 300  # effective neighbours, which is about each point's degree
_AREAS = {"plane": 1.0, "roll": 1880.0, "clusters": 0.2}


def cloud(shape: str, n: int, is_wide: bool) -> tuple[np.ndarray, float]:
    """The points, and a gamma that gives each the wanted number of effective neighbours."""
    rng = np.random.default_rng(0)
    if shape == "roll":
        turn = 1.5 * np.pi * (1 + 2 * rng.random(n))
        points = np.c_[turn * np.cos(turn), 21 * rng.random(n), turn * np.sin(turn)]
    elif shape == "clusters":
        points = rng.random((20, 2))[rng.integers(20, size=n)] + 0.03 * rng.standard_normal((n, 2))
    else:
        points = rng.random((n, 2))
    return points, np.pi * n / _AREAS[shape] / (n / 10 if is_wide else _NARROW)


def _peer(bench: Bench, name: str, given: tuple[np.ndarray, float], is_measured: bool) -> Row:
    """Its error is measured once it is scaled to the true total weight, which helps it."""
    a, row = bench.once(lambda: neighbour_graph(*given) if name == "neighbours" else stag_graph(bench.stag, *given))
    half = sp.triu(a, 1)
    if is_measured:
        g = implicit.kernel(given[0], gamma=given[1])
        row["error"] = dsgpu.measure(g, (half + half.T) * ((g @ np.ones(g.n)).sum() / half.sum() / 2), rng=0).error
    return row | {"kept": half.nnz}


def lattice(bench: Bench) -> None:
    n, most = bench.pick((100_000, 1_000_000), (6000, 7000))
    for shape in _AREAS:
        for width in ("narrow", "wide"):
            for count in (n, most) if shape != "roll" else (n,):
                given = cloud(shape, count, width == "wide")
                for job, options in (("certified", {"eps": 0.5}), ("interpolate", {})):
                    run = partial(bench.apart, "end to end", given, 1, **options)
                    bench.case(f"{shape}, {width}, {count}, {job}", run, 1800)
                    if bench.release and count == n:
                        bench.case(f"{shape}, {width}, {count}, {job}, release", partial(run, earlier=True), 1800)
    for name, count in (("STAG", n // 10), ("neighbours", n), ("neighbours", most)):
        bench.case(
            f"plane, narrow, {count}, {name}", partial(_peer, bench, name, cloud("plane", count, False), count != most)
        )

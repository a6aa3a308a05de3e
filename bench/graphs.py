"""The benchmark graphs. Real ones are found through DSGPU_DATA; the cases that need them fail without it."""

import functools
import os
from pathlib import Path

import dsgpu
from dsgpu import generators


@functools.cache
def geo(name: str, small: bool) -> dsgpu.Graph:
    n, radius, directed = {
        "geo-5M": (10_000, 0.2, False),
        "geo-dir": (10_000, 0.2, True),
        "geo-slow": (20_000, 0.04, True),
    }[name]
    return generators.geometric(n // 10 if small else n, radius * (2 if small else 1), directed=directed, rng=0)


def data_file(prefix: str) -> Path:
    return next(Path(os.environ["DSGPU_DATA"]).glob(f"*/{prefix}*"))


def real(prefix: str, directed: bool | None = None) -> dsgpu.Graph:
    return dsgpu.read(data_file(prefix), directed=directed)


def eulerian(g: dsgpu.Graph) -> dsgpu.Graph:
    """The stationary flow, without self-loops."""
    scale = dsgpu.stationary_distribution(g, rtol=1e-10) / g.to_scipy().sum(axis=1)
    return dsgpu.Graph.from_edges(g.src, g.dst, g.weight * scale[g.src] * (g.src != g.dst), n=g.n)


def density(h: dsgpu.Graph, eps: float) -> float:
    """Edges other than self-loops, in units of n / eps^2."""
    return int((h.src != h.dst).sum()) * eps**2 / h.n

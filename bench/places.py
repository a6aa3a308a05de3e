"""Gravity models of the world's towns, with exponent 2 and a scale of 1 km. The data are GeoNames', CC BY 4.0."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from threadpoolctl import threadpool_limits

import dsgpu
from dsgpu import implicit

from .harness import Bench, Row

Places = tuple[np.ndarray, np.ndarray]
_RADIUS = 6371.0


def towns(n: int | None) -> Places:
    """The n largest. More than there are come as satellites, a few km from real ones. Without the data, all do."""
    import pyarrow.parquet

    rng = np.random.default_rng(0)
    path = Path(os.environ.get("DSGPU_DATA", "."), "graphs", "places.parquet")
    if path.exists():
        table = pyarrow.parquet.read_table(path)
        points, masses = np.c_[table["latitude"], table["longitude"]], np.array(table["population"], float)
    else:
        points, masses = rng.uniform([-50, -180], [60, 180], (200, 2)), 1e6 / np.arange(1, 201)
    n = n or len(points)
    near = rng.integers(len(points), size=max(n - len(points), 0))
    satellites = points[near] + rng.normal(0, 0.1, (len(near), 2))
    return np.vstack([points, satellites])[:n], np.r_[masses, rng.lognormal(7, 1, len(near))][:n]


def _block(sites: np.ndarray, masses: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    chords = np.sqrt((2 - 2 * sites[rows] @ sites[columns].T).clip(0, 4))
    return np.outer(masses[rows], masses[columns]) / ((2 * _RADIUS * np.arcsin(chords / 2)) ** 2 + 1)


def _function(places: Places) -> partial:
    north, east = np.radians(places[0].T)
    sites = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return partial(_block, sites, places[1])


def _dense(places: Places) -> np.ndarray:
    everyone = np.arange(len(places[1]))
    a = _function(places)(everyone, everyone)
    np.fill_diagonal(a, 0)
    return a


def _by_cholesky(places: Places) -> np.ndarray:
    a = _dense(places)
    degree = a.sum(axis=1)[1:]
    return np.r_[0, linalg.cho_solve(linalg.cho_factor(np.diag(degree) - a[1:, 1:], overwrite_a=True), degree)]


def _by_best_links(places: Places, count: int, by_weight: bool) -> np.ndarray:
    a = _dense(places)
    merit = a if by_weight else a / np.outer(places[1], places[1])
    columns = np.argpartition(-merit, count, axis=1)[:, :count].ravel()
    rows = np.arange(len(a)).repeat(count)
    kept = sp.csr_array((a[rows, columns], (rows, columns)), a.shape)
    return dsgpu.hitting_times(kept.maximum(kept.T), 0)


def _gravity(places: Places) -> dsgpu.ImplicitGraph:
    return implicit.gravity(*places, scale=1.0, geographic=True)


def _by_all_pairs(places: Places) -> np.ndarray:
    return dsgpu.hitting_times(implicit.pairwise(_function(places), len(places[1])), 0)


_METHODS = {
    "dsgpu": lambda places: dsgpu.hitting_times(_gravity(places), 0),
    "its sparsifier": lambda places: dsgpu.hitting_times(dsgpu.sparsify(_gravity(places), 0.3, rng=0).graph, 0),
    "pairwise": _by_all_pairs,
    "Cholesky": _by_cholesky,
    "19 heaviest": partial(_by_best_links, count=19, by_weight=True),
    "200 heaviest": partial(_by_best_links, count=200, by_weight=True),
    "200 nearest": partial(_by_best_links, count=200, by_weight=False),
}


def _scored(bench: Bench, method: str, places: Places, reference: str) -> Row:
    _METHODS[method](towns(bench.pick(2500, 250)))
    with threadpool_limits(bench.cores if method == "Cholesky" else None):
        found, row = bench.once(lambda: _METHODS[method](places))
    true = _METHODS[reference](places)[1:]
    errors = abs(found[1:] / true - 1)
    return row | {"median_error": float(np.median(errors)), "worst_error": float(errors.max())}


def places(bench: Bench) -> None:
    few, many, most = bench.pick((5000, 34_000, 1_000_000), (300, 400, 500))
    for method in _METHODS:
        bench.case(f"{few}, {method}", partial(_scored, bench, method, towns(few), "Cholesky"))
    bench.case(f"{many}, pairwise", partial(_scored, bench, "pairwise", towns(many), "dsgpu"), 900)
    for n in (many, most // 10, bench.pick(None, 450), most):
        given = towns(n)
        bench.case(f"{len(given[1])}, hitting times", partial(bench.apart, "places", given, 1), 1800)
        if n != most:
            bench.case(f"{len(given[1])}, certified", partial(bench.apart, "places", given, 1, eps=0.5), 1800)
    bench.case(
        f"{most // 10}, hitting times, one thread", partial(bench.apart, "places", towns(most // 10), 1, threads=1)
    )

"""Five years of world trade at eps 0.3: with the same arcs, each year alone, and above a fixed threshold."""

import os
import statistics
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dsgpu
from dsgpu import Graph

from .harness import Bench, Row

_EPS = 0.3
_SECTORS = 35  # of each country
_LARGE_FLOW = 1000
_SEEDS = 8


def _years(bench: Bench) -> list[Graph]:
    import pandas

    path = Path(os.environ.get("DSGPU_DATA", "."), "graphs", "trade-2007-2011.parquet")
    if path.exists() and not bench.small:
        return [Graph.from_pandas(rows) for _, rows in pandas.read_parquet(path).groupby("year")]
    base = dsgpu.generators.gravity(bench.pick(1400, 210), rng=0).to_pandas()
    return _like([Graph.from_pandas(base.assign(weight=base.weight * 100 / base.weight.mean()))], 5)


def _like(graphs: list[Graph], count: int) -> list[Graph]:
    """More tables, each of which is one of these with a tenth of noise."""
    rng = np.random.default_rng(0)
    frames = [graphs[k % len(graphs)].to_pandas() for k in range(count)]
    return [Graph.from_pandas(rows.assign(weight=rows.weight * rng.lognormal(0, 0.1, len(rows)))) for rows in frames]


def _between_countries(graphs: list[Graph]) -> np.ndarray:
    count = max(g.labels.max() for g in graphs) // _SECTORS + 1
    flows = np.zeros((len(graphs), count, count))
    for table, g in zip(flows, graphs, strict=True):
        np.add.at(table, (g.labels[g.src] // _SECTORS, g.labels[g.dst] // _SECTORS), g.weight)
    return flows * ~np.eye(count, dtype=bool)


def _scores(graphs: list[Graph], small: list[Graph]) -> Row:
    true, found = _between_countries(graphs), _between_countries(small)
    is_large = (true[:-1] > _LARGE_FLOW) & (true[1:] > _LARGE_FLOW)
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(abs(found[1:] / found[:-1] - true[1:] / true[:-1]), nan=1)[is_large]
    wrong = np.sign(np.diff(true, axis=0)) != np.sign(np.diff(found, axis=0))
    return {"growth_points": 100 * float(np.median(errors)), "wrong_sign": float(wrong[is_large].mean())}


def _above_threshold(graphs: list[Graph], seed: int) -> list[Graph]:
    """The same in every year, and with about as many arcs as the series keeps."""
    least = np.sort(graphs[0].weight)[-min(22 * graphs[0].n, graphs[0].m // 2)]
    return [Graph.from_pandas(rows[rows.weight >= least]) for rows in map(Graph.to_pandas, graphs)]


def _row(bench: Bench, graphs: list[Graph], method: Callable[[list[Graph], int], list[Graph]], seeds: int) -> Row:
    warnings.simplefilter("ignore")
    method(graphs[:2], 0)
    rows = []
    for seed in range(seeds):
        small, row = bench.once(partial(method, [bench.fresh(g)() for g in graphs], seed))
        rows.append(row | _scores(graphs, [g.to("cpu") for g in small]) | {"arcs": statistics.mean(g.m for g in small)})
    sizes = [row["arcs"] for row in rows]
    return {key: statistics.median(row[key] for row in rows) for key in rows[0]} | {"spread": max(sizes) / min(sizes)}


def series(bench: Bench) -> None:
    graphs = _years(bench)
    countries = {label: label // _SECTORS for g in graphs for label in g.labels.tolist()}

    def together(graphs: list[Graph], seed: int, groups: dict | None = None) -> list[Graph]:
        return [result.graph for result in dsgpu.sparsify_series(graphs, _EPS, groups=groups, rng=seed)]

    def alone(graphs: list[Graph], seed: int, groups: dict | None = None) -> list[Graph]:
        return [dsgpu.sparsify(g, _EPS, groups=groups, rng=seed).graph for g in graphs]

    seeds = bench.pick(_SEEDS, 1)
    for name, method in (("together", together), ("alone", alone), ("threshold", _above_threshold)):
        bench.case(name, partial(_row, bench, graphs, method, seeds))
    bench.case("together, with groups", partial(_row, bench, graphs, partial(together, groups=countries), seeds))
    bench.case(
        "2011 alone, with groups", partial(_row, bench, graphs[-1:] * 2, partial(alone, groups=countries), seeds)
    )
    for count in (5, bench.pick(50, 6)):
        bench.case(f"{count} noisy tables", lambda count=count: _row(bench, _like(graphs, count), together, 3))

"""An SIR epidemic on real flow tables, and on smaller tables of equal size."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

import dsgpu

from .graphs import real
from .harness import Bench, Row

_INFECTION = 0.5  # a day, so that R0 is 2.5
_RECOVERY = 0.2
_TRAVEL = 0.01  # of a place's contacts are with people elsewhere
_FIRST_CASES = 1e-4  # of the place where it starts
_ARRIVED = 1e-3  # of a place has been infected
_STEP = 0.25  # days
_DAYS = 300
_ORIGINS = 16
_SEEDS = 5
_SHARE = 0.1  # of the arcs are kept


def arrival_days(flows: sp.csr_array, population: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """By place and origin; `_DAYS` where it never arrives. Infection is carried along each flow, by Euler steps."""
    carried = sp.csr_array(flows.T / population[:, None])
    infected = np.zeros((len(population), len(origins)))
    infected[origins, np.arange(len(origins))] = _FIRST_CASES
    susceptible = 1 - infected
    days = np.zeros_like(infected)
    for _ in range(round(_DAYS / _STEP)):
        new = _STEP * _INFECTION * susceptible * ((1 - _TRAVEL) * infected + _TRAVEL * (carried @ infected))
        susceptible -= new
        infected += new - _STEP * _RECOVERY * infected
        days += _STEP * (1 - susceptible < _ARRIVED)
    return days


def _chosen(arcs: sp.coo_array, keep: np.ndarray, weight: np.ndarray) -> sp.csr_array:
    return sp.csr_array((weight, (arcs.row[keep], arcs.col[keep])), shape=arcs.shape)


def sampled_by_degree(a: sp.csr_array, size: int, rng: np.random.Generator) -> sp.csr_array:
    """Priority sampling, in proportion to w (1 / out-degree + 1 / in-degree)."""
    arcs = a.tocoo()
    scores = arcs.data * (1 / a.sum(axis=1)[arcs.row] + 1 / a.sum(axis=0)[arcs.col])
    keys = rng.random(arcs.nnz) / scores
    threshold = np.partition(keys, size)[size]
    keep = np.flatnonzero(keys < threshold)
    return _chosen(arcs, keep, arcs.data[keep] / np.minimum(scores[keep] * threshold, 1))


def _threshold(a: sp.csr_array, size: int, rng: np.random.Generator) -> sp.csr_array:
    arcs = a.tocoo()
    keep = np.lexsort((rng.random(arcs.nnz), -arcs.data))[:size]
    return _chosen(arcs, keep, arcs.data[keep])


def _disparity_filter(a: sp.csr_array, size: int, rng: np.random.Generator) -> sp.csr_array:
    """Serrano, Boguna and Vespignani (2009): the arcs that are most significant at either end."""
    arcs = a.tocoo()
    p_values = []
    for end, strength in ((arcs.row, a.sum(axis=1)), (arcs.col, a.sum(axis=0))):
        others = np.bincount(end)[end] - 1
        p_values.append(np.where(others > 0, (1 - arcs.data / strength[end]).clip(0) ** others, 0))
    keep = np.lexsort((rng.random(arcs.nnz), np.minimum(*p_values)))[:size]
    return _chosen(arcs, keep, arcs.data[keep])


def _ours(a: sp.csr_array, size: int, rng: np.random.Generator, *, publishable: bool = False) -> sp.csr_array:
    options = {"pin": size // 10, "integer": True} if publishable else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dsgpu.DsgpuWarning)
        return dsgpu.sparsify(a, edges=size, rng=rng, **options).graph.to_scipy()


_METHODS: dict[str, Callable[[sp.csr_array, int, np.random.Generator], sp.csr_array]] = {
    "dsgpu": _ours,
    "dsgpu, pinned and whole": partial(_ours, publishable=True),
    "degree sampling": sampled_by_degree,
    "threshold": _threshold,
    "disparity filter": _disparity_filter,
}


def epidemics(bench: Bench) -> None:
    """The mean error of the day of arrival, over the places that the epidemic reaches in the whole table."""

    def row(make: Callable[[], dsgpu.Graph]) -> Row:
        a = make().to_scipy()
        a = sp.csr_array(a - sp.diags_array(a.diagonal()))
        a.eliminate_zeros()
        population = np.maximum((a.sum(axis=0) + a.sum(axis=1)) / 2, 1)
        origins = np.random.default_rng(0).choice(len(population), _ORIGINS, p=population / population.sum())
        true = arrival_days(a, population, origins)
        reached = true < _DAYS
        size = max(int(_SHARE * a.nnz), 6 * a.shape[0])
        found: Row = {"m": a.nnz, "kept": size, "mean_day": float(true[reached].mean())}
        for name, method in _METHODS.items():
            smaller = (method(a, size, np.random.default_rng(seed)) for seed in range(bench.pick(_SEEDS, 1)))
            errors = [abs(arrival_days(h, population, origins) - true)[reached] for h in smaller]
            found[name] = float(np.mean(errors))
            found[f"{name}, median"] = float(np.median(errors))
        return found

    def made_up() -> dsgpu.Graph:
        return dsgpu.Graph.from_numpy(np.random.default_rng(0).geometric(0.1, (120, 120)))

    tables = {name: partial(real, name) for name in ("london-bike", "london-commute", "irs", "wiod")}
    for name, make in bench.pick(tables, {"random": made_up}).items():
        bench.case(name, partial(row, make))

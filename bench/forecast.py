"""Fit the coefficients of the size forecast, and test each fit on the family of graphs that was left out of it.

`python -m bench.forecast` prints the coefficients for `dsgpu/sparsifiers/scores/forecast.py`. With DSGPU_DATA, the real
graphs take part too.
"""

import os
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
from numpy.typing import NDArray

import dsgpu
from dsgpu import generators
from dsgpu.certificate.certify import Certificate
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.methods.balanced import Balanced
from dsgpu.sparsifiers.scores import forecast

from .graphs import real
from .unseen import unseen_graphs

_ERRORS = (0.5, 0.3)
_SEEDS = range(3)
_LARGEST_SHARE = 0.8  # of the edges: a fuller sample is not what the forecast is for
_OUTLIER = 0.03  # in the logarithm of the error: beyond this, a residual counts only linearly


def _with_hubs(directed: bool) -> dsgpu.Graph:
    """Chung and Lu's model. In the digraph, the hubs that send are not those that receive."""
    n, rng = 50_000, np.random.default_rng(3)
    chances = (np.arange(n) + 5.0) ** -0.6
    src, dst = rng.choice(n, (2, 80 * n), p=chances / chances.sum())
    return dsgpu.Graph.from_edges(src, rng.permutation(n)[dst] if directed else dst, n=n, directed=directed)


def families() -> dict[str, list[dsgpu.Graph]]:
    makers: dict[str, list[Callable[[], dsgpu.Graph]]] = {
        "complete": [partial(generators.complete, 800, directed=directed) for directed in (False, True)],
        "kernel": [partial(generators.kernel, 1000, rng=0)],
        "gravity": [partial(generators.gravity, 800, rng=0)],
        "geometric": [partial(generators.geometric, 6000, 0.15, directed=d, rng=0) for d in (False, True)],
        "slow geometric": [partial(generators.geometric, 30_000, 0.06, directed=d, rng=1) for d in (False, True)],
        "hubs": [partial(_with_hubs, directed) for directed in (False, True)],
    }
    for (name, _), make in unseen_graphs(1000, seed=1).items():
        makers.setdefault(name, []).append(make)
    if "DSGPU_DATA" in os.environ:
        makers |= {name: [partial(real, name)] for name in ("wiod", "london-bike", "london-commute", "irs", "wiki-V")}
        makers |= {name: [partial(real, name, False)] for name in ("mouse", "facebook", "socfb")}
    return {name: [make() for make in listed] for name, listed in makers.items()}


def observations(g: dsgpu.Graph) -> list[NDArray]:
    """Rows of a sample's features, and then the logarithm of its error times sqrt(rate)."""
    graph, rows = adjacency_of(g).loopless, []
    rates = Balanced.density / np.array(_ERRORS) ** 2
    for seed in _SEEDS:
        method = Balanced(graph, np.random.default_rng(seed))
        for rate, size, terms in zip(rates, *forecast.features(graph, method.leverage, rates), strict=True):
            sample = method.sample(int(size)) if size < _LARGEST_SHARE * graph.m else None
            if sample is not None:
                error = Certificate(graph, sample.graph, sample.graph, method.rng).estimate()
                rows.append(np.r_[terms, np.log(error * np.sqrt(rate))])
    return rows


def fitted(rows: list[NDArray]) -> forecast.Terms:
    from scipy.optimize import least_squares

    table = np.array(rows)
    start = np.zeros(table.shape[1] - 1)
    found = least_squares(lambda x: table[:, :-1] @ x - table[:, -1], start, loss="huber", f_scale=_OUTLIER)
    return forecast.Terms(*found.x.round(3).tolist())


def first_tries(graphs: list[dsgpu.Graph], coefficients: forecast.Terms) -> list[tuple[bool, bool]]:
    """For each run, whether its first attempt was certified, and whether it ended without a second draw."""
    found = []
    with mock.patch.object(forecast, "COEFFICIENTS", coefficients):
        for attempts in (
            dsgpu.sparsify(g, eps, rng=seed + 10).attempts for g in graphs for eps in _ERRORS for seed in _SEEDS
        ):
            found.append((len(attempts) == 1, len({attempt.edges for attempt in attempts}) == 1))
    return found


def main() -> None:
    graphs = families()
    rows = {name: [row for g in listed for row in observations(g)] for name, listed in graphs.items()}
    tries = []
    for name in graphs:
        others = [row for other in rows if other != name for row in rows[other]]
        tries += (own := first_tries(graphs[name], fitted(others)))
        print(f"{name}: the first try passes in {sum(passed for passed, _ in own)} of {len(own)}", flush=True)
    passed, same_edges = np.mean(tries, axis=0)
    print(
        f"left out of the fit: {passed:.0%} of {len(tries)} first tries pass, and {same_edges:.0%} need no other draw"
    )
    print("COEFFICIENTS =", fitted([row for listed in rows.values() for row in listed]))


if __name__ == "__main__":
    main()

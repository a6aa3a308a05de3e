"""Seeded awkward graphs, each judged by an exact oracle: right, declined (the call said so), or wrong."""

import contextlib
import logging
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

import dsgpu

from . import exact, oracle, unformed

Rng = np.random.Generator
_ROUNDED_SHARE = 1e-13  # of the total weight: across a lighter cut, the last bit of an arc can make an error infinite


class Wrong(Exception):
    pass


class Declined(Exception):
    pass


def _require(holds: object, what: str) -> None:
    if not holds:
        raise Wrong(what)


def _weak_cuts(rng: Rng, n: int, orders: float) -> NDArray:
    count = rng.integers(2, 6)
    block = np.sort(rng.integers(0, count, n))
    ties = 10 ** (-orders * rng.uniform(0.6, 1, (count, count)))
    ties = np.minimum(ties, ties.T)
    np.fill_diagonal(ties, 1)
    return ties[np.ix_(block, block)]


def _bridges(rng: Rng, n: int, orders: float) -> NDArray:
    block = np.arange(n) * rng.integers(2, 5) // n
    a, ends = 1.0 * (block[:, None] == block), np.flatnonzero(np.diff(block))
    a[ends, ends + 1] = a[ends + 1, ends] = 10 ** (-orders * rng.uniform(0.5, 1, len(ends)))
    return a


def _hubs(rng: Rng, n: int, orders: float) -> NDArray:
    size = 10 ** (-orders / 2 * rng.random(n) ** 0.3)
    return np.outer(size, size)


def _near_bipartite(rng: Rng, n: int, orders: float) -> NDArray:
    side = rng.random(n) < 0.5
    return np.where(side[:, None] != side, 1, 10**-orders)


def _nearly_acyclic(rng: Rng, n: int, orders: float) -> NDArray:
    layer = np.arange(n) * rng.choice([2, 4, n]) // n
    return np.where(layer[:, None] <= layer, 1, 10 ** -(orders / rng.choice([1, 6])))


def _wide_weights(rng: Rng, n: int, orders: float) -> NDArray:
    return 10 ** (-orders * rng.random((n, n)))


def _narrow_kernel(rng: Rng, n: int, orders: float) -> NDArray:
    points = rng.random(n) + 1j * rng.random(n)
    return np.maximum(10 ** (-10 * orders * abs(points[:, None] - points) ** 2), 1e-30)


FAMILIES = (_weak_cuts, _bridges, _hubs, _near_bipartite, _nearly_acyclic, _wide_weights, _narrow_kernel)


def awkward_matrix(rng: Rng, directed: bool, sizes: tuple[int, ...] = (8, 20, 40, 60, 60, 180)) -> NDArray:
    n = int(rng.choice(sizes))
    a = FAMILIES[rng.integers(len(FAMILIES))](rng, n, rng.uniform(0, rng.choice([13, 30])))
    a = a * rng.lognormal(0, rng.choice([0.2, 1.0]), (n, n)) * 10.0 ** rng.integers(-6, 7)
    np.fill_diagonal(a, 0)
    return a if directed else np.triu(a) + np.triu(a).T


def wells(rng: Rng, n: int, barrier: float) -> NDArray:
    """A birth-death chain, or a Metropolis one with jumps, on a line or a ring, with two or three wells."""
    place = np.linspace(0, 1, n)
    energy = np.sin(np.pi * rng.integers(1, 3) * place) ** 2 * rng.uniform(0.8, 1) + 0.2 * rng.random() * place
    energy = barrier * energy / energy.max() + rng.normal(0, 0.3, n)
    gap = abs(np.arange(n)[:, None] - np.arange(n))
    gap = np.minimum(gap, n - gap) if rng.random() < 0.3 else gap
    reach = rng.choice([1, 1, 3, max(n // 8, 1)])
    a = ((gap > 0) & (gap <= reach)) * np.exp(np.minimum(energy[:, None] - energy, 0)) / (2 * reach + 1)
    return a + np.diag(1 - a.sum(axis=1)) * rng.integers(2)


def _weakest_share(a: NDArray) -> float:
    """A lower bound: the lightest edge of a heaviest spanning tree."""
    ties, reached = np.maximum(a, a.T), np.arange(len(a)) == 0
    best, lightest = ties[0], np.inf
    while not reached.all():
        vertex = np.where(reached, -1, best).argmax()
        lightest, reached[vertex], best = min(lightest, best[vertex]), True, np.maximum(best, ties[vertex])
    return lightest / a.sum()


def _judge_bracket(a: NDArray, b: NDArray, result: object, limit: float = np.inf) -> None:
    _require(result.bound is not None, f"no bound: {result.note}")
    true = exact.Spectrum(a).error(b)
    _require(result.error <= true * (1 + 1e-6) + 1e-9, f"error {result.error} is above the truth, {true}")
    _require(true <= result.bound + 1e-9 and result.bound <= limit, f"bound {result.bound}, truth {true}")
    _require(result.error >= 0.9 * true - 1e-2, f"error {result.error} is far below the truth, {true}")


def _sparsified(a: NDArray, rng: Rng, directed: bool, **options: object) -> tuple[object, NDArray, float]:
    g, eps = dsgpu.Graph.from_numpy(a, directed=directed), rng.uniform(0.4, 0.9)
    if rng.random() < 0.75 or options.get("method", "auto") not in ("auto", "balanced", "strength"):
        result = dsgpu.sparsify(g, eps, rng=rng, **options)
    else:
        try:
            result, eps = dsgpu.sparsify(g, edges=max(g.m // 2, 5 * g.n), rng=rng, **options), np.inf
        except dsgpu.InputError as error:
            _require(directed and "so many orders" in str(error), str(error))
            raise Declined from None
    b = result.graph.to_numpy()
    _require(np.isfinite(b).all() and not b[a == 0].any() and (result.graph.weight > 0).all(), "not a subgraph")
    return result, b, eps


def spectrum(rng: Rng) -> None:
    a = awkward_matrix(rng, directed := bool(rng.integers(2)))
    others = ["cycles", "electrical", "expander", "expander" if directed else "resistance"]
    method = rng.choice(others) if rng.random() < 0.2 and len(a) <= 60 else "balanced"
    result, b, eps = _sparsified(a, rng, directed, method=str(method))
    _judge_bracket(a, b, result, eps)
    if method == "balanced":
        _require(all(np.allclose(a.sum(k), b.sum(k), 1e-9, 0) for k in (0, 1)), "a degree changed")
        if len(a) >= 180 and a.all(where=~np.eye(len(a), dtype=bool)) and _weakest_share(a) >= _ROUNDED_SHARE:
            _require(np.count_nonzero(b) <= np.count_nonzero(a) / 2, "a dense graph did not shrink")


def _judge_any(a: NDArray, g: object, rng: Rng) -> None:
    eps = rng.uniform(0.4, 0.9)
    result = dsgpu.sparsify(g, eps, rng=rng)
    b = result.graph.to_numpy()
    _require(not b[a == 0].any(), "not a subgraph")
    _judge_bracket(a, b, result, eps)


def kernels(rng: Rng) -> None:
    """Of heavy-tailed or unscaled points, in memory or implicit."""
    shape = int(rng.choice([20, 60, 60, 120])), int(rng.integers(1, 6))
    points = [rng.standard_cauchy(shape), rng.lognormal(0, 2, shape), rng.normal(size=shape)][rng.integers(3)]
    points = points * 10 ** rng.uniform(-1, 1, shape[1])
    a = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / shape[1]) * ~np.eye(shape[0], dtype=bool)
    if rng.random() < 0.5 or not (a > 1e-290).any():
        _judge_any(a, a, rng)
    else:
        _judge_any(a * (a > np.exp(-690)), dsgpu.implicit.kernel(points), rng)


def projections(rng: Rng) -> None:
    """Clubs that are tied by faint ones."""
    n = int(rng.choice([20, 60, 120]))
    clubs = rng.integers(0, 4, n)[:, None] == np.arange(4)
    faint = (rng.random((n, 2)) < rng.choice([0.1, 1])) * 10 ** -rng.uniform(1, rng.choice([12, 100]), 2)
    members = np.hstack([clubs, faint]) * 2.0 ** rng.integers(-1, 2, (n, 6))
    _judge_any(members @ members.T * ~np.eye(n, dtype=bool), dsgpu.implicit.product(members), rng)


def extremes(rng: Rng) -> None:
    """Weights down to 5e-324, directed or not, in memory or in chunks."""
    n = int(rng.choice([8, 20, 60, 100]))
    directed = bool(rng.integers(2))
    a = FAMILIES[rng.integers(len(FAMILIES) - 1)](rng, n, rng.uniform(30, 324)) * rng.lognormal(0, 0.5, (n, n))
    a = np.where(a > 0, np.maximum(a * 10.0 ** -rng.choice([0, 0, 100, 315]), 5e-324), 0) * ~np.eye(n, dtype=bool)
    a = a if directed else np.triu(a) + np.triu(a).T
    g = dsgpu.Graph.from_numpy(a, directed=directed)
    chunks = dsgpu.implicit.chunks(lambda: [(g.src, g.dst, g.weight)], n, directed=directed)
    _judge_any(a, g if rng.random() < 0.6 else chunks, rng)


def cuts(rng: Rng) -> None:
    """Judged on every cut of the smallest graphs, and otherwise on prefixes, single vertices and random sets."""
    a = awkward_matrix(rng, directed := bool(rng.integers(2)), (8, 12, 40, 60, 100))
    beta, n = rng.choice([None, 2.0]), len(a)
    result, b, eps = _sparsified(a, rng, directed, preserve="cuts", beta=beta, method=rng.choice(["auto", "strength"]))
    sets = (np.arange(1, 2 ** min(n, 12) - 1)[:, None] >> np.arange(n) % 12 & 1).astype(bool)
    sets = np.vstack([sets, np.eye(n, dtype=bool), np.tri(n, dtype=bool)[:-1]])
    sets = np.vstack([sets, ~sets])
    true, reverse = exact.cuts(a, sets), exact.cuts(a, ~sets)
    if beta is None:
        found = dsgpu.balance(dsgpu.Graph.from_numpy(a, directed=directed)).beta
        _require(found >= (true / reverse).max() * (1 - 1e-6), "the balance is too low")
    covered = np.maximum(true / reverse, reverse / true) <= (beta or np.inf)
    worst = abs(exact.cuts(b, sets) / true - 1)[covered].max(initial=0)
    _require(result.bound is not None or not (result.note or eps < np.inf), f"no bound: {result.note}")
    _require(result.bound is None or worst <= result.bound + 1e-9 <= eps + 2e-9, f"a cut is off by {worst}")


def _chain(rng: Rng) -> NDArray:
    if rng.random() < 0.5:
        return awkward_matrix(rng, True)
    return wells(rng, int(rng.choice([20, 60, 200, 300])), rng.uniform(1, 100))


def _flow(a: NDArray, mass: NDArray) -> NDArray:
    return a * (mass / a.sum(axis=1))[:, None] * ~np.eye(len(a), dtype=bool)


def walk(rng: Rng) -> None:
    a = _chain(rng)
    result, b, eps = _sparsified(a, rng, True, preserve="walk")
    mass = exact.stationary(a)
    _require(np.allclose(exact.stationary(b), mass, 1e-6, 0), "the stationary distribution moved")
    _judge_bracket(_flow(a, mass), _flow(b, mass), result, eps)


def measure(rng: Rng) -> None:
    a = awkward_matrix(rng, directed := bool(rng.integers(2)))
    both = np.minimum(a, a.T)  # changing an edge equally both ways keeps the imbalance, up to rounding
    factor = np.triu(rng.uniform(-0.5, 1, a.shape) * (rng.random(a.shape) < rng.choice([0.05, 1])))
    factor[np.triu(both < 1e-4 * both.max())] = rng.choice([-0.5, 0.5, 3])
    b, lopsided = a + both * (factor + factor.T), directed and rng.random() < 0.3
    if lopsided:
        b = np.where(np.triu(a < 1e-4 * a.max()), 2 * b, b)
    result = dsgpu.measure(*(dsgpu.Graph.from_numpy(x, directed=directed) for x in (a, b)), rng=rng)
    if result.bound == np.inf:
        is_rounded = directed and _weakest_share(a) < _ROUNDED_SHARE
        _require((lopsided or is_rounded) and result.note, "a finite error is called infinite")
    elif not np.array_equal(a, b):
        _judge_bracket(a, b, result)


def resistances(rng: Rng) -> None:
    g = dsgpu.Graph.from_numpy(a := awkward_matrix(rng, bool(rng.integers(2)), (8, 20, 60)))
    _require(np.allclose(dsgpu.effective_resistances(g), exact.Spectrum(a).resistances(g.src, g.dst), 1e-7, 0), "off")


def stationary(rng: Rng) -> None:
    a = _chain(rng)
    _require(np.allclose(dsgpu.stationary_distribution(a), exact.stationary(a), 1e-6, 0), "an entry is off")


def hitting(rng: Rng) -> None:
    a = _chain(rng)
    target, avoid = (np.arange(len(a)) == vertex for vertex in rng.choice(len(a), 2, replace=False))
    times = exact.until_absorbed(a, target, a.sum(axis=1))
    _require(np.allclose(dsgpu.hitting_times(a, target), times, 1e-6, 0), "a time is off")
    chances = exact.until_absorbed(a, target | avoid, a @ target) + target
    _require(np.allclose(dsgpu.hitting_probabilities(a, target, avoid=avoid), chances, 1e-6, 0), "a chance is off")


def solve(rng: Rng) -> None:
    a = wells(rng, int(rng.choice([12, 30])), rng.uniform(1, 100))
    b = np.zeros(len(a))
    b[rng.choice(len(a), 4, replace=False)] = [[1, -1, 0, 0], [1, 2, -4, 1]][rng.integers(2)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x, true = dsgpu.solve(a, b), exact.least_norm_solution(a, b)
    if any("exact solution" in str(warning.message) for warning in caught):
        raise Declined
    _require(abs(x - true).max() <= 1e-4 * abs(true).max(), "x is off")


def perron(rng: Rng) -> None:
    a = wells(rng, int(rng.choice([20, 60, 200])), rng.uniform(1, 100))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pair = dsgpu.perron(a)
    ratios = a @ pair.vector / pair.vector
    _require(np.allclose(ratios, pair.value, 1e-9, 0), "no eigenpair")  # they enclose the true value
    if caught:
        raise Declined


def _judge_large(a: NDArray, g: object, rng: Rng) -> None:
    """By the oracle in floats, which is quick, and right for cuts down to about 1e-10."""
    eps = rng.uniform(0.5, 0.9)
    result = dsgpu.sparsify(g, eps, rng=rng)
    b = result.graph.to_numpy()
    _require(not b[a == 0].any() and np.count_nonzero(b) < np.count_nonzero(a) / 4, "no small subgraph")
    true = oracle.Spectrum(a).error(b)
    _require(0.9 * true <= result.error <= true * (1 + 1e-5), f"error {result.error}, truth {true}")
    _require(true <= result.bound <= eps, f"bound {result.bound}, truth {true}")


def large_graphs(rng: Rng) -> None:
    """With enough edges for float32 products in memory, or as an array or chunks, which get a summary."""
    directed = bool(rng.integers(2))
    n = 820 if directed else 1130
    a = rng.choice([_weak_cuts, _hubs, _near_bipartite, _wide_weights])(rng, n, rng.uniform(0, 5))
    a = a * rng.lognormal(0, 0.5, (n, n)) * ~np.eye(n, dtype=bool)
    a = a if directed else np.triu(a) + np.triu(a).T
    g = dsgpu.Graph.from_numpy(a, directed=directed)
    chunks = dsgpu.implicit.chunks(lambda: [(g.src, g.dst, g.weight)], n, directed=directed)
    _judge_large(a, [g, g, a, chunks][rng.integers(4)], rng)


def large_kernels(rng: Rng) -> None:
    """Wide, narrow or adaptive, with enough points for a summary and for float32 sweeps."""
    n, dimensions = 1000, int(rng.choice([2, 5, 12]))
    points = rng.random((n, dimensions)) + rng.choice([0, 0.7]) * np.eye(dimensions)[np.arange(n) % 2]
    points += rng.choice([0, 1e3, 1e6])
    squares = cdist(points, points, "sqeuclidean")
    if rng.random() < 0.3:
        width = np.sqrt(np.sort(squares, axis=1)[:, 100])
        a, g = np.exp(-squares / np.outer(width, width)), dsgpu.implicit.kernel(points, neighbors=100)
    else:
        gamma = rng.uniform(1, 12) / np.median(squares)
        a, g = np.exp(-gamma * squares), dsgpu.implicit.kernel(points, gamma=gamma)
    _judge_large(a * ~np.eye(n, dtype=bool), g, rng)


def outliers(rng: Rng) -> None:
    """Heavy-tailed points, enough for a summary."""
    points = rng.standard_t(rng.uniform(1, 3), (420, int(rng.integers(1, 5))))
    a = np.exp(-cdist(points, points, "sqeuclidean") / points.shape[1]) * ~np.eye(420, dtype=bool)
    _judge_any(a * (a > np.exp(-690)), dsgpu.implicit.kernel(points), rng)


def gravity_models(rng: Rng) -> None:
    """Enough places for far blocks at every grade, with poles, the date line, antipodes, islands and uneven masses."""
    n = 1300
    is_globe, sides = rng.random() < 0.7, rng.choice([1, 1, 2])
    masses = 10 ** rng.uniform(0, rng.choice([1, 4, 10]) / sides**2, (n, sides)).squeeze()
    points = unformed.awkward_globe(n, rng)
    law = {"exponent": rng.uniform(1, 2.5), "scale": rng.choice([1.0, 50.0])}
    if rng.random() < 0.25:
        law = {"decay": "exponential", "scale": 900.0 if is_globe else 9.0}
    with unformed.fast_at_any_size():
        g, a = unformed.of_places(points, masses, geographic=is_globe, **law)
    _judge_large(a, g, rng)


def lattices(rng: Rng) -> None:
    """Dense patches with gaps between them, weak cuts and outliers, in one to three dimensions."""
    n, dimensions = 420, int(rng.integers(1, 4))
    side = rng.uniform(0.3, 1) * [14, 4, 2][dimensions - 1]
    points = rng.random((n, dimensions)) * side
    points[:, 0] += np.cumsum(side + rng.choice([0, 1, 3, 5, 9, 20], 3))[np.arange(n) % rng.integers(1, 4)]
    points[:4] += rng.standard_cauchy((4, dimensions)) * rng.choice([0, 4])
    with unformed.fast_at_any_size():
        g, a = unformed.of_points(points + rng.choice([0, 1e6]), 1.0)
    _judge_any(a * (a > np.exp(-690)), g, rng)


def series(rng: Rng) -> None:
    """An awkward table beside another that is somewhat like it."""
    a = awkward_matrix(rng, directed := bool(rng.integers(2)), (20, 60, 100))
    noise = rng.lognormal(0, rng.choice([0.1, 2]), a.shape) * (rng.random(a.shape) < 0.9)
    tables = [a, a * (noise if directed else np.triu(noise) + np.triu(noise).T)]
    eps = rng.uniform(0.5, 0.9)
    results = dsgpu.sparsify_series([dsgpu.Graph.from_numpy(x, directed=directed) for x in tables], eps, rng=rng)
    kept = [result.graph.to_numpy() for result in results]
    for table, b, result in zip(tables, kept, results, strict=True):
        _require(np.array_equal(b > 0, (sum(kept) > 0) & (table > 0)), "the arcs differ")
        _require(np.array_equal(table, b) or exact.Spectrum(table).error(b) <= result.bound <= eps, "a false bound")


# Each with the number of its cases in the whole sweep.
LARGE_CHECKS: dict[Callable[[Rng], None], int] = {
    large_graphs: 60,
    large_kernels: 60,
    outliers: 40,
    gravity_models: 60,
    lattices: 60,
}
CHECKS: dict[Callable[[Rng], None], int] = {
    **{spectrum: 1500, cuts: 600, walk: 500, measure: 2000, resistances: 1500},
    **{kernels: 1000, projections: 500, extremes: 1000, series: 300},
    **{stationary: 2500, hitting: 1100, solve: 200, perron: 100},
    **LARGE_CHECKS,
}


class Verdicts(NamedTuple):
    counts: Counter[str]
    faults: list[str]
    paths: Counter[str]  # the cases that took each


class _Paths(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.taken: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.taken.update([record.route] if hasattr(record, "route") else [])


@contextlib.contextmanager
def paths_taken() -> Iterator[set[str]]:
    """The choices that dsgpu logs meanwhile."""
    log, handler = logging.getLogger("dsgpu"), _Paths()
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield handler.taken
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def judge(check: Callable[[Rng], None], seeds: Iterable[int]) -> Verdicts:
    counts, faults, paths = Counter(right=0, declined=0, wrong=0), [], Counter()
    for seed in seeds:
        try:
            with warnings.catch_warnings(), paths_taken() as taken:
                warnings.simplefilter("ignore", UserWarning)
                warnings.simplefilter("error", RuntimeWarning)
                check(np.random.default_rng(seed))
            counts["right"] += 1
        except Declined:
            counts["declined"] += 1
        except dsgpu.ConvergenceError as error:
            allowed = check in (solve, perron)
            counts["declined" if allowed else "wrong"] += 1
            faults += [] if allowed else [f"{check.__name__} {seed}: raised {error}"]
        except Exception as error:  # a crash is as wrong as a false number
            counts["wrong"] += 1
            faults.append(f"{check.__name__} {seed}: {error!r}")
        paths.update(taken)
    return Verdicts(counts, faults, paths)

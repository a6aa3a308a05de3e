"""Exact answers on graphs that are never formed: harmonic values, end to end, beside every peer that can run."""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from threadpoolctl import threadpool_limits

import dsgpu
from dsgpu import implicit
from dsgpu.core.backend import to_host
from dsgpu.core.call import watched

from .graphs import GAMMA, blobs, geo, memberships
from .harness import Bench, Row

_TOLERANCE = 1e-6
_REFERENCE_TOLERANCE = 1e-9
_GIVEN = 20  # vertices with a value
_NEIGHBOURS = 32
_PEER_SECONDS = 150
_SPREADING = 0.99  # the alpha of Zhou and others (2004)


@dataclass
class Task:
    """The first vertices are of class 0 or 1. Wanted: each other's chance that a walk meets class 1 first."""

    graph: Callable[[], dsgpu.ImplicitGraph]
    classes: np.ndarray
    points: np.ndarray | None = None
    gamma: float = 0.0


def _of_points(points: np.ndarray, classes: np.ndarray, gamma: float) -> Task:
    return Task(partial(implicit.kernel, points, gamma=gamma), classes[:_GIVEN].astype(float), points, gamma)


def _roll(n: int) -> Task:
    """A narrow kernel on a manifold: walks mix slowly."""
    from sklearn.datasets import make_swiss_roll

    points, along = make_swiss_roll(n, noise=0.3, random_state=0)
    return _of_points(points, along > np.median(along), 0.5)


def _blobs(n: int) -> Task:
    """A wide kernel: walks mix in a few steps, and the diagonal is preconditioner enough."""
    points, centre = blobs(n)
    return _of_points(points, centre % 2, GAMMA)


def _ours(task: Task, device: str, tol: float = _TOLERANCE) -> tuple[np.ndarray, Row]:
    g = task.graph().to(device)
    messages: list[str] = []
    with watched(messages.append, 1):
        x = to_host(dsgpu.interpolate(g, np.arange(_GIVEN), task.classes, tol=tol))
    return x, {"sweeps": int(messages[-1].split()[1]) if messages else 0}


def _diagonal_cg(task: Task, exact: np.ndarray) -> tuple[np.ndarray, Row]:
    """It gets dsgpu's own product, which is the fastest here, and is told when it is accurate enough."""
    g = task.graph()
    x = np.r_[task.classes, np.zeros(g.n - _GIVEN)]
    laplacian = dsgpu.laplacian(g)
    degree = g @ np.ones(g.n)
    weights = np.where(np.arange(g.n) < _GIVEN, 0, 1 / degree)
    residual = -(laplacian @ x)
    direction = weights * residual
    energy = residual @ direction
    sweeps = 2
    while np.nanmax(abs(x - exact)) > _TOLERANCE:
        image = laplacian @ direction
        step = energy / (direction @ image)
        x += step * direction
        residual -= step * image
        previous, energy = energy, residual @ (weights * residual)
        direction = weights * residual + energy / previous * direction
        sweeps += 1
    return x, {"sweeps": sweeps}


def _cholesky(task: Task, exact: np.ndarray) -> tuple[np.ndarray, Row]:
    from sklearn.metrics.pairwise import rbf_kernel

    given, free = task.points[:_GIVEN], task.points[_GIVEN:]
    across = rbf_kernel(free, given, gamma=task.gamma)
    system = np.empty((len(free), len(free)))
    for start in range(0, len(free), 500):
        system[start : start + 500] = -rbf_kernel(free[start : start + 500], free, gamma=task.gamma)
    system[system > -1e-150] = 0  # subnormal products would slow the factoring many times over
    system[np.diag_indices(len(free))] += across.sum(axis=1) - system.sum(axis=1)
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    return np.r_[task.classes, linalg.cho_solve(factor, across @ task.classes, check_finite=False)], {}


def _fitted(model: object, task: Task) -> tuple[np.ndarray, Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(task.points, np.r_[task.classes, np.full(len(task.points) - _GIVEN, -1)])
    return model.label_distributions_[:, 1], {"iterations": int(model.n_iter_)}


def _label_propagation(task: Task, exact: np.ndarray) -> tuple[np.ndarray, Row]:
    from sklearn.semi_supervised import LabelPropagation

    return _fitted(LabelPropagation(gamma=task.gamma), task)


def _neighbours(task: Task, exact: np.ndarray) -> tuple[np.ndarray, Row]:
    """The answer for another graph. Its error is how far that is from the kernel's."""
    from sklearn.neighbors import kneighbors_graph

    a = sp.csr_array(kneighbors_graph(task.points, _NEIGHBOURS, mode="distance", n_jobs=-1))
    a.data = np.exp(-task.gamma * a.data**2)
    a = a.maximum(a.T)
    system = sp.csr_array(sp.diags_array(a.sum(axis=1)) - a)[_GIVEN:, _GIVEN:]
    jacobi = sp.diags_array(1 / system.diagonal())
    x = sp.linalg.cg(system, a[_GIVEN:, :_GIVEN] @ task.classes, rtol=_TOLERANCE, M=jacobi)[0]
    return np.r_[task.classes, x], {}


_PEERS = {
    "diagonal CG": _diagonal_cg,
    "neighbours": _neighbours,
    "Cholesky": _cholesky,
    "LabelPropagation": _label_propagation,
}


def _compare(bench: Bench, name: str, task: Task, peers: list[str], timeout: float = _PEER_SECONDS) -> None:
    """Errors are against a solve to 1e-9, which the rows for Cholesky check in turn."""

    def load_kernels() -> None:
        for warm in (_roll(2500), _blobs(2500)):
            _ours(warm, bench.device)

    def reference(path: Path) -> Row:
        load_kernels()
        x, row = _ours(task, bench.device, _REFERENCE_TOLERANCE)
        np.save(path, x)
        return row

    def scored(path: Path, method: str) -> Row:
        exact = np.load(path)
        load_kernels()
        work = partial(_ours, task, bench.device) if method == "dsgpu" else partial(_PEERS[method], task, exact)
        with threadpool_limits(None if method == "dsgpu" else bench.cores):
            (x, counts), row = bench.once(work)
        return row | counts | {"error": float(np.nanmax(abs(x - exact)))}

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exact.npy")
        bench.case(f"{name}, reference", partial(reference, path), timeout=1800)
        bench.case(f"{name}, dsgpu", partial(scored, path, "dsgpu"), timeout=1800)
        for peer in peers:
            bench.case(f"{name}, {peer}", partial(scored, path, peer), timeout=timeout)


def _spreading(bench: Bench, task: Task) -> None:
    """`LabelSpreading` solves (I - alpha S) F = Y, which is a Laplacian system with a shift."""
    from sklearn.semi_supervised import LabelSpreading

    def ours(rtol: float) -> np.ndarray:
        g = task.graph()
        degree = g @ np.ones(g.n)
        known = np.zeros((g.n, 2))
        known[np.arange(_GIVEN), task.classes.astype(int)] = np.sqrt(degree[:_GIVEN])
        x = dsgpu.solve(g, known, shift=(1 / _SPREADING - 1) * degree, rtol=rtol)
        return x[:, 1] / x.sum(axis=1)

    def row(work: Callable[[], np.ndarray]) -> Row:
        exact = ours(1e-12)
        with threadpool_limits(bench.cores):
            x, found = bench.once(work)
        return found | {"error": float(abs(x - exact).max())}

    peer = LabelSpreading(gamma=task.gamma, alpha=_SPREADING, max_iter=5000, tol=_TOLERANCE)
    bench.case("spreading, dsgpu", partial(row, partial(ours, 1e-8)))
    bench.case("spreading, LabelSpreading", partial(row, lambda: _fitted(peer, task)[0]))


def answers(bench: Bench) -> None:
    geo.cache_clear()
    few, many = bench.pick((5000, 30_000), (700, 900))
    for shape, make in (("roll", _roll), ("blobs", _blobs)):
        _compare(bench, f"{shape} {few}", make(few), list(_PEERS))
    _spreading(bench, _roll(few))
    _compare(bench, f"roll {many}", _roll(many), list(_PEERS)[:3], 2 * _PEER_SECONDS)
    _compare(bench, f"blobs {many}", _blobs(many), list(_PEERS)[:2])

    classes = np.arange(_GIVEN) % 2.0
    members = memberships(*bench.pick((200_000, 20_000), (3000, 300)))
    _compare(bench, "projection", Task(partial(implicit.product, members), classes), ["diagonal CG"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.parquet")
        dsgpu.write(dsgpu.generators.geometric(*bench.pick((50_000, 0.07), (1000, 0.3)), rng=0), path)
        _compare(bench, "scanned file", Task(partial(implicit.scan, path), classes), ["diagonal CG"])


def most_answers(bench: Bench) -> None:
    _compare(bench, "roll", _roll(bench.pick(100_000, 1200)), list(_PEERS)[:2], 8 * _PEER_SECONDS)

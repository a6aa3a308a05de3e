"""Small runs of every public function, which between them launch every device kernel. For `dsgpu doctor`."""

import functools
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import dsgpu
from dsgpu_kernels import aggregation, blocks, cuts, lattice, places, points, rows, sampling, scattered
from dsgpu_kernels.launch import Kernel, Lanes

from .. import generators, implicit
from ..core.arrays import Array
from ..core.backend import to_device, to_host
from ..graph import adjacency_of
from ..implicit import ImplicitGraph
from ..implicit.fast.gaussian_sums import GaussianSums
from ..implicit.fast.graph import FastGraph
from ..implicit.fast.gravity_sums import GravitySums
from ..implicit.kinds.gravity_model import GravityModel, Power
from ..solvers.stopping import Residual
from ..solvers.strategy import Approach
from ..solvers.support import Support
from ..solvers.system import LaplacianSystem

Launch: TypeAlias = tuple[int, tuple[Any, ...]]
Runs: TypeAlias = dict[str, tuple[dsgpu.Graph, Callable[[dsgpu.Graph], Any], float]]

_N = 200  # enough for a multigrid
_MANY = 500  # enough for far blocks
_EXACT, _SOLVED, _SAMPLED = 1e-9, 1e-4, 0.3  # how closely two devices agree; a last bit can change a sample


def device_kernels() -> dict[str, Kernel]:
    modules = (rows, blocks, sampling, aggregation, cuts, points, scattered, places, lattice)
    members = {name: value for module in modules for name, value in vars(module).items()}
    return {name: value for name, value in members.items() if isinstance(value, Kernel)}


def _size_and_error(result: Any) -> Array:
    return np.array([result.graph.m / 4000, result.error])


def _written_and_read(g: dsgpu.Graph) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        dsgpu.write(g, Path(folder) / "graph.npz")
        return dsgpu.read(Path(folder) / "graph.npz").weight


def _heavier(g: dsgpu.Graph) -> dsgpu.Graph:
    return dsgpu.Graph.from_edges(g.src, g.dst, g.weight * (1 + 0.5 * (g.dst % 2)), n=g.n, directed=g.directed)


def _by_approximate_lu(g: dsgpu.Graph) -> Array:
    """A call of its own would take it only on a chain far too large for a check."""
    graph = adjacency_of(g).as_directed()
    fixed = graph.xp.arange(g.n) == 0
    system = LaplacianSystem(Support(graph), fixed=fixed, preconditioner=Approach.APPROXIMATE_LU)
    return system.solve(graph.xp.ones((g.n, 1)), stop=Residual(1e-7)).x


@functools.cache
def _towns() -> ImplicitGraph:
    """Through the tree, which `gravity` would take only for more places than a check can afford."""
    random = np.random.default_rng(0)
    masses = random.lognormal(size=_MANY)
    model = GravityModel(random.random((_MANY, 2)) ** 3, masses, masses, Power(2.0, 0.01), False, False)
    return ImplicitGraph(FastGraph(*GravitySums.of(model, model.nearest())))


@functools.cache
def _patch() -> ImplicitGraph:
    """On a lattice, likewise, with an outlier beside it."""
    points = np.vstack([2 * np.random.default_rng(0).random((_MANY, 2)), [[7, 0]]])
    return ImplicitGraph(FastGraph(*GaussianSums.of(points, 1.0, math.inf)))


def _by_function(g: dsgpu.Graph) -> ImplicitGraph:
    cells = g.to_numpy()
    return implicit.pairwise(lambda rows, columns: cells[np.ix_(rows, columns)], g.n, directed=True).to(g.device)


def _runs() -> Runs:
    """Each name starts with that of a public function."""
    flows, blobs = generators.gravity(_N, rng=0), generators.weak_clusters(2, _N // 2, coupling=1e-3, rng=0)
    small, grid = generators.gravity(30, rng=0), generators.grid(20, _N // 20)
    pairs = dsgpu.Graph.from_edges([0, 2], [1, 3], [0.1, 0.05], directed=False)
    sets, b = np.random.default_rng(0).random((40, _N)) < 0.5, np.arange(_N) - (_N - 1) / 2
    members, cloud = np.random.default_rng(0).random((_N, 9)) < 0.5, np.random.default_rng(0).random((_N, 3))
    budget: dict[str, Any] = {"edges": 4000, "rng": 0}
    few: dict[str, Any] = budget | {"edges": 4 * _N}
    return {
        "sparsify": (flows, lambda g: _size_and_error(dsgpu.sparsify(g, **budget)), _SAMPLED),
        "sparsify by cycles": (
            blobs,
            lambda g: _size_and_error(dsgpu.sparsify(g, method="cycles", **budget)),
            _SAMPLED,
        ),
        "sparsify with effort": (
            small,
            lambda g: np.array([dsgpu.sparsify(g, edges=300, effort="high", rng=0).error]),
            _SAMPLED,
        ),
        "sparsify a kernel": (
            small,
            lambda g: _size_and_error(dsgpu.sparsify(implicit.kernel(cloud).to(g.device), **few)),
            _SAMPLED,
        ),
        "sparsify a product": (
            small,
            lambda g: _size_and_error(dsgpu.sparsify(implicit.product(members).to(g.device), **few)),
            _SAMPLED,
        ),
        "sparsify a gravity model": (
            small,
            lambda g: _size_and_error(dsgpu.sparsify(_towns().to(g.device), **budget)),
            _SAMPLED,
        ),
        "sparsify on a lattice": (
            small,
            lambda g: _size_and_error(dsgpu.sparsify(_patch().to(g.device), **budget)),
            _SAMPLED,
        ),
        "hitting_times in a gravity model": (small, lambda g: dsgpu.hitting_times(_towns().to(g.device), 0), _SOLVED),
        "interpolate on a lattice": (
            small,
            lambda g: dsgpu.interpolate(_patch().to(g.device), [0, 1], [0, 1]),
            _SOLVED,
        ),
        "pagerank of a pairwise graph": (small, lambda g: dsgpu.pagerank(_by_function(g)), _SOLVED),
        "cut_value with neighbors": (
            small,
            lambda g: dsgpu.cut_value(
                implicit.kernel(to_device(np.hstack([cloud, cloud**2]), g.device), neighbors=5), sets
            ),
            _EXACT,
        ),
        "sparsify_series": (
            flows,
            lambda g: _size_and_error(dsgpu.sparsify_series([g, _heavier(g)], **budget)[1]),
            _SAMPLED,
        ),
        "sparsify across any cut": (
            generators.weak_clusters(2, 40, coupling=1e-40, rng=0),
            lambda g: _size_and_error(dsgpu.sparsify(g, **few)),
            _SAMPLED,
        ),
        "compare": (small, lambda g: np.array([dsgpu.compare(g, _heavier(g), modes=3, rng=0).overlap]), _SOLVED),
        "spectral_embedding": (grid, lambda g: dsgpu.spectral_embedding(g, 4).values, _SOLVED),
        "sparsify_chunks": (small, lambda g: dsgpu.sparsify_chunks([(g.src, g.dst)], g.n, 0.2).graph.weight, _EXACT),
        "measure": (blobs, lambda g: np.array([dsgpu.measure(g, _heavier(g), rng=0).error]), 0.03),
        "effective_resistances": (blobs, dsgpu.effective_resistances, _SOLVED),
        "edge_strengths": (small, dsgpu.edge_strengths, _EXACT),
        "balance": (small, lambda g: np.array([dsgpu.balance(g).beta]), _SOLVED),
        "cut_value": (flows, lambda g: dsgpu.cut_value(g, sets), _EXACT),
        "min_cut": (small, lambda g: np.array([dsgpu.min_cut(g).value]), _EXACT),
        "max_flow": (flows, lambda g: np.array([dsgpu.max_flow(g, 0, 1).value]), _EXACT),
        "sketch": (blobs, lambda g: dsgpu.sketch(g, 0.2, rng=0).query(sets), _SAMPLED),
        "solve undirected": (grid, lambda g: dsgpu.LaplacianSolver(g, preconditioner="multigrid")(b), _SOLVED),
        "solve directed": (flows, lambda g: dsgpu.solve(g, b), _SOLVED),
        "stationary_distribution": (flows, dsgpu.stationary_distribution, _SOLVED),
        "pagerank": (flows, dsgpu.pagerank, _SOLVED),
        "perron": (pairs, lambda g: np.array([dsgpu.perron(g).value]), _EXACT),
        "hitting_times": (flows, lambda g: dsgpu.hitting_times(g, 0), _SOLVED),
        "hitting_probabilities": (small, lambda g: dsgpu.hitting_probabilities(g, 0, avoid=1), _SOLVED),
        "expected_visits": (flows, lambda g: dsgpu.expected_visits(g, 1, 0), _SOLVED),
        "kron_reduction": (grid, lambda g: dsgpu.kron_reduction(g, [0, 50, 99]).weight, _EXACT),
        "solve by approximate LU": (
            generators.geometric(440, 0.12, rng=0).largest_component(),
            _by_approximate_lu,
            _SOLVED,
        ),
        "commute_time": (small, lambda g: np.array([dsgpu.commute_time(g, 0, 1)]), _SOLVED),
        "interpolate": (
            grid,
            lambda g: dsgpu.interpolate(implicit.kernel(cloud).to(g.device), [0, 1], [0, 1]),
            _SOLVED,
        ),
        "laplacian": (flows, lambda g: dsgpu.laplacian(g) @ (g @ b), _EXACT),
        "cut_value in chunks": (
            small,
            lambda g: dsgpu.cut_value(implicit.chunks(lambda: [(g.src, g.dst)], g.n), sets[:, :30]),
            _EXACT,
        ),
        "write read": (small, _written_and_read, _EXACT),
    }


def workloads() -> dict[str, tuple[Callable[[str], Array], float]]:
    """For each name, a function from a device to a host array, and how closely two devices should agree."""

    def on_device(graph: dsgpu.Graph, run: Callable[[dsgpu.Graph], Any]) -> Callable[[str], Array]:
        return lambda device: to_host(run(graph.to(device)))

    return {name.replace(" ", "_"): (on_device(graph, run), rtol) for name, (graph, run, rtol) in _runs().items()}


def copied(arg: Any, device: str) -> Any:
    """A kernel's argument, on a device."""
    if isinstance(arg, Lanes):
        return Lanes(arg.each)
    return to_device(to_host(arg).copy(), device) if getattr(arg, "ndim", 0) else arg


def record_launches(device: str) -> dict[tuple[Kernel, str], Launch]:
    """Run the workloads, and keep a host copy of each kernel's first launch with each combination of types."""
    launches: dict[tuple[Kernel, str], Launch] = {}

    def observe(kernel: Kernel, count: int, args: tuple[Any, ...]) -> None:
        types = str([(arg.dtype, arg.ndim) if getattr(arg, "ndim", 0) else type(arg) for arg in args])
        if (kernel, types) not in launches:
            launches[kernel, types] = count, tuple(copied(arg, "cpu") for arg in args)

    Kernel.observer = observe
    try:
        for work, _ in workloads().values():
            work(device)
    finally:
        Kernel.observer = None
    return launches

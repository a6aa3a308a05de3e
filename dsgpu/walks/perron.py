"""The Perron eigenpair of the adjacency matrix."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like, to_host, uniforms
from ..core.components import Components
from ..core.operator import GraphOperator
from ..core.placement import on_own_device
from ..core.segments import inverse
from ..errors import ConvergenceError, InputError, warn
from ..implicit.graph import AnyGraph
from ..implicit.opening import open_graph
from ..linalg.krylov.anderson import Anderson
from ..results import Eigenpair
from ..solvers import strategy
from ..solvers.stopping import Entrywise
from ..solvers.support import Support
from ..solvers.system import LaplacianSystem
from .supports import support_of

_RTOL = 1e-11
_POWER_STEPS = 600
_NODA_STEPS = 200
_POLISHING_STEPS = 20  # power steps, which damp what an inexact solve leaves
_SWEEPS = 100  # of an implicit graph; a limit only
_ARNOLDI_RESTARTS = 10  # of about 20 sweeps each
_SAMPLE_SHARE = 1e-3  # of the enclosure: how closely the sparsifier is solved, so that its slow modes move too
_DETERMINED = 1e-4  # in L1, between the vectors from two starts


class _Enclosure(NamedTuple):
    value: float
    vector: Array  # on the leading component
    everywhere: Array  # positive on the others too
    steps: int


def _enclose(graph: Adjacency, components: Components, x: Array, goal: float = _RTOL) -> _Enclosure:
    xp, rows, loops = graph.xp, graph.loopless.outgoing, graph.loop_weights()
    widths: list[float] = []
    inversions = 0
    while inversions < _NODA_STEPS:
        ratio = rows.multiply(x) / x + loops
        upper = ratio[components.heaviest(ratio)][components.label]
        leader = components.label == components.label[ratio.argmax()]
        value = float(upper.max())
        widths.append(float(((value - ratio) * leader).max()) / value if value else 0.0)
        if widths[-1] <= goal:
            return _Enclosure(value, x * leader / (x * leader).sum(), x, len(widths))
        quick = len(widths) < 40 or (len(widths) < _POWER_STEPS and widths[-1] < 0.4 * widths[-20])
        if quick and not inversions:
            x = x * (ratio + 0.1 * upper + (upper == 0))  # the shift damps periodic parts
        else:
            leak, rtol = upper - ratio + 1e-12 * value, min(max(widths[-1], 1e-6), 1e-2)
            system = LaplacianSystem(Support(Adjacency(rows.scaled(1 / x, x), True)), shift=leak)
            x = x * system.solve(xp.ones((graph.n, 1)), stop=Entrywise(rtol)).x[:, 0]
            x, inversions = x / components.totals(x), inversions + 1
            for _ in range(_POLISHING_STEPS):
                x = (rows.multiply(x) + (loops + 0.1 * upper) * x) / (upper + (upper == 0))
        x = xp.maximum(x / components.totals(x), 1e-300)
    raise ConvergenceError(f"the Perron value was enclosed to {widths[-1]:.1e}, relative, not {_RTOL:.0e}")


def _width(ratio: Array, components: Components) -> float:
    """Of the enclosure that the ratios give on the leading component, relative."""
    value = float(ratio.max())
    is_leading = components.label == components.label[ratio.argmax()]
    return (value - float(ratio[is_leading].min())) / value if value else 0.0


def _with_loops(graph: Adjacency, loops: Array) -> Adjacency:
    if not bool(loops.any()):
        return graph
    vertices = graph.xp.arange(graph.n, dtype=np.int32)
    return graph.plus(Adjacency.from_edges(vertices, vertices, loops, graph.n, graph.directed))


def _matched(
    support: Support, components: Components, loops: Array, start: Array | None = None
) -> tuple[Adjacency, Array]:
    """A graph in memory and a start x for its Perron vector, such that its product with x is that of the graph.

    Each sweep scales the sparsifier's rows to agree with the graph at x, and x becomes the Perron vector of that.
    """
    xp = support.xp
    x = xp.ones(support.graph.n) if start is None else start
    if support.graph.is_explicit:
        return _with_loops(support.graph.whole(), loops), x
    rows = support.sample.outgoing
    pattern = _with_loops(support.sample.as_directed(), loops)
    is_loop = pattern.src == pattern.dst
    mixer = Anderson()
    for _ in range(_SWEEPS):
        image = support.graph.entrywise_product(x[:, None])[:, 0]
        scaled = pattern.rows.scaled(by_row=image * inverse(rows.multiply(x)))
        matched = pattern.with_weight(xp.where(is_loop, pattern.weight, scaled.data))
        width = _width(image / x + loops, components)
        if width <= max(_RTOL / 2, support.graph.accuracy):
            return matched, x
        logs = xp.log(_enclose(matched, components, x, max(_SAMPLE_SHARE * width, _RTOL / 10)).everywhere)[:, None]
        logs = mixer.mixed(logs, logs - xp.log(x)[:, None], xp.ones(1))[:, 0]
        x = xp.exp(logs - logs[components.heaviest(logs)][components.label]).clip(1e-300, None)
        x = x / components.totals(x)
    raise ConvergenceError(f"the Perron value was enclosed to {width:.1e}, relative, not {_RTOL:.0e}")


def _by_arnoldi(graph: GraphOperator, loops: Array) -> Array:
    """A start. Where the vector gathers on a few heavy vertices, a sparsifier of the weights says too little of it."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def times(x: Array) -> Array:
        return graph.product(x[:, None], transposed=False)[:, 0] + loops * x

    operator = LinearOperator((graph.n, graph.n), lambda x: to_host(times(like(x.ravel(), loops))), dtype=float)
    try:
        found = eigs(operator, 1, which="LR", v0=np.ones(graph.n), maxiter=_ARNOLDI_RESTARTS, tol=_RTOL / 100)[1]
    except ArpackError:
        raise ConvergenceError("Arnoldi's iteration did not find the Perron vector") from None
    return like(abs(found[:, 0]), loops)


def _by_power_steps(support: Support, components: Components, loops: Array) -> tuple[Adjacency, Array]:
    """As `_matched`. Power steps from Arnoldi's vector bring the small entries to their own size."""
    graph = support.graph
    x = _by_arnoldi(graph, loops).clip(1e-300, None)
    for _ in range(_SWEEPS):
        image = graph.entrywise_product(x[:, None])[:, 0]
        if _width(image / x + loops, components) <= max(_RTOL / 2, graph.accuracy):
            break
        x = image + loops * x
        x = (x / x.sum()).clip(1e-300, None)
    return _matched(support, components, loops, x)


def _with_start(support: Support, components: Components, loops: Array) -> tuple[Adjacency, Array]:
    try:
        return _matched(support, components, loops)
    except ConvergenceError as failure:
        with contextlib.suppress(ConvergenceError):
            return _matched(Support(strategy.held(support.graph)), components, loops)
        with contextlib.suppress(ConvergenceError):
            return _by_power_steps(support, components, loops)
        raise failure from None


def _checked_pair(graph: Adjacency, components: Components, start: Array) -> Eigenpair:
    xp = graph.xp
    value, vector, _, steps = _enclose(graph, components, start)
    if steps > 1 or not bool((start == start[0]).all()):  # with equal row sums, the constant vector is the answer
        leading = xp.flatnonzero(components.label == components.label[vector.argmax()])
        part = graph if len(leading) == graph.n else graph.induced(leading)
        x = vector[leading]
        other = xp.maximum(x * (0.5 + uniforms(9, leading)), 1e-300)
        again = _enclose(part, Components(xp.zeros(part.n, np.int32), 1, x), other).vector
        if float(abs(again - x).sum()) > _DETERMINED:
            warn("the value is right, but a second eigenvalue lies too close to it for the vector to be determined")
    return Eigenpair(value, vector)


@on_own_device
def perron(g: AnyGraph) -> Eigenpair:
    """The largest eigenvalue of the adjacency matrix A, and its non-negative right eigenvector, summing to 1.

    Parameters
    ----------
    g : graph
        It may be implicit.

    Returns
    -------
    Eigenpair
        Of several components, the vector lies on the leading one. A second start checks it, and there is a warning if
        nearly separate parts leave it undetermined.

    See Also
    --------
    dsgpu.pagerank : The stationary distribution of a walk that restarts.
    dsgpu.spectral_embedding : The slowest modes of a graph.

    Notes
    -----
    It takes power steps while they are quick, then Noda's inverse iteration, until the least and the largest of
    (A x) / x, which enclose the value, agree to 1e-11, or to 1e-8 in a large gravity model.

    Examples
    --------
    >>> from dsgpu import generators
    >>> round(perron(generators.complete(5)).value, 9)
    4.0
    """
    opened = open_graph(g)
    if opened.n == 0:
        raise InputError("a graph with no vertices has no eigenvalue")
    support = support_of(opened.operator)
    components = support.irreducible_parts("perron")
    graph, start = _with_start(support, components, opened.loops)
    pair = _checked_pair(graph, components, start)
    return Eigenpair(pair.value * opened.unit, pair.vector)

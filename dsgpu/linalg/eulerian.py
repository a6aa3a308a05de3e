"""Scale a directed graph to an Eulerian one, and solve systems that are grounded at some vertices."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, uniforms
from ..core.components import Components, hop_radius, strong_components, weak_components
from ..core.rows import Csr, inverse
from ..errors import ConvergenceError, InputError
from .krylov import gmres
from .multigrid import DENSE_VERTICES, Operator, multigrid

_ROUNDS = 60
_STEPS = 200
_FEW_HOPS = 16
_WELL_SCALED = 1e3
_ROUNDING = 1e-13  # of a sum of many terms, with a margin
LARGEST_HINT = "take g.largest_component() (--largest-component)"


def irreducible_parts(graph: Adjacency, task: str) -> Components:
    """The components, which must be strongly connected."""
    label, count = (strong_components if graph.directed else weak_components)(graph.rows)
    if graph.directed and count > 1 and bool(graph.rows.crossing(label, label).any()):
        largest = int(graph.xp.bincount(label).max())
        raise InputError(
            f"{task} needs each component to be strongly connected, but edges run one way between this graph's "
            f"{count:,} strong components, the largest of {largest:,} vertices: {LARGEST_HINT}"
        )
    return Components(label, count, graph.xp.ones(graph.n))


def _by_plain_iteration(graph: Adjacency, components: Components, rtol: float) -> Array | None:
    """Iterate from two random starts. A slow mode, which no residual would show, keeps them apart."""
    xp, incoming, weights = graph.xp, graph.incoming, inverse(graph.out_degree)
    imbalance = graph.out_degree - graph.in_degree

    def laplacian(x: Array) -> Array:
        return incoming.differences(x) + imbalance * x

    x = 1 + 0.1 * uniforms(5, xp.arange(2 * graph.n)).reshape(2, -1)
    correction, reduction = gmres(laplacian, lambda r: weights * r, -laplacian(x), rtol / 4, 80, impatient=True)
    x += correction
    if reduction > rtol or not bool((x > 0).all()):
        return None
    x /= components.totals(x)
    settled = abs(x[0] - x[1]) + abs(weights * laplacian(x[0])) <= rtol * x[0]
    return x[0] if bool(settled.all()) else None


def _by_multigrid(incoming: Csr, components: Components, rtol: float) -> Array:
    """Solve for a factor near 1, rescale by it, and repeat, so that small entries get relative accuracy too."""
    xp = incoming.xp
    scale, flows, change, coarse_rounds = xp.ones(incoming.height), incoming, np.inf, 0
    jitter = uniforms(6, xp.arange(incoming.height)) - 0.5
    for _ in range(_ROUNDS):
        operator = Operator(flows, symmetric=False)
        cycle = multigrid(operator)
        with np.errstate(over="ignore", invalid="ignore"):
            x = cycle.null_vector()
        coarse_rounds = coarse_rounds + 1 if not float(x.max()) < _WELL_SCALED * float(x.min()) else 0
        for _ in range(3 if coarse_rounds % 4 == 0 else 0):
            correction, reduction = gmres(operator, cycle.apply, -operator(x[None]), rtol / 4, _STEPS)
            x = xp.maximum(x + correction[0], x / _WELL_SCALED)
            if not float(x.max()) < _WELL_SCALED * float(x.min()):
                break
            # Each entry's relative error, and what rounding could hide of it until the next rescaling.
            rounding = _ROUNDING * jitter * (operator.diagonal - flows.row_sums()) * x
            change, hidden = abs(cycle.apply(xp.stack([operator(x), rounding])) / x).max(axis=1).tolist()
            if hidden > rtol:
                break
            if change <= rtol / 4 and (reduction <= 1e-3 or change < 1e-14):
                return scale * x
        scale = scale * x
        scale /= components.totals(scale)
        if not bool((scale > 1e-300).all()):
            raise ConvergenceError("the stationary probabilities span more than float64 can hold")
        flows = incoming.scaled(by_column=scale)
    raise ConvergenceError(f"the stationary distribution reached a relative accuracy of {change:.1e}, not {rtol:.1e}")


def eulerian_scale(graph: Adjacency, components: Components, rtol: float) -> Array:
    """The positive x with L x = 0, each entry within about rtol: weights times x[src] are then Eulerian.

    The graph has no self-loops, and its components are strongly connected. x sums to 1 on each.
    """
    x = graph.xp.ones(graph.n) if graph.is_eulerian(0.0) else None
    if x is None and graph.n > DENSE_VERTICES and hop_radius(graph.rows) <= _FEW_HOPS:
        x = _by_plain_iteration(graph, components, rtol)
    if x is None:
        x = _by_multigrid(graph.incoming, components, rtol)
    return x / components.totals(x)


def solve_grounded(rows: Csr, leak: Array, b: Array, *, symmetric: bool, rtol: float) -> Array:
    """The positive x with sum_v w(u, v) (x[u] - x[v]) + leak[u] x[u] = b[u], each entry within about rtol.

    A ground vertex takes the leaks and returns them to every vertex, which gives a chain that can be scaled to be
    Eulerian. Every vertex must be able to reach a leak.
    """
    xp, n = rows.xp, rows.height
    vertices, ground = xp.arange(n, dtype=np.int32), xp.full(n, n, np.int32)
    restart = leak if symmetric else xp.full(n, float(leak.mean()))
    ends = xp.concatenate([rows.row_ids, vertices, ground]), xp.concatenate([rows.indices, ground, vertices])
    chain = Adjacency.from_edges(*ends, xp.concatenate([rows.data, leak, restart]), n + 1, True)
    scale = xp.ones(n + 1)
    if not symmetric:
        scale = eulerian_scale(chain, Components(xp.zeros(n + 1, np.int32), 1, scale), 1e-6)
    flows = chain.rows.scaled(by_row=scale)
    cycle = multigrid(Operator(flows, symmetric))

    def operator(x: Array) -> Array:
        return flows.differences(xp.concatenate([x, xp.zeros((1, 1))], axis=1))[:, :n]

    def precondition(residual: Array) -> Array:
        x = cycle.apply(xp.concatenate([residual, -residual.sum(axis=1, keepdims=True)], axis=1))
        return x[:, :n] - x[:, n:]

    b, x, change = (scale[:n] * b)[None], xp.zeros((1, n)), np.inf
    for _ in range(12):
        correction, reduction = gmres(
            operator, precondition, b - operator(x), 1e-3 if change < 1 else rtol / 10, 2 * _STEPS
        )
        x += correction
        change = float((abs(correction) / xp.maximum(x, 1e-300)).max())
        if change <= rtol and reduction < 0.1:
            return x[0]
    raise ConvergenceError(f"the grounded system reached a relative accuracy of {change:.1e}, not {rtol:.1e}")

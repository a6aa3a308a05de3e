"""Scale a directed graph to an Eulerian one."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..core.backend import like, to_host, uniforms
from ..core.components import Components, hop_radius, strong_components, weak_components
from ..core.rows import Csr
from ..core.segments import inverse
from ..errors import ConvergenceError, InputError
from .conditioning import condition
from .elimination import DENSE_STATES, TooLarge, rooted
from .krylov.gmres import gmres
from .preconditioners.multigrid import DENSE_VERTICES, SparseLaplacian, multigrid

_ROUNDS = 60  # of rescaling: enough for 300 orders of magnitude
_STEPS = 200  # of GMRES, in one round
_JACOBI_STEPS = 80  # by then a multigrid would have been cheaper
_LEAST_PROBABILITY = 1e-300  # so that its inverse is finite
_FEW_HOPS = 16  # a graph that takes more to cross needs a multigrid
_WELL_SCALED = 1e3  # between the entries of a factor, whose 2-norm then speaks for each
_ROUNDING = 1e-13  # of a sum of many terms, with a margin
_AGREEMENT = 5e-7  # between the two starts, whatever the tolerance: a slow mode may hold little of their difference
_STIFFEST = 1e18  # for iteration; see `conditioning`
_OUT_OF_RANGE = "the stationary probabilities span more than float64 can hold"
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


def _by_jacobi(graph: Adjacency, components: Components, rtol: float) -> Floats | None:
    """Iterate from two random starts. A slow mode, which no residual would show, keeps them apart."""
    xp = graph.xp
    incoming = graph.incoming
    weights = inverse(graph.out_degree)
    rtol = min(rtol, _AGREEMENT)
    imbalance = graph.out_degree - graph.in_degree

    def laplacian(x: Floats) -> Floats:
        return incoming.differences(x) + imbalance * x

    x = 1 + 0.1 * uniforms(5, xp.arange(2 * graph.n)).reshape(2, -1)
    correction, reduction = gmres(
        laplacian, lambda r: weights * r, -laplacian(x), rtol / 4, _JACOBI_STEPS, impatient=True
    )
    x += correction
    if reduction > rtol or not bool((x > 0).all()):
        return None
    x /= components.totals(x)
    settled = abs(x[0] - x[1]) + abs(weights * laplacian(x[0])) <= rtol * x[0]
    return x[0] if bool(settled.all()) else None


def _by_multigrid(incoming: Csr, components: Components, rtol: float) -> Floats:
    """Solve for a factor near 1, rescale by it, and repeat, so that small entries get relative accuracy too."""
    xp = incoming.xp
    scale = xp.ones(incoming.height)
    flows = incoming
    change = np.inf
    coarse_rounds = 0
    jitter = uniforms(6, xp.arange(incoming.height)) - 0.5
    for _ in range(_ROUNDS):
        operator = SparseLaplacian(flows, symmetric=False)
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
                mass = operator.diagonal * x
                if condition(cycle, Components(components.label, components.count, mass), mass) > _STIFFEST:
                    raise ConvergenceError("rounding hides the flow between them")
                return scale * x
        scale = scale * x
        scale /= components.totals(scale)
        if not bool((scale > _LEAST_PROBABILITY).all()):
            raise ConvergenceError(_OUT_OF_RANGE)
        flows = incoming.scaled(by_column=scale)
    raise ConvergenceError(f"iteration reached a relative accuracy of {change:.1e}, not {rtol:.1e}")


def _by_elimination(graph: Adjacency, components: Components) -> Floats:
    roots = to_host(components.heaviest(graph.in_degree))
    source = np.zeros((graph.n, 1))
    source[roots] = 1
    x = rooted(graph.rows.to("cpu"), roots).solve(source, transposed=True)[:, 0]
    if not np.isfinite(x).all():
        raise ConvergenceError(_OUT_OF_RANGE)
    x = like(x, graph.weight)
    x = x / components.totals(x)
    if not bool((x > _LEAST_PROBABILITY).all()):
        raise ConvergenceError(_OUT_OF_RANGE)
    return x


def _directed_scale(graph: Adjacency, components: Components, rtol: float) -> Floats:
    """Equal in- and out-degrees are no shortcut: they can hide a weak cut that is far from balanced."""
    quick = graph.n > DENSE_VERTICES and hop_radius(graph.rows) <= _FEW_HOPS
    if quick and (x := _by_jacobi(graph, components, rtol)) is not None:
        return x
    if graph.n <= DENSE_STATES:
        return _by_elimination(graph, components)
    try:
        with np.errstate(all="ignore"):
            return _by_multigrid(graph.incoming, components, rtol)
    except ConvergenceError as failure:
        try:
            return _by_elimination(graph, components)
        except TooLarge as error:
            raise ConvergenceError(f"this chain's wells are too deep for its size: {failure}, and {error}") from None


def eulerian_scale(graph: Adjacency, components: Components, rtol: float) -> Floats:
    """The positive x with L x = 0, each entry within about rtol: weights times x[src] are then Eulerian.

    The graph has no self-loops, and its components are strongly connected. x sums to 1 on each.
    """
    x = _directed_scale(graph, components, rtol) if graph.directed and graph.m else graph.xp.ones(graph.n)
    return x / components.totals(x)

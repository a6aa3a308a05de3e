"""The x >= 0 with L x = 0, which scales a digraph to be Eulerian: the stationary vector of its rates.

A cycle needs that scale before it can solve anything, so here the problem is not linear: cycles and scale improve each
other in rounds.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats
from ..core.backend import like, to_host, uniforms
from ..core.call import meter
from ..core.components import Components
from ..core.operator import GraphOperator
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.conditioning import condition
from ..linalg.krylov.gmres import gmres
from ..linalg.preconditioners.approximate_lu import ApproximateLu
from ..linalg.preconditioners.elimination import Elimination
from ..linalg.preconditioners.multigrid import Level, SparseLaplacian, multigrid
from ..linalg.preconditioners.symbolic import Budget
from .attempts import Attempts
from .problem import OutOfRange
from .strategy import Approach, Choice, choices_for, held

CYCLES: dict[Approach, Callable[[SparseLaplacian], Level]] = {
    Approach.MULTIGRID: multigrid,
    Approach.SPARSIFIER: multigrid,
    Approach.APPROXIMATE_LU: ApproximateLu,
}

_ROUNDS = 60  # of rescaling: enough for 300 orders of magnitude
_STEPS = 200  # of GMRES, in one round
_LEAST = 1e-300  # of an entry, so that its inverse is finite
_TAIL = 1e-280  # below this, an entry may have lost digits to underflow, and counts as 0
_WELL_SCALED = 1e3  # between the entries of a factor, whose 2-norm then speaks for each
_NEARLY_SCALED = 10.0  # the same: further off, a few rough steps and a new cycle cost less than many steps
_ROUGH_RTOL = 3e-3
_ROUGH_STEPS = 20
_ROUNDING = 1e-13  # of a sum of many terms, with an allowance
_AGREEMENT = 5e-7  # between the two starts, whatever the tolerance: a slow mode may hold little of their difference
_STIFFEST = 1e18  # for GMRES; see `conditioning`
_OUT_OF_RANGE = "the stationary probabilities span more than float64 can hold"


def by_diagonal(graph: GraphOperator, classes: Components, rtol: float, choice: Choice) -> Floats:
    """Iterate from two random starts. A slow mode, which no residual would show, keeps them apart."""
    xp = graph.xp
    degree = graph.out_degree[:, None]
    weight = inverse(degree)
    rtol = min(rtol, _AGREEMENT)

    def step(x: Floats) -> Floats:
        return weight * (degree * x - graph.product(x, transposed=True))

    x = 1 + 0.1 * uniforms(5, xp.arange(2 * graph.n)).reshape(-1, 2)
    correction, reduction = gmres(step, lambda r: r, -step(x), rtol / 4, choice.steps, impatient=choice.is_trial)
    x += correction
    if reduction <= rtol and bool((x > 0).all()):
        x /= classes.totals(x)
        if bool((abs(x[:, :1] - x[:, 1:]) + abs(step(x[:, :1].copy())) <= rtol * x[:, :1]).all()):
            return x[:, 0].copy()
    raise ConvergenceError("iteration with the diagonal leaves a slow mode")


def _polished(
    laplacian: SparseLaplacian, cycle: Level, x: Floats, classes: Components, rtol: float
) -> tuple[Floats, float]:
    """A factor near 1, improved by GMRES, and an estimate of every entry's relative error, or inf."""
    xp = laplacian.rows.xp
    jitter = uniforms(6, xp.arange(len(x))) - 0.5
    for _ in range(3):
        is_far = not float(x.max()) < _NEARLY_SCALED * float(x.min())
        aim, steps = (max(_ROUGH_RTOL, rtol / 4), _ROUGH_STEPS) if is_far else (rtol / 4, _STEPS)
        correction, reduction = gmres(laplacian.product, cycle.relax, -laplacian.product(x[:, None]), aim, steps)
        x = xp.maximum(x + correction[:, 0], x / _WELL_SCALED)
        if is_far or not float(x.max()) < _WELL_SCALED * float(x.min()):
            break
        # Each entry's relative error, and what rounding could hide of it until the next rescaling.
        rounding = _ROUNDING * jitter * (laplacian.diagonal - laplacian.rows.row_sums()) * x
        currents = xp.stack([laplacian.product(x[:, None])[:, 0], rounding], axis=1)
        change, hidden = abs(cycle.relax(currents) / x[:, None]).max(axis=0).tolist()
        if hidden > rtol:
            break
        if change <= rtol / 4 and (reduction <= max(1e-3, rtol) or change < 1e-14):
            return x, change
    return x, np.inf


def by_cycles(graph: Adjacency, classes: Components, rtol: float, choice: Choice) -> Floats:
    """Solve for a factor near 1, rescale by it, and repeat, so that small entries get relative accuracy too.

    Where the wells are too deep for any residual, an approximate LU goes on by its own null vector, which it finds
    without subtraction. The true one is a fixed point of that, whatever the sample. Its convergence is observed, not
    proved: it stops when two rounds with fresh samples both leave every entry where it was.
    """
    xp = graph.xp
    scale = xp.ones(graph.n)
    flows = graph.incoming
    coarse_rounds = calm_rounds = 0
    is_deep = False
    for done in range(_ROUNDS):
        meter().report(f"rescaling the chain, round {done + 1}")
        laplacian = SparseLaplacian(flows, symmetric=False)
        cycle = ApproximateLu(laplacian, done) if is_deep else multigrid(laplacian)
        x = cycle.null_vector()
        if is_deep and not bool((x > 0).all()):  # this sample fell apart
            continue
        x = x / classes.totals(x * scale)
        coarse_rounds = coarse_rounds + 1 if not float(x.max()) < _WELL_SCALED * float(x.min()) else 0
        if is_deep:
            calm_rounds = calm_rounds + 1 if float(abs(x - 1).max()) <= rtol / 4 else 0
            if calm_rounds == 2:
                return scale * x
        elif coarse_rounds % 4 == 0:
            mass = laplacian.diagonal * x
            if coarse_rounds == 0 and condition(cycle, classes.weighted(mass), mass) > _STIFFEST:
                if choice.approach is not Approach.APPROXIMATE_LU:
                    raise ConvergenceError("rounding hides the flow between this chain's wells")
                is_deep = True
            else:
                x, error = _polished(laplacian, cycle, x, classes, rtol)
                if error <= rtol:
                    return scale * x
        scale = scale * x
        scale /= classes.totals(scale)
        if not bool((scale > _LEAST).all()):
            raise ConvergenceError(_OUT_OF_RANGE)
        flows = graph.incoming.scaled(by_column=scale)
    raise ConvergenceError(f"{_ROUNDS} rounds of rescaling did not reach a relative accuracy of {rtol:.1e}")


def by_elimination(graph: Adjacency, classes: Components, budget: Budget) -> Floats:
    """Walks start at a root of each class, and end there at the rate of its arcs. Their visits are then stationary.

    A root in the far tail overflows the others, and logarithms then show where the mass is.
    """
    host = graph.to("cpu")
    classes = Components(to_host(classes.label), classes.count, np.ones(graph.n))
    total = np.where(host.out_degree > 0, host.out_degree, 1.0)
    heaviness = host.in_degree
    for _ in range(2):
        leak = np.zeros(graph.n)
        roots = classes.heaviest(heaviness)
        leak[roots] = total[roots]
        elimination = Elimination(host, leak, budget)
        x = elimination.solve(leak[:, None], transposed=True)[:, 0]
        x = x / classes.totals(x)
        if not elimination.lost_pivots and np.isfinite(x).all() and (x[roots] > _TAIL**0.5).all():
            break
        heaviness = elimination.rough_logarithms(leak)
    else:
        raise OutOfRange(_OUT_OF_RANGE)
    if x.min() < _TAIL:  # what underflows on the way into a deep well could be all of that well's mass
        lost = elimination.solve(np.finfo(float).tiny * total[:, None], transposed=True)[:, 0]
        if not (lost <= _TAIL + _ROUNDING * x).all():
            raise OutOfRange(f"{_OUT_OF_RANGE}, between one well and another")
    return like(x, graph.weight)


def by_choice(graph: GraphOperator, classes: Components, rtol: float, choice: Choice) -> Floats:
    """Cycles need the graph in memory."""
    match choice.approach:
        case Approach.DIAGONAL:
            return by_diagonal(graph, classes, rtol, choice)
        case Approach.ELIMINATION:
            return by_elimination(held(graph), classes, choice.budget)
        case _:
            return by_cycles(graph.whole(), classes, rtol, choice)


def eulerian_scale(
    graph: Adjacency, classes: Components, rtol: float, choices: Sequence[Choice] | None = None
) -> Floats:
    """The positive x with L x = 0, each entry within about rtol: weights times x[src] are then Eulerian.

    The graph has no self-loops, and its components are strongly connected. x sums to 1 on each. Equal in- and
    out-degrees are no shortcut: they can hide a weak cut that is far from balanced.
    """
    x = graph.xp.ones(graph.n)
    if graph.directed and graph.m:
        x = Attempts(choices or choices_for(graph)).first(lambda choice: by_choice(graph, classes, rtol, choice))
    x = x / classes.totals(x)
    if not bool((x > _LEAST).all()):
        raise ConvergenceError(_OUT_OF_RANGE)
    return x

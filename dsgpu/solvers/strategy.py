"""The one place that chooses how to solve: by elimination, by the diagonal, or by a cycle on the graph or a sparsifier.

It gives a list of choices, which the solver tries in turn. Every size threshold of the solvers is here. None depends
on a clock, so a call gives the same bits each time.
"""

from enum import StrEnum
from typing import NamedTuple

from ..core.adjacency import Adjacency
from ..core.backend import on_host
from ..core.call import most_edges
from ..core.operator import GraphOperator
from ..linalg.preconditioners.symbolic import Budget, TooLarge

SAMPLE_RATE = 48.0  # edges a vertex in a sparsifier: its error is then about 0.2, and each sweep gains about a digit
INNER_SAMPLE_RATE = 12.0  # the same where the graph has an inner operator, and the sparsifier only gives the cycle
_TINY = 160  # vertices: elimination then costs less than any iteration
_FEW = 2500  # vertices: elimination then takes under a second, however dense the graph
_LONG_ROWS = 40  # arcs a vertex, from which the fill is large, and a cycle's products are efficient
_DENSE_ROWS = 400  # and from which a cycle on a sparsifier saves more than the sparsifier costs

# Operations of an elimination that cost as much as the cycles would, for each stored edge. A directed solve takes
# several multigrids, since it has to scale the chain first.
_FLOPS_PER_ARC = 3e4
_FLOPS_PER_EDGE = 1.5e4
_SELECTION_COST = 5  # times that of the elimination, since selected inversion has no BLAS
_FEW_FOR_SELECTION = 1500
_CHEAP_ENTRIES = 2e8  # 1.6 GB
_LAST_RESORT = Budget(flops=2e12, entries=5e8)  # about a minute, and 4 GB
MOST_REDUCED = 1e8  # arcs in a Kron reduction
_MOST_HELD = 5e7  # edges of an implicit graph, that are held for such an elimination
_FLOATS_PER_EDGE = 15  # that a memory limit allows for

_TRIAL_STEPS = 80  # of the diagonal on a graph in memory: about what a multigrid costs
_DAMPED_STEPS = 400  # the same where a restart damps every mode, and the rate can be relied on
_PATIENT_STEPS = 4000  # when nothing else is left
_SPARSIFIER_SWEEPS = 12  # that a solve with a sparsifier takes
_SPARSIFIER_ENTRIES = 5e4  # for each vertex: its draw, fit and cycles, as entries of a product
_WORTH_A_TRIAL = 60  # steps: a trial that fails takes about 8, and one that succeeds at least 20

# The largest condition estimate at which a cycle is trusted on a digraph. Beyond the last, the rounding of a residual
# hides what crosses a cut.
_TRUSTED = 1e13
_RESOLVED = 1e24


class Approach(StrEnum):
    ELIMINATION = "elimination"
    DIAGONAL = "diagonal"
    MULTIGRID = "multigrid"
    SPARSIFIER = "sparsifier"  # a multigrid on a sparsifier of the graph
    APPROXIMATE_LU = "approximate LU"


class Choice(NamedTuple):
    approach: Approach
    budget: Budget = _LAST_RESORT  # of an elimination
    steps: int = _PATIENT_STEPS  # of the diagonal
    is_trial: bool = False  # whether to give the diagonal up at the first sign of slow modes
    condition: float = _RESOLVED  # the largest, for a cycle


def _arcs_per_vertex(graph: GraphOperator) -> float:
    return graph.m * (1 if graph.directed else 2) / max(graph.n, 1)


def is_worth_holding(graph: GraphOperator) -> bool:
    """Whether an implicit graph is no larger than its sparsifier would be, or has to be held for its range."""
    return not graph.is_explicit and (graph.m <= SAMPLE_RATE * graph.sides * graph.n or graph.is_too_wide)


def held(graph: GraphOperator) -> Adjacency:
    """For an elimination."""
    most = min(_MOST_HELD, most_edges())
    whole = graph.whole_within(most) if graph.is_explicit or graph.m <= most else None
    if whole is None:
        raise TooLarge(f"exact elimination would have to hold more than {most:,.0f} edges")
    return whole


def _steps_that_pay(graph: GraphOperator) -> int:
    """How many products with an implicit graph cost as much as a solve with a sparsifier."""
    in_memory = _SPARSIFIER_ENTRIES * graph.sides * graph.n / max(graph.product_cost, 1)
    return min(int(_SPARSIFIER_SWEEPS + in_memory), _DAMPED_STEPS)


def tries_diagonal(graph: GraphOperator) -> bool:
    return graph.is_explicit or (graph.inner_operator is None and _steps_that_pay(graph) >= _WORTH_A_TRIAL)


def last_resort() -> Budget:
    return _LAST_RESORT._replace(entries=min(_LAST_RESORT.entries, _FLOATS_PER_EDGE * most_edges()))


def _within(graph: GraphOperator, flops: float, few: int) -> Budget:
    """Graphs of `few` vertices are always within it."""
    least = graph.n**3 if graph.n <= few else 0
    return Budget(min(max(flops, least), _LAST_RESORT.flops), min(_CHEAP_ENTRIES, last_resort().entries))


def cheap_budget(graph: GraphOperator) -> Budget:
    """For an elimination that should cost no more than a solve by cycles."""
    return _within(graph, graph.m * (_FLOPS_PER_ARC if graph.directed else _FLOPS_PER_EDGE), _FEW)


def selection_budget(graph: GraphOperator, solves: float) -> Budget:
    """For an elimination and a selected inversion that should cost no more than so many solves by cycles."""
    return _within(graph, solves * graph.m * _FLOPS_PER_EDGE / _SELECTION_COST, _FEW_FOR_SELECTION)


def reduction_budget(graph: GraphOperator, solves: float) -> Budget:
    """For a Schur complement that would otherwise take so many solves. Its entries have to be sorted into a graph."""
    budget = _within(graph, max(solves, 1) * cheap_budget(graph).flops, _FEW)
    return budget._replace(entries=min(budget.entries, 2 * MOST_REDUCED))


def _for_implicit(graph: GraphOperator, is_damped: bool) -> list[Choice]:
    trial = Choice(Approach.DIAGONAL, steps=_steps_that_pay(graph), is_trial=True)
    rest = [Choice(Approach.SPARSIFIER, condition=_TRUSTED), Choice(Approach.ELIMINATION, last_resort())]
    rest += [Choice(Approach.SPARSIFIER)] if graph.directed else []
    return [trial, *rest] if is_damped or tries_diagonal(graph) else rest


def _for_explicit(graph: GraphOperator, is_damped: bool) -> list[Choice]:
    exact = Choice(Approach.ELIMINATION, last_resort())
    if graph.n <= _TINY:
        return [exact]
    trial = Choice(Approach.DIAGONAL, steps=_DAMPED_STEPS if is_damped else _TRIAL_STEPS, is_trial=True)
    cycle = Approach.SPARSIFIER if _arcs_per_vertex(graph) > _DENSE_ROWS else Approach.MULTIGRID
    may_be_cheap = graph.n <= _FEW or _arcs_per_vertex(graph) <= _LONG_ROWS
    # On a GPU, an undirected graph's cycles have nothing to lose to the host: they are right across any cut.
    stays_on_device = not graph.directed and not on_host(graph.out_degree)
    cheap = [Choice(Approach.ELIMINATION, cheap_budget(graph))] if may_be_cheap and not stays_on_device else []
    choices = [trial, *cheap, Choice(cycle, condition=_TRUSTED), exact]
    return [*choices, Choice(Approach.APPROXIMATE_LU), Choice(cycle)] if graph.directed else choices


def choices_for(graph: GraphOperator, preconditioner: str = "auto", *, is_damped: bool = False) -> list[Choice]:
    """`preconditioner` is "auto" or an `Approach`. One that is named is followed by elimination, if it fails."""
    if preconditioner == "auto":
        choices = (_for_explicit if graph.is_explicit else _for_implicit)(graph, is_damped)
        return [*choices, Choice(Approach.DIAGONAL)] if is_damped else choices
    approach = Approach(preconditioner)
    exact = Choice(Approach.ELIMINATION, last_resort())
    if approach is Approach.MULTIGRID and not graph.is_explicit:
        approach = Approach.SPARSIFIER
    return (
        [exact] if approach is Approach.ELIMINATION else [Choice(approach), exact._replace(budget=cheap_budget(graph))]
    )

"""`sparsify`: check the arguments, run a method, and assemble the result."""

import dataclasses
from functools import partial
from typing import Literal

import numpy as np

from ..convert.originals import all_degrees
from ..core.adjacency import Adjacency
from ..core.arrays import Array, Indices
from ..core.backend import generator
from ..core.placement import on_own_device
from ..core.progress import Progress, reporter
from ..cuts.balance import known_balance
from ..errors import ConvergenceError, warn
from ..graph import Graph, adjacency_of, as_graph
from ..hints import Groups, Reporter, Seed
from ..implicit.graph import AnyGraph, ImplicitGraph, source_of
from ..implicit.matrix import dense_source
from ..implicit.source import Source
from ..results import Sparsifier
from .assembly import from_source, with_loops
from .fit.groups import MOST_SWEPT_GROUPS, GroupTotals, group_numbers
from .methods.balanced import Balanced
from .methods.grouped import Grouped
from .methods.method import Method
from .optimise.effort import reach_with_effort
from .out_of_core.summary import Summary, summarise
from .out_of_core.swept import EXPECTED_SWEEPS, Swept
from .preserve.cuts import sparsify_cuts
from .preserve.modes import keep_modes
from .preserve.walk import sparsify_walk
from .request import SPECTRAL_METHODS, Request
from .scores.importance import Far
from .search import reach


def _opened(g: AnyGraph, request: Request) -> tuple[Graph | ImplicitGraph, Indices | None]:
    """The graph, and each vertex's group. A large dense array is swept where it lies."""
    dense = dense_source(g) if request.is_default else None
    owner = ImplicitGraph(dense) if dense else g if isinstance(g, ImplicitGraph) else as_graph(g)
    request.check_against(owner)
    if request.groups is None:
        return owner, None
    group = group_numbers(owner, request.groups, owner._anchor)
    if dense and int(group.max()) >= MOST_SWEPT_GROUPS:
        owner = as_graph(g)
    return owner, group


def _default_method(graph: Adjacency, totals: GroupTotals | None, rng: np.random.Generator, far: Far | None) -> Method:
    return Balanced(graph, rng, far) if totals is None else Grouped(graph, rng, totals, far)


def _in_memory(
    owner: Graph | ImplicitGraph, group: Indices | None, request: Request, report: Progress, rng: np.random.Generator
) -> Sparsifier:
    whole = adjacency_of(owner)
    graph, unit = whole.normalised()
    goal = request.goal(len(whole.loops), report)
    name = request.method_name
    overlap = None
    if request.preserve == "cuts":
        name, outcome = sparsify_cuts(graph, goal, request.method, known_balance(graph, request.beta), rng)
    elif request.preserve == "walk":
        outcome = sparsify_walk(graph, goal, rng)
    elif not request.is_default:
        outcome = reach(SPECTRAL_METHODS[name](graph, rng), goal)
    else:
        method = _default_method(graph, None if group is None else GroupTotals.of(graph, group), rng, None)
        search = partial(reach_with_effort if request.effort == "high" else reach, method)
        outcome, overlap = (
            (search(goal), None) if request.modes is None else keep_modes(graph, search, goal, request.modes, rng)
        )
    kept, sparse = with_loops(whole, outcome.sample, unit)
    degrees = all_degrees(graph, unit, whole.loop_weights())
    note = outcome.sample.note
    return Sparsifier(
        Graph(sparse, owner.labels), kept, outcome.error, outcome.bound, name, note, overlap, degrees, outcome.attempts
    )


def _swept(
    source: Source, labels: Array | None, group: Indices | None, request: Request, report: Progress,
    rng: np.random.Generator,
) -> Sparsifier:  # fmt: skip
    goal = request.goal(int((source.survey.loops > 0).sum()), report)
    totals = None if group is None else GroupTotals.of(source, group)

    def summarised(rate: float) -> tuple[Summary, Method]:
        summary = summarise(source, rate, totals, rng)
        return summary, _default_method(summary.graph, totals, rng, summary.far)

    search = Swept(source, summarised, reach_with_effort if request.effort == "high" else reach, rng).reach
    outcome, overlap = (
        (search(goal), None) if request.modes is None else keep_modes(source, search, goal, request.modes, rng)
    )
    kept, sparse = from_source(source, outcome.sample)
    degrees = all_degrees(source, source.unit, source.survey.loops)
    note = outcome.sample.note
    return Sparsifier(
        Graph(sparse, labels), kept, outcome.error, outcome.bound, "balanced", note, overlap, degrees, outcome.attempts
    )


def checked(result: Sparsifier) -> Sparsifier:
    """Every sparsifier passes through here last. It also warns of anything amiss."""
    weight = adjacency_of(result.graph).weight
    if not bool(((weight > 0) & (weight < np.inf)).all()):
        raise ConvergenceError("the sparsifier's weights leave the range of float64: narrow the graph's own range")
    error = result.error
    bound = result.bound
    if (error is not None and not error >= 0) or (bound is not None and not (error or 0) <= bound < np.inf):
        note = f"there is no bound: an error of {error} was found, which contradicts the bound of {bound}"
        result = dataclasses.replace(result, error=error if error == error else None, bound=None, note=note)
    if result.note and (result.bound != 0 or result.overlap is not None):
        warn(result.note)
    return result


@on_own_device
def sparsify(
    g: AnyGraph,
    eps: float | None = None,
    *,
    edges: int | None = None,
    preserve: Literal["spectrum", "cuts", "walk"] = "spectrum",
    method: str = "auto",
    beta: float | None = None,
    groups: Groups | None = None,
    modes: int | None = None,
    effort: Literal["normal", "high"] = "normal",
    certify: bool = True,
    rng: Seed = None,
    progress: Reporter = None,
) -> Sparsifier:
    """A reweighted subgraph with error at most `eps`, or with at most `edges` edges.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a NetworkX, igraph or PyTorch Geometric graph, or one from `dsgpu.implicit`.
    eps : float, optional
        The error to allow, between 0 and 1. Give this or `edges`.
    edges : int, optional
        The number of edges to keep, self-loops included.
    preserve : {"spectrum", "cuts", "walk"}
        What the error measures: || U^{+/2} (L_H - L_G) U^{+/2} ||; the relative error of every `beta`-balanced cut; or
        the spectral error of the chain's flow, with the stationary distribution and the out-degrees kept.
    method : str
        By default "balanced", which also keeps every degree. docs/methods.md compares the others.
    beta : float, optional
        With "cuts", keep only the cuts that are this balanced.
    groups : array or mapping from labels, optional
        A group for each vertex. The total weight from each group to each is kept exactly.
    modes : int, optional
        Add edges until the `overlap` of this many slowest modes is 0.97. With `edges`, only report it.
    effort : {"normal", "high"}
        "high" optimises the weights, for fewer edges or a lower error, and takes many times as long.
    certify : bool
        If not, there is no `error`, and no `bound` unless a theorem gives one.
    rng : int or numpy.random.Generator, optional
    progress : bool or function of one message, optional

    Returns
    -------
    Sparsifier
        Its `bound` fails with probability at most 1e-3, retries counted. A graph that cannot shrink comes back whole,
        with a `note`.

    Raises
    ------
    InputError
        `groups`, `modes`, `effort` and implicit graphs go only with the default `preserve` and `method`.

    Examples
    --------
    >>> from dsgpu import generators
    >>> result = sparsify(generators.complete(300), 0.5, rng=0)
    >>> result.graph.m < 3000 and result.error <= result.bound <= 0.5
    True
    """
    request = Request(eps, edges, preserve, method, beta, groups, modes, effort, certify).checked()
    random = generator(rng)
    report = reporter(progress)
    owner, group = _opened(g, request)
    source = source_of(owner)
    if source is None:
        return checked(_in_memory(owner, group, request, report, random))
    with source.watched(report, EXPECTED_SWEEPS if certify else 2):
        return checked(_swept(source, owner.labels, group, request, report, random))

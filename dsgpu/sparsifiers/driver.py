"""`sparsify`: check the arguments, run a method, and assemble the result."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Literal

import numpy as np

from ..convert.originals import all_degrees
from ..core.adjacency import Adjacency
from ..core.arrays import Array, Floats, Indices
from ..core.backend import generator, like
from ..core.call import watched
from ..core.placement import on_own_device
from ..core.progress import Progress, reporter
from ..cuts.balance import known_balance
from ..errors import ConvergenceError, InputError, warn
from ..graph import Graph, adjacency_of, as_graph
from ..hints import ArrayLike, Groups, Reporter, Seed
from ..implicit.edges import heaviest_edges, places_of
from ..implicit.graph import AnyGraph, ImplicitGraph, matrix_free_of
from ..implicit.kinds.chunks import Chunks, in_slices
from ..implicit.kinds.matrix import Matrix
from ..implicit.matrix_free import MatrixFree
from ..implicit.opening import open_graph
from ..results import Sparsifier
from .assembly import assembled, set_apart, with_own_loops
from .fit.groups import MOST_SWEPT_GROUPS, GroupTotals, group_numbers
from .fit.whole_numbers import check_whole, to_whole_numbers
from .goal import Goal, Outcome
from .out_of_core.from_summary import EXPECTED_SWEEPS, FromSummary
from .out_of_core.memory import SMALLEST_BUFFER, bytes_for, limited, overhead, parse_size, room_beside
from .out_of_core.summary import rough_condition
from .preserve.clusters import clusters_at_risk
from .preserve.cuts import sparsify_cuts
from .preserve.modes import keep_modes
from .preserve.walk import sparsify_walk
from .request import SPECTRAL_METHODS, Request
from .stages import Recipe


def _opened(g: AnyGraph, request: Request) -> tuple[Graph | ImplicitGraph, Indices | None]:
    """The graph, and each vertex's group. A large dense array is swept where it lies."""
    may_be_swept = isinstance(g, ImplicitGraph) or (request.is_default and not request.has_mask)
    owner = open_graph(g).owner if may_be_swept else as_graph(g)
    request.check_against(owner)
    if request.groups is None:
        return owner, None
    group = group_numbers(owner, request.groups, owner._anchor)
    if not isinstance(g, ImplicitGraph) and owner.n and int(group.max()) >= MOST_SWEPT_GROUPS:
        owner = as_graph(g)
    return owner, group


def _default_search(
    graph: Adjacency | MatrixFree,
    search: Callable[[Goal], Outcome],
    goal: Goal,
    request: Request,
    rng: np.random.Generator,
) -> tuple[Outcome, float | None]:
    """The outcome, and its overlap if modes were asked for."""
    if request.modes is None:
        return search(goal), None
    return keep_modes(graph, search, goal, request.modes, rng)


def _completed(recipe: Recipe, graph: Adjacency | MatrixFree, unit: float, loops: Floats, request: Request) -> Recipe:
    """With what depends on the graph's weights."""
    if request.integer:
        check_whole(graph, unit, loops)
    pinned = recipe.pinned
    if request.pin is not None and not request.has_mask and request.pin > 0:
        pinned = heaviest_edges(graph, request.pin)
    rounding = to_whole_numbers(graph, pinned) if request.integer else None
    return recipe._replace(unit=unit, pinned=pinned, rounding=rounding)


def with_remarks(
    outcome: Outcome, graph: Adjacency | MatrixFree, held: Adjacency, recipe: Recipe, request: Request
) -> Outcome:
    """What the user should know of a sample. `held` is the graph, or a summary of it."""
    if outcome.is_whole or not request.is_default:
        return outcome
    sample = outcome.sample.graph
    if request.integer and recipe.group is not None:
        outcome = outcome.noted(GroupTotals.of(graph, recipe.group).rounding_note(sample))
    # A search that needed a multigrid has met modes that are far too slow to be lost.
    has_slow_modes = request.eps is not None and outcome.certificate is not None and not outcome.certificate.jacobi
    if request.modes is None and outcome.error and not has_slow_modes:
        outcome = outcome.noted(clusters_at_risk(held, sample, outcome.error, is_summary=held is not graph))
    return outcome


def _in_memory(
    whole: Adjacency, labels: Array | None, recipe: Recipe, request: Request, report: Progress
) -> Sparsifier:
    graph, unit, passing = set_apart(whole)
    goal = request.goal(len(passing), report)
    if request.has_mask and bool(request.pin.any()):
        marked = whole.take(whole.xp.flatnonzero(like(request.pin, whole.weight)))
        recipe = recipe._replace(pinned=marked.loopless)
    recipe = _completed(recipe, graph, unit, whole.loop_weights(), request)
    name = request.method_name
    overlap = None
    if request.preserve == "cuts":
        name, outcome = sparsify_cuts(graph, goal, request.method, known_balance(graph, request.beta), recipe)
    elif request.preserve == "walk":
        outcome = sparsify_walk(graph, goal, recipe)
    else:
        method = recipe._replace(kind=SPECTRAL_METHODS[name]).method(graph)
        outcome, overlap = _default_search(graph, partial(request.search, method), goal, request, recipe.rng)
    return assembled(whole, labels, with_remarks(outcome, graph, graph, recipe, request), unit, passing, name, overlap)


def _renumbered(graph: Adjacency, order: Indices | None) -> Adjacency:
    if order is None:
        return graph
    return Adjacency.from_edges(order[graph.src], order[graph.dst], graph.weight, graph.n, graph.directed)


def _swept(given: MatrixFree, labels: Array | None, recipe: Recipe, request: Request, report: Progress) -> Sparsifier:
    if given.is_too_wide:
        return _in_memory(with_own_loops(given, given.whole()), labels, recipe, request, report)
    given = given.vouched_for(partial(rough_condition, given))
    source, order = given.in_own_order()
    if order is not None and recipe.group is not None:
        recipe = recipe._replace(group=recipe.group[order])
    goal = request.goal(int((source.survey.loops > 0).sum()), report)
    recipe = _completed(recipe, source, source.unit, source.survey.loops, request)
    swept = FromSummary(source, recipe, request.search, is_plain=request.effort == "normal")
    outcome, overlap = _default_search(source, swept.reach, goal, request, recipe.rng)
    outcome = with_remarks(outcome, source, swept.summary, recipe, request).noted(source.remark)
    source = given
    sparse = with_own_loops(source, _renumbered(outcome.sample.graph, order))
    kept = source.positions(sparse.src, sparse.dst) if isinstance(source, Matrix) else None
    degrees = all_degrees(source, source.unit, source.survey.loops)
    note = outcome.sample.note
    return Sparsifier(
        Graph(sparse, labels), kept, outcome.error, outcome.bound, "balanced", note, overlap, degrees, outcome.attempts
    )


def _limited(source: MatrixFree, recipe: Recipe, request: Request) -> AbstractContextManager[None]:
    groups = 0 if recipe.group is None or source.n == 0 else int(recipe.group.max()) + 1
    pins = min(request.pin, source.n * source.n) if isinstance(request.pin, int) else 0
    return limited(source, request.max_memory, groups, pins)


def _within_memory(g: Graph, recipe: Recipe, request: Request, report: Progress) -> Sparsifier:
    """A graph in memory that leaves no room to work on all of it at once is swept."""
    whole = adjacency_of(g)
    if request.max_memory is None:
        return _in_memory(whole, g.labels, recipe, request, report)
    if whole.m <= room_beside(request.max_memory, overhead(whole.n), g.device):
        return _in_memory(whole, g.labels, recipe, request, report)
    source = Chunks(lambda: in_slices(whole), whole.n, whole.directed, whole.weight)
    source.held_bytes = whole.weight.nbytes + 2 * whole.dst.nbytes
    can_be_swept = request.is_default and not request.has_mask
    least = source.held_bytes + bytes_for(SMALLEST_BUFFER)
    if not can_be_swept:
        least = bytes_for(whole.m) + sum(overhead(whole.n).values())
    if parse_size(request.max_memory) < least or not can_be_swept:
        raise InputError(f"this graph and these options need a memory limit of at least {least:,} bytes")
    with _limited(source, recipe, request):
        result = _swept(source, g.labels, recipe, request, report)
    return dataclasses.replace(result, kept=places_of(adjacency_of(result.graph), whole)[1])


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
    pin: int | ArrayLike | None = None,
    integer: bool = False,
    max_memory: int | str | None = None,
) -> Sparsifier:
    """A reweighted subgraph with error at most `eps`, or with at most `edges` edges.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, a NetworkX, igraph or PyTorch Geometric graph, or one from `dsgpu.implicit`.
    eps : float, optional
        The error to allow, between 0 and 1. Give this or `edges`.
    edges : int, optional
        The number of edges to keep, self-loops included.
    preserve : {"spectrum", "cuts", "walk"}
        What the error measures: the spectral error; the relative error of every `beta`-balanced cut; or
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
        The seed. The same one gives the same result.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.
    pin : int or mask, optional
        Edges that keep their exact weight: this many of the heaviest, or those marked among `g.src`, `g.dst`.
    integer : bool
        For weights that are whole numbers: give whole numbers, with every degree exact. Totals between `groups` are
        then only close, and the note says how close.
    max_memory : int or str, optional
        A limit on the process's peak, in bytes or as "2GB". It allows 450 MB for the interpreter and its libraries,
        and counts the graph's own data, the vertices, the groups, the pins and the threads. A call that would not fit
        is refused before it allocates.

    Returns
    -------
    Sparsifier
        Its `bound` fails with probability at most 1e-3, retries counted. A graph that cannot shrink comes back whole,
        with a `note`.

    Raises
    ------
    InputError
        `groups`, `modes`, `effort`, `pin`, `integer` and implicit graphs need the default `preserve` and `method`.

    See Also
    --------
    dsgpu.sparsify_series : Several tables, sparsified to the same arcs.
    dsgpu.measure : The spectral error of any approximation.
    dsgpu.compare : A report of all that an approximation keeps.

    References
    ----------
    Spielman and Teng, "Spectral sparsification of graphs", 2011.

    Cohen, Kelner, Peebles, Peng, Rao, Sidford and Vladu, "Almost-linear-time algorithms for Markov chains and new
    spectral primitives for directed graphs", 2017.

    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> from dsgpu import generators
    >>> result = sparsify(generators.complete(300), 0.5, rng=0)
    >>> result.graph.m < 3000 and result.error <= result.bound <= 0.5
    True
    """
    request = Request(eps, edges, preserve, method, beta, groups, modes, effort, certify, pin, integer, max_memory)
    request = request.checked()
    random = generator(rng)
    report = reporter(progress)
    owner, group = _opened(g, request)
    recipe = Recipe(random, group=group)
    source = matrix_free_of(owner)
    if source is None:
        result = _within_memory(as_graph(owner), recipe, request, report)
    else:
        with watched(report, EXPECTED_SWEEPS if certify else 2), _limited(source, recipe, request):
            result = _swept(source, owner.labels, recipe, request, report)
    return checked(dataclasses.replace(result, _integer=bool(integer)))

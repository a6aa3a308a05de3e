"""`sparsify`: check the arguments, run a method, and assemble the result."""

import dataclasses
import warnings
from functools import partial
from typing import Literal

import numpy as np

from ..convert.originals import all_degrees
from ..core.adjacency import Adjacency
from ..core.backend import Array, generator
from ..core.placement import on_own_device
from ..core.progress import reporter
from ..core.sampling import Sample
from ..cuts.balance import known_balance
from ..errors import ConvergenceError, InputError, check_beta, check_choice, check_count, check_fraction
from ..graph import Graph, adjacency_of, as_graph
from ..hints import Groups, Reporter, Seed
from ..implicit.graph import AnyGraph, ImplicitGraph, source_of
from ..implicit.matrix import Matrix, dense_source
from ..implicit.source import Source
from ..linalg.certificate import failure_shares
from ..results import Sparsifier
from .fit.groups import MOST_SWEPT_GROUPS, GroupTotals, group_numbers
from .methods.balanced import Balanced
from .methods.colouring import Colouring
from .methods.cycles import CycleToggling
from .methods.electrical import Electrical
from .methods.expander import Expander
from .methods.method import Method
from .methods.resistance import Resistance
from .optimise.effort import reach_with_effort
from .out_of_core.swept import EXPECTED_SWEEPS, Search, Swept, default_method
from .preserve.cuts import CUT_METHODS, sparsify_cuts
from .preserve.modes import keep_modes
from .preserve.walk import sparsify_walk
from .search import Goal, Outcome, reach

SPECTRAL_METHODS: dict[str, type[Method]] = {
    "balanced": Balanced,
    "resistance": Resistance,
    "expander": Expander,
    "cycles": CycleToggling,
    "electrical": Electrical,
    "colouring": Colouring,
}
METHODS = {"spectrum": tuple(SPECTRAL_METHODS), "cuts": CUT_METHODS, "walk": ("balanced",)}


def _check_method(directed: bool, preserve: str, method: str, beta: float | None) -> None:
    check_choice("preserve", preserve, METHODS)
    check_choice(f"with preserve={preserve!r}, method", method, ("auto", *METHODS[preserve]))
    if beta is not None and preserve != "cuts":
        raise InputError("beta applies only to preserve='cuts'")
    if beta is not None:
        check_beta(beta)
    if directed and method in SPECTRAL_METHODS and SPECTRAL_METHODS[method].undirected_only:
        others = ", ".join(name for name, kind in SPECTRAL_METHODS.items() if not kind.undirected_only)
        raise InputError(f"method {method!r} is for undirected graphs: directed ones are covered by {others}")


def _with_loops(whole: Adjacency, sample: Sample, unit: float) -> Sample:
    """Back in the input's numbering and scale, with its self-loops."""
    xp, loops = whole.xp, whole.loops
    with np.errstate(over="ignore"):
        edges, weight = sample.edges, sample.graph.weight * unit
    if unit != 1 and not bool(xp.isfinite(weight).all()):
        raise InputError("the sparsifier's weights overflow: divide the graph's weights by a constant first")
    if len(loops):
        edges = edges + xp.searchsorted(loops - xp.arange(len(loops)), edges, side="right")
        edges, weight = xp.concatenate([edges, loops]), xp.concatenate([weight, whole.weight[loops]])
        order = xp.argsort(edges)
        edges, weight = edges[order], weight[order]
    return Sample(edges, whole.take(edges, weight), sample.note)


def _from_source(source: Source, sample: Sample) -> Sample:
    """As `_with_loops`. Only a matrix has places for the edges."""
    xp, sparse, loops = source.xp, sample.graph, source.survey.loops
    looped = xp.flatnonzero(loops).astype(np.int32)
    with np.errstate(over="ignore"):
        weight = xp.concatenate([sparse.weight * source.unit, loops[looped]])
    ends = xp.concatenate([sparse.src, looped]), xp.concatenate([sparse.dst, looped])
    graph = Adjacency.from_edges(*ends, weight, source.n, source.directed)
    return Sample(source.positions(graph.src, graph.dst) if isinstance(source, Matrix) else None, graph, sample.note)


def _by_default_method(
    graph: Adjacency | Source, goal: Goal, group: Array, modes: int | None, search: Search, rng: np.random.Generator
) -> tuple[Outcome, float | None]:
    if isinstance(graph, Source):
        route = Swept(graph, group, search, rng).__call__
    else:
        route = partial(search, default_method(graph, None if group is None else GroupTotals.of(graph, group), rng))
    return (route(goal), None) if modes is None else keep_modes(graph, route, goal, modes, rng)


def checked(result: Sparsifier) -> Sparsifier:
    """Every sparsifier passes through here last. It also warns of anything amiss."""
    weight = adjacency_of(result.graph).weight
    if not bool(((weight > 0) & (weight < np.inf)).all()):
        raise ConvergenceError("the sparsifier's weights leave the range of float64: narrow the graph's own range")
    error, bound = result.error, result.bound
    if (error is not None and not error >= 0) or (bound is not None and not (error or 0) <= bound < np.inf):
        note = f"there is no bound: an error of {error} was found, which contradicts the bound of {bound}"
        result = dataclasses.replace(result, error=error if error == error else None, bound=None, note=note)
    if result.note and (result.bound != 0 or result.overlap is not None):
        warnings.warn(result.note, stacklevel=4)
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
    random, report = generator(rng), reporter(progress)
    if (eps is None) == (edges is None):
        raise InputError("give exactly one of eps (the error to allow) and edges (the number of edges to keep)")
    eps, budget = (None, check_count("edges", edges)) if eps is None else (check_fraction("eps", eps), 0)
    check_choice("effort", effort, ("normal", "high"))
    _check_method(False, preserve, method, beta)
    name = "balanced" if method == "auto" else method
    plain, modes = (
        (preserve, name) == ("spectrum", "balanced"),
        None if modes is None else check_count("modes", modes, 1),
    )
    extras = {"groups": groups is not None, "modes": modes, "effort='high'": effort == "high"}
    if not plain and (asked := [key for key, given in extras.items() if given]):
        raise InputError(f"{' and '.join(asked)} can be had only with preserve='spectrum' and the default method")
    if not plain and isinstance(g, ImplicitGraph):
        raise InputError("an implicit graph takes only preserve='spectrum' and the default method: sparsify it first")
    if effort == "high" and not certify:
        raise InputError("effort='high' optimises against the error, so it cannot go with certify=False")
    dense = dense_source(g) if plain else None
    owner = ImplicitGraph(dense) if dense else g if isinstance(g, ImplicitGraph) else as_graph(g)
    _check_method(owner.directed, preserve, method, beta)
    if modes is not None and modes > owner.n:
        raise InputError(f"modes must be at most the number of vertices, {owner.n}, not {modes}")
    group = None if groups is None else group_numbers(owner, groups, owner._anchor)
    if dense and group is not None and int(group.max()) >= MOST_SWEPT_GROUPS:
        owner = as_graph(g)
    search, overlap = reach_with_effort if effort == "high" else reach, None
    goal = Goal(eps, budget, 0, bool(certify), report, failure_shares())
    if (source := source_of(owner)) is not None:
        with source.watched(report, EXPECTED_SWEEPS if certify else 2):
            goal = goal._replace(loops=int((source.survey.loops > 0).sum()))
            outcome, overlap = _by_default_method(source, goal, group, modes, search, random)
        kept, sparse, note = _from_source(source, outcome.sample)
        degrees = all_degrees(source, source.unit, source.survey.loops)
    else:
        whole = adjacency_of(owner)
        (graph, unit), goal = whole.normalised(), goal._replace(loops=len(whole.loops))
        if plain:
            outcome, overlap = _by_default_method(graph, goal, group, modes, search, random)
        elif preserve == "cuts":
            name, outcome = sparsify_cuts(graph, goal, method, known_balance(graph, beta), random)
        elif preserve == "walk":
            outcome = sparsify_walk(graph, goal, random)
        else:
            outcome = reach(SPECTRAL_METHODS[name](graph, random), goal)
        kept, sparse, note = _with_loops(whole, outcome.sample, unit)
        degrees = all_degrees(graph, unit, whole.loop_weights())
    return checked(
        Sparsifier(Graph(sparse, owner.labels), kept, outcome.error, outcome.bound, name, note, overlap, degrees)
    )

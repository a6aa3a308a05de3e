"""`sparsify_series`: check the arguments, search table by table until all accept one draw, and assemble the results."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Indices
from ...core.backend import generator, like
from ...core.by_label import has_labels
from ...core.placement import on_own_device
from ...core.progress import Progress, reporter
from ...errors import InputError
from ...graph import Graph, GraphLike, adjacency_of, as_graph
from ...hints import ArrayLike, Groups, Reporter, Seed
from ...implicit.edges import heaviest_edges
from ...results import Sparsifier
from ..assembly import assembled, set_apart
from ..driver import checked, with_remarks
from ..fit.groups import group_numbers, lists_members
from ..fit.whole_numbers import check_whole, to_whole_numbers
from ..goal import Goal, Outcome, unchanged
from ..request import Request
from ..search import measured, to_error
from ..stages import Recipe
from .matching import Matching
from .shared import Draw, OneTable, SharedSampler

Key = TypeVar("Key")

_BUDGET_DRAWS = 8  # each leaves more room for the arcs that mending adds
_RESERVE = 0.01  # of a budget, at first
_WHOLE = "this table is kept whole, and every other keeps those of its arcs that it has"


class _Table(NamedTuple):
    given: Graph
    graph: Adjacency  # what is sampled
    passing: Indices
    recipe: Recipe
    goal: Goal


def _listed(graphs: Any) -> tuple[list[Any], list[Graph]]:
    if isinstance(graphs, Mapping):
        keys, values = list(graphs), list(graphs.values())
    elif isinstance(graphs, list | tuple):
        keys, values = list(range(len(graphs))), list(graphs)
    else:
        raise InputError(
            f"graphs must be a list or a dict of graphs, not {type(graphs).__name__}: split a long table first, as "
            "with dict(list(frame.groupby('year')))"
        )
    if not values:
        raise InputError("the series is empty: give at least one graph")
    opened = []
    for key, value in zip(keys, values, strict=True):
        try:
            opened.append(as_graph(value))
        except InputError as error:
            raise InputError(f"table {key!r}: {error}") from None
    return keys, opened


def _pins_by_table(pin: Any, keys: list[Any]) -> list[Any]:
    if isinstance(pin, Mapping):
        if unknown := [key for key in pin if key not in keys]:
            raise InputError(f"pin names the table {unknown[0]!r}, which the series lacks")
        return [pin.get(key) for key in keys]
    if isinstance(pin, list | tuple) and not all(isinstance(item, bool | np.bool_) for item in pin):
        if len(pin) != len(keys):
            raise InputError(f"pin must have an entry for each of the {len(keys):,} tables, not {len(pin):,}")
        return list(pin)
    return [pin] * len(keys)


def _pinned_keys(graphs: list[Graph], requests: list[Request], matching: Matching) -> Indices:
    found = []
    for table, (given, request) in enumerate(zip(graphs, requests, strict=True)):
        whole = adjacency_of(given)
        found.append(matching.keys(table, whole.take(set_apart(whole)[2]).loopless))
        if request.has_mask:
            marked = whole.take(whole.xp.flatnonzero(like(request.pin, whole.weight)))
            found.append(matching.keys(table, marked.loopless))
        elif request.pin:
            found.append(matching.keys(table, heaviest_edges(whole.loopless, request.pin)))
    return whole.xp.unique(whole.xp.concatenate(found))


def _check_groups(groups: Any, graphs: list[Graph], matching: Matching) -> None:
    goes_by_label = isinstance(groups, Mapping) or has_labels(groups) or lists_members(graphs[0], groups)
    if groups is not None and not (goes_by_label or matching.is_aligned):
        raise InputError("the tables differ in their places or in their order, so groups must be a mapping from labels")


def _tables(
    graphs: list[Graph], titles: list[str], requests: list[Request], matching: Matching, rng: Any, report: Progress
) -> list[_Table]:
    pins = _pinned_keys(graphs, requests, matching)
    tables = []
    for table, (given, request) in enumerate(zip(graphs, requests, strict=True)):
        whole = adjacency_of(given)
        graph, unit, passing = set_apart(whole)
        if request.integer:
            check_whole(graph, unit, whole.loop_weights())
        pinned = (
            graph.take(graph.xp.flatnonzero(graph.xp.isin(matching.keys(table, graph), pins))) if len(pins) else None
        )
        recipe = Recipe(rng, unit=unit, pinned=pinned if pinned is not None and pinned.m else None)
        if request.groups is not None:
            recipe = recipe._replace(group=group_numbers(given, request.groups, whole.weight))
        if request.integer:
            recipe = recipe._replace(rounding=to_whole_numbers(graph, recipe.pinned))
        goal = request.goal(len(passing), lambda message, title=titles[table]: report(f"{title}: {message}"))  # type: ignore[misc]
        tables.append(_Table(given, graph, passing, recipe, goal))
    return tables


def _to_error(shared: SharedSampler, tables: list[_Table], eps: float) -> tuple[list[Outcome], Draw | None]:
    """Each table searches from the draw that the last one accepted. If it needs another, all must accept that."""
    outcomes: dict[int, Outcome] = {}
    attempts: list[tuple[Any, ...]] = [()] * len(tables)
    present = None
    for table in itertools.cycle(range(len(tables))):
        if len(outcomes) == len(tables):
            break
        graph, goal = tables[table].graph, tables[table].goal
        if table in outcomes:
            continue
        if shared.is_whole(table) or (present is not None and present.samples[table].graph.m == graph.m):
            outcomes[table] = unchanged(graph, goal, _WHOLE if graph.m else None).after(attempts[table])
            continue
        view = OneTable(shared, table, present)
        outcome = to_error(view, eps, goal).after(attempts[table])
        attempts[table] = outcome.attempts
        accepted = None if outcome.is_whole else view.draw_of(outcome.sample)
        if outcome.is_whole:
            shared.keep_whole(table)
        if accepted is None or accepted is not present:
            outcomes = {other: found for other, found in outcomes.items() if shared.is_whole(other)}
        present = accepted
        outcomes[table] = outcome if outcome.is_whole else _remarked(outcome, tables[table])
    return [outcomes[table] for table in range(len(tables))], present


def _remarked(outcome: Outcome, table: _Table) -> Outcome:
    """Without its certificate, which holds much memory."""
    request = Request(table.goal.eps, None, "spectrum", "auto", None, None, None, "normal", True)
    request = request._replace(integer=table.recipe.rounding is not None)
    return with_remarks(outcome, table.graph, table.graph, table.recipe, request)._replace(certificate=None)


def _to_budget(shared: SharedSampler, tables: list[_Table]) -> tuple[list[Outcome], Draw | None]:
    if all(table.graph.m <= table.goal.edges for table in tables):
        note = "the graph is within the budget already, so it is returned whole"
        return [unchanged(table.graph, table.goal, note) for table in tables], None
    reserve = _RESERVE * max(table.goal.edges for table in tables)
    for _ in range(_BUDGET_DRAWS):
        rates = [
            shared.rate_for(number, table.goal.edges - reserve)
            for number, table in enumerate(tables)
            if table.graph.m > table.goal.edges
        ]
        if None in rates:
            break
        draw = shared.draw(min(rate for rate in rates if rate is not None))
        if draw is None:
            continue
        pairs = list(zip(tables, draw.samples, strict=True))
        excess = max(sample.graph.m - table.goal.edges for table, sample in pairs)
        if excess <= 0:
            return [
                unchanged(table.graph, table.goal, None)
                if sample.graph.m == table.graph.m
                else _remarked(measured(table.graph, sample, table.goal, table.recipe.rng), table)
                for table, sample in pairs
            ], draw
        reserve += 1.5 * excess
    raise InputError(
        "this budget is too small for one set of arcs that keeps every table's sums, groups and pins: allow more edges"
    )


@overload
def sparsify_series(
    graphs: Mapping[Key, GraphLike],
    eps: float | None = None,
    *,
    edges: int | None = None,
    groups: Groups | None = None,
    pin: int | ArrayLike | Mapping[Key, Any] | None = None,
    integer: bool = False,
    rng: Seed = None,
    progress: Reporter = None,
) -> dict[Key, Sparsifier]: ...


@overload
def sparsify_series(
    graphs: Sequence[GraphLike],
    eps: float | None = None,
    *,
    edges: int | None = None,
    groups: Groups | None = None,
    pin: int | ArrayLike | None = None,
    integer: bool = False,
    rng: Seed = None,
    progress: Reporter = None,
) -> Sequence[Sparsifier]: ...


def sparsify_series(
    graphs: Any,
    eps: float | None = None,
    *,
    edges: int | None = None,
    groups: Groups | None = None,
    pin: Any = None,
    integer: bool = False,
    rng: Seed = None,
    progress: Reporter = None,
) -> Any:
    """Sparsify several tables to the same arcs, so that their results can be compared.

    An arc that is kept in one table is kept in every table that has it, and is scaled up by about the same factor. Each
    table keeps its own degrees, and its bound is certified at run time, on its own. Tables are matched by label, and
    places and arcs may come and go. A table that is unlike the others costs edges in all.

    Parameters
    ----------
    graphs : list or dict of graphs
        In memory, and all directed or all undirected.
    eps : float, optional
        The error to allow in each table, between 0 and 1. Give this or `edges`.
    edges : int, optional
        The most edges to keep in each table, self-loops included.
    groups : mapping from labels, or array, optional
        A group for each vertex. Each table keeps its total from each group to each. An array needs the same vertices in
        every table.
    pin : int, or a list or dict of masks, optional
        The edges that keep their exact weight: this many of each table's heaviest, or those marked for a table among
        its `src` and `dst`. An arc that is pinned in one table is pinned in all.
    integer : bool
        Give whole numbers, with every degree exact. If an arc rounds to 0 in one table, that table's note says so.
    rng : int or numpy.random.Generator, optional
        The seed.
    progress : bool or function of one message, optional
        Where to report each step.

    Returns
    -------
    list or dict of Sparsifier
        One for each table, in the same kind of container. Each bound fails with probability at most 1e-3.

    Raises
    ------
    InputError
        If the series is empty, mixes directed and undirected tables, or has a table that shares no place with another.

    See Also
    --------
    sparsify : One graph.

    Examples
    --------
    >>> from dsgpu import generators
    >>> first = generators.gravity(200, rng=0).to_numpy()
    >>> results = sparsify_series({2020: first, 2021: 1.1 * first}, 0.5, rng=0)
    >>> results[2020].graph.m == results[2021].graph.m < 5000 and results[2021].bound <= 0.5
    True
    """
    keys, opened = _listed(graphs)
    request = Request(eps, edges, "spectrum", "auto", None, groups, None, "normal", True, None, integer)
    requests = [request._replace(pin=own).checked() for own in _pins_by_table(pin, keys)]
    results = _sparsified(
        opened[0], opened, [f"table {key!r}" for key in keys], requests, generator(rng), reporter(progress)
    )
    if isinstance(graphs, Mapping):
        return dict(zip(keys, results, strict=True))
    return tuple(results) if isinstance(graphs, tuple) else results


@on_own_device
def _sparsified(
    first: Graph, graphs: list[Graph], titles: list[str], requests: list[Request], rng: Any, report: Progress
) -> list[Sparsifier]:
    """`first` chooses the GPU."""
    matching = Matching(graphs, titles)
    _check_groups(requests[0].groups, graphs, matching)
    for graph, request in zip(graphs, requests, strict=True):
        request.check_against(graph)
    tables = _tables(graphs, titles, requests, matching, rng, report)
    eps = requests[0].eps
    report("weighing the arcs of every table")
    methods = [table.recipe.method(table.graph) for table in tables]
    budgets = [
        table.goal.edges if eps is None else method.forecast(eps).budget
        for table, method in zip(tables, methods, strict=True)
    ]
    shared = SharedSampler(methods, matching, budgets, rng)
    outcomes, draw = _to_budget(shared, tables) if eps is None else _to_error(shared, tables, eps)
    results = []
    for table, arcs, outcome, title in zip(tables, shared.arcs, outcomes, titles, strict=True):
        dropped = 0 if draw is None or outcome.is_whole else int(draw.is_kept[arcs].sum()) - outcome.sample.graph.m
        if dropped:
            outcome = outcome.noted(
                f"{dropped:,} arcs that the series keeps round to 0 in {title}, and are dropped there"
            )
        result = assembled(adjacency_of(table.given), table.given.labels, outcome, table.recipe.unit, table.passing)
        results.append(checked(dataclasses.replace(result, _integer=bool(requests[0].integer))))
    return results

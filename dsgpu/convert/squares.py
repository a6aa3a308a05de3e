"""A labelled square table, from a file or a frame: line its columns up with its rows, and leave its totals out."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..errors import InputError, warn
from .roles import plain

_TOTALS = ("total", "totals", "sum", "grandtotal", "rowtotal", "columntotal", "coltotal", "rowsum", "colsum")
_NAMED_RTOL, _UNNAMED_RTOL = 2e-2, 1e-4  # published entries are rounded, and small ones suppressed
_LEAST_UNNAMED = 3  # rows, counting that of totals


class Square(NamedTuple):
    values: Array
    down: list[Any] | None
    across: list[Any] | None


def _is_named(labels: list[Any] | None, place: int, *more: str) -> bool:
    name = "" if labels is None else plain(str(labels[place]))
    return name in (*_TOTALS, *more) or (bool(more) and name.startswith("total"))


def _adds_up(values: Array, place: int, named: bool) -> bool:
    """Whether one row is the sum of the others. A named one may leave a corner blank."""
    totals, sums = values[place], np.delete(values, place, axis=0).sum(axis=0)
    rounding = (
        len(values) ** 0.5 * (values == np.round(values)).all() * (named | (totals > 1 / _NAMED_RTOL * len(values)))
    )
    wrong = ~(abs(totals - sums) <= (_NAMED_RTOL if named else _UNNAMED_RTOL) * totals + rounding)
    wrong[place] &= not (named and totals[place] == 0)
    return bool(totals.any() and not wrong.any() and (named or len(values) >= _LEAST_UNNAMED))


def _is_a_vertex(table: Square, place: int) -> bool:
    """A hub can add up as a total does. Under a name of its own it is taken for a vertex, if it has the same tie to all
    the others, or if nothing else would tie them together."""
    label = table.down[place] if table.down else table.across[place] if table.across else None
    if label is None or not plain(str(label)) or _is_named([label], 0, "all"):
        return False
    inner = np.delete(np.delete(table.values, place, 0), place, 1)
    ties = np.delete(table.values[place], place), np.delete(table.values[:, place], place)
    return bool(np.ptp(ties) == 0) or not (inner - np.diag(inner.diagonal())).any()


def without_named_totals(table: Square) -> Square:
    """For a table of any shape, in which only a name can tell a total."""
    values, down, across = table
    if len(values) > 1 and _is_named(down, -1, "all") and _adds_up(values, -1, True):
        warn("totals were left out: the last row of the table")
        values, down = values[:-1], down and down[:-1]
    if values.shape[1] > 1 and _is_named(across, -1, "all") and _adds_up(values.T, -1, True):
        warn("totals were left out: the last column of the table")
        values, across = values[:, :-1], across and across[:-1]
    return Square(values, down, across)


def without_totals(table: Square) -> Square:
    """They may be last or first. A row goes without a column, or the other way, only if that leaves a square."""
    values, down, across = table
    excess = values.shape[0] - values.shape[1]
    for place in (-1, 0) if min(values.shape) > 1 and abs(excess) <= 1 else ():
        row = excess >= 0 and _adds_up(values, place, _is_named(down, place, "all"))
        column = excess <= 0 and _adds_up(values.T, place, _is_named(across, place, "all"))
        sure = _is_named(down if row else across, place, "all") or min(values.shape) > _LEAST_UNNAMED
        if (row and column and not _is_a_vertex(table, place)) or (excess and (row or column) and sure):
            rest = slice(None, -1) if place else slice(1, None)
            rows, columns = (rest if gone else slice(None) for gone in (row, column))
            which = " and ".join(["row"] * row + ["column"] * column)
            warn(f"totals were left out: the {'last' if place else 'first'} {which} of the table")
            table = Square(values[rows, columns], down and down[rows], across and across[columns])
            return without_totals(table) if _is_named(table.down or table.across, place, "all") and excess else table
    if min(values.shape) > 2 and _is_named(down or across, -1) and _is_named(across or down, -1):
        raise InputError("the table ends in a row and a column named as totals, which do not add up: remove them")
    return table


def _loosely(label: Any) -> str:
    """Headers are often retyped or recased, and a frame that was read from text has numbers only down its side."""
    return unicodedata.normalize("NFKC", str(label)).lower().strip(" .")


def share_most(down: Collection[Any], across: Collection[Any]) -> bool:
    """Whether two sides of a table are of one kind of thing."""
    shared = len(set(down) & set(across))
    return shared >= 2 and 2 * shared > min(len(down), len(across))


def _only_counts(labels: list[str]) -> bool:
    return any(labels == [str(k) for k in range(first, first + len(labels))] for first in (0, 1))


def _over_union(table: Square) -> tuple[Array, list[Any]] | None:
    """Where some labels head only a row or only a column, as an entry state or a final demand does."""
    if table.down is None or table.across is None:
        return None
    rows, columns = (list(map(_loosely, side)) for side in (table.down, table.across))
    if set(rows) == set(columns) or not share_most(rows, columns) or min(map(len, rows + columns)) == 0:
        return None
    if _only_counts(rows) and _only_counts(columns):  # any two numberings share labels, whatever they number
        return None
    values, down, across = without_named_totals(table)
    assert down is not None and across is not None
    rows, columns = rows[: len(down)], columns[: len(across)]
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        return None
    only_down = [label for label, form in zip(down, rows, strict=True) if form not in columns]
    only_across = [label for label, form in zip(across, columns, strict=True) if form not in rows]
    may_be_totals = any("total" in plain(str(label)) for label in only_down + only_across)
    if may_be_totals or (down[-1] in only_down and _adds_up(values, -1, False)):
        return None
    if across[-1] in only_across and _adds_up(values.T, -1, False):
        return None
    place = {form: k for k, form in enumerate(dict.fromkeys(rows + columns))}
    square = np.zeros((len(place), len(place)), values.dtype)
    square[: len(rows), [place[form] for form in columns]] = values
    if only_down or only_across:
        warn(
            f"the table was read over the union of its labels: {only_down[:5]} head only a row, and {only_across[:5]} "
            "only a column. If the rows and the columns are two kinds of thing, use Graph.from_biadjacency "
            "(--bipartite)"
        )
    return square, down + only_across


def without_nan_bins(table: Square) -> Square:
    """A vertex whose row and column are all NaN is left out, as Hi-C marks a bin that it could not map. Any other NaN
    is 0. Without labels, the vertices that stay are labelled by their places."""
    values, down, across = table
    is_nan = np.isnan(values)
    rows, columns = (np.asarray(~is_nan.all(axis=axis)) for axis in (1, 0))
    if values.shape[0] == values.shape[1]:
        rows = columns = rows | columns
        down = down if down or across or rows.all() else list(range(len(values)))
    down, across = (side and list(itertools.compress(side, kept)) for side, kept in ((down, rows), (across, columns)))
    return Square(np.where(is_nan, 0, values)[np.ix_(rows, columns)], down, across)


def lined_up(table: Square, by_position: bool, remedy: str) -> tuple[Array, list[Any] | None]:
    """The matrix with its columns in the order of its rows, and the labels. `remedy` says how to go by position."""
    values, down, across = table
    if not by_position and (union := _over_union(table)) is not None:
        return union
    if values.shape[0] != values.shape[1]:
        odd = sorted(map(str, set(down) ^ set(across)))[:5] if down and across else []
        raise InputError(
            f"the table is not square: it has {values.shape[0]} rows and {values.shape[1]} columns"
            + f", and labels such as {odd} head only a row or only a column" * bool(odd)
            + ". Keep one row and one column for each vertex, without totals. For two kinds of thing, such as origins "
            "by destinations, use Graph.from_biadjacency (--bipartite)"
        )
    for side in (down or across,) if by_position else (down, across):
        if twice := [label for label, count in Counter(side or ()).items() if count > 1]:
            raise InputError(f"the label {twice[0]!r} is there twice")
    if down is None or across is None or by_position:
        return values, down or across
    for form in (lambda label: label, _loosely):
        column = {form(label): place for place, label in enumerate(across)}
        if len(column) == len(down) and column.keys() == set(map(form, down)):
            return values[:, [column[form(label)] for label in down]], down
    only = [
        [label for label in one if label not in other][:3] for one, other in ((across, set(down)), (down, set(across)))
    ]
    raise InputError(
        f"the labels across and down differ: {only[0]} head only a column, and {only[1]} only a row. If the columns "
        f"are the rows in the same order, read the table by position, with {remedy}"
    )

"""A labelled square table, from a file or a frame: line its columns up with its rows, and leave its totals out."""

import unicodedata
from collections import Counter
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


def lined_up(table: Square, by_position: bool, remedy: str) -> tuple[Array, list[Any] | None]:
    """The matrix with its columns in the order of its rows, and the labels. `remedy` says how to go by position."""
    values, down, across = table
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

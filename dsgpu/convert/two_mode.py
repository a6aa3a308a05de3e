"""Tables of two kinds of thing: members by groups, or origins by destinations. Each is a matrix, or a list of pairs."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..core.rows import Csr
from ..core.validation import check_vertex_count, check_weights
from ..errors import InputError, warn
from .arrow_tables import Sheet, is_frame, sheet_of
from .matrices import factor_rows
from .roles import (
    ColumnNames,
    described,
    is_time,
    names_both_ends,
    names_id,
    names_weight,
    plain,
    weight_name,
)
from .squares import Square, without_named_totals

_MEMBERS = r"(member|user|person|people|author|customer|actor|node|vertex|student|buyer|player|gene)s?(id|name)?"
_GROUPS = r"(group|item|product|paper|movie|film|club|team|event|hyperedge|edge|community|course|tag|set)s?(id|name)?"


class TwoMode(NamedTuple):
    matrix: Csr
    down: Array | None
    across: Array | None
    notes: tuple[str, ...] = ()
    corner: str | None = ""  # what heads a matrix's column of labels; None for a list of pairs

    def graph(self) -> Adjacency:
        """Undirected, with the rows first."""
        rows = self.matrix
        n = check_vertex_count(rows.height + rows.width)
        indptr = rows.xp.concatenate([rows.indptr, rows.xp.full(rows.width, rows.nnz)])
        return Adjacency(Csr(indptr, rows.indices + np.int32(rows.height), rows.data, n), False)

    def sides(self) -> tuple[Array, Array]:
        """Their labels, or numbers from 0 where there are none."""
        down = np.arange(self.matrix.height) if self.down is None else self.down
        return down, np.arange(self.matrix.width) if self.across is None else self.across

    def labels(self) -> Array | None:
        """If a label is on both sides, all become ("row", label) or ("column", label)."""
        if self.down is None and self.across is None:
            return None
        down, across = (side.tolist() for side in self.sides())
        if set(map(str, down)).isdisjoint(map(str, across)):
            return label_array(down + across)
        return label_array([("row", label) for label in down] + [("column", label) for label in across])


def cells_of(graph: Adjacency, height: int) -> Csr:
    """The matrix of a graph whose edges all join its first `height` vertices to the others."""
    return Csr(graph.rows.indptr[: height + 1], graph.dst - np.int32(height), graph.weight, graph.n - height)


def _by_role(names: list[str]) -> tuple[int, int] | None:
    found = [[k for k, name in enumerate(names) if re.fullmatch(words, plain(name))] for words in (_MEMBERS, _GROUPS)]
    return (found[0][0], found[1][0]) if len(found[0]) == len(found[1]) == 1 else None


def _by_one_role(sheet: Sheet) -> tuple[int, int] | None:
    """One column that is named as members or as groups makes the only other candidate the other."""
    found = [
        [k for k, name in enumerate(sheet.names) if re.fullmatch(words, plain(name))] for words in (_MEMBERS, _GROUPS)
    ]
    if sorted(map(len, found)) != [0, 1] or names_both_ends(sheet.names):
        return None
    (named,) = found[0] + found[1]
    others = [k for k, name in enumerate(sheet.names) if k != named and plain(name)]
    others = [k for k in others if not names_weight(sheet.names[k]) and not is_time(sheet.names[k])]
    if len(others) > 1:
        others = [k for k in others if not sheet.is_numeric(k)] or others[: len(sheet.names) == 3]
    if len(others) != 1:
        return None
    return (named, others[0]) if found[0] else (others[0], named)


def names_a_role(names: list[str]) -> bool:
    return any(re.fullmatch(words, plain(name)) for name in names for words in (_MEMBERS, _GROUPS))


def names_pairs(names: list[str]) -> bool:
    return _by_role(names) is not None or names_both_ends(names)


def label_column(sheet: Sheet) -> bool:
    """Whether the first column labels the rows."""
    if sheet.index is not None or not sheet.names:
        return False
    name, *others = sheet.names
    is_odd_one = not name.isdecimal() and all(map(str.isdecimal, others))
    is_named = (
        names_id(name) or names_both_ends([name, "target"]) or re.fullmatch(_MEMBERS, plain(name)) or "\\" in name
    )
    return bool(sheet.has_header and (is_named or (is_odd_one and others))) or not sheet.is_numeric(0)


def is_matrix(sheet: Sheet, *, of_counts: bool) -> bool:
    """Whether it cannot be a list of pairs. A narrow matrix must hold 0s and 1s, unless it is expected `of_counts`."""
    values = range(int(label_column(sheet)), len(sheet.names))
    if (sheet.has_header and names_pairs(sheet.names)) or len(values) < 2 or not all(map(sheet.is_numeric, values)):
        return False
    if values.start and len(sheet.numbered(0)[1]) < sheet.height:
        return False
    if len(sheet.names) > 3 or sheet.index is not None:
        return True
    if names_weight(sheet.names[-1]) or names_id(sheet.names[1]):
        return False
    is_binary = all(np.isin(sheet.numbers(column, 0), (0, 1)).all() for column in values)
    return is_binary or (of_counts and sheet.has_header and bool(values.start))


def from_cells(sheet: Sheet, across: list[Any] | None) -> TwoMode:
    """`across` labels all the sheet's columns. An empty cell is 0."""
    first = int(label_column(sheet))
    down = None if sheet.index is None else sheet.index.tolist()
    if first:
        number, labels = sheet.numbered(0)
        down = labels[number].tolist()
    values = np.array([sheet.numbers(column, 0.0) for column in range(first, len(sheet.names))]).T
    width = len(sheet.names) - first
    check_weights(values.ravel(), lambda k: f"{sheet.place(k // width)}, column {sheet.names[first + k % width]!r},")
    table = without_named_totals(Square(values.reshape(sheet.height, width), down, across and across[first:]))
    for side in (table.down, table.across):
        if twice := [label for label, count in Counter(side or ()).items() if count > 1]:
            raise InputError(f"the label {twice[0]!r} is there twice")
    sides = (None if side is None else label_array(side) for side in (table.down, table.across))
    return TwoMode(Csr.from_dense(table.values), next(sides), next(sides), (), sheet.names[0] * first)


def of_table(table: Any) -> TwoMode:
    """From a frame or a matrix that is known to be no list."""
    if not is_frame(table):
        return TwoMode(factor_rows(table, "the table"), None, None)
    sheet = sheet_of(table)
    is_numbered = sheet.names == list(map(str, range(len(sheet.names))))
    across = table.columns.tolist() if hasattr(table.columns, "tolist") else sheet.names
    return from_cells(sheet, None if is_numbered else across)


def from_pairs(sheet: Sheet, chosen: ColumnNames, *, as_sets: bool) -> TwoMode:
    """With `as_sets`, a pair without a weight counts once, however often it is listed."""
    roles = (_by_role(sheet.names) or _by_one_role(sheet)) if sheet.has_header else None
    if roles is not None and chosen.source is None and chosen.target is None:
        chosen = chosen._replace(source=sheet.names[roles[0]], target=sheet.names[roles[1]])
    layout = sheet.layout(chosen)
    name = weight_name(sheet.names, layout)
    if as_sets and chosen.weight is None and name is not None and not names_weight(name):
        warn(
            f"the column {name!r} was taken as each membership's weight: if it is none, pass weight=False "
            f"(--unweighted)"
        )
    row, down = sheet.ends(layout.sources)
    column, across = sheet.ends(layout.targets)
    weight = np.ones(sheet.height) if layout.weight is None else sheet.numbers(layout.weight)
    check_weights(weight, sheet.place)
    cells = scipy.sparse.csr_array((weight, (row, column)), (len(down), len(across)))
    notes = described(sheet.names, layout)
    unused = [name for place, name in enumerate(sheet.names) if place not in layout.used]
    notes += [f"columns {unused} not used"] if unused else []
    if as_sets and layout.weight is None and cells.nnz < sheet.height:
        notes.append(f"{sheet.height - cells.nnz:,} repeated rows count once")
        cells.data[:] = 1
    may_hide_header = sheet.header_is_doubtful and not sheet.is_numeric(layout.source) and sheet.height > len(across)
    if may_hide_header and (row == row[0]).sum() == (column == column[0]).sum() == 1:
        warn(
            f"{sheet.place(0)} may be a header, as neither of its names comes again. It was read as a pair: settle it "
            "with --header or --no-header"
        )
    return TwoMode(factor_rows(cells, "the table"), down, across, tuple(notes), None)

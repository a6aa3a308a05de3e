"""The one reader of tables that are no graph by themselves: points, memberships, groups and values.

It takes text and workbooks in every dialect that edge lists may have, and Parquet.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.arrow_tables import Sheet, plain_column
from ..core.arrays import Array, Floats, Indices
from ..core.labels import label_array
from ..errors import InputError, warn
from . import arff, parquet, workbook
from .dialect import Dialect, is_number, sniff, split
from .edge_list import without_attribute_dicts
from .names import typed_labels, unguarded
from .options import Options
from .streams import explaining_damage
from .table_shape import EMPTY
from .text import decode, parse_numbers, split_records

Rows = list[list[str]]
_SAMPLE = 200  # cells, from which a column's kind is told
_NO_VALUE = re.compile(f"{EMPTY}|^(nan|[+-]?inf|null|none|\\?|#.*[!?])$")


def _is_meant_as_number(cell: str) -> bool:
    """Also with a typeset minus, or negative as accountants write it, which parsing then refuses by its line."""
    return is_number(cell.strip("()-\u2212"))


@dataclass
class TextSheet(Sheet):
    lines: Array = field(default_factory=lambda: np.zeros(0))
    delimiter: str = ","
    decimal: str | None = None
    declared_text: Collection[str] = ()  # the names of columns that hold no numbers, whatever they look like

    def take(self, rows: Indices) -> Self:
        return replace(super().take(rows), lines=self.lines[rows])

    def is_numeric(self, column: int) -> bool:
        """If most of its cells are, so that a bad one among them is reported."""
        if self.names[column] in self.declared_text:
            return False
        cells = self.columns[column][:_SAMPLE].to_pylist()
        filled = [cell for cell in cells if not _NO_VALUE.match(cell)]
        return 2 * sum(map(_is_meant_as_number, filled)) > len(filled) or not filled

    def _floats(self, column: int, blank: float) -> Floats:
        cells = self.columns[column]
        try:
            return parse_numbers(cells, self.lines, self.delimiter, self.decimal)
        except InputError:
            is_blank = pc.match_substring_regex(cells, EMPTY)
        try:
            values = parse_numbers(pc.if_else(is_blank, "0", cells), self.lines, self.delimiter, self.decimal)
        except InputError as error:
            raise InputError(f"{error}, in column {self.names[column]!r}") from None
        return np.where(np.asarray(is_blank), blank, values)

    def _labels(self, distinct: Any) -> Array:
        return typed_labels(distinct if self.delimiter == " " else unguarded(distinct))

    def _is_blank(self, column: int) -> Array:
        return np.asarray(pc.equal(self.columns[column], ""))

    def across(self) -> list[Any] | None:
        """The names as labels."""
        names = pa.array(self.names[1:], pa.string())
        return [self.names[0], *label_array(self._labels(names)).tolist()] if self.has_header else None


def words_above_numbers(rows: Rows) -> bool:
    """Or the columns' own numbers, as pandas writes them, or a blank corner."""
    names = [cell for cell in rows[0] if cell]
    if len(rows) > 1 and len(names) > 1 and names == list(map(str, range(len(names)))):
        return True
    if len(rows) > 1 and (len(rows[0]) < len(rows[1]) or (not rows[0][0] and all(row[0] for row in rows[1:]))):
        return True
    below = [[row[k] for row in rows[1:4] if k < len(row)] for k in range(len(rows[0]))]
    numeric = [all(_is_meant_as_number(cell) or _NO_VALUE.match(cell) for cell in cells) for cells in below]
    words = [not _is_meant_as_number(cell) and not _NO_VALUE.match(cell) for cell in rows[0]]
    starts_with_number = any(map(_is_meant_as_number, rows[0])) and not words[0]
    return any(word and number for word, number in zip(words, numeric, strict=True)) and not starts_with_number


def _comment_header(dialect: Dialect, width: int) -> list[str] | None:
    """As numpy.savetxt writes one."""
    for mark in (dialect.delimiter, ",", " ") if dialect.comments else ():
        cells = split(dialect.comments[-1].text.lstrip("#% \t"), mark)
        if len(cells) == width and all(re.fullmatch(r"[^\W\d]\w*", cell) for cell in cells):
            return cells
    return None


def _has_upper_header(rows: Rows) -> bool:
    """A row of merged cells above the names, as a pivot table has."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]) or all(rows[0][1:]) or not all(rows[1][1:]):
        return False
    return (
        not any(map(is_number, rows[0] + rows[1]))
        and all(is_number(cell) for cell in rows[2][1:] if cell)
        and any(rows[2][1:])
    )


def _text_sheet(text: bytes, options: Options, finds_header: Callable[[Rows], bool]) -> TextSheet:
    dialect = sniff(text, options)
    if options.header is not False and _has_upper_header(dialect.cells()):
        warn(f"line {dialect.rows[0][0].line} was taken as a heading above the columns' names, and left out")
        dialect = replace(dialect, rows=dialect.rows[1:])
    rows = dialect.cells()
    header = int(bool(rows) and (finds_header(rows) if options.header is None else options.header))
    if len(rows) <= header:
        return TextSheet([], [], "line {}".format)
    start, cells = dialect.rows[header]
    width = len(rows[header])
    records = split_records(memoryview(text)[start.start :], dialect.delimiter, start.line, len(cells) * dialect.tags)
    columns = [column.combine_chunks() for column in records.columns(len(cells), list(range(width)))]
    names = rows[0] if header else _comment_header(dialect, width)
    if names is not None and len(names) == width - 1:  # R's row names, or a delimiter at the end of each row
        names, columns = (["", *names], columns) if any(row[-1] for row in rows[1:]) else (names, columns[:-1])
    if names is not None and len(names) != len(columns):
        raise InputError(f"line {dialect.rows[0][0].line}: {len(names)} names stand above {len(columns)} columns")
    named = names or list(map(str, range(width)))
    used = [k for k, column in enumerate(columns) if (names and names[k]) or pc.any(pc.not_equal(column, "")).as_py()]
    return TextSheet(
        [named[k] for k in used],
        [columns[k] for k in used],
        lambda row: f"line {records.lines[row]}",
        has_header=names is not None,
        header_is_doubtful=names is None and options.header is None,
        lines=records.lines,
        delimiter=dialect.delimiter,
        decimal=options.decimal,
    )


def _parquet_sheet(data: bytes) -> Sheet:
    with explaining_damage("Parquet file", pa.ArrowException):
        table = parquet.opened(pa.BufferReader(data)).read()
    stored = [name for name in (table.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    names = stored + [name for name in table.column_names if name not in stored]
    shown = list(map(parquet.shown_name, names))
    return Sheet(shown, [plain_column(table[name]) for name in names], lambda row: f"row {row + 1}")


def read_sheet(data: bytes, options: Options, finds_header: Callable[[Rows], bool] = words_above_numbers) -> Sheet:
    if parquet.recognise(data):
        return _parquet_sheet(data)
    if workbook.recognise(data):
        text = workbook.sheet_as_csv(data, options)[0]
        return _text_sheet(text, replace(options, delimiter=",", decimal=options.decimal or "."), finds_header)
    text = decode(data, options.encoding)
    if arff.recognise(text):
        text, declared = arff.as_csv(text)
        sheet = _text_sheet(text, replace(options, delimiter=",", decimal=".", header=True), finds_header)
        return replace(sheet, declared_text=declared)
    return _text_sheet(without_attribute_dicts(text), options, finds_header)

"""Square adjacency and origin-destination tables, with or without labels. Rows are sources. For small graphs."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.matrices import from_matrix, refuse_entry
from ..convert.roles import names_target
from ..convert.squares import Square, lined_up, without_nan_bins, without_totals
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..errors import InputError, warn
from .dialect import TABLE_CORNERS, Dialect
from .names import label_fields, typed_labels, unguarded
from .options import Loaded, Options
from .table_shape import EMPTY, margins
from .text import number_text, parse_numbers, split_records

MOST_WRITTEN = 20_000  # vertices, in a format that holds every cell


def _header(text: bytes, dialect: Dialect, number: int, width: int, skipped: int) -> list[str]:
    """One header row's cells above the values. R leaves the corner out."""
    row, cells = dialect.rows[number]
    head = split_records(text[row.start : row.end], dialect.delimiter, row.line, len(cells))
    cells = [column[0].as_py() for column in head.columns(len(cells), list(range(len(cells))))]
    return cells[skipped if len(cells) >= width else max(len(cells) - width + skipped, 0) :]


def _or_earlier(earlier: str, cell: str) -> str:
    return cell or earlier


def _joined(levels: list[list[str]]) -> list[str]:
    """Labels in several levels, such as a country and a sector. A merged cell fills only its first place."""
    filled: list[Any] = [itertools.accumulate(level, _or_earlier) for level in levels]
    return [" / ".join(cells) for cells in zip(*filled, strict=False)]


def _labels(down: list[list[str]], across: list[list[str]]) -> tuple[list[str] | None, list[str] | None]:
    """Of several rows and columns of labels, the pair that agrees."""
    for side, top in itertools.product(down, across[::-1]):
        if len(set(side)) == len(side) and 2 * len(set(side) & set(top)) > len(side):
            return side, top
    if len(down) != len(across):  # a level with one value, such as a unit, names no vertex
        down, across = ([level for level in side if len(set(level) - {""}) > 1] or side for side in (down, across))
    if len(down) == len(across) > 1:
        return _joined(down), _joined(across)
    return down[0] if down else None, across[-1] if across else None


def _check_values(values: Array, lines: Array) -> None:
    if not (values >= 0).all() or not np.isfinite(values).all():
        u, v = np.argwhere(~(values >= 0) if not (values >= 0).all() else ~np.isfinite(values))[0]
        try:
            refuse_entry(u, v, values[u], values[:, v], values[u, v])
        except InputError as error:
            raise InputError(f"line {lines[u]}: {error}") from None


def from_square(table: Square, lines: Array, options: Options, directed: bool | None, *, own: bool = False) -> Loaded:
    """`own` is for a table that dsgpu wrote, which has no totals."""
    table = without_nan_bins(table) if options.drop_nan else table
    table = table if own else without_totals(table)
    values, names = lined_up(table, options.by_position, "by_position=True (--by-position)")
    try:
        graph = from_matrix(values, directed)
    except InputError:
        _check_values(values, lines)
        raise
    labels = None if names is None else label_array(typed_labels(unguarded(pa.array(map(str, names), pa.string()))))
    if labels is not None and len(set(labels.tolist())) < len(labels):
        raise InputError("two labels stand for the same vertex")
    return Loaded(graph, labels, ["rows are sources"])


def read(text: bytes, dialect: Dialect, options: Options) -> Loaded:
    own, delimiter = text.startswith(TABLE_CORNERS), dialect.delimiter
    if not dialect.rows or text.strip() in TABLE_CORNERS:
        return Loaded(from_matrix(np.zeros((0, 0)), not text.startswith(TABLE_CORNERS[1])), None)
    first, width = dialect.rows[0][0], len(dialect.rows[-1][1])
    height = len(split_records(memoryview(text)[first.start :], delimiter, first.line, width).lines)
    headers, skipped = margins(text, dialect, height, options.header)
    if headers >= len(dialect.rows):
        raise InputError(f"line {first.line}: the table has labels, but no rows")
    start, width = dialect.rows[headers][0], len(dialect.rows[headers][1])
    records = split_records(memoryview(text)[start.start :], delimiter, start.line, width * bool(skipped))
    columns = [column.combine_chunks() for column in records.columns(width, list(range(width)))]
    down, columns, lines = [column.to_pylist() for column in columns[:skipped]], columns[skipped:], records.lines
    if skipped > 1 and len(lines) > 1 and not any(column[0].as_py() for column in columns):  # the levels' names
        down, columns, lines = [side[1:] for side in down], [column[1:] for column in columns], lines[1:]
    tops = [_header(text, dialect, number, width, skipped) for number in range(headers)]
    blank = np.array([pc.equal(column, "").to_numpy(False) for column in columns]).reshape(len(columns), len(lines))
    side, across = _labels(down, tops)
    labelled = len(lines) if across is None else max((k + 1 for k, cell in enumerate(across) if cell), default=0)
    while len(columns) > labelled and blank[len(columns) - 1].all():  # delimiters at the ends of rows
        columns.pop()
    across, rows = across and across[:labelled], np.arange(len(lines))
    if across is not None and len(across) != len(columns):
        raise InputError(f"line {first.line}: {len(across)} labels stand above {len(columns)} columns")
    if side and across and len(rows) > len(columns):  # footnotes, and the name of the rows on a line of its own
        known = set(across)
        rows = np.flatnonzero(~blank.all(axis=0) | np.array([label in known for label in side]))
        side = [side[row] for row in rows]
    cells = pa.concat_arrays([pa.array([], pa.string()), *(column.take(rows) for column in columns)])
    cells, lines = pc.if_else(pc.match_substring_regex(cells, EMPTY), "0", cells), lines[rows]
    values = parse_numbers(cells, np.tile(lines, len(columns)), delimiter, options.decimal).reshape(-1, len(rows)).T
    directed = True if options.directed is None and text.startswith(TABLE_CORNERS[0]) else options.directed
    if len(down) > 1 and all(names_target(cell) for cell in down[0] if cell) and any(down[0]):
        warn(f"the rows are headed {down[0][0]!r}, so the columns were taken as the sources")
        transposed = from_square(Square(values.T, across, side), np.full(len(values.T), first.line), options, directed)
        return replace(transposed, notes=["columns are sources"])
    return from_square(Square(values, side, across), lines, options, directed, own=own)


def check_writable_size(n: int) -> None:
    if n > MOST_WRITTEN:
        raise InputError(f"a table or .npy is for up to {MOST_WRITTEN:,} vertices, not {n:,}: write an edge list")


def write(stream: Any, graph: Adjacency, labels: Array) -> None:
    check_writable_size(graph.n)
    fields, matrix = label_fields(labels, ",").to_pylist(), graph.outgoing.to_scipy()
    stream.write(TABLE_CORNERS[not graph.directed] + (",".join(fields) + "\n").encode())
    for vertex, field in enumerate(fields):
        stream.write((",".join([field, *number_text(matrix[[vertex]].toarray()[0]).to_pylist()]) + "\n").encode())

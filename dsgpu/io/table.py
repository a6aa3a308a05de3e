"""Square adjacency and origin-destination tables, with or without labels. Rows are sources. For small graphs."""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.matrices import orient_matrix
from ..convert.roles import names_both_ends, plain
from ..core.adjacency import Adjacency
from ..core.backend import Array
from ..core.labels import label_array
from ..core.validation import check_weights
from ..errors import InputError
from .dialect import TABLE_CORNERS, Dialect, comment_names, is_number
from .names import folded_text, label_fields, typed_labels, unguarded
from .options import Loaded, Options
from .text import number_text, parse_numbers, split_records

_MAX_WRITTEN = 20_000


def _column_labels(rows: list[list[str]]) -> list[str] | None:
    """The first row's labels, if they are the ones that go down the first column."""
    head, body = rows[0], rows[1:]
    if not body or len(head) > len(body[0]):
        return None
    cornered = len(head) == len(body[0])
    across, down = [cell for cell in head[cornered:] if cell], {cells[0] for cells in body}
    cells = [cell for row in body for cell in row[1:] if cell]
    if (cornered and is_number(head[0])) or sum(map(is_number, cells)) < 0.75 * len(cells):
        return None
    if names_both_ends(head) and not down <= set(across):
        return None
    down, known = ({unicodedata.normalize("NFKC", cell).lower() for cell in side} for side in (down, across))
    if down <= known and (len({row[0] for row in body}) == len(body) or len(across) > 3):
        return across
    return across if len(across) > 2 and 2 * len(down & known) > max(len(body), 2) else None


def _bare_header(rows: list[list[str]]) -> bool:
    """Labels across the top only, as pandas writes without its index."""
    square = len(rows) - 1 == len(rows[0]) > 3 and not names_both_ends(rows[0])
    return square and not any(map(is_number, rows[0])) and all(is_number(cell) for row in rows[1:] for cell in row)


def recognise(text: bytes, dialect: Dialect) -> bool:
    rows = [cells for _, cells in dialect.rows]
    named = rows and dialect.comments and comment_names(dialect.comments[-1], dialect.delimiter, len(rows[0]))
    if not rows or named or re.match(rb"%\s*(a?sym|bip)\b", text):
        return False
    if text.startswith(TABLE_CORNERS) or _column_labels(rows) is not None or _bare_header(rows):
        return True
    width = len(rows[0])
    if width > 8 and all(is_number(cell) for row in rows[1:3] for cell in row):
        return not names_both_ends(rows[0])
    if len(rows) == width + 1 and not any(map(is_number, rows[0])) and not names_both_ends(rows[0]):
        rows = rows[1:]
    if not dialect.complete or any(len(row) != len(rows) for row in rows):
        return False
    if width < 2 or not all(is_number(cell) for row in rows for cell in row):
        return False
    if width > 3:
        return True
    zero_diagonal = all(not rows[k][k].strip("0.,e+") for k in range(width))
    fractional_ids = any(cell.partition(".")[2].partition("e")[0].strip("0") for row in rows for cell in row[:2])
    if fractional_ids or (width == 3 and (zero_diagonal or rows == [list(c) for c in zip(*rows, strict=True)])):
        raise InputError("this may be a few edges or a small matrix: give format= (--format) as edgelist or table")
    return False


def _vertices(across: Any, down: Any, lines: Array) -> tuple[Array, Array, Array]:
    """Labels, and the vertex of each row and column. They may come in different orders."""
    loose_down, loose_across = folded_text(down), folded_text(across)
    if len(pc.unique(loose_down)) == len(down):  # headers are often retyped or recased
        across = pc.coalesce(down.take(pc.index_in(loose_across, loose_down)), across)
    names = unguarded(pa.concat_arrays([down, across]))
    if len(across) > 2 and all(
        plain(side[-1].as_py()) in ("total", "totals", "sum", "grandtotal") for side in (across, down)
    ):
        raise InputError(f"line {lines[-1]}: the table ends in a row and a column of totals: remove them")
    for side, place in ((down, lines), (across, np.full(len(across), lines[0] - 1))):
        _, first = np.unique(np.asarray(side), return_index=True)
        if len(first) < len(side):
            again = np.setdiff1d(np.arange(len(side)), first)[0]
            raise InputError(f"line {place[again]}: the label {side[again].as_py()!r} is there twice")
    encoded = names.dictionary_encode()
    codes = np.asarray(encoded.indices)
    if not len(encoded.dictionary) == len(down) == len(across):
        odd = sorted(set(across.to_pylist()) ^ set(down.to_pylist()))[:5]
        raise InputError(f"the table is not square: the labels {odd} head only a row or only a column")
    return label_array(typed_labels(encoded.dictionary)), codes[: len(down)], codes[len(down) :]


def read(text: bytes, dialect: Dialect, options: Options) -> Loaded:
    rows = [cells for _, cells in dialect.rows]
    if not rows or text.strip() in TABLE_CORNERS:
        return Loaded(
            Adjacency.from_edges(
                np.zeros(0, int), np.zeros(0, int), np.zeros(0), 0, not text.startswith(TABLE_CORNERS[1])
            ),
            None,
        )
    row_labels = (
        text.startswith(TABLE_CORNERS)
        or _column_labels(rows) is not None
        or (len(rows) > 1 and not is_number(rows[1][0] or "0"))
    )
    header = row_labels or (
        not all(is_number(cell) for cell in rows[0] if cell) if options.header is None else options.header
    )
    first, delimiter = dialect.rows[0][0], dialect.delimiter
    if len(rows) == header:
        raise InputError(f"line {first.line}: the table has labels, but no rows")
    start = dialect.rows[header][0]
    width = len(rows[header])
    records = split_records(memoryview(text)[start.start :], delimiter, start.line, width * row_labels)
    columns = [column.combine_chunks() for column in records.columns(width, list(range(width)))]
    n = len(records.lines)
    labels, row_vertex, column_vertex = None, np.arange(n), np.arange(n)
    down = columns.pop(0) if row_labels else None
    while len(columns) > n and not pc.any(pc.not_equal(columns[-1], "")).as_py():  # delimiters at the ends of rows
        columns.pop()
    if header:
        head = split_records(text[first.start : first.end], delimiter, first.line, len(rows[0]))
        across = pa.array([column[0].as_py() for column in head.columns(len(rows[0]), list(range(len(rows[0]))))])
        across = across[int(row_labels and len(across) >= width) :]
        across = across.filter(pc.not_equal(across, ""))
        if len(across) != len(columns):
            raise InputError(f"line {first.line}: {len(across)} labels stand above {len(columns)} columns")
        labels, row_vertex, column_vertex = _vertices(across, across if down is None else down, records.lines)
    if len(columns) != n:
        raise InputError(f"the table is not square: it has {n} rows and {len(columns)} columns")
    cells, lines = pa.concat_arrays(columns), np.tile(records.lines, n)
    cells = pc.if_else(pc.is_in(cells, pa.array(["", "-"])), "0", cells)  # as spreadsheets show zeros
    weight = parse_numbers(cells, lines, delimiter, options.decimal)
    check_weights(weight, lambda k: f"line {lines[k]}")
    filled = np.flatnonzero(weight)
    graph = Adjacency.from_edges(row_vertex[filled % n], column_vertex[filled // n], weight[filled], n, True)
    directed = True if options.directed is None and text.startswith(TABLE_CORNERS[0]) else options.directed
    return Loaded(orient_matrix(graph, directed), labels, ["rows are sources"])


def write(stream: Any, graph: Adjacency, labels: Array) -> None:
    if graph.n > _MAX_WRITTEN:
        raise InputError(f"a table is for up to {_MAX_WRITTEN:,} vertices, not {graph.n:,}: write an edge list")
    fields, matrix = label_fields(labels, ",").to_pylist(), graph.outgoing.to_scipy()
    stream.write(TABLE_CORNERS[not graph.directed] + (",".join(fields) + "\n").encode())
    for vertex, field in enumerate(fields):
        stream.write((",".join([field, *number_text(matrix[[vertex]].toarray()[0]).to_pylist()]) + "\n").encode())

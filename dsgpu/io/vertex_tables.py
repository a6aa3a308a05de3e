"""Files that say something of each vertex, from which an implicit graph is built: coordinates, and memberships."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import scipy.sparse

from ..convert.roles import plain
from ..core.backend import Array
from ..core.labels import label_array
from ..errors import InputError
from . import edge_list, npy, parquet
from .dialect import is_number, sniff
from .formats import unpacked
from .names import number_vertices, typed_labels
from .options import Options
from .streams import FilePath, naming
from .text import decode, parse_numbers, split_records

_ID_NAMES = r"(id|index|label|name|point|node|vertex|sample|unnamed0|)(id)?"
_MEMBERS = r"(member|user|person|people|author|customer|actor|node|vertex|student|buyer|player)s?(id|name)?"
_GROUPS = r"(group|item|product|paper|movie|film|club|team|event|hyperedge|edge|community|course|tag)s?(id|name)?"


def read_points(path: FilePath, options: Options) -> tuple[Array, Array | None]:
    """A point on each row. The first column holds labels if it is text, or is named as an id."""
    with naming(path):
        if npy.recognise(data := unpacked(path, options)):
            return npy.array_of(data)[0], None
        dialect = sniff(text := decode(data, options.encoding), options)
        rows = [cells for _, cells in dialect.rows]
        counting = (
            len(rows) > 1
            and len(rows[0]) > 1
            and [cell for cell in rows[0] if cell] == list(map(str, range(len(rows[0]) - (not rows[0][0]))))
        )
        named = bool(rows) and (
            counting or (not any(map(is_number, rows[0][-1:])) and rows[0][-1].lower() not in ("nan", "inf", ""))
        )
        header = named if options.header is None else options.header
        if len(rows) <= header:
            raise InputError("the file has no points: give the coordinates of one on each row")
        start, first = dialect.rows[header]
        by_name = header and (len(rows[0]) < len(first) or bool(re.fullmatch(_ID_NAMES, plain(rows[0][0]))))
        labelled = by_name or not any(is_number(cells[0]) for cells in rows[header:])
        records = split_records(memoryview(text)[start.start :], dialect.delimiter, start.line, len(first) * labelled)
        columns = [column.combine_chunks() for column in records.columns(len(first), list(range(len(first))))]
        cells, lines = (
            pa.concat_arrays(columns[labelled:] or columns),
            np.tile(records.lines, max(len(first) - labelled, 1)),
        )
        values = parse_numbers(cells, lines, dialect.delimiter, options.decimal)
        if not np.isfinite(values).all():
            raise InputError(f"line {lines[np.isfinite(values).argmin()]}: a coordinate is NaN or infinite")
        if labelled and len(columns[0].unique()) < len(columns[0]):
            raise InputError(
                "the first column was taken as labels, but has one twice: remove it, or make them distinct"
            )
        return values.reshape(-1, len(records.lines)).T, label_array(typed_labels(columns[0])) if labelled else None


def read_members(path: FilePath, options: Options) -> tuple[scipy.sparse.csr_array, Array, list[str]]:
    """A member and a group on each row, and perhaps a weight. Returns the matrix, the members' labels, and notes."""
    with naming(path):
        if parquet.recognise(data := unpacked(path, options)):
            edges = parquet.ParquetEdges(pa.BufferReader(data), options)
            rows, notes, from_text = edges.whole(), edges.notes, False
        else:
            dialect = sniff(text := decode(data, options.encoding), options)
            names = [plain(cell) for _, cells in dialect.rows[:1] for cell in cells]
            roles = [[k for k, name in enumerate(names) if re.fullmatch(words, name)] for words in (_MEMBERS, _GROUPS)]
            if all(len(found) == 1 for found in roles) and options.header is not False:
                by_role = options.columns._replace(source=roles[0][0], target=roles[1][0])
                chosen = options.columns[:2] != (None, None)
                options = replace(options, header=True, columns=options.columns if chosen else by_role)
            plan = edge_list.plan_edge_list(dialect, options, len(text))
            rows, notes, from_text = (
                edge_list.parse_rows(memoryview(text)[plan.start :], plan, plan.first_line),
                plan.notes,
                True,
            )
        (member, _, labels), (group, _, groups) = (number_vertices(end, end, from_text=from_text) for end in rows[:2])
        matrix = scipy.sparse.csr_array((rows.weight, (member, group)), (len(labels), len(groups)))
        return matrix, labels, [f"{len(labels):,} members of {len(groups):,} groups", *notes]

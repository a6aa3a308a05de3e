"""Files that say something of each vertex, from which an implicit graph is built: coordinates, and memberships."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import scipy.sparse

from ..convert.roles import plain
from ..core.arrays import Array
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


def _has_header(rows: list[list[str]]) -> bool:
    """Words above numbers, or the columns' own numbers, as pandas writes them."""
    names = [cell for cell in rows[0] if cell]
    if len(rows) > 1 and len(names) > 1 and names == list(map(str, range(len(names)))):
        return True
    return not any(map(is_number, rows[0])) and not {"nan", "inf"} & {cell.lower() for cell in names}


def read_points(path: FilePath, options: Options) -> tuple[Array, Array | None]:
    """A point on each row. One column may hold labels: one of text, or the first if it is named as an id."""
    with naming(path):
        if npy.recognise(data := unpacked(path, options)):
            return npy.array_of(data)[0], None
        dialect = sniff(text := decode(data, options.encoding), options)
        rows = dialect.cells()
        header = int(bool(rows) and _has_header(rows) if options.header is None else options.header)
        if len(rows) <= header:
            raise InputError("the file has no points: give the coordinates of one on each row")
        (start, cells), width = dialect.rows[header], len(rows[-1])
        words = [k for k in range(width) if not any(is_number(row[k]) for row in rows[header:] if k < len(row))]
        if header and not words and (len(rows[0]) < width or re.fullmatch(_ID_NAMES, plain(rows[0][0]))):
            words = [0]
        if len(words) > 1 or len(words) == width:
            raise InputError(
                f"columns {words}, from 0, hold no numbers: keep the coordinates, and one column of labels"
            )
        records = split_records(
            memoryview(text)[start.start :], dialect.delimiter, start.line, len(cells) * bool(words)
        )
        columns = [column.combine_chunks() for column in records.columns(len(cells), list(range(width)))]
        names, lines = columns.pop(words[0]) if words else None, np.tile(records.lines, width - len(words))
        values = parse_numbers(pa.concat_arrays(columns), lines, dialect.delimiter, options.decimal)
        if not np.isfinite(values).all():
            raise InputError(f"line {lines[np.isfinite(values).argmin()]}: a coordinate is NaN or infinite")
        if names is not None and (len(names.unique()) < len(names) or plain(names[-1].as_py()) in ("total", "sum")):
            raise InputError(
                f"column {words[0]} was taken as labels, but has one twice, or ends in a total: mend or drop it"
            )
        return values.reshape(-1, len(records.lines)).T, None if names is None else label_array(typed_labels(names))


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

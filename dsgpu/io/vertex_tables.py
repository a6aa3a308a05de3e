"""Files from which a graph is built: points, and tables of two kinds of thing, such as members and their groups."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..convert.arrow_tables import Sheet
from ..convert.places import PlaceTable, place_table
from ..convert.points import PointTable, cloud_of
from ..convert.roles import ColumnNames, column_position
from ..convert.two_mode import TwoMode, cells_of, from_cells, from_pairs, is_matrix, names_a_role, names_pairs, of_table
from ..core.arrays import Floats
from ..core.labels import label_array
from ..core.validation import real_array
from ..errors import InputError, check_choice, warn
from . import edge_list, matlab, matrix_market, npy, npz, pajek
from .formats import FORMATS, binary_format, format_from_name, marked_format, unpacked
from .options import Options
from .plain_tables import Rows, TextSheet, read_sheet, words_above_numbers
from .streams import FilePath, file_name, naming
from .text import decode

_NUMBERS_ONLY = {"npy": npy, "npz": npz, "mat": matlab}


def _bare_matrix(data: bytes, options: Options) -> Any:
    """The array or sparse matrix of a format that holds only numbers, or None."""
    format = binary_format(data)
    if format in _NUMBERS_ONLY:
        return _NUMBERS_ONLY[format].any_matrix(data, options)
    if format is None and matrix_market.recognise(data):
        return matrix_market.any_matrix(decode(data, options.encoding), options)
    return None


def read_points(path: FilePath, options: Options, columns: Sequence[str] | None = None) -> PointTable:
    """A point on each row."""
    with naming(path):
        data = unpacked(path, options)
        matrix = _bare_matrix(data, options)
        if matrix is None:
            return cloud_of(read_sheet(data, options), columns)
        if columns is None:
            return PointTable(matrix, None, [], [])
        if matrix.ndim != 2 or not all(name.isdecimal() and int(name) < matrix.shape[1] for name in columns):
            raise InputError(f"its columns have no names: choose by position from 0, within the shape {matrix.shape}")
        matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
        return PointTable(matrix[:, list(map(int, columns))], None, [f"coordinates from columns {list(columns)}"], [])


def read_places(
    path: FilePath, options: Options, columns: Sequence[str] | None, mass_columns: Sequence[str]
) -> tuple[PlaceTable, Floats | None]:
    """A place on each row, and the masses, if any columns are named."""
    with naming(path):
        data = unpacked(path, options)
        matrix = _bare_matrix(data, options)
        sheet = read_sheet(data, options) if matrix is None else _as_sheet(matrix)
        masses = [column_position(sheet.names, name) for name in mass_columns]
        names = [sheet.names[column] for column in masses]
        table = place_table(sheet, chosen=columns, mass_names=names)
        if masses:
            table.notes.append(f"masses from {' and '.join(map(repr, names))}")
        return table, np.column_stack([sheet.numbers(column) for column in masses]) if masses else None


def _as_sheet(matrix: Any) -> Sheet:
    if matrix.ndim != 2 or hasattr(matrix, "tocsr"):
        raise InputError("places need a dense table, with a row for each")
    columns = [pa.array(column) for column in real_array(matrix, "the table").T.copy()]
    return Sheet(list(map(str, range(len(columns)))), columns, "row {}".format, has_header=False)


def _gene_sets(text: bytes) -> TwoMode:
    """GMT: on each line a set's name, a description, and its members, apart by tabs."""
    rows = [(number, line.split("\t")) for number, line in enumerate(text.decode().split("\n"), 1) if line.strip()]
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in rows if not cells[0].startswith("#")]
    if short := [number for number, cells in rows if len(cells) < 2]:
        raise InputError(f"line {short[0]}: expected a set's name, a description and its members, apart by tabs")
    pairs = [(member, cells[0], number) for number, cells in rows for member in cells[2:] if member]
    if not pairs:
        raise InputError("the file has no rows with a member")
    members, sets, lines = zip(*pairs, strict=True)
    columns = [pa.array(column, pa.string()) for column in (members, sets)]
    sheet = TextSheet(
        ["member", "set"], columns, lambda row: f"line {lines[row]}", lines=np.array(lines), delimiter=" "
    )
    return from_pairs(sheet, ColumnNames(), as_sets=True)._replace(notes=("gmt",))


def _two_mode_pajek(text: bytes, options: Options) -> TwoMode:
    first = pajek.first_mode(text)
    loaded = pajek.read(text, replace(options, directed=None))
    graph = loaded.graph.as_undirected()
    if first is None or not ((graph.src < first) & (graph.dst >= first)).all():
        raise InputError(
            "this Pajek network is not two-mode: that needs `*Vertices N FIRST`, and edges between the modes"
        )
    assert loaded.labels is not None
    return TwoMode(
        cells_of(graph, first), label_array(loaded.labels[:first]), label_array(loaded.labels[first:]), ("pajek",), None
    )


def _has_header(rows: Rows) -> bool:
    return (
        names_pairs(rows[0])
        or names_a_role(rows[0])
        or edge_list.has_header(rows)
        or (len(rows[0]) > 2 and words_above_numbers(rows))
    )


def _in_order(sheet: Sheet, text_head: bytes) -> Sheet:
    """Columns without names are the two ends, and then a weight. KONECT's fourth is a time."""
    if sheet.has_header:
        return sheet
    is_konect = re.match(rb"%\s*bip\b", text_head)
    names = ["source", "target", *(["weight", "time"] if is_konect else []), *sheet.names[2:]]
    return replace(sheet, names=names[: len(sheet.names)])


def _labels_first(sheet: Sheet) -> Sheet:
    """A wide table's one column of text labels its rows, wherever it stands."""
    texts = [column for column in range(len(sheet.names)) if not sheet.is_numeric(column)]
    if len(texts) != 1 or len(sheet.names) <= 3 or not sheet.has_header:
        return sheet
    order = sorted(range(len(sheet.names)), key=lambda column: column not in texts)
    return replace(sheet, names=[sheet.names[k] for k in order], columns=[sheet.columns[k] for k in order])


def _without_remarks(sheet: Sheet) -> Sheet:
    """Columns of text after a table's numbers, where the first column labels its rows."""
    kinds = "".join("n" if sheet.is_numeric(column) else "t" for column in range(len(sheet.names)))
    if not sheet.has_header or not re.fullmatch("tnnn*t+", kinds) or names_pairs(sheet.names):
        return sheet
    width = len(kinds.rstrip("t"))
    table = replace(sheet, names=sheet.names[:width], columns=sheet.columns[:width])
    if not is_matrix(table, of_counts=True):
        return sheet
    warn(f"the columns {sheet.names[width:]} hold text, and were not used")
    return table


def read_two_mode(path: FilePath, format: str | None, options: Options, *, as_sets: bool) -> TwoMode:
    """A matrix or a list of pairs. `as_sets` is for memberships, where a repeated pair counts once."""
    if format is not None:
        check_choice("format", format, (*FORMATS, "gmt"))
    with naming(path):
        data = unpacked(path, options)
        if (matrix := _bare_matrix(data, options)) is not None:
            return of_table(matrix)
        if format == "gmt" or ".gmt" in Path(file_name(path).lower()).suffixes[-2:]:
            return _gene_sets(decode(data, options.encoding))
        if binary_format(data) is None:
            data = decode(data, options.encoding)
            options = replace(options, encoding=None)
            marked = marked_format(data, format_from_name(path))
            if marked == "pajek":
                return _two_mode_pajek(data, options)
            if marked is not None:
                raise InputError(f"a {marked} file holds one kind of vertex: convert it to a list of pairs first")
        sheet = read_sheet(data, options, _has_header)
        if not sheet.names:
            raise InputError("the file has no rows")
        is_open = format is None and options.columns == ColumnNames() and not re.match(rb"%\s*bip\b", data)
        table = _labels_first(_without_remarks(sheet) if is_open or format == "table" else sheet)
        if format == "table" or (is_open and is_matrix(table, of_counts=not as_sets)):
            across = table.across() if isinstance(table, TextSheet) else table.names
            return from_cells(table, across)._replace(notes=("a table",))
        return from_pairs(_in_order(sheet, data[:20]), options.columns, as_sets=as_sets)

"""One sheet of an .xlsx or .xls workbook, read by python-calamine and handed on as CSV."""

import contextlib
import csv
import functools
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, require
from .options import Options
from .streams import explaining_damage

_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_OLD_SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
# The records of .xls for a cell, and for a formula, that holds an error other than #N/A. Each has its row and column.
_OLD_ERROR = re.compile(
    rb"\x05\x02\x08\x00(....)..[\x00\x07\x0f\x17\x1d\x24]\x01|"
    rb"\x06\x00..(....)..\x02\x00[\x00\x07\x0f\x17\x1d\x24]\x00\x00\x00\xff\xff",
    re.DOTALL,
)
_BYTES_PER_CELL = 32  # calamine holds the whole rectangle around a sheet's cells


def recognise(data: bytes) -> bool:
    return data.startswith(_OLD_SIGNATURE) or (data.startswith(b"PK\x03\x04") and b"xl/workbook." in data)


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters.upper(), 0)


def _check_size(data: bytes, options: Options) -> None:
    """Unpack it once under a cap, whatever sizes it claims, and count what its cells would take."""
    size, lengths, uses = 0, [], []
    limit = int(min(options.largest_expansion(len(data)), 2**62))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        options.check_expansion(sum(member.file_size for member in archive.infolist()), len(data))
        for member in archive.infolist():
            member.file_size = limit + 1
            with archive.open(member) as stream:
                content = stream.read(min(limit - size + 1, 2**31 - 1))
            options.check_expansion(size := size + len(content), len(data))
            if b"<!ENTITY" in content:
                raise InputError("it declares XML entities, which are never expanded")
            if member.filename.lower().endswith("sharedstrings.xml"):
                lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si[ >/]", content)[1:]]
            uses += re.findall(rb"t=.s.[^>]*>\s*<(?:\w+:)?v>(\d{1,9})<", content)
            columns = set(re.findall(rb"\sr=.([A-Za-z]{1,9})\d[^>/]*>", content))
            rows = set(re.findall(rb"\sr=.[A-Za-z]{1,9}(\d{1,18})[^>/]*>", content))
            cells = max(map(_column_number, columns), default=0) * max(map(int, rows), default=0)
            options.check_expansion(_BYTES_PER_CELL * cells, len(data))
    options.check_expansion(sum(lengths[k] for k in map(int, uses) if k < len(lengths)), len(data))


def _check_cells(data: bytes, sheet: int) -> None:
    """calamine gives an error, or a formula that was never computed, as an empty cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        links = re.findall(rb"<(?:\w+:)?sheet\s[^>]*?\w+:id=.([^\"']+)", book)
        if sheet >= len(links):
            return
        relations = re.findall(rb"<Relationship\s[^>]*>", archive.read("xl/_rels/workbook.xml.rels"))
        (relation,) = (text for text in relations if re.search(rb"\sId=.%s[\"']" % re.escape(links[sheet]), text))
        target = re.findall(rb"Target=.([^\"']+)", relation)[0].decode()
        content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"<(?:\w+:)?f[\s>/]|\st=.e[\"']", content):
        return
    for attributes, body in _CELL.findall(content):
        value = re.search(rb"<(?:\w+:)?v>([^<]+)<", body)
        place = b"".join(re.findall(rb"\br=.(\w+)", attributes)).decode()
        if re.search(rb"\bt=.e[\"']", attributes) and not (value and value[1] == b"#N/A"):
            raise InputError(f"cell {place} holds the error {value[1].decode() if value else ''}: mend or clear it")
        if value is None and re.search(rb"<(?:\w+:)?f[\s>/]", body) and not re.search(rb"\bt=.str", attributes):
            raise InputError(f"cell {place} is a formula with no saved value: open the workbook, and save it again")


def _text(cell: Any) -> str:
    if isinstance(cell, bool) or (isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53):
        return str(int(cell))
    return str(cell)


def _check_old_cells(data: bytes, rows: list[list[Any]]) -> None:
    """As `_check_cells`. An error of another sheet counts too, if this one is empty at that place."""
    for match in _OLD_ERROR.finditer(data):
        row, column = struct.unpack("<HH", match[1] or match[2])
        if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
            raise InputError(f"row {row + 1}: column {column + 1} holds an error: mend or clear it")


@contextlib.contextmanager
def counting_rows() -> Iterator[None]:
    """The lines of `sheet_as_csv` are the sheet's rows."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"\bline (?=\d)", "row ", str(error))) from None


def sheet_as_csv(data: bytes, options: Options) -> tuple[bytes, str]:
    """And the sheet's name. A hidden sheet is read only if it is asked for, or if no other has anything."""
    calamine = require("python_calamine", "formats")
    is_old = data.startswith(_OLD_SIGNATURE)
    with explaining_damage("workbook", calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        if not is_old:
            _check_size(data, options)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"no sheet is called {options.sheet!r}: found {book.sheet_names}")
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names if options.sheet in (None, name)}
        filled = [name for name, sheet in sheets.items() if sheet.start is not None]
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        filled = [name for name in filled if name in shown] or filled
        if len(filled) != 1:
            several = f"it has several sheets: choose with sheet= (--sheet) among {filled}"
            raise InputError(several if filled else "the sheet is empty")
        sheet = sheets[filled[0]]
        if is_old:
            _check_old_cells(data, sheet.to_python(skip_empty_area=False))
        else:
            _check_cells(data, book.sheet_names.index(filled[0]))
        text = io.StringIO()
        text.write("\n" * sheet.start[0])
        csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in sheet.to_python())
    return text.getvalue().encode(), filled[0]

"""One sheet of an .xlsx workbook, read by python-calamine and handed on as CSV."""

import csv
import functools
import io
import re
import zipfile
import zlib
from typing import Any

from ..errors import InputError, require
from .options import Options
from .streams import explaining_damage

_CELL = re.compile(rb"<(?:\w+:)?c(\s[^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_BYTES_PER_CELL = 32  # calamine holds the whole rectangle around a sheet's cells


def recognise(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook." in data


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
            columns = set(re.findall(rb"\sr=.([A-Za-z]{1,9})\d", content))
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


def sheet_as_csv(data: bytes, options: Options) -> tuple[bytes, str]:
    """And the sheet's name."""
    calamine = require("python_calamine", "formats")
    with explaining_damage("workbook", calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        _check_size(data, options)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"no sheet is called {options.sheet!r}: found {book.sheet_names}")
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names if options.sheet in (None, name)}
        filled = [name for name, sheet in sheets.items() if sheet.start is not None]
        if len(filled) != 1:
            several = f"it has several sheets: choose with sheet= (--sheet) among {filled}"
            raise InputError(several if filled else "the sheet is empty")
        _check_cells(data, book.sheet_names.index(filled[0]))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in sheets[filled[0]].to_python())
    return text.getvalue().encode(), filled[0]

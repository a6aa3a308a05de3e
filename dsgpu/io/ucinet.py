"""UCINET's DL files that hold one full matrix. For small graphs."""

import re

import numpy as np
import pyarrow as pa

from ..convert.squares import Square
from ..errors import InputError
from .options import Loaded, Options
from .table import from_square
from .text import parse_numbers

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_SECTION = re.compile(r"(?i)\b((?:row|col(?:umn)?|level|matrix)\s+)?(labels|data)\s*:")


def recognise(text: bytes) -> bool:
    return bool(
        re.match(rb"(?i)\s*dl[\s,]+(n[rcm]?|format)\s*[=\s]", text[:1000]) and re.search(rb"(?i)data\s*:", text)
    )


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def read(text: bytes, options: Options) -> Loaded:
    head, *rest = _SECTION.split(text.decode())
    sections = {
        ((side or "").lower()[:3], kind.lower()): body for side, kind, body in zip(*[iter(rest)] * 3, strict=True)
    }
    sizes = {key.lower(): int(value) for key, value in re.findall(r"(?i)\b(n[rcm]?)\s*=?\s*(\d{1,12})", head)}
    format, n = re.search(r"(?i)format\s*=?\s*(\w+)", head), sizes.get("n", sizes.get("nr", 0))
    if (format and format[1].lower() not in ("fullmatrix", "fm")) or re.search(r"(?i)diagonal\s*=?\s*absent", head):
        raise InputError("dsgpu reads only UCINET's full matrix, with its diagonal: export that, or an edge list")
    if sizes.get("nm", 1) != 1 or sizes.get("nc", n) != n or ("", "data") not in sections:
        raise InputError("expected one square matrix after `data:`: export a single network of one mode")
    down, across = (_words(sections.get((side, "labels"), sections.get(("", "labels"), ""))) for side in ("row", "col"))
    body = sections["", "data"]
    first_line = text.count(b"\n") - body.count("\n") + 1
    found = [(word, number) for number, line in enumerate(body.split("\n"), first_line) for word in _words(line)]
    embedded = bool(re.search(rb"(?i)embedded", text[: len(text) - len(body.encode())]))
    if len(found) != n * n + 2 * n * embedded:
        raise InputError(
            f"n={n} needs {n * n + 2 * n * embedded:,} entries after `data:`, but there are {len(found):,}"
        )
    cells = np.array(found, object).reshape(-1, 2)
    if embedded:
        across, rows = cells[:n, 0].tolist(), cells[n:].reshape(n, n + 1, 2)
        down, cells = rows[:, 0, 0].tolist(), rows[:, 1:].reshape(-1, 2)
    if any(side and len(side) != n for side in (down, across)):
        raise InputError(f"n={n}, but there are {len(down or across)} labels: put quotes around any with blanks")
    values = parse_numbers(pa.array(cells[:, 0], pa.string()), cells[:, 1]).reshape(n, n)
    return from_square(
        Square(values, down or None, across or None), cells[:: n or 1, 1], options, options.directed, own=True
    )

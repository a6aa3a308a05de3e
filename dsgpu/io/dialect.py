"""Work out from its first lines how a text table is laid out."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..convert.roles import is_time, names_both_ends, names_weight
from ..errors import InputError
from .options import Options

# The corners of tables that dsgpu writes: directed, which keeps a symmetric digraph so, and undirected.
TABLE_CORNERS = (b"source\\target,", b"vertex\\vertex,")
_BLANK_SEPARATED = re.compile(
    rb"# (Und|D)irected graph\n# source target weight\n|% a?sym posweighted\n%[ \d]+\n(?:\"[^\"]*\"|[^\t\n])*+\n"
)
OWN_HEADER = re.compile(rb"source([,\t])target\1weight(\1type)?\r?\n")
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 20
_TITLE_LINES = 20
_NUMBER = re.compile(r"[+-]?(\d[\d.,' \u00a0\u202f]*(?<![, ])|[.,]\d+)([eE][+-]?\d+|[ \u00a0\u202f]?%)?")
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.(\d\d|\d{4})|\d{4}\.\d{1,2}\.\d{1,2}")


class Row(NamedTuple):
    line: int
    start: int  # in bytes
    end: int
    text: str


@dataclass
class Dialect:
    delimiter: str
    rows: list[tuple[Row, list[str]]]  # a sample, from the header or first data row on
    comments: list[Row]  # those above the data
    titles: int
    tags: bool  # whether a label may start with # or %
    complete: bool  # whether the sample is the whole file

    def cells(self) -> list[list[str]]:
        """The sample, without the empty column that a delimiter at the end of every row makes."""
        rows = [cells for _, cells in self.rows]
        padded = len(set(map(len, rows))) == 1 and len(rows[0]) > 1 and not any(cells[-1] for cells in rows)
        return [cells[:-1] for cells in rows] if padded else rows


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def head_rows(text: bytes) -> tuple[list[Row], bool]:
    """The first lines that are not blank, and whether they are all. A quoted field may span lines."""
    rows: list[Row] = []
    start, line, data_rows = 0, 1, 0
    record = re.compile(rb'[ \t]*[#%][^\n]*\n|(?:(?<![^\s,;|])"(?:[^"]|"")*+"|[^\n])*+\n')
    while start < len(text) and data_rows < _SAMPLE_LINES and (start < _SAMPLE_BYTES or data_rows < 4):
        match = record.match(text, start)
        end = match.end() if match else text.index(b"\n", start) + 1
        content = text[start:end].decode().rstrip("\r\n")
        if content.strip(' \t,;|"'):
            rows.append(Row(line, start, end, content))
            data_rows += not is_comment(content)
        start, line = end, line + text.count(b"\n", start, end)
    return rows, start >= len(text)


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%"))


def _without_remark(text: str) -> str:
    return re.sub(r'\s[#%]\s[^"]*$', "", text)


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = _without_remark(text).strip()
        text = re.sub(r'("[^"]*")|\t', lambda match: match[1] or " ", text)
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return text.split(delimiter)


def _usual_width(lines: list[str], delimiter: str) -> tuple[int, float]:
    """The commonest field count, later lines breaking ties, and the share of lines that have it."""
    width, count = Counter(len(split(line, delimiter)) for line in reversed(lines)).most_common(1)[0]
    return width, count / len(lines)


def _delimiter(lines: list[str]) -> str:
    body = lines[len(lines) // 2 :]
    fits = {delimiter: _usual_width(body, delimiter) for delimiter in "\t;,| "}
    only_numbers = all(is_number(cell) for line in body for cell in _without_remark(line).split())
    if only_numbers and fits[" "][0] > 1:
        return (
            "\t" if fits["\t"] == fits[" "] and not any(re.search("\t\t|\t$|^\t.*\t\t", line) for line in body) else " "
        )
    usable = [delimiter for delimiter, (width, _) in fits.items() if width > 1]
    bare = [re.sub(r'"(?:[^"]|"")*"', '""', line) for line in body]  # what is within quotes delimits nothing
    marked = [d for d in usable if d != " " and all(d in line for line in bare)]
    if marked or usable:
        return max(marked or usable, key=lambda delimiter: fits[delimiter][1])
    return next((d for d in "\t;,| " if any(d in line.strip() for line in lines)), ",")


def _count_titles(rows: list[list[str]], width: int) -> int:
    """Lines above the table. A line that could be a faulty edge is never one."""
    numeric_ids = all(is_number(cells[0]) for cells in rows[len(rows) // 2 :] if cells)
    for count, cells in enumerate(rows[:_TITLE_LINES]):
        is_header = names_both_ends(cells) and len(cells) >= width - 1 and not any(map(is_number, cells))
        if is_header and not any(len(above) == width and all(above) and is_number(above[-1]) for above in rows[:count]):
            return count
    for count, cells in enumerate(rows[: min(_TITLE_LINES, len(rows) - 1)]):
        filled = [cell for cell in cells if cell]
        prose = len(filled) <= 1 or (numeric_ids and len(cells) not in (width, width - 1))
        prose = prose or (len(filled) == 2 < width and filled[0].endswith(":"))
        if not prose or any(map(is_number, filled[:1])):
            return count
    return max(min(_TITLE_LINES, len(rows) - 1), 0)


def comment_names(row: Row, delimiter: str, width: int) -> list[str] | None:
    """Column names in a comment, as in SNAP's `# FromNodeId ToNodeId`."""
    for mark in (delimiter, " ", ","):
        cells = split(row.text.lstrip("#% \t"), mark)
        if len(cells) == width and (names_both_ends(cells) or names_weight(cells[-1]) or is_time(cells[-1])):
            return cells if width > 2 or names_both_ends(cells) else None
    return None


def sniff(text: bytes, options: Options) -> Dialect:
    if options.delimiter is None and text.startswith(TABLE_CORNERS):
        options = replace(options, delimiter=",")
    if options.delimiter is None and (own := OWN_HEADER.match(text)):
        options = replace(options, delimiter=own[1].decode())
    if options.delimiter is None and _BLANK_SEPARATED.match(text):
        options = replace(options, delimiter=" ")
    rows, complete = head_rows(text)
    plain = [row for row in rows if not is_comment(row.text)]
    declared = re.fullmatch(r'"?sep=(.)"?', plain[0].text) if plain else None
    if declared:
        rows.remove(plain.pop(0))
    hashed = [row for row in rows if re.match(r"\s*[#%][^\s#%]", row.text) and not row.text.startswith("%dsgpu")]
    # Hashtags may be the only labels there are, or follow a lone header.
    sample = plain if len(plain) > 1 else sorted(plain + [row for row in hashed if re.search(r"[\s,;]#\S", row.text)])
    lines = [row.text for row in sample]
    if not lines:
        return Dialect(options.delimiter or " ", [], rows, 0, False, complete)
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(lines))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one ASCII character, not {delimiter!r}")
    width, _ = _usual_width(lines[len(lines) // 2 :], delimiter)
    tags = not all(is_number(cell) for line in lines[len(lines) // 2 :] for cell in split(line, delimiter)[:2])
    if tags:
        like_data = [row for row in hashed if len(split(row.text, delimiter)) == width]
        plain = sorted(plain + [row for row in like_data if not comment_names(row, delimiter, width)])
    cells = [split(row.text, delimiter) for row in plain]
    titles = (
        _count_titles(cells, width)
        if plain and not (text.startswith(TABLE_CORNERS) or _BLANK_SEPARATED.match(text))
        else 0
    )
    first_line = plain[titles].line if plain else len(text)
    comments = [row for row in rows if row.line < first_line and is_comment(row.text)]
    return Dialect(delimiter, list(zip(plain, cells, strict=True))[titles:], comments, titles, tags, complete)

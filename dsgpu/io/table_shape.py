"""Tell a square table from a list of edges by its first rows, and find where its labels are."""

import re
import unicodedata
from typing import NamedTuple, TypeAlias

from ..convert.roles import names_both_ends
from ..errors import InputError
from .dialect import OWN_HEADER, TABLE_CORNERS, Dialect, comment_names, is_number

Rows: TypeAlias = list[list[str]]

EMPTY = "(?i)^([-\u2013\u2014]*|#?n/?a|n\\.a\\.?)$"  # as spreadsheets and R show that nothing is there
_MOST_HEADERS = 4
_WIDEST_LIST = 8  # columns of plain numbers
_MOSTLY = 0.75


class Margins(NamedTuple):
    """How many rows and columns hold labels."""

    rows: int
    columns: int


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(re.match(EMPTY, cell)) or cell.lower() == "nan"


def _mostly_values(cells: list[str]) -> bool:
    return sum(map(_is_value, cells)) >= _MOSTLY * len(cells)


def _folded(cells: list[str]) -> set[str]:
    return {unicodedata.normalize("NFKC", cell).lower() for cell in cells}


def _labels_match(rows: Rows, *, strictly: bool = False) -> bool:
    """Whether the first row's labels are the ones that go down the first column."""
    head, body = rows[0], rows[1:]
    if not body or len(head) > len(body[0]):
        return False
    cornered = len(head) == len(body[0])
    across, down = [cell for cell in head[cornered:] if cell], [cells[0] for cells in body]
    if (cornered and is_number(head[0])) or not _mostly_values([cell for row in body for cell in row[1:] if cell]):
        return False
    if (names_both_ends(head) and not set(down) <= set(across)) or (len(down) > 1 and set(down[:2]) == {head[0]}):
        return False
    seen, known = _folded(down), _folded(across)
    if strictly:
        return len(seen) == len(down) > 1 and (
            seen == known or (len(across) > _WIDEST_LIST and 2 * len(seen & known) > len(seen))
        )
    if seen <= known and (len(set(down)) == len(body) or len(across) > 3):
        return True
    return len(across) > 2 and 2 * len(seen & known) > max(len(body), 2)


def _matching_header(rows: Rows) -> int | None:
    """The number of header rows, if the last of them matches the first column."""
    for count in range(1, min(_MOST_HEADERS, len(rows)) + 1):
        if _labels_match(rows[count - 1 :], strictly=count > 1):
            return count
    return None


def _levels(rows: Rows) -> Margins | None:
    """How many rows and columns hold labels in levels, such as a country and a sector, around an empty corner. One
    level's labels go across and down in the same order. pandas may put the levels' names on a row of their own."""
    for count in range(2, min(_MOST_HEADERS, len(rows) - 1) + 1):
        across = rows[count - 1][count:]
        down = [row[count - 1] for row in rows[count:] if any(row[count:])]
        has_corner = not any(cell for row in rows[:count] for cell in row[: count - 1])
        is_level = len(down) > 1 and all(down) and down == across[: len(down)] and any(rows[0][count:])
        if has_corner and is_level and len(set(across)) < len(across):
            return Margins(count, count)
    columns = next((k for k, cell in enumerate(rows[0]) if cell), 0)
    count = next((k for k, row in enumerate(rows) if any(row[:columns])), 0)
    if columns < 2 or not 0 < count <= _MOST_HEADERS or len(rows) < count + 2 or min(map(len, rows)) <= columns:
        return None
    sides = ([row[k] for row in rows[count:]] for k in range(columns))
    agrees = any(all(down) and down == row[columns:][: len(down)] for down in sides for row in rows[:count])
    return Margins(count, columns) if agrees else None


def _counts_up(cells: list[str]) -> bool:
    try:
        return any(list(map(float, cells)) == list(range(first, first + len(cells))) for first in (0, 1))
    except ValueError:
        return False


def _are_ids(cells: list[str]) -> bool:
    return _counts_up(cells) or (
        len(cells) > _WIDEST_LIST and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    )


def _doubt_small(rows: Rows, delimiter: str) -> None:
    """Up to three columns of numbers, in a square or under one more row."""
    width, square = len(rows[0]), rows[-len(rows[0]) :]
    zero_diagonal = all(not square[k][k].strip("0.,e+") for k in range(width))
    fractional_ids = any(cell.partition(".")[2].partition("e")[0].strip("0") for row in square for cell in row[:2])
    symmetric = square == [list(column) for column in zip(*square, strict=True)]
    from_pandas = len(rows) > width and rows[0] == ["0", "1", "2"] and delimiter == ","
    if fractional_ids or from_pandas or (width == 3 and (zero_diagonal or symmetric)):
        raise InputError("this may be a few edges or a small matrix: give format= (--format) as edgelist or table")


def recognise(text: bytes, dialect: Dialect) -> bool:
    """True only where a list of edges is out of the question. See also `resembles`."""
    rows = dialect.cells()
    named = rows and dialect.comments and comment_names(dialect.comments[-1], dialect.delimiter, len(rows[0]))
    if not rows or named or OWN_HEADER.match(text) or re.match(rb"%\s*(a?sym|bip)\b", text):
        return False
    if text.startswith(TABLE_CORNERS) or _matching_header(rows) or _levels(rows):
        return True
    width, words_above = len(rows[0]), not any(map(is_number, rows[0]))
    if names_both_ends(rows[0]):
        return False
    if len(rows) == 1 and width > 3 and words_above:
        return True
    if width > _WIDEST_LIST and len(rows) > 1 and all(_is_value(cell) for row in rows[1:3] for cell in row):
        return True
    body = rows[len(rows) == width + 1 :]
    if not dialect.complete or width < 2 or any(len(row) != len(body) for row in body):
        return False
    if not all(_is_value(cell) for row in body for cell in row):
        return False
    if width > 3:
        return len(body) == len(rows) or words_above or _counts_up(rows[0])
    if len(body) == len(rows) or words_above or _counts_up(rows[0]):
        _doubt_small(rows, dialect.delimiter)
    return False


def resembles(dialect: Dialect) -> bool:
    """For a file whose columns made no sense as a list: whether it is a nearly square block of numbers."""
    rows = dialect.cells()
    width, body = max(map(len, rows)), rows[min(len(rows) // 2, _MOST_HEADERS) :]
    if names_both_ends(rows[0]) and all(rows[0]):
        return False
    if len(rows) == 1:
        return False
    first = [row[:2] for row in body] if width > 4 else [row[:1] for row in body]
    labelled = not is_number(body[0][0]) and len({row[0] for row in body}) == len(body)
    twice_labelled = width > 4 and not any(map(_is_value, first[0])) and len(set(map(tuple, first))) == len(body)
    twice_labelled = twice_labelled and not any(map(is_number, rows[1][2:]))
    if not _mostly_values([cell for row in body for cell in row[1 + twice_labelled :]]):
        return False
    about_square = abs(len(rows) - width) <= max(1, width // 3) if dialect.complete else width > _WIDEST_LIST
    return about_square or ((labelled or twice_labelled) and len(rows) <= 3 * width)


def margins(text: bytes, dialect: Dialect, height: int, header: bool | None) -> Margins:
    """`height` counts every row of the table."""
    rows = dialect.cells()
    if text.startswith(TABLE_CORNERS):
        return Margins(1, 1)
    if levels := _levels(rows):
        return levels
    last, width = rows[min(len(rows) - 1, _MOST_HEADERS)], max(map(len, rows))
    columns = next((k for k, cell in enumerate(last) if _is_value(cell) and cell), 1 if last[0] else 0)
    columns = sum(not _is_value(cell) for cell in last[:columns])
    if count := _matching_header(rows):
        while count < min(len(rows) - 1, _MOST_HEADERS) and not any(map(_is_value, rows[count])):
            count += 1
        return Margins(count, max(columns, 1))
    count = next(
        (k for k, row in enumerate(rows) if _mostly_values([cell for cell in row[columns:] if cell])), len(rows)
    )
    if header is not None:
        count = max(count, 1) if header else 0
    elif count == 0 and (
        (columns and not rows[0][0]) or (height - 1 == width - columns and _are_ids(rows[0][columns:]))
    ):
        count = 1
    if columns == 0 and height - count == width - 1 and _are_ids([row[0] for row in rows[count:]]):
        columns = 1
    return Margins(count, columns)

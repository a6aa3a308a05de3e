"""Vertices as a command is given them: by label, in arguments, and in files of sets, values and groups."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..convert.arrow_tables import Sheet
from ..convert.points import names_class
from ..convert.roles import names_weight
from ..core.arrays import Array
from ..core.labels import Labelled, names, vouch_for
from ..errors import InputError, warn
from ..io.dialect import is_number
from ..io.options import Options
from ..io.streams import naming, read_bytes

_UNKNOWN = r"(?i)|#?n/?a|<na>|nan|null|\?"


def _lines(path: str) -> list[tuple[int, str]]:
    """The numbered lines of a text file, without blank ones, comments and a spreadsheet's `sep=`."""
    from ..io.text import decode

    rows = enumerate(decode(read_bytes(path), None).decode().split("\n"), 1)
    skipped = re.compile(r'[\s,;]*$|\s*#(\s|$)|"?sep=."?\s*$').match
    return [(number, line.rstrip("\r")) for number, line in rows if not skipped(line)]


class Known(NamedTuple):
    """What `--interpolate` is given."""

    vertices: list[int]
    values: Array
    names: list[str]  # of its columns
    classes: Array | None  # that those stand for, if they are no values


class Vertices:
    """Finds vertices by the text of their labels."""

    def __init__(self, owner: Labelled) -> None:
        self._owner = owner
        self._n = owner.n
        self._index = {str(label): index for index, label in enumerate(names(owner).tolist())}

    def _lookup(self, label: str) -> int | None:
        """As typed, or without the apostrophe that guards a formula, or with its accents composed the other way."""
        for text in (label, label.removeprefix("'")):
            for form in (text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)):
                if form in self._index:
                    return self._index[form]
        return None

    def _known(self, cells: Iterable[str]) -> int:
        return sum(self._lookup(cell) is not None for cell in cells)

    def find(self, labels: Iterable[str], line: int | None = None) -> list[int]:
        found = []
        for label in labels:
            if (index := self._lookup(label)) is None:
                place = "" if line is None else f"line {line}: "
                raise InputError(f"{place}unknown label {label!r}: the labels look like {list(self._index)[:3]}")
            found.append(index)
        vouch_for(self._owner, found)
        return found

    def _split(self, line: str) -> list[str]:
        """Labels apart by commas, semicolons, tabs or blanks: whichever gives the most known ones."""
        from ..io.dialect import split

        ways = [[cell for cell in split(line, delimiter) if cell] for delimiter in ",;\t "]
        return max([[line.strip()], *ways], key=lambda cells: self._known(cells) / max(len(cells), 1))

    def read_sets(self, path: str) -> tuple[Array, Array]:
        """The line numbers and the masks of a file with a set of labels on each line."""
        with naming(path):
            lines = _lines(path)
            if not lines:
                raise InputError("the file has no sets: give one a line, as labels")
            masks = np.zeros((len(lines), self._n), bool)
            for mask, (number, line) in zip(masks, lines, strict=True):
                mask[self.find(self._split(line), number)] = True
        return np.array([number for number, _ in lines], np.int64), masks

    def _is_header(self, rows: list[list[str]]) -> bool:
        return not self._known(rows[0]) and not any(map(is_number, rows[0]))

    def _sheet(self, path: str, what: str) -> tuple[Sheet, int, list[int]]:
        """The table, its column of labels, and the others. That of labels is the one that names most vertices."""
        from ..io.formats import unpacked
        from ..io.plain_tables import read_sheet

        sheet = read_sheet(unpacked(path, Options()), Options(), self._is_header)
        if sheet.height == 0:
            raise InputError(f"the file has no {what}s: give a label and a {what} on each line")
        if len(sheet.names) < 2:
            raise InputError(f"{sheet.place(0)}: expected a label and a {what}, but found {sheet.texts(0)[:1]}")
        columns = range(len(sheet.names))
        known = [len(set(map(self._lookup, sheet.texts(column))) - {None}) for column in columns]
        side = max(columns, key=lambda column: (not names_weight(sheet.names[column]), known[column]))
        return sheet, side, [column for column in columns if column != side and sheet.names[column]]

    def _rows(self, sheet: Sheet, side: int) -> list[int]:
        labels = sheet.texts(side)
        if unknown := [row for row, label in enumerate(labels) if self._lookup(label) is None]:
            raise InputError(
                f"{sheet.place(unknown[0])}: unknown label {labels[unknown[0]]!r}: the labels look like "
                f"{list(self._index)[:3]}"
            )
        return self.find(labels)

    def read_values(self, path: str) -> Array:
        """Rows of a label and a value. Vertices left out get 0."""
        with naming(path):
            sheet, side, others = self._sheet(path, "value")
            column = _chosen(sheet, others, "value", lambda k: names_weight(sheet.names[k]), sheet.is_numeric)
            return np.bincount(self._rows(sheet, side), sheet.numbers(column), self._n)

    def read_known(self, path: str) -> Known:
        """Rows of a label and its values, or its class. A row with nothing beside its label is not known."""
        with naming(path):
            sheet, side, others = self._sheet(path, "value")
            others = _without_remarks(sheet, others)
            sheet = sheet.take(np.flatnonzero(_is_known(sheet, others)))
            vertices = self._rows(sheet, side)
            if all(sheet.is_numeric(k) and not names_class(sheet.names[k]) for k in others):
                names = [sheet.names[k] if sheet.has_header else "value" + f"_{k}" * (len(others) > 1) for k in others]
                return Known(vertices, np.column_stack([sheet.numbers(k) for k in others]), names, None)
            column = _chosen(sheet, others, "class", lambda k: names_class(sheet.names[k]))
            number, classes = sheet.numbered(column)
        return Known(vertices, np.eye(len(classes))[number], [f"p_{name}" for name in classes.tolist()], classes)

    def read_groups(self, path: str) -> list[str]:
        """Rows of a label and a group. Labels that the graph lacks are passed over."""
        with naming(path):
            sheet, side, others = self._sheet(path, "group")
            repeats = {k: len(set(sheet.texts(k))) < sheet.height for k in others}
            column = _chosen(sheet, others, "group", lambda k: names_class(sheet.names[k]), repeats.__getitem__)
            groups: dict[int, str] = {}
            for row, (label, text) in enumerate(zip(sheet.texts(side), sheet.texts(column), strict=True)):
                vertex = self._lookup(label)
                group = unicodedata.normalize("NFC", text)
                if vertex is not None and not group:
                    raise InputError(f"{sheet.place(row)}: the value in column {sheet.names[column]!r} is missing")
                if vertex is not None and groups.setdefault(vertex, group) != group:
                    raise InputError(f"{sheet.place(row)}: {label!r} is in the group {groups[vertex]!r} already")
            if lacking := [label for label, vertex in self._index.items() if vertex not in groups]:
                raise InputError(f"{len(lacking):,} of the vertices have no group, such as {lacking[:3]}")
        _warn_of_twins(set(groups.values()))
        return [groups[vertex] for vertex in range(self._n)]


def _is_known(sheet: Sheet, columns: list[int]) -> Array:
    """For each row. Among classes, -1 is scikit-learn's mark of the unknown, unless they are just -1 and 1."""
    cells = np.array([sheet.texts(column) for column in columns], object).reshape(len(columns), sheet.height)
    marks = {cell for cell in set(cells.ravel()) if re.fullmatch(_UNKNOWN, cell)}
    others = set(cells.ravel()) - marks
    if minus_ones := {cell for cell in others if re.fullmatch(r"-1(\.0*)?", cell)}:
        are_classes = not all(map(sheet.is_numeric, columns)) or any(names_class(sheet.names[k]) for k in columns)
        if are_classes and len(others - minus_ones) > 1:
            marks |= minus_ones
        elif len(columns) == 1 and all(re.fullmatch(r"\d+(\.0*)?", cell) for cell in others - minus_ones):
            warn("-1 was taken as a value or a class of its own: if it means unknown, leave those rows out")
    if shown := sorted(marks - {""}):
        warn(f"the rows marked {', '.join(shown)} were taken as unknown")
    return np.asarray(~np.isin(cells, list(marks)).all(axis=0))


def _without_remarks(sheet: Sheet, columns: list[int]) -> list[int]:
    """Text beside a column that is named as a value is a remark, unless it is named as a class."""
    values = [k for k in columns if sheet.is_numeric(k) and names_weight(sheet.names[k])]
    if not values or all(map(sheet.is_numeric, columns)) or any(names_class(sheet.names[k]) for k in columns):
        return columns
    return [_chosen(sheet, columns, "value", values.__contains__)]


def _warn_of_twins(names: set[str]) -> None:
    import pyarrow as pa

    from ..io.names import typed_labels

    typed_labels(pa.array(sorted(names), pa.string()))


def _chosen(sheet: Sheet, columns: list[int], what: str, *tests: Callable[[int], bool]) -> int:
    """The only column, or the only one to pass the first test that any passes."""
    found = next((passed for test in tests if (passed := list(filter(test, columns)))), columns)
    if len(found) != 1 or (len(columns) > 1 and not sheet.has_header):
        raise InputError(
            f"{sheet.place(0)}: expected a label and a {what}, but the columns are {sheet.names}: name one {what!r}"
        )
    if len(columns) > 1:
        unused = [sheet.names[column] for column in columns if column != found[0]]
        warn(f"each {what} was taken from the column {sheet.names[found[0]]!r}, and {unused} left out")
    return found[0]

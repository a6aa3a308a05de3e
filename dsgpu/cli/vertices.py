"""Vertices as a command is given them: by label, in arguments, and in files of sets, values and groups."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from ..convert.roles import names_weight
from ..core.arrays import Array
from ..core.labels import Labelled, names
from ..errors import InputError
from ..io.streams import naming, read_bytes


def _lines(path: str) -> list[tuple[int, str]]:
    """The numbered lines of a text file, without blank ones, comments and a spreadsheet's `sep=`."""
    from ..io.text import decode

    rows = enumerate(decode(read_bytes(path), None).decode().split("\n"), 1)
    skipped = re.compile(r'[\s,;]*$|\s*#(\s|$)|"?sep=."?\s*$').match
    return [(number, line.rstrip("\r")) for number, line in rows if not skipped(line)]


class Vertices:
    """Finds vertices by the text of their labels."""

    def __init__(self, owner: Labelled) -> None:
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

    def read_values(self, path: str) -> Array:
        """Lines of a label and a value, perhaps under titles and a header. Vertices left out get 0."""
        import pyarrow as pa

        from ..io.dialect import is_number, split
        from ..io.text import parse_numbers

        with naming(path):
            lines = _lines(path)
            delimiter = next((d for d in "\t;," if lines and d in lines[-1][1]), " ")
            rows = [(number, [cell for cell in split(line, delimiter) if cell]) for number, line in lines]
            header: list[str] = []
            while rows and not self._known(rows[0][1]) and not any(map(is_number, rows[0][1])):
                _, header = rows.pop(0)
            if not rows:
                raise InputError("the file has no values: give a label and a value on each line")
            for number, cells in rows:
                if len(cells) != 2:
                    raise InputError(f"line {number}: expected a label and a value, but found {cells[:4]}")
            value_first = len(header) == 2 and names_weight(header[0]) and not names_weight(header[1])
            label_column = int(value_first or (not is_number(rows[0][1][1]) and bool(self._known(rows[0][1][1:]))))
            vertices = [self.find([cells[label_column]], number)[0] for number, cells in rows]
            numbers, texts = [number for number, _ in rows], pa.array([cells[1 - label_column] for _, cells in rows])
            values = parse_numbers(texts, np.array(numbers), delimiter, None)
            if not np.isfinite(values).all():
                raise InputError(f"line {numbers[int(np.isfinite(values).argmin())]}: the value is NaN or infinite")
        return np.bincount(vertices, values, self._n)

    def read_groups(self, path: str) -> list[str]:
        """Lines of a label and a group, perhaps under a header. Labels that the graph lacks are passed over."""
        import pyarrow as pa

        from ..io.dialect import split
        from ..io.names import typed_labels

        with naming(path):
            lines, groups = _lines(path), dict[int, str]()
            delimiter = next((d for d in "\t;," if lines and d in lines[-1][1]), " ")
            rows = [(number, [cell for cell in split(line, delimiter) if cell]) for number, line in lines]
            side = max((0, 1), key=lambda k: len({self._lookup(cells[k]) for _, cells in rows if len(cells) > k}))
            for number, cells in rows:
                if (groups or self._known(cells[:1])) and len(cells) != 2:
                    raise InputError(f"line {number}: expected a label and a group, but found {cells[:4]}")
                vertex = self._lookup(cells[side]) if len(cells) == 2 else None
                group = unicodedata.normalize("NFC", cells[-1 - side]) if vertex is not None else ""
                if vertex is not None and groups.setdefault(vertex, group) != group:
                    raise InputError(f"line {number}: {cells[side]!r} is in the group {groups[vertex]!r} already")
            if lacking := [label for label, vertex in self._index.items() if vertex not in groups]:
                raise InputError(f"{len(lacking):,} of the vertices have no group, such as {lacking[:3]}")
        typed_labels(pa.array(sorted(set(groups.values())), pa.string()))  # warns of names that look alike
        return [groups[vertex] for vertex in range(self._n)]

"""Decide which columns of a table are coordinates, and which one names the points."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Floats
from ..core.labels import label_array
from ..errors import InputError, warn
from .arrow_tables import Sheet
from .roles import column_position, names_id, plain

_FIRST_IDS = r"label|point|node|vertex|sample"  # which name the points only from the first column
_CLASSES = r"(class|label|target|species|cluster|category|group|community|kind|type)(es|s|label|id)?"
_COUNTS_FROM = 4  # rows: fewer may count up by chance


class PointTable(NamedTuple):
    coordinates: Floats
    labels: Array | None
    notes: list[str]
    left_out: list[str]  # the names of the columns that are neither


def names_class(name: str) -> bool:
    return bool(re.fullmatch(_CLASSES, plain(name)))


def _is_whole(sheet: Sheet, column: int) -> bool:
    try:
        return bool((sheet.numbers(column) % 1 == 0).all())
    except InputError:
        return False


def _is_id(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    return sheet.has_header and (names_id(name) or (column == 0 and bool(re.fullmatch(_FIRST_IDS, plain(name)))))


def is_coordinate(sheet: Sheet, column: int) -> bool:
    """A column that is named as an id or a class is none, unless it holds fractions, as a refractive index does."""
    if not sheet.is_numeric(column):
        return False
    is_suspect = _is_id(sheet, column) or names_class(sheet.names[column])
    return not (is_suspect and (_is_whole(sheet, column) or plain(sheet.names[column]) in ("id", "code", "name")))


def _labels(sheet: Sheet, others: list[int]) -> tuple[int | None, Array | None]:
    """The first column that tells all the rows apart, and of those, first one that is named as an id."""
    for column in sorted(others, key=lambda column: not _is_id(sheet, column)):
        if not _is_id(sheet, column) and sheet.is_numeric(column):
            continue
        try:
            number, labels = sheet.numbered(column)
        except InputError:
            if _is_id(sheet, column):
                raise
            continue
        if len(labels) == sheet.height:
            if plain(str(labels[number[-1]])) in ("total", "sum"):
                raise InputError(f"{sheet.place(sheet.height - 1)}: the table ends in a total, which is no point")
            return column, label_array(labels[number])
        if _is_id(sheet, column) and not sheet.is_numeric(column):
            warn(f"the column {sheet.names[column]!r} has a label twice, so it does not name the points")
    return None, None


def _doubt_counters(sheet: Sheet, used: list[int], coordinates: Floats) -> None:
    if len(used) > 1 and sheet.height >= _COUNTS_FROM:
        counts_up = (np.diff(coordinates, axis=0) == 1).all(axis=0) & np.isin(coordinates[0], (0, 1))
        for column in np.compress(counts_up, used):
            warn(
                f"the column {sheet.names[column]!r} counts the rows, as ids do, and was taken as a coordinate: if it "
                "is none, leave it out (--columns)"
            )


def cloud_of(
    sheet: Sheet, chosen: Sequence[str] | None = None, *, used: list[int] | None = None, spoken_for: Sequence[str] = ()
) -> PointTable:
    """`chosen` names the coordinates, or gives their positions from 0. `used` has their positions for certain, and
    `spoken_for` names the columns that the caller reads."""
    if sheet.height == 0:
        raise InputError("the table has no points: give the coordinates of one on each row")
    columns = range(len(sheet.names))
    if chosen is not None:
        used = [column_position(sheet.names, name) for name in chosen]
    elif used is None:
        used = [column for column in columns if is_coordinate(sheet, column)]
    if not used or len(set(used)) < len(used):
        raise InputError(f"the columns {sheet.names} hold no numbers for coordinates, or one is chosen twice")
    coordinates = np.column_stack([sheet.numbers(column) for column in used])
    if chosen is None:
        _doubt_counters(sheet, used, coordinates)
    others = [column for column in columns if column not in used and sheet.names[column] not in spoken_for]
    naming, labels = (None, sheet.index) if sheet.index is not None else _labels(sheet, others)
    left_out = [sheet.names[column] for column in others if column != naming]
    shown = [sheet.names[column] for column in used]
    notes = [f"coordinates from columns {shown if len(shown) <= 12 else f'{shown[0]!r} to {shown[-1]!r}'}"]
    notes += [] if naming is None else [f"labels from column {sheet.names[naming]!r}"]
    notes += [f"columns {left_out} not used"] if left_out else []
    return PointTable(coordinates, labels, notes, left_out)

"""Decide which columns of a table of places are coordinates, and whether they lie on the globe."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..core.arrays import Array, Floats
from ..errors import InputError
from .arrow_tables import Sheet
from .points import cloud_of, is_coordinate
from .roles import column_position, plain

_LATITUDE = r"(decimal)?lat(itude)?(deg(rees)?|dd)?"
_LONGITUDE = r"(decimal)?(lon|long|lng|longitude)(deg(rees)?|dd)?"
_AXES = ("x", "y", "z", "easting", "northing")
_MASSES = r"(pop(ulation)?|mass(es)?|size|weight|gdp|jobs|inhabitants)\d*"


class PlaceTable(NamedTuple):
    coordinates: Floats  # latitude first, if the columns say which that is
    labels: Array | None
    is_geographic: bool  # by the names of the columns
    notes: list[str]


def _named(sheet: Sheet, columns: Sequence[int], pattern: str) -> list[int]:
    return [column for column in columns if re.fullmatch(pattern, plain(sheet.names[column]))]


def place_table(
    sheet: Sheet, *, geographic: bool = False, chosen: Sequence[str] | None = None, mass_names: Sequence[str] = ()
) -> PlaceTable:
    """`chosen` names the coordinates, or gives their positions from 0."""
    if chosen is None:
        columns = [k for k, name in enumerate(sheet.names) if name not in mass_names and is_coordinate(sheet, k)]
    else:
        columns = [column_position(sheet.names, name) for name in chosen]
    angles = _named(sheet, columns, _LATITUDE), _named(sheet, columns, _LONGITUDE)
    is_geographic = all(len(found) == 1 for found in angles) and (chosen is None or len(columns) == 2)
    if is_geographic:
        columns = [*angles[0], *angles[1]]
    elif geographic:
        raise InputError(
            f"geographic points need one column named latitude and one named longitude, and these are {sheet.names}: "
            "rename them, or pass an array with the latitudes first"
        )
    elif chosen is None and len(axes := _named(sheet, columns, "|".join(_AXES))) > 1:
        columns = axes
    elif chosen is None and (masses := _named(sheet, columns, _MASSES)):
        raise InputError(
            f"the column {sheet.names[masses[0]]!r} would be taken as a coordinate: give it as the masses (--mass), or "
            "choose the coordinates (--columns)"
        )
    cloud = cloud_of(sheet, used=columns, spoken_for=mass_names)
    return PlaceTable(cloud.coordinates, cloud.labels, is_geographic, cloud.notes)

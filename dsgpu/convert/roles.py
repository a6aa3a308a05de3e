"""Decide which columns of a table are the source, the target and the weight."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..errors import InputError

_SOURCES = "source src from origin orig tail u start sender exporter node1 vertex1 id1 i row home"
_TARGETS = (
    "target dst to destination dest head v end receiver recipient importer node2 vertex2 id2 j col column tgt work"
)
_WEIGHTS = "w value capacity count flow amount trips volume strength conductance frequency freq score data"
_TIMES = r"(unix|date|start|end)?(time(stamp)?|ts|date)|t|epoch|year|month|day|created|updated|when"
_NOT_WEIGHTS = r"^(edge)?(id|key|index|label|name|type|kind)$|^unnamed|^$"
_IDS = r"|unnamed\d*|(edge|row|link|point|node|vertex|sample|object|record|s?u|uu|gu|o|f)?id|index|idx|key|name|code"
_ID_SUFFIX = r"(node|vertex)?(id|name|label|code|index)?"
_TOO_COMMON = {"u", "v", "i", "j", "row", "col", "column"}  # to count within a longer name
_UNMISTAKABLE = 6  # letters, for a word that starts a name such as `originzone`
OPTIONS = "source=, target= and weight= (--source-column, --target-column, --weight-column)"
WEIGHT_OPTION = "weight= (--weight-column), or pass weight=False (--unweighted)"


class UnclearColumns(InputError):
    """The caller may know of another reading, such as a square table."""


class ColumnNames(NamedTuple):
    """The user's choice: a name, a position from 0, or None to detect. A weight of False means unweighted."""

    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | Literal[False] | None = None


class Layout(NamedTuple):
    source: int
    target: int
    weight: int | None


def plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())


def _matching(names: Sequence[str], words: str, suffix: str = "") -> list[int]:
    pattern = re.compile(f"({words.replace(' ', '|')}){suffix}")
    return [position for position, name in enumerate(names) if pattern.fullmatch(plain(name))]


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _ends(names: Sequence[str], words: str) -> list[int]:
    """The columns with one of these names, or else with such a word within their name, as `origin_zone` has."""
    if whole := _matching(names, words, _ID_SUFFIX):
        return whole
    own, other = (set(side.split()) - _TOO_COMMON for side in (words, _TARGETS if words == _SOURCES else _SOURCES))
    run_together = re.compile("|".join(word for word in own if len(word) >= _UNMISTAKABLE))

    def is_end(name: str) -> bool:
        found = set(_words(name))
        named = bool(found & own or (len(found) == 1 and run_together.match(plain(name))))
        return named and not found & other and not is_time(name) and not found & {"weight", *_WEIGHTS.split()}

    return [position for position, name in enumerate(names) if is_end(name)]


def names_both_ends(names: Sequence[str]) -> bool:
    return bool(_ends(names, _SOURCES) and _ends(names, _TARGETS))


def may_be_weight(name: str) -> bool:
    return not is_time(name) and not names_id(name) and not re.search(_NOT_WEIGHTS, plain(name))


def names_id(name: str) -> bool:
    """As `id`, `specimen_id`, Cytoscape's `SUID`, or the blank above a frame's index."""
    return bool(re.fullmatch(_IDS, plain(name))) or _words(name)[-1:] in (["id"], ["uid"], ["uuid"])


def names_weight(name: str) -> bool:
    return bool(_matching([name], f"weights? edgeweight {_WEIGHTS}"))


def is_time(name: str) -> bool:
    return any(re.fullmatch(_TIMES, word) for word in _words(name)) and not names_weight(name)


def column_position(names: Sequence[str], choice: str | int) -> int:
    found = [k for k, name in enumerate(names) if name == choice]
    found = found or [k for k, name in enumerate(names) if name.strip().casefold() == str(choice).strip().casefold()]
    if not found and str(choice).isdecimal() and int(choice) < len(names):
        found = [int(choice)]
    if len(found) != 1:
        raise InputError(f"{'several columns are' if found else 'no column is'} called {choice!r}: found {list(names)}")
    return found[0]


def _end(names: Sequence[str], choice: str | int | None, words: str, taken: Sequence[int | None]) -> int | None:
    if choice is not None:
        return column_position(names, choice)
    found = [k for k in _ends(names, words) if k not in taken]
    if len(found) > 1:  # a full word beats a letter, such as `v` for a value
        found = [k for k in found if len(plain(names[k])) > 1] or found
    if len(found) > 1:  # an id beats what describes it, such as `origin_lat`
        found = [k for k in found if _words(names[k])[-1:] in (["id"], ["code"])] or found
    if len(found) > 1:
        raise UnclearColumns(
            f"the columns {[names[k] for k in found]} could each be an edge's end: choose with {OPTIONS}"
        )
    return found[0] if found else None


def _weight(names: Sequence[str], numeric: Sequence[bool], rest: list[int]) -> int | None:
    for words in ("weights? edgeweight", _WEIGHTS):
        found = [k for k in _matching(names, words) if k in rest]
        if len(found) == 1:
            return found[0]
        if found:
            break
    else:
        found = [k for k in rest if may_be_weight(names[k])]
        if len(names) == 3 and found and numeric[found[0]]:
            return found[0]
        found = [k for k in found if numeric[k]]
        if not found:
            return None
    raise UnclearColumns(f"the weight may be in {[names[k] for k in found]}: name the column with {WEIGHT_OPTION}")


def resolve_columns(names: Sequence[str], numeric: Sequence[bool], chosen: ColumnNames) -> Layout:
    """Find the columns by the user's choice, then by their usual names, then by their order."""
    if len(names) < 2:
        raise InputError(f"an edge list needs a source and a target column, and this has only {list(names)}")
    weight = None if chosen.weight is None or chosen.weight is False else column_position(names, chosen.weight)
    given_target = None if chosen.target is None else column_position(names, chosen.target)
    source = _end(names, chosen.source, _SOURCES, [weight, given_target])
    target = _end(names, chosen.target, _TARGETS, [weight, source])
    if source is None or target is None:
        free = [k for k, name in enumerate(names) if k not in (source, target, weight) and plain(name)]
        free = [k for k in free if not names_weight(names[k]) and not is_time(names[k])]
        missing = (source is None) + (target is None)
        if len(free) < missing or (len(free) > missing and len(names) > 3):
            raise UnclearColumns(f"cannot tell the source and target among the columns {list(names)}: give {OPTIONS}")
        source = free.pop(0) if source is None else source
        target = free.pop(0) if target is None else target
    if chosen.weight is None:
        weight = _weight(names, numeric, [k for k in range(len(names)) if k not in (source, target)])
    if len({source, target, weight}) < 3:
        raise InputError(f"source, target and weight must be different columns of {list(names)}")
    return Layout(source, target, weight)


def described(names: Sequence[str], layout: Layout) -> list[str]:
    """Which columns were taken."""
    weight = "unweighted" if layout.weight is None else f"weights from column {names[layout.weight]!r}"
    return [f"edges from column {names[layout.source]!r} to {names[layout.target]!r}", weight]

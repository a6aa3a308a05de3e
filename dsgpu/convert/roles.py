"""Decide which columns of a table are the source, the target and the weight."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from ..core.validation import Purpose, purpose
from ..errors import InputError, warn

_SOURCES = "source src from origin orig tail u start sender exporter node1 vertex1 id1 i row home"
_TARGETS = (
    "target dst to destination dest head v end receiver recipient importer node2 vertex2 id2 j col column tgt work"
)
_WEIGHTS = "w value capacity count flow amount trips volume strength conductance frequency freq score data"
# These count only where no column has one of the names above.
_LESSER_SOURCES = "pre presynaptic state current previous prev"
_LESSER_TARGETS = "post postsynaptic next"
_LESSER_WEIGHTS = "probability prob rate rates synapses contacts"
_TIMES = r"(unix|date|start|end)?(time(stamp)?|ts|date)|t|epoch|year|yr|month|day|created|updated|when|joined|since"
_PERIODS = "year yr quarter month week day hour date period"
_CHROMOSOME = "(chr|chrom|chromosome)"
_POSITION = "(start|pos|position)"
_YEARS = 1900, 2100
_COUNTS_FROM = 10  # rows: fewer weights may count up by chance
_NOT_WEIGHTS = r"^(edge)?(id|key|index|label|name|type|kind)$|^unnamed|^$"
_IDS = r"|unnamed\d*|(edge|row|link|point|node|vertex|sample|object|record|s?u|uu|gu|o|f)?id|index|idx|key|name|code"
_ID_SUFFIX = r"(node|vertex)?(id|name|label|code|index)?"
_TOO_COMMON = {"u", "v", "i", "j", "row", "col", "column"}  # to count within a longer name
_UNMISTAKABLE = 6  # letters, for a word that starts a name such as `originzone`
SAMPLE_ROWS = 200
OPTIONS = "source=, target= and weight= (--source-column, --target-column, --weight-column)"
WEIGHT_OPTION = "weight= (--weight-column), or pass weight=False (--unweighted)"


class UnclearColumns(InputError):
    """The caller may know of another reading, such as a square table."""


End: TypeAlias = str | int | Sequence[str | int]  # one column, or several that name a vertex together
Sample: TypeAlias = Callable[[int], Sequence[Any]]  # a column's first cells


class ColumnNames(NamedTuple):
    """The user's choice: a name, a position from 0, or None to detect. A weight of False means unweighted."""

    source: End | None = None
    target: End | None = None
    weight: str | int | Literal[False] | None = None


@dataclass(frozen=True)
class Layout:
    """An end may take several columns, as a chromosome and a start do. Its label is then their cells, apart by ":"."""

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    weight: int | None
    is_symmetric: bool = False  # whether the names tell that the edges have no direction

    @property
    def source(self) -> int:
        return self.sources[-1]

    @property
    def target(self) -> int:
        return self.targets[-1]

    @property
    def is_joined(self) -> bool:
        return len(self.sources) > 1 or len(self.targets) > 1

    @property
    def used(self) -> list[int]:
        return [*self.sources, *self.targets, *([] if self.weight is None else [self.weight])]

    def as_chosen(self, names: Sequence[Any]) -> ColumnNames:
        source, target = ([str(names[k]) for k in end] for end in (self.sources, self.targets))
        return ColumnNames(source, target, False if self.weight is None else str(names[self.weight]))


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
    return bool((_ends(names, _SOURCES) and _ends(names, _TARGETS)) or _lesser_ends(names) or _loci(names))


def _lesser_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """As `pre` and `post`, or `state` and `next_state`."""
    words = [set(_words(name)) for name in names]
    targets = [k for k, own in enumerate(words) if own & set(_LESSER_TARGETS.split())]
    sources = [k for k, own in enumerate(words) if own & set(_LESSER_SOURCES.split()) and k not in targets]
    return (sources[0], targets[0]) if len(sources) == len(targets) == 1 else None


def _loci(names: Sequence[str]) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The columns of a chromosome and a position at each end, as in lists of Hi-C contacts."""
    ends = [[_matching(names, word, side) for word in (_CHROMOSOME, _POSITION)] for side in ("[1a]", "[2b]")]
    if not all(len(found) == 1 for end in ends for found in end):
        return None
    return (ends[0][0][0], ends[0][1][0]), (ends[1][0][0], ends[1][1][0])


def names_rates(name: str | None) -> bool:
    return name is not None and bool({"rate", "rates"} & set(_words(name)))


def names_target(name: str) -> bool:
    return plain(name) in ("post", "postsynaptic", "to", "target", "destination")


def may_be_weight(name: str) -> bool:
    return not is_time(name) and not names_id(name) and not re.search(_NOT_WEIGHTS, plain(name))


def names_id(name: str) -> bool:
    """As `id`, `specimen_id`, Cytoscape's `SUID`, or the blank above a frame's index."""
    return bool(re.fullmatch(_IDS, plain(name))) or _words(name)[-1:] in (["id"], ["uid"], ["uuid"])


def names_weight(name: str) -> bool:
    return bool(_matching([name], f"weights? edgeweight {_WEIGHTS} {_LESSER_WEIGHTS}"))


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


def _chosen_columns(names: Sequence[str], choice: End) -> tuple[int, ...]:
    """A command gives several as one word, apart by commas."""
    if isinstance(choice, str) and "," in choice and choice not in names:
        choice = choice.split(",")
    several = [choice] if isinstance(choice, str) or not isinstance(choice, Sequence) else choice
    return tuple(column_position(names, one) for one in several)


def _end(names: Sequence[str], words: str, taken: Sequence[int | None]) -> tuple[int, ...]:
    found = [k for k in _ends(names, words) if k not in taken]
    if len(found) > 1:  # a full word beats a letter, such as `v` for a value
        found = [k for k in found if len(plain(names[k])) > 1] or found
    if len(found) > 1:  # an id beats what describes it, such as `origin_lat`
        found = [k for k in found if _words(names[k])[-1:] in (["id"], ["code"])] or found
    return tuple(found)


def _are_parts_alike(names: Sequence[str], sources: tuple[int, ...], targets: tuple[int, ...]) -> bool:
    """As `origin_country, origin_sector` and `destination_country, destination_sector` are."""
    roles = {*_SOURCES.split(), *_TARGETS.split()}
    first, second = ([tuple(w for w in _words(names[k]) if w not in roles) for k in end] for end in (sources, targets))
    return first == second and all(first)


def _named_ends(
    names: Sequence[str], chosen: ColumnNames, weight: int | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """By the user's choice, or by their names. Either may be empty."""
    sources, targets = (() if end is None else _chosen_columns(names, end) for end in chosen[:2])
    named = sources or _end(names, _SOURCES, [weight, *targets])
    named_targets = targets or _end(names, _TARGETS, [weight, *named])
    if not sources and not targets and len(named) > 1 and _are_parts_alike(names, named, named_targets):
        warn(f"each end was taken to be named by several columns together, as by {[names[k] for k in named]}")
        return named, named_targets
    for given, found in ((sources, named), (targets, named_targets)):
        if not given and len(found) > 1:
            raise UnclearColumns(
                f"the columns {[names[k] for k in found]} could each be an edge's end: choose with {OPTIONS}. If "
                "several name a vertex together, give them all, as a list (or apart by commas)"
            )
    if not named and not named_targets and (lesser := _lesser_ends(names)):
        return lesser[:1], lesser[1:]
    return named, named_targets


def _is_year_or_id(name: str, cells: Sequence[Any]) -> bool:
    try:
        values = [float(cell) for cell in cells]
    except (TypeError, ValueError):
        return False
    are_years = len(values) > 1 and all(_YEARS[0] <= value <= _YEARS[1] and value.is_integer() for value in values)
    are_ids = len(values) >= _COUNTS_FROM and any(values == list(range(k, k + len(values))) for k in (0, 1))
    if are_years or are_ids:
        warn(
            f"the column {name!r} looks like {'years' if are_years else 'row numbers'}, and was not taken as the "
            "weight: if it is one, name it with weight= (--weight-column)"
        )
    return are_years or are_ids


def _weight(names: Sequence[str], numeric: Sequence[bool], rest: list[int], sample: Sample | None) -> int | None:
    weights, capacities = "weights? edgeweight", "capacity capacities"
    first = {None: [weights], Purpose.FLOW: [capacities, weights], Purpose.CUTS: [weights, capacities]}[purpose()]
    for words in (*first, _WEIGHTS, _LESSER_WEIGHTS):
        found = [k for k in _matching(names, words) if k in rest]
        if len(found) == 1:
            return found[0]
        if found:
            break
    else:
        found = [k for k in rest if may_be_weight(names[k]) and numeric[k]]
        found = [k for k in found if sample is None or not _is_year_or_id(names[k], sample(k))]
        if len(names) == 3 and found:
            return found[0]
        if not found:
            return None
    raise UnclearColumns(f"the weight may be in {[names[k] for k in found]}: name the column with {WEIGHT_OPTION}")


def resolve_columns(
    names: Sequence[str], numeric: Sequence[bool], chosen: ColumnNames, sample: Sample | None = None
) -> Layout:
    """Find the columns by the user's choice, then by their usual names, then by their order."""
    if len(names) < 2:
        raise InputError(f"an edge list needs a source and a target column, and this has only {list(names)}")
    weight = None if chosen.weight is None or chosen.weight is False else column_position(names, chosen.weight)
    loci = _loci(names)
    is_contacts = loci is not None and chosen.source is None and chosen.target is None
    sources, targets = loci if loci and is_contacts else _named_ends(names, chosen, weight)
    if loci and not is_contacts and (sources, targets) != loci:
        warn("each end has a chromosome and a position, and the columns that were chosen may merge different places")
    if not sources or not targets:
        free = [k for k, name in enumerate(names) if k not in (*sources, *targets, weight) and plain(name)]
        free = [k for k in free if not names_weight(names[k]) and not is_time(names[k])]
        missing = (not sources) + (not targets)
        if missing == 1 and len(free) > 1:  # the other end is of the same kind as the one that is named
            free = [k for k in free if numeric[k] == numeric[(sources or targets)[0]]] or free
        if len(free) < missing or (len(free) > missing and len(names) > 3):
            raise UnclearColumns(f"cannot tell the source and target among the columns {list(names)}: give {OPTIONS}")
        sources = sources or (free.pop(0),)
        targets = targets or (free.pop(0),)
    if chosen.weight is None:
        rest = [k for k in range(len(names)) if k not in (*sources, *targets)]
        rest = [k for k in rest if not (is_contacts and re.fullmatch("(end|strand)[12ab]", plain(names[k])))]
        weight = _weight(names, numeric, rest, sample)
    layout = Layout(sources, targets, weight, is_contacts)
    if len(set(layout.used)) < len(layout.used):
        raise InputError(f"source, target and weight must be different columns of {list(names)}")
    return layout


def weight_name(names: Sequence[str], layout: Layout) -> str | None:
    return None if layout.weight is None else names[layout.weight]


def hint_at_periods(names: Sequence[str], layout: Layout, rows: int, edges: int) -> None:
    """For a list whose rows made so many edges."""
    periods = [names[k] for k in _matching(names, _PERIODS) if k not in layout.used]
    if periods and rows > edges:
        warn(
            f"rows that differ in {periods[0]!r} were added up. To keep them apart, split the table by it and use "
            f"sparsify_series (dsgpu sparsify --by {periods[0]})"
        )


def described(names: Sequence[str], layout: Layout) -> list[str]:
    """Which columns were taken."""
    weight = "unweighted" if layout.weight is None else f"weights from column {names[layout.weight]!r}"
    source, target = (" and ".join(repr(names[k]) for k in end) for end in (layout.sources, layout.targets))
    return [f"edges from column {source} to {target}", weight]

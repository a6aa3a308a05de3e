"""Edge lists: CSV, TSV and whitespace, with the conventions of SNAP, KONECT, Gephi and NetworkX."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dsgpu_kernels.host.text import count_padded_numbers

from ..convert.arrow_tables import joined_cells
from ..convert.edge_lists import orient_edge_list
from ..convert.matrices import hint_at_triangle
from ..convert.roles import (
    OPTIONS,
    WEIGHT_OPTION,
    Layout,
    described,
    hint_at_periods,
    names_both_ends,
    names_weight,
    plain,
    resolve_columns,
    weight_name,
)
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError, warn
from .dialect import Dialect, comment_names, is_number
from .names import label_fields, number_vertices
from .options import Loaded, Options
from .text import batches, number_text, parse_numbers, read_columns, split_records, write_rows

T = TypeVar("T")

LARGE_BYTES = 1 << 23
NAN = "(?i)^([+-]?nan|n/?a|)$"
_DIRECTIONS = ("directed", "undirected", "mutual")


class Rows(NamedTuple):
    """Arrow columns of names, the weights, and which rows say that they are undirected, if rows say so."""

    source: Any
    target: Any
    weight: Array
    undirected: Array | None = None
    table: Any = None  # every column, if asked for
    weight_column: int | None = None


@dataclass
class ListLayout:
    """How to parse the body of one file."""

    dialect: Dialect
    width: int
    layout: Layout
    kind_column: int | None
    start: int
    first_line: int
    directed: bool
    bipartite: bool
    claimed_rows: tuple[int, int] | None  # the count, and the line that states it
    decimal: str | None
    notes: list[str]
    names: list[str]
    says_direction: bool
    drop_nan: bool


def without_attribute_dicts(text: bytes) -> bytes:
    """Turn NetworkX's `u v {'weight': w}` into `u v w`."""
    if not re.match(rb"(#.*\n)*\S+ \S+ \{('.*)?\}\n", text[:10_000]):
        return text
    text = re.sub(rb"\{.*'weight': (?:np\.\w+\()?([^,})]+).*\}\n", rb"\1\n", text)
    return re.sub(rb"\{(?!.*': (np\.|[\d-])).*\}\n", b"1\n", text)


def has_header(rows: list[list[str]]) -> bool:
    first, body = rows[0], rows[1:]
    labels = {cell for cells in body for cell in cells[:2]}
    if any(map(is_number, first)):  # a column of weights may be named after its year
        return names_both_ends(first) and labels.isdisjoint(first[:2]) and min(map(len, first[:2])) > 1
    if names_both_ends(first):
        return len(first) > 2 or max(map(len, first)) > 1 or labels.isdisjoint(first)
    if len(first) > 2 and any(map(names_weight, first[2:])):
        return True
    numeric_below = [all(is_number(cells[k]) for cells in body if k < len(cells)) for k in range(len(first))]
    return bool(body) and any(numeric_below) and labels.isdisjoint(first[:2])


def _looks_like_time(cells: list[str]) -> bool:
    """Unix times from 1985 to 2040, in seconds or milliseconds."""
    values = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d*)?", cell)]
    ranges = ((4.7e8, 2.2e9), (4.7e11, 2.2e12))
    return 0 < len(values) == len(cells) and any(low < min(values) and max(values) < high for low, high in ranges)


def _declarations(dialect: Dialect) -> tuple[str | None, bool, tuple[int, int] | None]:
    """KONECT's kind of graph, whether comments call it directed, and the number of rows they claim."""
    texts = [row.text.lstrip("#% \t") for row in dialect.comments]
    konect = re.match(r"(sym|asym|bip)\b", texts[0]) if texts and dialect.comments[0].text.startswith("%") else None
    claim = None
    for row, text in zip(dialect.comments, texts, strict=True):
        count = re.search(r"^Nodes:\s*\d+\s+Edges:\s*(\d+)", text) or (konect and re.match(r"(\d+) \d+ \d+\s*$", text))
        claim = (int(count[1]), row.line) if count else claim
    if konect:
        return konect[1], konect[1] == "asym", claim
    says_directed = any(re.match(r"(?i)directed\b", text) for text in texts)
    says_undirected = any(re.search(r"(?i)^undirected\b|\bundirected (graph|network)", text) for text in texts)
    return None, says_directed or not says_undirected, claim


def _size_line(dialect: Dialect) -> tuple[int, int] | None:
    """PRISM opens a chain with its numbers of states and of transitions. That count, and its line."""
    if len(dialect.rows) < 3 or len(dialect.rows[0][1]) != 2 or not all(map(str.isdecimal, dialect.rows[0][1])):
        return None
    (row, (states, count)), *body = dialect.rows
    if not all(
        len(cells) == 3 and all(end.isdecimal() and int(end) < int(states) for end in cells[:2]) for _, cells in body
    ):
        return None
    return (
        (int(count), row.line) if len(body) == int(count) or (len(body) < int(count) and not dialect.complete) else None
    )


def _names_of_loci(columns: list[list[str]], numeric: list[bool]) -> list[str] | None:
    """For Hi-C contacts without a header: a chromosome and a position, or a bin's start and end, twice; and a count."""

    def is_bin(start: int) -> bool:
        pairs = zip(columns[start], columns[start + 1], strict=False)
        return all(low.isdecimal() and high.isdecimal() and int(low) < int(high) for low, high in pairs)

    if len(columns) in (7, 8) and is_bin(1) and is_bin(4) and (numeric[0] == numeric[3]):
        return ["chrom1", "start1", "end1", "chrom2", "start2", "end2", "count", "7"][: len(columns)]
    if len(columns) in (4, 5) and numeric[:4] == [False, True] * 2:
        return ["chrom1", "pos1", "chrom2", "pos2", "count"][: len(columns)]
    return None


def plan_edge_list(dialect: Dialect, options: Options, size: int) -> ListLayout:
    konect, directed, claim = _declarations(dialect)
    if options.header is None and (sizes := _size_line(dialect)):
        warn(f"line {sizes[1]} was taken to count the states and the transitions, as in PRISM's files")
        claim, dialect = sizes, replace(dialect, rows=dialect.rows[1:])
    rows = [cells for _, cells in dialect.rows] or [["source", "target"]]
    header = not dialect.rows or (has_header(rows) if options.header is None else options.header)
    body, width = rows[header:], len(rows[0])
    if header and body and all(len(cells) == width + 1 for cells in body):  # R's row names, or a delimiter at the end
        rows[0] = [*rows[0], ""] if not any(cells[-1] for cells in body) else ["", *rows[0]]
        width += 1
    if not header:
        width = Counter(map(len, body)).most_common(1)[0][0]
    if width < 2:
        raise InputError(f"line {dialect.rows[0][0].line}: an edge needs a source and a target, and this has one field")
    columns = [[cells[k] for cells in body if k < len(cells)] for k in range(width)]
    names = (
        rows[0]
        if header
        else comment_names(dialect.comments[-1], dialect.delimiter, width)
        if dialect.comments
        else None
    )
    unnamed, numeric = names is None, [any(map(is_number, column)) or not body for column in columns]
    if unnamed and body and (names := _names_of_loci(columns, numeric)) and options.columns[:2] == (None, None):
        warn("the columns have no names, and were taken as Hi-C contacts: a chromosome and a position at each end")
    elif unnamed and names is None and numeric[:4] == [False, True] * 2 and options.columns[:2] == (None, None):
        raise InputError(f"each end seems to take two columns: give both, as in 0,1 and 2,3, with {OPTIONS}")
    if names is None:
        names = ["source", "target", *(["weight", "time"] if konect else []), *map(str, range(2, width))][:width]
    layout = resolve_columns(names, numeric, options.columns, columns.__getitem__)
    guessed = options.columns.weight is None
    if guessed and not header and layout.weight is None and names[2:] == ["2"] and any(columns[2]) and not numeric[2]:
        layout = replace(layout, weight=2)  # so that a bad number is reported
    taken = layout.weight
    if guessed and taken is not None and not names_weight(names[taken]) and _looks_like_time(columns[taken]):
        raise InputError(f"column {names[taken]!r} looks like timestamps: confirm it with {WEIGHT_OPTION}")
    kinds = [k for k, name in enumerate(names) if plain(name) == "type" and k not in layout.used]
    kind_column = next((k for k in kinds if any(cell.lower() in _DIRECTIONS for cell in columns[k])), None)

    notes = [f"{dialect.titles} title line(s) skipped"] if dialect.titles else []
    shown = [str(k) for k in range(width)] if unnamed else names
    notes += described(shown, layout)
    unused = [name for k, name in enumerate(shown) if k not in (*layout.used, kind_column) and any(columns[k])]
    notes += [f"columns {unused} not used"] if unused else []
    says_direction = (
        bool(konect) or kind_column is not None or any("directed" in row.text.lower() for row in dialect.comments)
    )
    start, line = (dialect.rows[header][0].start, dialect.rows[header][0].line) if body else (size, 1)
    return ListLayout(
        dialect,
        width,
        layout,
        kind_column,
        start,
        line,
        directed and not layout.is_symmetric,
        konect == "bip",
        claim,
        options.decimal,
        notes,
        names,
        says_direction,
        options.drop_nan,
    )


def _parse_regular(body: Any, plan: ListLayout) -> Rows | None:
    """Large files of plain numbers skip the tidying and the detour through text. None if this is not one."""
    delimiter = plan.dialect.delimiter
    source, target, weight = plan.layout.source, plan.layout.target, plan.layout.weight
    if (
        plan.dialect.tags
        or plan.layout.is_joined
        or plan.kind_column is not None
        or delimiter == ";"
        or plan.decimal == ","
    ):
        return None
    text = np.frombuffer(body, np.uint8)
    if re.match(rb'[\s"]*0[\dxX]', bytes(body[:20])) or count_padded_numbers(text, ord(delimiter)):
        return None
    for id_type in (pa.uint32(), pa.uint64()):
        types = {source: id_type, target: id_type} | ({} if weight is None else {weight: pa.float64()})
        with contextlib.suppress(pa.ArrowInvalid, InputError):
            columns = read_columns(body, delimiter, plan.width, types, quoted_lines=False)
            weights = np.ones(len(columns[0])) if weight is None else np.asarray(columns[2])
            check_weights(weights)
            return Rows(columns[0], columns[1], weights)
    return None


def parse_rows(body: Any, plan: ListLayout, first_line: int, whole_rows: bool = False) -> Rows:
    if not whole_rows and len(body) > LARGE_BYTES and (rows := _parse_regular(body, plan)):
        return rows
    delimiter = plan.dialect.delimiter
    records = split_records(body, delimiter, first_line, plan.width * plan.dialect.tags)
    wanted = [k for k in (range(plan.width) if whole_rows else (*plan.layout.used, plan.kind_column)) if k is not None]
    column = dict(zip(wanted, records.columns(plan.width, wanted), strict=True))
    if plan.drop_nan and plan.layout.weight is not None:
        is_kept = pc.invert(pc.match_substring_regex(column[plan.layout.weight], NAN))
        column = {k: cells.filter(is_kept) for k, cells in column.items()}
        records = records._replace(lines=records.lines[np.asarray(is_kept)])
    for ends, role in ((plan.layout.sources, "source"), (plan.layout.targets, "target")):
        for end in ends:
            if (blank := pc.index(column[end], "").as_py()) >= 0:
                raise InputError(f"line {records.lines[blank]}: the {role} is empty")
    weight = np.ones(len(records.lines))
    if plan.layout.weight is not None:
        weight = parse_numbers(column[plan.layout.weight], records.lines, delimiter, plan.decimal)
        check_weights(weight, lambda k: f"line {records.lines[k]}")
    undirected = None
    if plan.kind_column is not None:
        kind = pc.index_in(pc.utf8_lower(column[plan.kind_column]), pa.array(_DIRECTIONS))
        if (odd := pc.index(pc.is_null(kind), True).as_py()) >= 0:
            raise InputError(f"line {records.lines[odd]}: the type must be Directed or Undirected")
        undirected = np.asarray(kind) > 0
    table = pa.table(list(column.values()), plan.names) if whole_rows else None
    source, target = (joined_cells([column[k] for k in end]) for end in (plan.layout.sources, plan.layout.targets))
    return Rows(source, target, weight, undirected, table, plan.layout.weight)


def check_claim(plan: ListLayout, rows: int) -> None:
    if plan.claimed_rows is not None:
        count, line = plan.claimed_rows
        if rows != count and not (plan.drop_nan and rows < count) and (plan.directed or rows != 2 * count):
            raise InputError(f"line {line}: the header counts {count:,} edges, but the file has {rows:,}")


def with_reverse_arcs(src: Array, dst: Array, rows: Rows) -> tuple[Array, Array, Array]:
    """In a mixed graph, an undirected edge is an arc each way."""
    back = rows.undirected & (src != dst)
    return np.r_[src, dst[back]], np.r_[dst, src[back]], np.r_[rows.weight, rows.weight[back]]


def assemble(src: Array, dst: Array, rows: Rows, n: int, declared: bool, chosen: bool | None) -> Adjacency:
    """The graph, in the direction that the user chose, or else that the file declared."""
    weight = rows.weight
    if rows.undirected is not None and len(weight):
        declared = not rows.undirected.all()
        if declared and chosen is not False:
            src, dst, weight = with_reverse_arcs(src, dst, rows)
    graph = Adjacency.from_edges(src, dst, np.require(weight, requirements="W"), n, True)
    graph = orient_edge_list(graph, declared if chosen is None else chosen)
    check_weights(graph.weight, lambda _: "a sum of parallel edges")
    return graph


def numbered(rows: Rows, plan: ListLayout, numbering: Callable[..., T]) -> T:
    ends = [rows.source, rows.target]
    if plan.bipartite:  # both sides count from 1
        ends = [
            pc.binary_join_element_wise(side, end.cast(pa.string()), "") for side, end in zip("LR", ends, strict=True)
        ]
    guarded = plan.dialect.delimiter != " " and not pa.types.is_integer(ends[0].type)
    return numbering(ends[0], ends[1], from_text=True, guarded=guarded)


def read(text: bytes, dialect: Dialect, options: Options) -> Loaded:
    plan = plan_edge_list(dialect, options, len(text))
    return _loaded(parse_rows(memoryview(text)[plan.start :], plan, plan.first_line), plan, options)


def read_regular(content: Any, dialect: Dialect, options: Options) -> Loaded | None:
    """Read bytes that were never decoded, given the dialect of their head, if the body is plain numbers."""
    plan = plan_edge_list(dialect, options, len(content))
    rows = _parse_regular(memoryview(content)[plan.start :], plan)
    return None if rows is None else _loaded(rows, plan, options)


def _loaded(rows: Rows, plan: ListLayout, options: Options) -> Loaded:
    check_claim(plan, len(rows.weight))
    if not plan.dialect.rows and not plan.dialect.comments:
        warn("the file is empty, so the graph is too")
    src, dst, labels = numbered(rows, plan, number_vertices)
    graph = assemble(src, dst, rows, len(labels), plan.directed, options.directed)
    if options.directed is None and not plan.says_direction:
        hint_at_triangle(graph)
    hint_at_periods(plan.names, plan.layout, int(np.count_nonzero(rows.weight)), graph.m * (1 if graph.directed else 2))
    return Loaded(graph, labels, plan.notes, weight_name=weight_name(plan.names, plan.layout))


def listed_edges(graph: Adjacency) -> tuple[Array, Array, Array]:
    """The edges, and a loop of weight 0 for each isolated vertex, which is how a list can hold one."""
    alone = np.ones(graph.n, bool)
    alone[graph.src] = alone[graph.dst] = False
    extra = np.flatnonzero(alone).astype(np.int32)
    return np.r_[graph.src, extra], np.r_[graph.dst, extra], np.r_[graph.weight, np.zeros(len(extra))]


def write(stream: Any, graph: Adjacency, labels: Array, style: str) -> None:
    """`style` is csv, tsv, edgelist or konect."""
    delimiter = {"csv": ",", "tsv": "\t"}.get(style, " ")
    fields, (src, dst, weight) = label_fields(labels, delimiter), listed_edges(graph)
    kind = [] if graph.directed or delimiter == " " else ["Undirected"]
    if style == "konect":
        head = f"% {'asym' if graph.directed else 'sym'} posweighted\n% {len(src)} {graph.n} {graph.n}"
    elif style == "edgelist":
        head = f"# {'Directed' if graph.directed else 'Undirected'} graph\n# source target weight"
    else:
        head = delimiter.join(["source", "target", "weight"] + ["type"] * len(kind))
    stream.write(f"{head}\n".encode())
    for part in batches(len(src)):
        write_rows(
            stream, [fields.take(src[part]), fields.take(dst[part]), number_text(weight[part]), *kind], delimiter
        )

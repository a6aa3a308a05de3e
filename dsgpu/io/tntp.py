"""TNTP's road networks, weighted by capacity, and its tables of trips."""

import re

import numpy as np

from ..convert.roles import ColumnNames, resolve_columns
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..core.validation import check_weights
from ..errors import InputError
from .attributed import redirected
from .numbered import from_one
from .options import Loaded, Options
from .text import parse_integers, parse_numbers, split_records

_COLUMNS = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_TOTAL_RTOL = 1e-3  # published totals are rounded


def recognise(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(\s*~.*)*+\s*<NUMBER OF (ZONES|NODES|LINKS)>", text[:10_000]))


def _links(body: bytes, first_line: int, options: Options) -> tuple[Array, Array, Array, Array, str]:
    header = re.search(rb"(?mi)^[ \t]*~(.*(?:init|tail|from).*)", body)
    records = split_records(re.sub(rb"~.*|;", b"", body), " ", first_line)
    width = int(records.widths[0]) if len(records.widths) else len(_COLUMNS)
    names = header[1].decode().replace(";", "").split() if header else []
    names = names if len(names) == width else [*_COLUMNS, *map(str, range(len(_COLUMNS), width))][:width]
    given = options.columns.weight
    layout = resolve_columns(names, [True] * width, ColumnNames(0, 1, 2 if given is None else given))
    src, dst, *rest = records.columns(width, layout.used)
    weight = parse_numbers(rest[0], records.lines) if rest else np.ones(len(src))
    note = "unweighted" if layout.weight is None else f"weights from column {names[layout.weight]!r}"
    return parse_integers(src, records.lines), parse_integers(dst, records.lines), weight, records.lines, note


def _trips(body: bytes, first_line: int) -> tuple[Array, Array, Array, Array, str]:
    """As pairs of cells, `destination trips`, among which `origin zone` starts each row."""
    records = split_records(re.sub(rb"~.*|[:;]", b" ", body.lower()), " ", first_line)
    if len(odd := np.flatnonzero(records.widths % 2)):
        raise InputError(f"line {records.lines[odd[0]]}: expected `Origin ZONE`, or pairs of `ZONE : TRIPS;`")
    cells, lines = records.cells(), np.repeat(records.lines, records.widths // 2)
    keys, values = cells[::2], cells[1::2]
    starts = keys.to_numpy(zero_copy_only=False) == "origin"
    if not starts[:1].all():
        raise InputError(f"line {lines[0]}: expected `Origin ZONE`")
    src = parse_integers(values.filter(starts), lines[starts])[np.cumsum(starts)[~starts] - 1]
    lines = lines[~starts]
    return (
        src,
        parse_integers(keys.filter(~starts), lines),
        parse_numbers(values.filter(~starts), lines),
        lines,
        "trips",
    )


def read(text: bytes, options: Options) -> Loaded:
    end = re.search(rb"(?i)<END OF METADATA>.*\n", text)
    if end is None:
        raise InputError("<END OF METADATA> is missing: the file may be truncated")
    stated = {
        key.decode(): float(value)
        for key, value in re.findall(rb"<([A-Z ]+)>[ \t]*(\d+\.?\d*(?:E[+-]?\d\d?)?)", text[: end.end()].upper())
    }
    body, first_line = text[end.end() :], text.count(b"\n", 0, end.end()) + 1
    is_network = "NUMBER OF LINKS" in stated or "NUMBER OF NODES" in stated
    src, dst, weight, lines, note = _links(body, first_line, options) if is_network else _trips(body, first_line)
    check_weights(weight, lambda k: f"line {lines[k]}")
    if is_network and len(src) != stated.get("NUMBER OF LINKS", len(src)):
        raise InputError(f"the header counts {stated['NUMBER OF LINKS']:,.0f} links, but the file has {len(src):,}")
    if not is_network and not np.isclose(total := weight.sum(), stated.get("TOTAL OD FLOW", total), _TOTAL_RTOL):
        raise InputError(f"the header counts {stated['TOTAL OD FLOW']:,g} trips, but the file has {total:,g}")
    n, ids = int(stated.get("NUMBER OF NODES" if is_network else "NUMBER OF ZONES", 0)), np.unique(np.r_[src, dst])
    options.check_claim(n, len(text))
    if len(ids) > n > 0:
        from_one(np.maximum(src, dst), n, lines)
    ids = (
        np.arange(1, n + 1) if len(ids) == 0 or 1 <= ids[0] <= ids[-1] <= n else ids
    )  # some networks keep their own ids
    graph = Adjacency.from_edges(np.searchsorted(ids, src), np.searchsorted(ids, dst), weight.copy(), len(ids), True)
    return Loaded(redirected(graph, options.directed), label_array(ids), [note])

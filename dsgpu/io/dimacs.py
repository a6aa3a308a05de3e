"""DIMACS maximum flow: `p max n m`, `n id s|t` for the terminals, and `a u v capacity` for each arc."""

import re
from typing import Any

import numpy as np

from ..convert.edge_lists import orient_edge_list
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError
from .numbered import from_one, stored_labels, write_labels
from .options import Loaded, Options
from .text import batches, number_text, parse_integers, parse_numbers, split_records, write_rows

_PROBLEM = re.compile(
    rb"(?:[ \t]*(?:c.*)?\n)*+[ \t]*p[ \t]+(max|min|sp|edge|col|asn)[ \t]+(\d{1,30})[ \t]+(\d{1,30})\s*?\n"
)
_UNDIRECTED = b"c undirected: each edge is listed both ways\n"


def recognise(text: bytes) -> bool:
    return bool(_PROBLEM.match(text))


def read(text: bytes, options: Options) -> Loaded:
    problem = _PROBLEM.match(text)
    if problem is None:
        raise InputError("expected the DIMACS line `p max VERTICES ARCS` after the comments")
    n, m, header_line = int(problem[2]), int(problem[3]), problem[0].count(b"\n")
    if problem[1] != b"max":
        raise InputError(f"line {header_line}: this is a DIMACS {problem[1].decode()} problem, and only max is read")
    options.check_claim(n, len(text))
    records = split_records(re.sub(rb"(?m)^[ \t]*c.*$", b"", text[problem.end() :]), " ", header_line + 1)
    cells, starts = records.cells(), np.cumsum(records.widths) - records.widths
    kind = np.asarray(cells.take(starts))
    arcs, ends = (kind == "a") & (records.widths == 4), (kind == "n") & (records.widths == 3)
    if not (arcs | ends).all():
        line = records.lines[(arcs | ends).argmin()]
        raise InputError(f"line {line}: a short or unknown row: expected `a FROM TO CAPACITY` or `n VERTEX s|t`")

    def vertices(rows: Array, field: int) -> Array:
        return from_one(parse_integers(cells.take(starts[rows] + field), records.lines[rows]), n, records.lines[rows])

    terminals: dict[str, int] = {}
    roles = cells.take(starts[ends] + 2).to_pylist()
    for role, vertex, line in zip(roles, vertices(ends, 1).tolist(), records.lines[ends], strict=True):
        if role not in ("s", "t") or role in terminals:
            raise InputError(f"line {line}: there can be one source, `n VERTEX s`, and one sink, `n VERTEX t`")
        terminals[role] = vertex
    lines = records.lines[arcs]
    src, dst, weight = vertices(arcs, 1), vertices(arcs, 2), parse_numbers(cells.take(starts[arcs] + 3), lines).copy()
    check_weights(weight, lambda k: f"line {lines[k]}")
    if len(lines) != m:
        raise InputError(f"line {header_line}: the header counts {m:,} arcs, but there are {len(lines):,}")
    directed = _UNDIRECTED not in problem[0] if options.directed is None else options.directed
    graph = orient_edge_list(Adjacency.from_edges(src, dst, weight, n, True), directed)
    return Loaded(graph, stored_labels(problem[0], n), terminals=(terminals.get("s"), terminals.get("t")))


def write(stream: Any, graph: Adjacency, labels: Array | None, terminals: tuple[int | None, int | None]) -> None:
    write_labels(stream, labels, "c ")
    arcs = graph.as_directed()
    stream.write(_UNDIRECTED * (not graph.directed) + f"p max {arcs.n} {arcs.m}\n".encode())
    for role, vertex in zip("st", terminals, strict=True):
        if vertex is not None:
            stream.write(f"n {vertex + 1} {role}\n".encode())
    for part in batches(arcs.m):
        write_rows(stream, ["a", *map(number_text, (arcs.src[part] + 1, arcs.dst[part] + 1, arcs.weight[part]))], " ")

"""METIS: a header `n m [fmt [ncon]]`, then a line of neighbours for each vertex. Undirected."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.matrices import folded
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError
from .numbered import from_one, stored_labels, write_labels
from .options import Loaded, Options
from .text import batches, number_text, parse_integers, parse_numbers, split_records, write_rows

_HEADER = re.compile(
    rb"(?:[ \t]*(?:%.*)?\n)*+[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t]*\n"
)


def recognise(text: bytes, named: bool) -> bool:
    """By content: a header, as many lines as it says, and rows of uneven length. The name settles even ones."""
    header = _HEADER.match(text)
    if header is None or re.match(rb"%\s*(a?sym|bip)\b", text):
        return False
    sample = [
        line for line in text[header.end() : header.end() + 20_000].split(b"\n")[:-1] if not line.startswith(b"%")
    ]
    widths = {len(line.split()) for line in sample} - {0}
    even = widths <= {len(header[0].splitlines()[-1].split())}
    if b"%dsgpu " in header[0] or (named and not even):
        return True
    if even and not named:
        return False
    lines = text.count(b"\n", header.end()) - text.count(b"\n%", header.end() - 1)
    if not lines - len(text[-100:]) + len(text[-100:].rstrip(b"\n")) <= int(header[1]) <= lines:
        return named and not widths
    return named or _consistent(text)


def _consistent(text: bytes) -> bool:
    try:
        read(text, Options())
    except InputError as error:
        return "two different weights" in str(error)
    return True


def _explain_asymmetry(graph: Adjacency, vertex_lines: Array) -> InputError:
    matrix = graph.rows.to_scipy()
    u, v = (int(side[0]) for side in (matrix != matrix.T).nonzero())
    here, there = matrix[u, v], matrix[v, u]
    if here and there:
        fault = f"has two different weights, {here:g} and {there:g} (line {vertex_lines[v]})"
    else:
        fault = "is listed at only one of its ends"
    return InputError(f"line {vertex_lines[u]}: edge {u + 1}-{v + 1} {fault}, but METIS graphs are undirected")


def read(text: bytes, options: Options) -> Loaded:
    header = _HEADER.match(text)
    if header is None:
        raise InputError("expected a METIS header, `vertices edges [format [constraints]]`, after the comments")
    n, m, header_line = int(header[1]), int(header[2]), header[0].count(b"\n")
    sizes, vertex_weights, edge_weights = (digit == ord("1") for digit in (header[3] or b"0").zfill(3))
    skipped, stride = sizes + vertex_weights * int(header[4] or 1), 1 + edge_weights
    body = text[header.end() :]
    raw = np.frombuffer(b"\n" + body, np.uint8)
    starts = np.flatnonzero(raw[:-1] == 10) + 1
    vertex_lines = header_line + 1 + np.flatnonzero(raw[starts] != ord("%"))  # a blank line is an isolated vertex
    records = split_records(body, " ", header_line + 1)
    vertex: Array = np.searchsorted(vertex_lines, records.lines)
    listed = max(vertex.max(initial=-1) + 1, min(len(vertex_lines), n))
    if listed != n:
        raise InputError(f"line {header_line}: the header counts {n:,} vertices, but there are lines for {listed:,}")
    uneven = np.flatnonzero((records.widths < skipped) | ((records.widths - skipped) % stride != 0))
    if len(uneven):
        raise InputError(f"line {records.lines[uneven[0]]}: a short row: a weight is missing")
    record = np.repeat(np.arange(len(vertex)), records.widths)
    place = np.arange(len(record)) - (np.cumsum(records.widths) - records.widths)[record] - skipped
    at = np.flatnonzero((place >= 0) & (place % stride == 0))
    cells, lines = records.cells(), records.lines[record[at]]
    dst = from_one(parse_integers(cells.take(at), lines), n, lines)
    weight = parse_numbers(cells.take(at + 1), lines).copy() if edge_weights else np.ones(len(at))
    check_weights(weight, lambda k: f"line {lines[k]}")
    src = vertex[record[at]]
    arcs = Adjacency.from_edges(src, dst, weight, n, True)
    graph = folded(arcs)
    if graph is None:
        raise _explain_asymmetry(arcs, vertex_lines)
    found = (len(at) + int((src == dst).sum())) // 2
    if found != m:
        raise InputError(f"line {header_line}: the header counts {m:,} edges, but there are {found:,}")
    return Loaded(
        arcs if options.directed else graph, stored_labels(header[0], n), ["vertex weights not used"] * (skipped > 0)
    )


def write(stream: Any, graph: Adjacency, labels: Array | None) -> None:
    if graph.directed:
        raise InputError("METIS holds only undirected graphs: write Matrix Market (.mtx) or an edge list")
    write_labels(stream, labels, "%")
    stream.write(f"{graph.n} {graph.m} 1\n".encode())
    rows = graph.outgoing
    for part in batches(graph.n, max((1 << 18) * graph.n // (rows.nnz + 1), 1)):
        indptr = rows.indptr[part.start : part.stop + 1]
        span = slice(indptr[0], indptr[-1])
        pairs = pc.binary_join_element_wise(number_text(rows.indices[span] + 1), number_text(rows.data[span]), " ")
        neighbours = pa.ListArray.from_arrays((indptr - indptr[0]).astype(np.int32), pairs)
        write_rows(stream, [pc.binary_join(neighbours, " ")], "")

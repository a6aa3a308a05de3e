"""Matrix Market, parsed by SciPy. The checks here cover what that parser lets through."""

import io
import re
from typing import Any

import numpy as np
import scipy.sparse

from ..convert.matrices import from_matrix, orient_matrix
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError
from .numbered import from_one, stored_labels, write_labels
from .options import Loaded, Options
from .text import Records, batches, number_text, parse_integers, parse_numbers, split_records, write_rows

_BANNER = rb"(?i)\s*%%?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(\w+)[ \t]+([\w-]+)[ \t]*\n"


def recognise(text: bytes) -> bool:
    """Even by a misplaced banner, which is then reported. Read as a list, the line of sizes would become an edge."""
    return bool(re.search(rb"(?i)^\s*%%?MatrixMarket|%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)", text[:1000]))


def gives_sizes(cells: list[str]) -> bool:
    return len(cells) == 3 and cells[0] == cells[1] and all(map(str.isdecimal, cells))


def _check_cells(records: Records, width: int, shape: tuple[int, int], *, signed: bool) -> None:
    """SciPy reads `1,5` as 1 and names no line for a negative entry, so go through the cells strictly first."""
    records.require_width(width)
    cells, rows = records.cells(), np.arange(len(records.lines)) * width
    for end in range(2 if width > 1 else 0):
        from_one(parse_integers(cells.take(rows + end), records.lines), shape[end], records.lines)
    if width != 2:
        weight = parse_numbers(cells.take(rows + width - 1), records.lines, decimal=None)
        check_weights(abs(weight) if signed else weight, lambda k: f"line {records.lines[k]}")
        if len(commas := np.flatnonzero(records.text == ord(","))):
            line = records.lines[np.count_nonzero(records.text[: commas[0]] == 10)]
            raise InputError(f"line {line}: Matrix Market numbers have no commas")


def _parsed(text: bytes, options: Options, *, as_graph: bool) -> tuple[Any, str, bytes]:
    """The entries as they are listed, the symmetry, and the head of the file."""
    from scipy.io import mmread

    banner = re.match(_BANNER, text)
    if banner is None:
        raise InputError(
            "line 1: expected `%%MatrixMarket matrix coordinate|array FIELD SYMMETRY`; if this is a plain list of "
            "edges, give format='edgelist' (--format)"
        )
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    sparse = layout == "coordinate"
    if field not in ("real", "double", "integer", *["pattern"] * sparse) or symmetry not in ("general", "symmetric"):
        raise InputError(f"line 1: a {field} {symmetry} matrix is no graph: weights must be real and not negative")
    size = re.compile(rb"(?:[ \t]*(?:%.*)?\n)*+(.*)\n").match(text, banner.end())
    line = text.count(b"\n", 0, size.end() if size else len(text))
    counts = size[1].split() if size else []
    if size is None or len(counts) != 2 + sparse or not all(re.fullmatch(rb"\d{1,30}", count) for count in counts):
        raise InputError(f"line {line}: expected the numbers of rows and columns{' and entries' * sparse}")
    n, columns, *claimed = map(int, counts)
    if n != columns and (as_graph or symmetry != "general"):
        raise InputError(
            f"line {line}: an adjacency matrix must be square, not {n} by {columns}: for two kinds of thing, use "
            "Graph.from_biadjacency (--bipartite)"
        )
    options.check_claim(max(n, columns), len(text))
    records = split_records(memoryview(text)[size.end() :], " ", line + 1)
    expected = claimed[0] if sparse else n * columns if symmetry == "general" else n * (n + 1) // 2
    _check_cells(records, 1 if not sparse else 2 if field == "pattern" else 3, (n, columns), signed=not as_graph)
    if len(records.lines) != expected:
        raise InputError(f"line {line}: the header counts {expected:,} entries, but there are {len(records.lines):,}")
    # Declared real, so that no integer type can overflow; and general, so that no triangle is doubled.
    head = f"%%MatrixMarket matrix {layout} {'pattern' if field == 'pattern' else 'real'} "
    head += f"{'general' if sparse and as_graph else symmetry}\n{b' '.join(counts).decode()}\n"
    try:
        body = records.text.tobytes().replace(b" +", b" ")
        matrix = mmread(io.BytesIO(head.encode() + body)) if expected else scipy.sparse.coo_array((n, columns))
    except ValueError as error:
        raise InputError(str(error)) from None
    return matrix, symmetry, text[: size.end()]


def any_matrix(text: bytes, options: Options) -> Any:
    return _parsed(text, options, as_graph=False)[0]


def read(text: bytes, options: Options) -> Loaded:
    matrix, symmetry, head = _parsed(text, options, as_graph=True)
    graph = from_matrix(matrix, True)
    if symmetry == "symmetric":
        graph = _one_triangle(graph)
        graph = graph.as_directed() if options.directed else graph
    elif options.directed is False:
        graph = orient_matrix(graph, False)
    return Loaded(graph, stored_labels(head, graph.n), [symmetry])


def _one_triangle(graph: Adjacency) -> Adjacency:
    merged = graph.as_undirected()
    return merged if merged.m == graph.m else orient_matrix(graph, False)


def write(stream: Any, graph: Adjacency, labels: Array | None) -> None:
    stream.write(f"%%MatrixMarket matrix coordinate real {'general' if graph.directed else 'symmetric'}\n".encode())
    write_labels(stream, labels, "%")
    stream.write(f"{graph.n} {graph.n} {graph.m}\n".encode())
    row, column = (graph.src, graph.dst) if graph.directed else (graph.dst, graph.src)
    for part in batches(graph.m):
        write_rows(stream, [number_text(cells) for cells in (row[part] + 1, column[part] + 1, graph.weight[part])], " ")

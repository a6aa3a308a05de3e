"""Pajek networks, through NetworkX. For small graphs.

NetworkX reads every line after `*Arcs` as an arc, later sections too, and takes a bad weight for none. So it is given
one section at a time, and its weights are counted.
"""

import re
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.validation import check_weights
from ..errors import InputError, require
from .attributed import redirected, text_labels
from .numbered import from_one
from .options import Loaded, Options
from .streams import explaining_damage

_DRAWING = re.compile(r"(?i)[wcplsak]|ap|l[prc]|lphi|fos|font|[hak][12]")  # keywords that may follow an edge's ends

Lines = list[tuple[int, str]]


def recognise(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(\s*%.*)*+\s*\*(network|vertices)\s", text[:10_000]))


def first_mode(text: bytes) -> int | None:
    """How many vertices the first mode has, if the network has two."""
    found = re.search(rb"(?im)^\s*\*vertices[ \t]+\d+[ \t]+(\d{1,10})\b", text)
    return int(found[1]) if found else None


def _sections(text: str) -> list[tuple[list[str], Lines]]:
    sections: list[tuple[list[str], Lines]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("*"):
            sections.append((line.lower().split(), []))
        elif line and not line.startswith("%"):
            if not sections:
                raise InputError(f"line {number}: expected *Vertices")
            sections[-1][1].append((number, line))
    return sections


def _names(networkx: Any, lines: Lines, n: int) -> list[str]:
    names = [str(k) for k in range(1, n + 1)]
    for number, line in lines:
        if len(line.split()) > 1:
            ((name, attributes),) = networkx.parse_pajek(["*vertices 1", line]).nodes(data=True)
            names[from_one(np.array([int(attributes["id"])]), n, np.array([number]))[0]] = name
    return names if len(set(names)) == n else [str(k) for k in range(1, n + 1)]


def _edges(networkx: Any, kind: str, lines: Lines, n: int) -> list[tuple[int, int, float, int]]:
    """Ends from 1, weight and line."""
    if kind == "*matrix":
        if len(lines) != n or any(len(line.split()) != n for _, line in lines):
            raise InputError(f"the matrix must have {n} rows of {n} numbers")
        return [(u, v, float(w), at) for u, (at, line) in enumerate(lines, 1) for v, w in enumerate(line.split(), 1)]
    if kind.endswith("list"):
        return [(int(line.split()[0]), int(head), 1.0, at) for at, line in lines for head in line.split()[1:]]
    found = []
    for number, line in lines:
        cells, parsed = line.split(), list(networkx.parse_pajek(["*vertices 0", "*arcs", line]).edges(data="weight"))
        if not parsed or (parsed[0][2] is None and len(cells) > 2 and not _DRAWING.fullmatch(cells[2])):
            raise InputError(f"line {number}: expected two vertices and a weight, not {line[:40]!r}")
        found.append((int(parsed[0][0]), int(parsed[0][1]), 1.0 if parsed[0][2] is None else parsed[0][2], number))
    return found


def read(text: bytes, options: Options) -> Loaded:
    networkx, sections = require("networkx", "formats"), _sections(text.decode())
    heads = [head for head, _ in sections if head[0] == "*vertices"]
    if len(heads) != 1:
        raise InputError(f"expected one *Vertices line, and found {len(heads)}: export a single network")
    parts: list[tuple[bool, Adjacency]] = []
    with explaining_damage("Pajek file", IndexError, OverflowError):
        options.check_claim(n := int(heads[0][1]), len(text))
        for (kind, *_), lines in sections:
            if kind == "*vertices":
                names = _names(networkx, lines, n)
            elif kind not in ("*network", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix"):
                raise InputError(f"dsgpu does not read Pajek's {kind}: export a single network")
            elif lines:
                src, dst, weight, numbers = map(np.array, zip(*_edges(networkx, kind, lines, n), strict=True))
                check_weights(weight, lambda k, numbers=numbers: f"line {numbers[k]}")  # type: ignore[misc]
                weight = np.sign(weight) if options.columns.weight is False else weight
                ends, directed = (from_one(src, n, numbers), from_one(dst, n, numbers)), "edges" not in kind
                parts.append((directed, Adjacency.from_edges(*ends, weight, n, directed)))
    directed = any(kind for kind, _ in parts)
    graphs = [part.as_directed() if directed else part for _, part in parts]
    src, dst, weight = (
        np.concatenate([np.zeros(0, np.int32), *(getattr(g, key) for g in graphs)]) for key in ("src", "dst", "weight")
    )
    graph = Adjacency.from_edges(src, dst, weight.astype(np.float64), n, directed)
    return Loaded(redirected(graph, options.directed), text_labels(names))

"""Recognise a file's format, and hand it to that format's reader or writer."""

import mmap
import os
import re
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..core.labels import names
from ..errors import InputError, check_choice
from ..graph import Graph, adjacency_of
from . import dimacs, edge_list, matrix_market, metis, npz, parquet, table
from .dialect import sniff
from .options import Loaded, Options
from .streams import COMPRESSED_SUFFIXES, FilePath, file_name, naming, read_bytes, writing
from .text import decode

EDGE_LISTS = ("csv", "tsv", "edgelist", "konect")
FORMATS = (*EDGE_LISTS, "table", "mtx", "metis", "dimacs", "parquet", "npz")
_SUFFIXES = {f".{name}": name for name in FORMATS} | {
    **dict.fromkeys((".txt", ".edges", ".el", ".snap"), "edgelist"),
    **{".mm": "mtx", ".graph": "metis", ".max": "dimacs", ".pq": "parquet"},
}


def format_from_name(path: FilePath) -> str | None:
    name = Path(file_name(path).lower())
    return _SUFFIXES.get((name.with_suffix("") if name.suffix in COMPRESSED_SUFFIXES else name).suffix)


def marked_format(text: bytes, named: str | None) -> str | None:
    """The text formats that announce themselves."""
    if matrix_market.recognise(text):
        return "mtx"
    if dimacs.recognise(text):
        return "dimacs"
    if (
        text[:200]
        .lstrip()
        .startswith((b"<?xml", b"<graphml", b"<gexf", b"<!DOCTYPE", b"<html", b"graph [", b'{"', b"*Vert"))
    ):
        raise InputError("dsgpu does not read XML, GML, JSON or Pajek: load it with NetworkX, or export an edge list")
    return "metis" if metis.recognise(text, named == "metis") else None


def _load(data: bytes, format: str | None, named: str | None, options: Options) -> tuple[str, Loaded]:
    for name, binary in (("parquet", parquet), ("npz", npz)):
        if format == name or (format is None and binary.recognise(data)):
            return name, binary.read(data, options)
    if format is None and named in ("parquet", "npz") and len(data) < 8:
        raise InputError("the file is empty or truncated")
    text = decode(data, options.encoding)
    format = format or marked_format(text, named)
    for name, numbered in (("mtx", matrix_market), ("metis", metis), ("dimacs", dimacs)):
        if format == name:
            return name, numbered.read(text, options)
    text = edge_list.without_attribute_dicts(text)
    dialect = sniff(text, options)
    if format is None and named == "mtx" and any(matrix_market.gives_sizes(cells) for _, cells in dialect.rows[:1]):
        return "mtx", matrix_market.read(text, options)  # which reports the missing banner
    columns_chosen = options.columns.source is not None or options.columns.target is not None
    if format == "table" or (
        format is None and not columns_chosen and (named == "table" or table.recognise(text, dialect))
    ):
        return "table", table.read(text, dialect, options)
    if format is None and named in ("mtx", "dimacs") and not dialect.rows:
        raise InputError("the file is empty or truncated")
    return "edge list", edge_list.read(text, dialect, options)


def _load_mapped(path: FilePath, format: str | None, named: str | None, options: Options) -> Loaded | None:
    """A large, plain edge list is parsed where it lies. Copying it into memory would take half as long again."""
    if path == "-" or not os.path.isfile(file_name(path)) or os.path.getsize(file_name(path)) <= edge_list.LARGE_BYTES:
        return None
    with open(file_name(path), "rb") as stream:
        content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    head = content[: content.rfind(b"\n", 0, 1 << 16) + 1]
    if not head.isascii() or re.search(b"[\0\r{]", head) or head.count(b"\n") < 250 or options.encoding:
        return None
    if format not in (None, *EDGE_LISTS) or named not in (None, *EDGE_LISTS) or marked_format(head, named):
        return None
    dialect = sniff(head, options)
    return None if table.recognise(head, dialect) else edge_list.read_regular(content, dialect, options)


def load(path: FilePath, format: str | None, options: Options) -> tuple[str, Loaded]:
    """The name of the format found, and the contents."""
    if format is not None:
        check_choice("format", format, FORMATS)
    named = format_from_name(path)
    with naming(path):
        try:
            mapped = _load_mapped(path, format, named, options)
            return ("edge list", mapped) if mapped else _load(read_bytes(path), format, named, options)
        except pa.ArrowInvalid as error:
            raise InputError(f"the table cannot be parsed ({error})") from None


def output_format(path: FilePath, format: str | None) -> str:
    if format is not None:
        check_choice("format", format, FORMATS)
    format = format or format_from_name(path) or ("csv" if not Path(path).suffix else None)
    if format is None:
        raise InputError(f"cannot tell a format from the name {path}: end it in one of {', '.join(_SUFFIXES)}")
    return format


def save(g: Graph, path: FilePath, format: str | None, terminals: tuple[int | None, int | None] = (None, None)) -> None:
    format, graph = output_format(path, format), adjacency_of(g).to("cpu")
    stream: Any
    with writing(path) as stream:
        if format in EDGE_LISTS:
            edge_list.write(stream, graph, names(g), format)
        elif format == "dimacs":
            dimacs.write(stream, graph, g.labels, terminals)
        elif format in ("table", "parquet"):
            (table.write if format == "table" else parquet.write)(stream, graph, names(g))
        else:
            {"mtx": matrix_market.write, "metis": metis.write, "npz": npz.write}[format](stream, graph, g.labels)

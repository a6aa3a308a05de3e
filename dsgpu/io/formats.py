"""Recognise a file's format, and hand it to that format's reader or writer."""

import io
import mmap
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..convert.roles import OPTIONS, UnclearColumns
from ..core.labels import names
from ..errors import InputError, check_choice, require
from ..graph import Graph, adjacency_of
from . import (
    arff,
    attributed,
    dimacs,
    edge_list,
    matlab,
    matrix_market,
    metis,
    npy,
    npz,
    pajek,
    parquet,
    table,
    table_shape,
    tntp,
    ucinet,
    workbook,
)
from .dialect import TABLE_CORNERS, sniff
from .options import Loaded, Options
from .streams import COMPRESSED_SUFFIXES, FilePath, file_name, is_folder, naming, reading, writing
from .text import decode

EDGE_LISTS = ("csv", "tsv", "edgelist", "konect")
WRITTEN = (*EDGE_LISTS, "table", "mtx", "metis", "dimacs", "parquet", "npz", "npy", "graphml", "gexf")
FORMATS = (*WRITTEN, "mat", "xlsx", "xls", "arff", "gml", "pajek", "tntp", "ucinet")
_SUFFIXES = {f".{name}": name for name in FORMATS} | {
    **dict.fromkeys((".txt", ".edges", ".el", ".snap"), "edgelist"),
    **{".mm": "mtx", ".graph": "metis", ".max": "dimacs", ".pq": "parquet", ".net": "pajek", ".dl": "ucinet"},
}
_BINARY: dict[str, Any] = {"parquet": parquet, "xlsx": workbook, "npz": npz, "npy": npy, "mat": matlab}
_MARKED: dict[str, Any] = {"mtx": matrix_market, "dimacs": dimacs, "pajek": pajek, "tntp": tntp, "ucinet": ucinet}
_READ_BYTES = 1 << 24


def format_from_name(path: FilePath) -> str | None:
    name = Path(file_name(path).lower())
    return _SUFFIXES.get((name.with_suffix("") if name.suffix in COMPRESSED_SUFFIXES else name).suffix)


def marked_format(text: bytes, named: str | None) -> str | None:
    """The text formats that announce themselves."""
    if found := next((name for name, module in _MARKED.items() if module.recognise(text)), None):
        return found
    if attributed.is_gml(text):
        return "gml"
    if text[:200].lstrip().startswith((b"<?xml", b"<graphml", b"<gexf", b"<!DOCTYPE", b"<html", b'{"')):
        if found := attributed.xml_format(text):
            return found
        raise InputError(
            "this XML, HTML or JSON is in no format that dsgpu reads: load it with NetworkX, or export a list"
        )
    return "metis" if metis.recognise(text, named == "metis") else None


def binary_format(data: bytes) -> str | None:
    return next((name for name, module in _BINARY.items() if module.recognise(data)), None)


def _list_or_table(text: bytes, format: str | None, named: str | None, options: Options) -> tuple[str, Loaded]:
    text = edge_list.without_attribute_dicts(text)
    dialect = sniff(text, options)
    if format is None and named == "mtx" and any(matrix_market.gives_sizes(cells) for _, cells in dialect.rows[:1]):
        return "mtx", matrix_market.read(text, options)  # which reports the missing banner
    open_question = format is None and options.columns.source is None and options.columns.target is None
    if format == "table" or (
        open_question and (named == "table" or options.by_position or table_shape.recognise(text, dialect))
    ):
        return "table", table.read(text, dialect, options)
    if (
        format is None
        and named in ("mtx", "dimacs", "graphml", "gexf", "gml", "pajek", "tntp", "ucinet")
        and not dialect.rows
    ):
        raise InputError("the file is empty or truncated")
    try:
        return "edge list", edge_list.read(text, dialect, options)
    except UnclearColumns:
        if not (open_question and table_shape.resembles(dialect)):
            raise
    try:
        loaded = table.read(text, dialect, options)
    except InputError as error:
        raise InputError(f"{error}. If it is no table but a list of edges, give format='edgelist' (--format)") from None
    if loaded.labels is None:
        raise InputError(f"this may be edges or a table: give format='table' (--format), or {OPTIONS}")
    return "table", loaded


def _load(data: bytes, format: str | None, named: str | None, options: Options) -> tuple[str, Loaded]:
    format = format or binary_format(data) or attributed.xml_format(data)
    if format is None and named in _BINARY and (len(data) < 8 or b"\0" in data[:200]):
        if len(data) < 8:
            raise InputError("the file is empty or truncated")
        format = named if named == "mat" else None  # its oldest form has no mark
    if format in ("xlsx", "xls"):
        text, sheet = workbook.sheet_as_csv(data, options)
        as_csv = replace(options, delimiter=",", decimal=options.decimal or ".")
        with workbook.counting_rows():
            kind, loaded = _list_or_table(text, None, None, as_csv)
        return "xlsx" if data.startswith(b"PK") else "xls", replace(
            loaded, notes=[f"sheet {sheet!r}", kind, *loaded.notes]
        )
    if format in _BINARY:
        return str(format), _BINARY[str(format)].read(data, options)
    if format in ("graphml", "gexf"):
        return format, attributed.read(data, format, options)
    text = decode(data, options.encoding)
    if format == "arff" or (format is None and arff.recognise(text)):
        as_csv = replace(options, delimiter=",", decimal=".", header=True)
        return "arff", _list_or_table(arff.as_csv(text)[0], "csv", None, as_csv)[1]
    format = format or marked_format(text, named)
    if format in ("gml", "graphml", "gexf"):
        return format, attributed.read(text, format, replace(options, encoding=None))
    if format in _MARKED or format == "metis":
        return format, _MARKED.get(format, metis).read(text, options)
    return _list_or_table(text, format, named, options)


def unpacked(path: FilePath, options: Options) -> bytes:
    """The file's bytes. Only a table that dsgpu wrote, which is mostly zeros, may expand without limit."""
    if is_folder(path):
        return parquet.folder_as_file(file_name(path))
    packed = os.path.getsize(file_name(path)) if path != "-" and os.path.isfile(file_name(path)) else None
    with reading(path) as stream:
        if packed is None or isinstance(stream, io.BufferedReader):
            return bytes(stream.read())
        blocks, size = [stream.read(_READ_BYTES)], 0
        own = blocks[0].startswith(TABLE_CORNERS) or npy.recognise(blocks[0])
        while blocks[-1]:
            size += len(blocks[-1])
            options.check_expansion(size - own * 8 * table.MOST_WRITTEN**2, packed)
            blocks.append(stream.read(_READ_BYTES))
    return b"".join(blocks)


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
    return (
        None
        if table_shape.recognise(head, dialect) or table_shape.resembles(dialect)
        else edge_list.read_regular(content, dialect, options)
    )


def load(path: FilePath, format: str | None, options: Options) -> tuple[str, Loaded]:
    """The name of the format found, and the contents."""
    if format is not None:
        check_choice("format", format, FORMATS)
    named = format_from_name(path)
    with naming(path):
        try:
            mapped = _load_mapped(path, format, named, options)
            return ("edge list", mapped) if mapped else _load(unpacked(path, options), format, named, options)
        except pa.ArrowInvalid as error:
            raise InputError(f"the table cannot be parsed ({error})") from None


def output_format(path: FilePath, format: str | None) -> str:
    if format is not None:
        check_choice("format", format, WRITTEN)
    format = format or format_from_name(path) or ("csv" if not Path(path).suffix else None)
    if format not in WRITTEN:
        suffixes = ", ".join(suffix for suffix, name in _SUFFIXES.items() if name in WRITTEN)
        raise InputError(f"cannot tell a format to write from the name {path}: end it in one of {suffixes}")
    if format in ("graphml", "gexf"):
        require("networkx", "formats")
    return str(format)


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
        elif format in ("graphml", "gexf"):
            attributed.write(stream, graph, names(g), format)
        else:
            {"npy": npy.write, "mtx": matrix_market.write, "metis": metis.write, "npz": npz.write}[format](
                stream, graph, g.labels
            )

"""Write the rows of an edge list that a sparsifier kept, with all their columns."""

import csv
import io
import re
from typing import Any

import numpy as np
import pyarrow as pa

from ..convert.originals import places_among, shared_out
from ..core.arrays import Array
from ..core.labels import names
from ..errors import InputError
from ..graph import Graph, adjacency_of
from .batched import EdgeStream
from .names import guarded_text
from .streams import FilePath, writing
from .text import whole_if_possible

FORMATS = ("csv", "tsv", "parquet")
_NUMBER = r"[+-]?[\d.,]+([eE][+-]?\d+)?"


def _kept(stream: EdgeStream, sparse: Graph, integer: bool) -> tuple[Any, int | None, Array, Array]:
    """The rows, their weight column, and their old and new weights. It reads the file twice, a batch at a time."""
    if any(len(src) != len(stream.rows.weight) for src, _, _ in stream):
        raise InputError("--keep-columns cannot give an undirected row a weight for each direction: pass --undirected")
    (labels, restored), graph = stream.restoration(), adjacency_of(sparse).to("cpu")
    position = {label: index for index, label in enumerate(names(sparse).tolist())}
    number = np.array([position.get(label, -1) for label in labels.tolist()], np.int64)
    stream.whole_rows, tables, found = True, [], []
    for edges in stream:
        src, dst, counted = restored(*edges)
        src, dst = number[src], number[dst]
        place = places_among(graph, src, dst)
        kept = np.flatnonzero((place >= 0) & (counted > 0) & (src >= 0) & (dst >= 0))
        tables.append(stream.rows.table.take(kept))
        found.append((place[kept], counted[kept], edges[2][kept], src[kept]))
    place, counted, old, tail = map(np.concatenate, zip(*found, strict=True))
    if not (before := np.bincount(place, counted, graph.m)).all():
        raise InputError("the file changed while it was being sparsified")
    new = old * (graph.weight / before)[place]
    return pa.concat_tables(tables), stream.rows.weight_column, old, shared_out(new, place, tail) if integer else new


def unused_name(name: str, taken: list[str]) -> str:
    return unused_name(f"{name}_", taken) if name in taken else name


def _safe(cell: Any) -> Any:
    """Text that a spreadsheet would run gets an apostrophe. One that has it already, or a signed number, stays."""
    if not isinstance(cell, str) or cell.startswith("'") or re.fullmatch(_NUMBER, cell):
        return cell
    return guarded_text(cell)


def write_kept_rows(stream: EdgeStream, sparse: Graph, path: FilePath, format: str, *, integer: bool = False) -> None:
    """The weight's column gets the new weight, and NAME_original the old one. Parallel rows scale together."""
    table, column, old, new = _kept(stream, sparse, integer)
    if column is None:
        table, column = table.append_column(unused_name("weight", table.column_names), pa.array(old)), table.num_columns
    name = table.column_names[column]
    table = table.set_column(column, name, pa.array(new)).replace_schema_metadata(None)
    table = table.add_column(
        column + 1,
        unused_name(f"{name}_original", table.column_names),
        pa.array(whole_if_possible(old) if integer else old),
    )
    write_table(table, path, format)


def write_table(table: Any, path: FilePath, format: str) -> None:
    with writing(path) as out:
        if format == "parquet":
            import pyarrow.parquet

            pyarrow.parquet.write_table(table, buffer := pa.BufferOutputStream())
            out.write(buffer.getvalue())
            return
        writer = csv.writer(text := io.StringIO(), delimiter="," if format == "csv" else "\t", lineterminator="\n")
        writer.writerow(map(guarded_text, table.column_names))
        writer.writerows(zip(*(map(_safe, values.to_pylist()) for values in table.columns), strict=True))
        out.write(text.getvalue().encode())

"""Parquet edge lists. The direction is kept in the file's metadata."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.arrow_tables import is_numeric
from ..convert.roles import Layout, described, plain, resolve_columns
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError
from .edge_list import Rows, assemble, hint_at_triangle, listed_edges
from .names import number_vertices
from .options import FORMAT_VERSION, Loaded, Options, check_version
from .streams import explaining_damage

_BUFFER_BYTES = 1 << 20


def recognise(data: bytes) -> bool:
    return data.startswith(b"PAR1") and not data[4:5].isalnum() and data[4:5] not in (b",", b" ", b"\t", b";")


def opened(source: Any) -> Any:
    """Without a buffer's size, Arrow would read a whole column of a row group at once."""
    import pyarrow.parquet

    return pyarrow.parquet.ParquetFile(
        source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
    )


class ParquetEdges:
    """The edge columns of one file, whole or in batches."""

    def __init__(self, source: Any, options: Options) -> None:
        with explaining_damage("Parquet file", pa.ArrowException):
            self._file = opened(source)
            schema = self._file.schema_arrow
            stored = json.loads((schema.metadata or {}).get(b"dsgpu", b'{"version": 1, "directed": true}'))
            check_version(stored["version"])
            self.directed, self.says_direction = bool(stored["directed"]), b"dsgpu" in (schema.metadata or {})
            names = ["" if name.startswith("__index_level_") else name for name in schema.names]
        self._layout: Layout = resolve_columns(names, [is_numeric(kind) for kind in schema.types], options.columns)
        self._names, self.row_count = schema.names, self._file.metadata.num_rows
        self._kind = next(
            (name for k, name in enumerate(names) if plain(name) == "type" and k not in self._layout), None
        )
        self._wanted = [names[k] for k in self._layout if k is not None] + [self._kind] * (self._kind is not None)
        weight = self._layout.weight
        if weight is not None and not is_numeric(schema.types[weight]):
            raise InputError(f"the weight column {names[weight]!r} holds {schema.types[weight]}, not numbers")
        self.notes = described(names, self._layout)

    def _rows(self, table: Any, first_row: int) -> Rows:
        columns = [table[self._names[k]] for k in self._layout if k is not None]
        for name, column in zip(self._wanted, columns, strict=False):
            missing = pc.index(pc.is_null(column, nan_is_null=True), True).as_py()
            if missing >= 0:
                raise InputError(f"row {first_row + missing}: {name!r} is missing or NaN")
        ends = [end.cast(end.type.value_type) if pa.types.is_dictionary(end.type) else end for end in columns[:2]]
        if ends[0].type != ends[1].type or pa.types.is_floating(ends[0].type):
            common = pa.int64() if all(is_numeric(end.type) for end in ends) else pa.string()
            try:
                ends = [end.cast(common) for end in ends]
            except pa.ArrowInvalid:
                ends = [end.cast(pa.string()) for end in ends]
        weight = np.asarray(columns[2].cast(pa.float64(), safe=False)) if len(columns) > 2 else np.ones(len(table))
        check_weights(weight, lambda k: f"row {first_row + k}")
        undirected = None
        if self._kind is not None:
            kind = pc.utf8_lower(table[self._kind].cast(pa.string())).fill_null("")
            undirected = np.asarray(pc.equal(kind, "undirected"))
        return Rows(
            ends[0],
            ends[1],
            weight,
            undirected if undirected is not None and undirected.any() else None,
            table,
            self._layout.weight,
        )

    def whole(self) -> Rows:
        with explaining_damage("Parquet file", pa.ArrowException):
            return self._rows(self._file.read(self._wanted), 1)

    def batches(self, size: int, whole_rows: bool = False) -> Iterator[Rows]:
        first_row = 1
        with explaining_damage("Parquet file", pa.ArrowException):
            for batch in self._file.iter_batches(size, columns=None if whole_rows else self._wanted):
                yield self._rows(pa.Table.from_batches([batch]), first_row)
                first_row += len(batch)


def read(data: bytes, options: Options) -> Loaded:
    edges = ParquetEdges(pa.BufferReader(data), options)
    rows = edges.whole()
    with explaining_damage("Parquet file", pa.ArrowException):
        src, dst, labels = number_vertices(rows.source, rows.target, from_text=False)
    graph = assemble(src, dst, rows, len(labels), edges.directed, options.directed)
    if options.directed is None and not edges.says_direction:
        hint_at_triangle(graph)
    return Loaded(graph, labels, edges.notes)


def label_column(labels: Array) -> Any:
    if labels.dtype != object:
        return pa.array(labels)
    if all(type(label) is int and 0 <= label < 2**64 for label in labels):
        return pa.array(labels.tolist(), pa.uint64())
    texts = [str(label) for label in labels]
    if len(set(texts)) < len(texts):
        raise InputError("labels must have distinct text to go in a table: write .npz or .mtx instead")
    return pa.array(texts, pa.large_string())


def write(stream: Any, graph: Adjacency, labels: Array) -> None:
    import pyarrow.parquet

    (src, dst, weight), names = listed_edges(graph), label_column(labels)
    metadata = {"dsgpu": json.dumps({"version": FORMAT_VERSION, "directed": graph.directed})}
    table = pa.table({"source": names.take(src), "target": names.take(dst), "weight": weight}, metadata=metadata)
    pyarrow.parquet.write_table(table, stream, write_page_checksum=True)

"""Parquet edge lists. The direction is kept in the file's metadata."""

import json
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..convert.arrow_tables import is_numeric, joined_cells, plain_column
from ..convert.matrices import hint_at_triangle
from ..convert.roles import SAMPLE_ROWS, described, hint_at_periods, plain, resolve_columns, weight_name
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_weights
from ..errors import InputError
from .edge_list import Rows, assemble, listed_edges
from .names import number_vertices
from .options import FORMAT_VERSION, Loaded, Options, check_version
from .streams import explaining_damage

_BUFFER_BYTES = 1 << 20


def recognise(data: bytes) -> bool:
    return data.startswith(b"PAR1") and not data[4:5].isalnum() and data[4:5] not in (b",", b" ", b"\t", b";")


class _Folder:
    """The parts that Spark or Dask write, with what `ParquetEdges` asks of one file. Folders such as year=2020 give a
    column."""

    def __init__(self, path: str) -> None:
        import pyarrow.dataset

        self._parts = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
        if not self._parts.files:
            raise InputError("it is a folder with no Parquet files")
        schemas = [part.physical_schema for part in self._parts.get_fragments()]
        self.schema_arrow = pa.unify_schemas([self._parts.schema, *schemas], promote_options="permissive")
        self._parts = self._parts.replace_schema(self.schema_arrow)
        self.metadata = SimpleNamespace(num_rows=self._parts.count_rows())

    def read(self, columns: list[str] | None = None) -> Any:
        return self._parts.to_table(columns=columns)

    def iter_batches(self, size: int, columns: list[str] | None) -> Any:
        return self._parts.to_batches(columns=columns, batch_size=size, batch_readahead=1, fragment_readahead=1)


def folder_as_file(path: str) -> bytes:
    import pyarrow.parquet

    with explaining_damage("folder of Parquet files", pa.ArrowException):
        pyarrow.parquet.write_table(_Folder(path).read(), buffer := pa.BufferOutputStream(), compression="none")
    return bytes(buffer.getvalue())


def shown_name(name: str) -> str:
    """pandas and Dask store an unnamed index under names of their own."""
    return "" if name.startswith(("__index_level_", "__null_dask_index")) else name


def opened(source: Any) -> Any:
    """Without a buffer's size, Arrow would read a whole column of a row group at once."""
    import pyarrow.parquet

    if isinstance(source, str):
        return _Folder(source)
    return pyarrow.parquet.ParquetFile(
        source, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
    )


def _plain_chunks(column: Any) -> Any:
    is_odd = pa.types.is_dictionary(column.type) or pa.types.is_string_view(column.type)
    return pa.chunked_array([plain_column(column)]) if is_odd else column


class ParquetEdges:
    """The edge columns of one file, whole or in batches."""

    def __init__(self, source: Any, options: Options) -> None:
        with explaining_damage("Parquet file", pa.ArrowException):
            self._file = opened(source)
            schema = self._file.schema_arrow
            stored = json.loads((schema.metadata or {}).get(b"dsgpu", b'{"version": 1, "directed": true}'))
            check_version(stored["version"])
            self.directed, self.says_direction = bool(stored["directed"]), b"dsgpu" in (schema.metadata or {})
            names = list(map(shown_name, schema.names))
        self._names, self.row_count = schema.names, self._file.metadata.num_rows
        self._layout = resolve_columns(
            names, [is_numeric(kind) for kind in schema.types], options.columns, self._sample
        )
        self.directed &= not self._layout.is_symmetric
        self._drops_nan = options.drop_nan
        self._kind = next(
            (name for k, name in enumerate(names) if plain(name) == "type" and k not in self._layout.used), None
        )
        self._wanted = [schema.names[k] for k in self._layout.used] + [self._kind] * (self._kind is not None)
        weight = self._layout.weight
        if weight is not None and not is_numeric(schema.types[weight]):
            raise InputError(f"the weight column {names[weight]!r} holds {schema.types[weight]}, not numbers")
        self.notes = described(names, self._layout)

    def _sample(self, column: int) -> list[Any]:
        with explaining_damage("Parquet file", pa.ArrowException):
            first = next(iter(self._file.iter_batches(SAMPLE_ROWS, columns=[self._names[column]])), None)
        return [] if first is None else list(first[0].to_pylist())

    def _rows(self, table: Any, first_row: int) -> Rows:
        layout = self._layout
        if self._drops_nan and layout.weight is not None:
            table = table.filter(pc.invert(pc.is_null(table[self._names[layout.weight]], nan_is_null=True)))
        column = {k: _plain_chunks(table[self._names[k]]) for k in layout.used}
        for k, cells in column.items():
            missing = pc.index(pc.is_null(cells, nan_is_null=True), True).as_py()
            if missing >= 0:
                remedy = ": drop_nan=True (--drop-nan) leaves such rows out" * (k == layout.weight)
                raise InputError(f"row {first_row + missing}: {self._names[k]!r} is missing or NaN{remedy}")
        ends = [joined_cells([column[k] for k in end]) for end in (layout.sources, layout.targets)]
        if ends[0].type != ends[1].type or pa.types.is_floating(ends[0].type):
            common = pa.int64() if all(is_numeric(end.type) for end in ends) else pa.string()
            try:
                ends = [end.cast(common) for end in ends]
            except pa.ArrowInvalid:
                ends = [end.cast(pa.string()) for end in ends]
        weight = (
            np.ones(len(table))
            if layout.weight is None
            else np.asarray(column[layout.weight].cast(pa.float64(), safe=False))
        )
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

    def loaded(self, graph: Adjacency, labels: Array, rows: Rows) -> Loaded:
        hint_at_periods(
            self._names, self._layout, int(np.count_nonzero(rows.weight)), graph.m * (1 if graph.directed else 2)
        )
        return Loaded(graph, labels, self.notes, weight_name=weight_name(self._names, self._layout))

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
    return edges.loaded(graph, labels, rows)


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

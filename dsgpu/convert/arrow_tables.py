"""Any table, from a file or a frame, as Arrow columns. Narwhals takes the frames of every library but pandas."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, Floats, Indices
from ..core.labels import label_array
from ..errors import InputError
from .edge_lists import is_from
from .roles import SAMPLE_ROWS, ColumnNames, Layout, resolve_columns

_FRAME_LIBRARIES = ("pandas", "polars", "pyarrow", "dask", "dask_expr", "cudf", "modin", "duckdb", "narwhals")


def is_frame(value: Any) -> bool:
    return any(is_from(value, library) for library in _FRAME_LIBRARIES) and hasattr(type(value), "columns")


def is_numeric(kind: Any) -> bool:
    import pyarrow.types as types

    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind))


def is_plain(index: Any) -> bool:
    """Whether a pandas index only numbers its rows."""
    return bool(index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))


def computed(frame: Any) -> Any:
    """A Dask frame as the pandas one that it stands for, and an Arrow batch as a table."""
    if is_from(frame, "pyarrow") and hasattr(frame, "to_struct_array") and not hasattr(frame, "to_batches"):
        import pyarrow

        return pyarrow.Table.from_batches([frame])
    return frame.compute() if hasattr(frame, "to_delayed") else frame


def eager(frame: Any) -> Any:
    """As a Narwhals frame in memory."""
    import narwhals

    wrapped = narwhals.from_native(computed(frame))
    return wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped


def column_names(frame: Any) -> list[str]:
    """Without computing a lazy frame."""
    if is_from(frame, "pandas") or hasattr(frame, "to_delayed"):
        return list(map(str, frame.columns))
    import narwhals

    return list(narwhals.from_native(computed(frame)).collect_schema().names())


def joined_cells(columns: list[Any]) -> Any:
    """One label from several Arrow columns. It is missing if any of them is."""
    import pyarrow as pa
    import pyarrow.compute as pc

    return (
        columns[0] if len(columns) == 1 else pc.binary_join_element_wise(*(c.cast(pa.string()) for c in columns), ":")
    )


@dataclass
class Sheet:
    """The columns hold what they were typed as. A file of text has a subclass, which parses them."""

    names: list[str]
    columns: list[Any]
    place: Callable[[int], str]  # where a row is, for a message
    index: Array | None = None  # the rows' own labels
    has_header: bool = True
    header_is_doubtful: bool = False  # none was found, and the user did not say that there is none

    @property
    def height(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def take(self, rows: Indices) -> Self:
        columns = [column.take(rows) for column in self.columns]
        index = None if self.index is None else self.index[rows]
        return replace(self, columns=columns, place=lambda row: self.place(int(rows[row])), index=index)

    def is_numeric(self, column: int) -> bool:
        return is_numeric(self.columns[column].type)

    def sample(self, column: int) -> list[Any]:
        return list(self.columns[column][:SAMPLE_ROWS].to_pylist())

    def layout(self, chosen: ColumnNames) -> Layout:
        return resolve_columns(self.names, list(map(self.is_numeric, range(len(self.names)))), chosen, self.sample)

    def ends(self, columns: tuple[int, ...]) -> tuple[Indices, Array]:
        """`numbered`, for an end that may take several columns."""
        for column in columns:
            self._refuse_missing(column, self._is_blank(column))
        cells = joined_cells([self.columns[column] for column in columns])
        return replace(self, names=[self.names[columns[-1]]], columns=[cells]).numbered(0)

    def _refuse_missing(self, column: int, is_missing: Array) -> None:
        if is_missing.any():
            raise InputError(
                f"{self.place(int(is_missing.argmax()))}: the value in column {self.names[column]!r} is missing, NaN "
                "or infinite: fill or drop it"
            )

    def _floats(self, column: int, blank: float) -> Floats:
        values = self.columns[column]
        if not is_numeric(values.type):
            raise InputError(f"the column {self.names[column]!r} holds {values.type}, not real numbers")
        return np.asarray(values.cast("float64", safe=False).fill_null(blank))

    def numbers(self, column: int, blank: float = np.nan) -> Floats:
        """`blank` is what an empty cell stands for."""
        values = self._floats(column, blank)
        self._refuse_missing(column, ~np.isfinite(values))
        return values

    def texts(self, column: int) -> list[str]:
        return [text or "" for text in self.columns[column].cast("string").to_pylist()]

    def _labels(self, distinct: Any) -> Array:
        return label_array(distinct.to_pylist())

    def _is_blank(self, column: int) -> Array:
        return np.asarray(self.columns[column].is_null(nan_is_null=True))

    def numbered(self, column: int) -> tuple[Indices, Array]:
        """A number for each row, and the sorted labels that those stand for."""
        self._refuse_missing(column, self._is_blank(column))
        encoded = self.columns[column].dictionary_encode()
        labels, rank = np.unique(self._labels(encoded.dictionary), return_inverse=True)
        return rank[np.asarray(encoded.indices)], label_array(labels)


def plain_column(column: Any) -> Any:
    """In one chunk, and of a type that every Arrow function takes."""
    import pyarrow as pa

    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(column.type):
        return plain_column(column.dictionary).take(column.indices)
    if not pa.types.is_string_view(column.type):
        return column
    try:
        return column.cast(pa.large_string())
    except pa.ArrowNotImplementedError:  # PyArrow 17 has the type, but no cast from it
        return pa.array(column.to_pylist(), pa.large_string())


def _pandas_column(series: Any) -> Any:
    import pyarrow as pa

    try:
        return plain_column(pa.array(series, from_pandas=True))
    except pa.ArrowException:  # such as numbers among text
        return pa.array(series.astype(str).where(series.notna()), from_pandas=True)


def _as_arrow(table: Any) -> Any:
    """Arrow has no integers of 128 bits. They become those of 64 where they fit, and otherwise text."""
    import narwhals

    for name, kind in table.schema.items():
        if kind in (narwhals.Int128, narwhals.UInt128):
            fits = -(2**63) <= (table[name].min() or 0) <= (table[name].max() or 0) < 2**63
            table = table.with_columns(table[name].cast(narwhals.Int64 if fits else narwhals.String))
    return table.to_arrow()


def sheet_of(frame: Any) -> Sheet:
    if not is_frame(frame):
        raise InputError(f"expected a pandas, Polars or Arrow frame, not {type(frame).__name__}")
    frame = computed(frame)
    if not is_from(frame, "pandas"):
        table = _as_arrow(eager(frame))
        return Sheet(table.column_names, list(map(plain_column, table.columns)), "row {}".format)
    columns = [_pandas_column(frame.iloc[:, place]) for place in range(frame.shape[1])]
    index = None if is_plain(frame.index) or not frame.index.is_unique else label_array(frame.index.tolist())
    return Sheet(list(map(str, frame.columns)), columns, lambda row: f"row {frame.index.tolist()[row]!r}", index)

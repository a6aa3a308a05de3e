"""Frames, which hold an edge a row or else a matrix."""

import functools
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..core.validation import check_weights, is_real
from ..errors import InputError, require
from .arrow_tables import Sheet, column_names, computed, eager, is_frame, is_plain, sheet_of
from .edge_lists import EdgeList, is_from
from .matrices import from_matrix
from .networks import named_edges
from .roles import SAMPLE_ROWS, ColumnNames, Layout, names_both_ends, resolve_columns, weight_name
from .squares import Square, lined_up, share_most, without_totals
from .two_mode import label_column


def _sheet_square(frame: Any) -> Square:
    """Of a frame with no index, whose first column may hold the labels."""
    sheet = sheet_of(frame)
    first = int(bool(sheet.names) and not sheet.is_numeric(0))
    values = np.array([sheet.numbers(column, 0.0) for column in range(first, len(sheet.names))]).T
    return Square(values.reshape(sheet.height, -1), sheet.texts(0) if first else None, sheet.names[first:])


def is_matrix(frame: Any) -> bool:
    """Whether the same labels, other than 0, 1, 2, ..., go across and down."""
    if not is_from(frame, "pandas"):
        if holds_edges(frame):
            return False
        table = eager(frame)
        if len(table.columns) <= 2 or len(table) > 2 * len(table.columns):
            return False
        down = set(map(str, table[:, 0].to_list()))
        return len(down) == len(table) and share_most(down, set(table.columns[1:]))
    if len(frame) < 2 or _only_numbers_rows(frame.index) or len(frame) > 2 * len(frame.columns):
        return False
    down, across = (set(map(str, side)) for side in (frame.index, frame.columns))
    return down == across or (not _only_numbers_rows(frame.columns) and share_most(down, across))


def _only_numbers_rows(index: Any) -> bool:
    """A pivot names its axes, and its labels may be 0, 1, 2, ... too."""
    return is_plain(index) and index.name is None


def _holds_numbers(column: Any) -> bool:
    if column.dtype == object:
        return all(map(is_real, column.dropna()))
    return bool(require("pandas").api.types.is_numeric_dtype(column.dtype)) and column.dtype.kind != "c"


def _pandas_square(frame: Any) -> Square:
    """An empty cell is 0, as it is in a file."""
    if text := [name for name, column in frame.items() if not _holds_numbers(column)]:
        raise InputError(
            f"the column {text[0]!r} holds no real numbers: make it the index, or for edges use from_pandas"
        )
    narrow = all(dtype == np.float32 for dtype in frame.dtypes)
    values = frame.to_numpy(np.float32 if narrow else np.float64, na_value=np.nan)
    down, across = (side.tolist() for side in (frame.index, frame.columns))
    # Row numbers are no labels, unless the columns are those numbers in another order.
    numbered = set(map(str, down)) == set(map(str, across))
    return Square(
        np.where(np.isnan(values), 0, values),
        None if _only_numbers_rows(frame.index) and not numbered else down,
        None if _only_numbers_rows(frame.columns) and not numbered else across,
    )


def frame_matrix(frame: Any, directed: bool | None) -> tuple[Adjacency, Array | None]:
    frame = computed(frame)
    table = _pandas_square(frame) if is_from(frame, "pandas") else _sheet_square(frame)
    values, labels = lined_up(without_totals(table), False, "frame.to_numpy()")
    return from_matrix(values, directed), None if labels in (None, list(range(len(values)))) else label_array(
        labels or ()
    )


def with_ends_as_columns(frame: Any, chosen: ColumnNames) -> Any:
    """A pandas frame or Series may have the ends in its index, as `groupby` leaves them."""
    if not is_from(frame, "pandas") or not hasattr(frame, "index"):
        return frame
    levels = [str(name) for name in frame.index.names if name is not None]
    names = [str(name) for name in getattr(frame, "columns", ())]
    if chosen.source is not None or chosen.target is not None:
        wanted = [str(name) for end in chosen[:2] for name in (end if isinstance(end, list) else [end])]
        is_needed = any(name in levels and name not in names for name in wanted)
    else:
        is_needed = not names_both_ends(names) and (frame.index.nlevels == 2 or names_both_ends(levels + names))
    if not is_needed or set(levels) & set(names):
        return frame
    table = frame.to_frame(frame.name or "weight") if frame.ndim == 1 else frame
    if not names_both_ends(levels + names) and chosen[:2] == (None, None):
        if not all(map(require("pandas").api.types.is_numeric_dtype, table.dtypes)):
            return frame  # the ends may as well be among its own columns
        table = table.rename_axis(["source", "target"])
    return table.reset_index()


def holds_edges(frame: Any) -> bool:
    """Whether its columns' names say so."""
    table = with_ends_as_columns(frame, ColumnNames())
    return is_frame(table) and names_both_ends(column_names(table))


def sheet_edges(sheet: Sheet, layout: Layout) -> EdgeList:
    src, tails = sheet.ends(layout.sources)
    dst, heads = sheet.ends(layout.targets)
    labels = sorted({*tails.tolist(), *heads.tolist()}, key=lambda label: (isinstance(label, str), label))
    position = {label: place for place, label in enumerate(labels)}
    of_tail, of_head = (np.array([position[label] for label in side.tolist()], np.int64) for side in (tails, heads))
    weight = np.ones(sheet.height) if layout.weight is None else sheet.numbers(layout.weight)
    check_weights(weight, sheet.place)
    return EdgeList(
        of_tail[src], of_head[dst], weight, len(labels), label_array(labels), weight_name(sheet.names, layout)
    )


def as_names(chosen: ColumnNames) -> ColumnNames:
    """A frame's columns may be called by numbers, which are then no positions."""

    def text(name: Any) -> Any:
        return name if name is None or name is False else list(map(str, name)) if isinstance(name, list) else str(name)

    return ColumnNames(*map(text, chosen))


def _pandas_end(frame: Any, columns: tuple[int, ...]) -> Any:
    parts = [frame.iloc[:, place] for place in columns]
    for column in parts:
        if column.isna().any():
            raise InputError(f"row {column.isna().idxmax()!r} has no {column.name}: fill or drop it")
    return (
        parts[0]
        if len(parts) == 1
        else functools.reduce(lambda a, b: a + ":" + b, (part.astype(str) for part in parts))
    )


def frame_edges(frame: Any, chosen: ColumnNames) -> tuple[EdgeList, Layout]:
    frame = with_ends_as_columns(computed(frame), chosen)
    if not (is_from(frame, "pandas") and is_frame(frame)):
        sheet = sheet_of(frame)
        layout = sheet.layout(chosen)
        return sheet_edges(sheet, layout), layout
    pandas = require("pandas")
    names = [str(name) for name in frame.columns]
    numeric = [
        len(frame) > 0 and _holds_numbers(column.iloc[:SAMPLE_ROWS])
        if column.dtype == object
        else _holds_numbers(column)
        for _, column in frame.items()
    ]
    if chosen.source is None and chosen.target is None and not names_both_ends(names) and all(numeric):
        fractions = len(frame) == len(names) and bool((frame.iloc[:, :2] % 1 > 0).any(axis=None))
        if fractions or len(frame) == len(names) > 3:
            raise InputError("this frame may be a matrix: use Graph.from_numpy, or for edges give source= and target=")
    layout = resolve_columns(names, numeric, as_names(chosen), lambda column: frame.iloc[:SAMPLE_ROWS, column].tolist())
    ends = [_pandas_end(frame, layout.sources), _pandas_end(frame, layout.targets)]
    if ends[0].dtype != ends[1].dtype:  # a common numeric type could round 64-bit ids
        ends = [column.astype(object) for column in ends]
    codes, labels = pandas.factorize(pandas.concat(ends, ignore_index=True), sort=True)
    weight = np.ones(len(frame))
    if layout.weight is not None:
        column = frame.iloc[:, layout.weight]
        if len(frame) and not _holds_numbers(column):
            raise InputError(f"the weight column {column.name!r} holds {column.dtype}, not real numbers")
        weight = column.to_numpy(np.float64, na_value=np.nan)
        check_weights(weight, lambda k: f"row {frame.index[k]!r}")
    listed = EdgeList(codes[: len(frame)], codes[len(frame) :], weight, len(labels), label_array(labels.tolist()))
    return listed._replace(weight_name=weight_name(names, layout)), layout


def with_columns(original: Any, table: Any, columns: dict[str, Array]) -> Any:
    """A Narwhals frame with new columns, as the original's own kind of frame."""
    import narwhals

    series = (narwhals.new_series(name, values, backend=table.implementation) for name, values in columns.items())
    result = table.with_columns(*series)
    is_lazy = isinstance(narwhals.from_native(computed(original)), narwhals.LazyFrame)
    return (result.lazy() if is_lazy else result).to_native()


def table_with(frame: Any, values: Array) -> Any:
    """A matrix frame with new values. Rows and columns beyond them, which were totals, are left out."""
    height, width = values.shape
    first = int(len(frame.columns) > width and label_column(sheet_of(frame)))
    if not is_from(frame, "pandas"):
        table = eager(frame)[:height]
        names = table.columns[: first + width]
        return with_columns(frame, table.select(names), dict(zip(names[first:], values.T.copy(), strict=True)))
    result = type(frame)(values, frame.index[:height], frame.columns[first : first + width])
    if first:
        result.insert(0, frame.columns[0], frame.iloc[:height, 0])
    return result


def frame_with(frame: Any, kept: Array, weights: Array, layout: Layout, chosen: ColumnNames) -> Any:
    if not is_from(frame, "pandas"):
        table = eager(frame)[kept]
        unused = "new_weight" if "weight" in table.columns else "weight"
        return with_columns(frame, table, {unused if layout.weight is None else table.columns[layout.weight]: weights})
    result = frame.iloc[kept].copy()
    if result.ndim == 1:
        return type(frame)(weights, result.index, name=frame.name)
    from_index = with_ends_as_columns(frame.iloc[:0], chosen).shape[1] - frame.shape[1]
    if layout.weight is not None and layout.weight >= from_index:
        result.isetitem(layout.weight - from_index, weights)
    else:  # a column of that name was not used, and must not be lost
        result.insert(len(result.columns), "new_weight" if "weight" in frame.columns else "weight", weights)
    return result


def to_pandas(graph: Adjacency, names: Array) -> Any:
    columns = zip(("source", "target", "weight"), named_edges(graph, names), strict=True)
    return require("pandas").DataFrame(dict(columns))

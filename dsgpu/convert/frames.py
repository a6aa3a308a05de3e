"""pandas frames, which hold an edge a row or else a matrix."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..core.validation import check_weights
from ..errors import InputError, require
from .listed import Listed
from .matrices import from_matrix
from .networks import named_edges
from .roles import ColumnNames, Layout, names_both_ends, resolve_columns
from .squares import Square, lined_up, without_totals


def _is_plain(index: Any) -> bool:
    return bool(index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))


def is_matrix(frame: Any) -> bool:
    """Whether the same labels, other than 0, 1, 2, ..., go across and down."""
    if not 2 <= len(frame) <= len(frame.columns) + 1 or _is_plain(frame.index):
        return False
    down, across = (set(map(str, side)) for side in (frame.index, frame.columns))
    return down == across or (not _is_plain(frame.columns) and len(down & across) >= max(len(down | across) - 2, 2))


def frame_matrix(frame: Any, directed: bool | None) -> tuple[Adjacency, Array | None]:
    types = require("pandas").api.types
    if text := [name for name, dtype in frame.dtypes.items() if not types.is_numeric_dtype(dtype) or dtype.kind == "c"]:
        raise InputError(
            f"the column {text[0]!r} holds no real numbers: make it the index, or for edges use from_pandas"
        )
    narrow = all(dtype == np.float32 for dtype in frame.dtypes)
    values = frame.to_numpy(np.float32 if narrow else np.float64, na_value=np.nan)
    down, across = (side.tolist() for side in (frame.index, frame.columns))
    # Row numbers are no labels, unless the columns are those numbers in another order.
    numbered = set(map(str, down)) == set(map(str, across))
    table = Square(
        values,
        None if _is_plain(frame.index) and not numbered else down,
        None if _is_plain(frame.columns) and not numbered else across,
    )
    values, labels = lined_up(without_totals(table), False, "frame.to_numpy()")
    return from_matrix(values, directed), None if labels in (None, list(range(len(values)))) else label_array(
        labels or ()
    )


def frame_edges(frame: Any, chosen: ColumnNames) -> tuple[Listed, Layout]:
    pandas = require("pandas")
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    names, numeric = [str(name) for name in frame.columns], list(map(pandas.api.types.is_numeric_dtype, frame.dtypes))
    if chosen.source is None and chosen.target is None and not names_both_ends(names) and all(numeric):
        fractions = len(frame) == len(names) and bool((frame.iloc[:, :2] % 1 > 0).any(axis=None))
        if fractions or len(frame) == len(names) > 3:
            raise InputError("this frame may be a matrix: use Graph.from_numpy, or for edges give source= and target=")
    layout = resolve_columns(
        names, numeric, ColumnNames(*(name if name is None or name is False else str(name) for name in chosen))
    )
    ends = [frame.iloc[:, layout.source], frame.iloc[:, layout.target]]
    for column in ends:
        if column.isna().any():
            raise InputError(f"row {column.isna().idxmax()!r} has no {column.name}: fill or drop it")
    if ends[0].dtype != ends[1].dtype:  # a common numeric type could round 64-bit ids
        ends = [column.astype(object) for column in ends]
    codes, labels = pandas.factorize(pandas.concat(ends, ignore_index=True), sort=True)
    weight = np.ones(len(frame))
    if layout.weight is not None:
        column = frame.iloc[:, layout.weight]
        if len(frame) and (not numeric[layout.weight] or column.dtype.kind == "c"):
            raise InputError(f"the weight column {column.name!r} holds {column.dtype}, not real numbers")
        weight = column.to_numpy(np.float64, na_value=np.nan)
        check_weights(weight, lambda k: f"row {frame.index[k]!r}")
    return Listed(codes[: len(frame)], codes[len(frame) :], weight, len(labels), label_array(labels.tolist())), layout


def frame_with(frame: Any, kept: Array, weights: Array, layout: Layout) -> Any:
    result = frame.iloc[kept].copy()
    if layout.weight is not None:
        result.isetitem(layout.weight, weights)
    else:  # a column of that name was not used, and must not be lost
        result.insert(len(result.columns), "new_weight" if "weight" in frame.columns else "weight", weights)
    return result


def to_pandas(graph: Adjacency, names: Array) -> Any:
    columns = zip(("source", "target", "weight"), named_edges(graph, names), strict=True)
    return require("pandas").DataFrame(dict(columns))

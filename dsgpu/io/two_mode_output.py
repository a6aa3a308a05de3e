"""Write a sparsified table of two kinds of thing as it was read: a matrix, or a list of pairs."""

import io
from typing import Any

import numpy as np
import pyarrow as pa
import scipy

from ..convert.two_mode import TwoMode, cells_of
from ..core.adjacency import Adjacency
from ..errors import InputError
from .formats import output_format
from .names import label_fields
from .parquet import label_column
from .streams import FilePath, writing
from .text import batches, number_text, whole_if_possible, write_rows

_DELIMITERS = {"csv": ",", "table": ",", "tsv": "\t", "edgelist": " "}
_CELLS_AT_ONCE = 1 << 20


def two_mode_format(path: FilePath, format: str | None) -> str:
    format = output_format(path, format)
    if format not in (*_DELIMITERS, "parquet", "npy", "npz", "mtx"):
        raise InputError(f"{format} cannot hold a table of two kinds of thing: write csv, tsv, parquet, mtx or npy")
    return format


def _matrix_bytes(matrix: Any, format: str) -> bytes:
    buffer = io.BytesIO()
    matrix.data = whole_if_possible(matrix.data)
    if format == "npy":
        np.save(buffer, matrix.toarray())
    else:
        (scipy.sparse.save_npz if format == "npz" else scipy.io.mmwrite)(buffer, matrix)
    return buffer.getvalue()


def _write_parquet(stream: Any, original: TwoMode, matrix: Any, is_table: bool) -> None:
    import pyarrow.parquet

    down, across = original.sides()
    matrix.data = whole_if_possible(matrix.data)
    if is_table:
        columns = {} if original.down is None else {original.corner or "": label_column(down)}
        columns |= dict(zip(map(str, across.tolist()), matrix.T.toarray(order="C"), strict=True))
    else:
        cells = matrix.tocoo()
        columns = {"source": label_column(down).take(cells.row), "target": label_column(across).take(cells.col)}
        columns["weight"] = cells.data
    pyarrow.parquet.write_table(pa.table(columns), stream)


def _write_cells(stream: Any, original: TwoMode, matrix: Any, delimiter: str) -> None:
    down = None if original.down is None else label_fields(original.down, delimiter)
    if original.across is not None:
        corner = label_fields(np.array([original.corner or ""], object), delimiter, distinct=False).to_pylist()
        head = corner * (down is not None) + label_fields(original.across, delimiter).to_pylist()
        stream.write((delimiter.join(head) + "\n").encode())
    for part in batches(matrix.shape[0], max(_CELLS_AT_ONCE // max(matrix.shape[1], 1), 1)):
        columns = list(map(number_text, matrix[part].T.toarray(order="C")))
        write_rows(stream, columns if down is None else [down[part], *columns], delimiter)


def write_two_mode(original: TwoMode, graph: Adjacency, path: FilePath, format: str | None) -> None:
    """A bipartite graph on the vertices of `original`, in that one's own shape and labels."""
    format = two_mode_format(path, format)
    cells = cells_of(graph.to("cpu"), original.matrix.height)
    down, across = original.sides()
    is_table = original.corner is not None or format == "table"
    with writing(path) as stream:
        if format in ("npy", "npz", "mtx"):
            stream.write(_matrix_bytes(cells.to_scipy(), format))
        elif format == "parquet":
            _write_parquet(stream, original, cells.to_scipy(), is_table)
        elif is_table:
            _write_cells(stream, original, cells.to_scipy(), _DELIMITERS[format])
        else:
            delimiter = _DELIMITERS[format]
            rows, columns = (label_fields(side, delimiter) for side in (down, across))
            stream.write((delimiter.join(["source", "target", "weight"]) + "\n").encode())
            for part in batches(cells.nnz):
                fields = [rows.take(cells.row_ids[part]), columns.take(cells.indices[part])]
                write_rows(stream, [*fields, number_text(cells.data[part])], delimiter)

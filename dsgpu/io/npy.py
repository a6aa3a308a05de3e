"""A dense matrix in NumPy's .npy. The direction and labels follow the array, where NumPy does not look."""

import io
import json
import math
import tokenize
from typing import Any

import numpy as np

from ..convert.matrices import from_matrix
from ..convert.squares import Square, without_nan_bins
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array, labels_from_json, labels_to_json
from ..errors import InputError
from .options import FORMAT_VERSION, Loaded, Options, check_version
from .streams import explaining_damage
from .table import check_writable_size

_MARK = b"dsgpu"
_ROWS_AT_ONCE = 256


def recognise(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def read_header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)


def array_of(data: bytes) -> tuple[Array, bytes]:
    """The array, and what follows it."""
    with explaining_damage(".npy file", SyntaxError, tokenize.TokenError):
        shape, by_columns, dtype = read_header(stream := io.BytesIO(data))
        if dtype.hasobject:
            raise InputError("it holds pickled objects, which are never opened: save an array of numbers")
        start, size = stream.tell(), math.prod(shape) * dtype.itemsize
        if not 0 <= size <= len(data) - start:
            raise InputError(f"it claims shape {shape}, which is more than the file holds: it may be truncated")
        array = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape, order="F" if by_columns else "C")
    return array, data[start + size :]


def any_matrix(data: bytes, options: Options) -> Array:
    return array_of(data)[0]


def read(data: bytes, options: Options) -> Loaded:
    (matrix, rest), declared, labels = array_of(data), None, None
    if rest.strip(b"\0\r\n "):
        if not rest.startswith(_MARK):
            raise InputError("more follows its first array, or it is damaged: save one array to a file")
        with explaining_damage("note after the array", RecursionError):
            stored = json.loads(rest[len(_MARK) :])
            check_version(stored["version"])
            declared = bool(stored["directed"])
            labels = labels_from_json(json.dumps(stored["labels"]), len(matrix)) if "labels" in stored else None
    if options.drop_nan and matrix.ndim == 2 and matrix.dtype.kind == "f":
        matrix, kept, _ = without_nan_bins(Square(matrix, None if labels is None else labels.tolist(), None))
        labels = None if kept is None else label_array(kept)
    return Loaded(from_matrix(matrix, declared if options.directed is None else options.directed), labels)


def write(stream: Any, graph: Adjacency, labels: Array | None) -> None:
    check_writable_size(graph.n)
    stored: dict[str, Any] = {"version": FORMAT_VERSION, "directed": graph.directed}
    if labels is not None:
        stored["labels"] = list(map(json.loads, labels_to_json(labels)))
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (graph.n, graph.n)})
    matrix = graph.outgoing.to_scipy()
    for start in range(0, graph.n, _ROWS_AT_ONCE):
        stream.write(matrix[start : start + _ROWS_AT_ONCE].toarray().astype("<f8").tobytes())
    stream.write(_MARK + json.dumps(stored).encode())

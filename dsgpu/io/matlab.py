"""A dense or sparse matrix in a MATLAB file, read by SciPy."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from ..convert.matrices import from_matrix
from ..errors import InputError
from .options import Loaded, Options
from .streams import explaining_damage

_NUMERIC = (
    "double",
    "single",
    "sparse",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


_MATRIX, _PACKED = 14, 15  # types of element
_ELEMENTS = {*range(1, 8), 9, *range(12, 19)}
_SPARSE, _LAST_NUMERIC, _COMPLEX = 5, 15, 0x800  # classes of matrix, and a flag


def recognise(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if small := kind >> 16:  # its data share the tag's eight bytes
            kind, size = kind & 0xFFFF, 0
        if kind not in _ELEMENTS or small > 4 or at + 8 + size > len(data) or (small and kind in (_MATRIX, _PACKED)):
            raise ValueError("an element has an unknown type, or runs past the end")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _PACKED else -size % 8)


def _check(data: bytes, options: Options) -> None:
    """SciPy trusts each element's type and size, and a damaged one can crash it."""
    order, limit = "<" if data[126:128] == b"IM" else ">", int(min(options.largest_expansion(len(data)), 2**62))
    for kind, body in _elements(data[128:], order):
        if kind == _PACKED:
            options.check_expansion(len(body := zlib.decompressobj().decompress(body, limit + 1)), len(data))
            kind, body = next(_elements(body, order), (0, b""))
        flags = struct.unpack_from(f"{order}I", body, 8)[0] if kind == _MATRIX and len(body) >= 16 else 0
        if _SPARSE <= flags & 0xFF <= _LAST_NUMERIC:
            kinds, needed = [kind for kind, _ in _elements(body, order)], 4 + 2 * (flags & 0xFF == _SPARSE)
            if len(kinds) < needed + bool(flags & _COMPLEX) or {_MATRIX, _PACKED} & set(kinds):
                raise ValueError("a matrix lacks some of its parts")


def _choose(
    variables: list[tuple[str, tuple[int, ...], str]], chosen: str | None, shape_name: str
) -> tuple[str, tuple[int, ...], str]:
    listing = (
        ", ".join(f"{name} ({' by '.join(map(str, shape))} {kind})" for name, shape, kind in variables) or "nothing"
    )
    square = [v for v in variables if v[2] in _NUMERIC and len(v[1]) == 2 and (v[1][0] == v[1][1] or not shape_name)]
    found = [v for v in square if (v[0] == chosen if chosen else v[1][0] > 1)]
    if len(found) > 1:
        raise InputError(f"it holds several {shape_name}matrices: choose with variable= (--variable) among {listing}")
    if not found:
        raise InputError(
            f"it holds no {shape_name}matrix of numbers{f' called {chosen!r}' * bool(chosen)}, only {listing}"
        )
    return found[0]


def _variable(data: bytes, options: Options, shape_name: str) -> tuple[str, Any]:
    """`shape_name` is "square ", or empty for any shape."""
    from scipy.io import loadmat, matlab, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is HDF5, which dsgpu does not read: save it with -v7")
    with explaining_damage(
        "MATLAB file", matlab.MatReadError, zlib.error, IndexError, OverflowError, UnboundLocalError
    ):
        if recognise(data):
            _check(data, options)
        name, shape, _ = _choose(whosmat(io.BytesIO(data)), options.variable, shape_name)
        options.check_claim(max(shape), len(data))
        matrix = loadmat(io.BytesIO(data), variable_names=[name])[name]
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    return name, matrix


def any_matrix(data: bytes, options: Options) -> Any:
    return _variable(data, options, "")[1]


def read(data: bytes, options: Options) -> Loaded:
    name, matrix = _variable(data, options, "square ")
    return Loaded(from_matrix(matrix, options.directed), None, [f"variable {name!r}"])

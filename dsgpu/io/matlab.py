"""A dense or sparse matrix in a MATLAB file, read by SciPy."""

import io
import zlib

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


def recognise(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")


def _choose(variables: list[tuple[str, tuple[int, ...], str]], chosen: str | None) -> tuple[str, tuple[int, ...], str]:
    listing = (
        ", ".join(f"{name} ({' by '.join(map(str, shape))} {kind})" for name, shape, kind in variables) or "nothing"
    )
    square = [v for v in variables if v[2] in _NUMERIC and len(v[1]) == 2 and v[1][0] == v[1][1]]
    found = [v for v in square if (v[0] == chosen if chosen else v[1][0] > 1)]
    if len(found) > 1:
        raise InputError(f"it holds several square matrices: choose with variable= (--variable) among {listing}")
    if not found:
        raise InputError(f"it holds no square matrix of numbers{f' called {chosen!r}' * bool(chosen)}, only {listing}")
    return found[0]


def read(data: bytes, options: Options) -> Loaded:
    from scipy.io import loadmat, matlab, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is HDF5, which dsgpu does not read: save it with -v7")
    with explaining_damage(
        "MATLAB file", matlab.MatReadError, zlib.error, IndexError, OverflowError, UnboundLocalError
    ):
        name, (n, _), kind = _choose(whosmat(io.BytesIO(data)), options.variable)
        options.check_claim(n, len(data))
        options.check_expansion(0 if kind in ("sparse", "logical") else 8 * n * n, len(data))
        matrix = loadmat(io.BytesIO(data), variable_names=[name])[name]
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    return Loaded(from_matrix(matrix, options.directed), None, [f"variable {name!r}"])

"""SciPy's .npz, with the direction and labels in extra arrays that SciPy ignores."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np
import scipy.sparse

from ..convert.matrices import from_matrix
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import labels_from_json, labels_to_json
from ..errors import InputError
from .npy import read_header
from .options import FORMAT_VERSION, Loaded, Options, check_version
from .streams import explaining_damage


def recognise(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _check_members(data: bytes, options: Options) -> None:
    """NumPy allocates what an array's header claims, so hold each claim against the bytes that are there."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {"format.npy", "shape.npy"} <= set(archive.namelist()):
            raise InputError("this zip archive is not from scipy.sparse.save_npz: unpack it")
        for member in archive.infolist():
            with archive.open(member) as stream:
                shape, _, dtype = read_header(stream)
            if np.prod(shape, dtype=float) * dtype.itemsize > min(member.file_size, 1100 * len(data)):
                raise InputError(f"{member.filename} claims shape {shape}, which is more than the archive holds")
        if "dsgpu_version.npy" not in archive.namelist():  # a complete graph of its own packs hundreds of times
            options.check_expansion(sum(member.file_size for member in archive.infolist()) // 4, len(data))


def _contents(data: bytes, options: Options) -> tuple[Any, bool | None, Array | None]:
    """The matrix, its direction and its labels."""
    with explaining_damage(".npz archive", EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        _check_members(data, options)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            n = int(arrays["shape"].max())
            # A CSR matrix pays for each vertex in its row pointers, however well they compress.
            options.check_claim(n, len(data) + (arrays["indptr"].size if "indptr" in arrays else 0))
            declared, labels = None, None
            if "dsgpu_version" in arrays:
                check_version(int(arrays["dsgpu_version"]))
                declared = bool(arrays["directed"])
                labels = labels_from_json(arrays["labels"].tobytes(), n) if "labels" in arrays else None
        matrix = scipy.sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    return matrix, declared, labels


def any_matrix(data: bytes, options: Options) -> Any:
    return _contents(data, options)[0]


def read(data: bytes, options: Options) -> Loaded:
    matrix, declared, labels = _contents(data, options)
    return Loaded(from_matrix(matrix, declared if options.directed is None else options.directed), labels)


def write(stream: Any, graph: Adjacency, labels: Array | None) -> None:
    matrix = graph.outgoing.to_scipy()
    arrays = {"format": b"csr", "shape": matrix.shape, "indptr": matrix.indptr, "indices": matrix.indices}
    arrays |= {"data": matrix.data, "_is_array": True, "dsgpu_version": FORMAT_VERSION, "directed": graph.directed}
    if labels is not None:
        arrays["labels"] = np.frombuffer(f"[{','.join(labels_to_json(labels))}]".encode(), np.uint8)
    buffer = io.BytesIO()  # a zip archive needs to seek, which a pipe cannot
    np.savez_compressed(buffer, **arrays)
    stream.write(buffer.getbuffer())

"""The sketch's file: a prefix, a JSON header, the arrays, and a checksum. docs/sketch.md has the layout."""

import hashlib
import json
import struct
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.backend import to_host
from ..core.labels import label_array, labels_from_json, labels_to_json
from ..core.validation import check_vertex_count
from ..errors import InputError
from ..io.streams import FilePath, naming, read_bytes, writing
from .sketch_build import FIELDS, field_types

VERSION = 1
_MAGIC = b"DSGPUCUT"
_PREFIX = struct.Struct("<8sIQQ")  # magic, version, bytes of the header, bytes of the file
_DIGEST_BYTES = 32


def save(path: FilePath, facts: dict[str, Any], arrays: dict[str, Array], labels: Array | None) -> None:
    types = field_types(facts["n"])
    body = [to_host(arrays[name]).astype(np.dtype(types[name]).newbyteorder("<")).tobytes() for name in FIELDS]
    body.append(b"" if labels is None else f"[{','.join(labels_to_json(labels))}]".encode())
    header = json.dumps({**facts, "lengths": [len(arrays[name]) for name in FIELDS]}, separators=(",", ":")).encode()
    size = _PREFIX.size + len(header) + sum(map(len, body)) + _DIGEST_BYTES
    digest = hashlib.sha256()
    with writing(path) as stream:
        for piece in (_PREFIX.pack(_MAGIC, VERSION, len(header), size), header, *body):
            digest.update(piece)
            stream.write(piece)
        stream.write(digest.digest())


def _header_size(data: bytes) -> int:
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise InputError("this is not a dsgpu sketch, or its first bytes are damaged")
    if len(data) < _PREFIX.size + _DIGEST_BYTES:
        raise InputError(f"the sketch is truncated: it has only {len(data)} bytes")
    _, version, header_size, size = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise InputError(f"the sketch has format version {version}, from a newer dsgpu: upgrade to open it")
    if len(data) < size:
        raise InputError(f"the sketch is truncated: it has {len(data):,} of {size:,} bytes")
    if hashlib.sha256(memoryview(data)[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise InputError("the sketch is damaged: its checksum does not match")
    return header_size


def _consistent(arrays: dict[str, Array], n: int) -> bool:
    """Whether every index is in range. Kernels do not check, and a checksum does not vouch for the writer."""

    def within(name: str, low: int, limit: float) -> bool:
        return bool(((arrays[name] >= low) & (arrays[name] < limit)).all())

    for name in ("exact", "light"):
        indptr, m = arrays[f"{name}_indptr"], len(arrays[f"{name}_dst"])
        sound = len(indptr) == n + 1 and indptr[0] == 0 and indptr[-1] == m and (np.diff(indptr) >= 0).all()
        if not (sound or m == len(indptr) == 0) or len(arrays[f"{name}_weight"]) != m:
            return False
    return (
        all(within(name, 0, n) for name in ("exact_dst", "light_dst", "member_vertex", "row_vertex", "samples"))
        and within("member_count", 0, np.inf)
        and within("row_count", 1, np.inf)
        and within("row_view", 0, 2 * len(arrays["member_count"]))
        and arrays["member_count"].sum() == len(arrays["member_vertex"]) == len(arrays["member_volume"])
        and arrays["row_count"].sum() == len(arrays["samples"])
        and len({len(arrays[name]) for name in FIELDS if name.startswith("row_")}) == 1
    )


def load(path: FilePath) -> tuple[dict[str, Any], dict[str, Array], Array | None]:
    with naming(path):
        data = read_bytes(path)
        offset = _PREFIX.size + _header_size(data)
        try:
            header = json.loads(data[_PREFIX.size : offset])
            facts = {name: float(header[name]) for name in ("eps", "beta", "delta", "unit")}
            n = check_vertex_count(header["n"])
            arrays: dict[str, Array] = {}
            for (name, kind), length in zip(field_types(n).items(), header["lengths"], strict=True):
                arrays[name] = np.frombuffer(data, np.dtype(kind).newbyteorder("<"), length, offset).astype(kind)
                offset += arrays[name].nbytes
            facts |= {"n": n, "directed": bool(header["directed"])}
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise InputError(f"the sketch is damaged ({error})") from None
        if not _consistent(arrays, n):
            raise InputError("the sketch is damaged: its arrays do not fit together")
        text = data[offset:-_DIGEST_BYTES]
        return facts, arrays, label_array(labels_from_json(text, n)) if text else None

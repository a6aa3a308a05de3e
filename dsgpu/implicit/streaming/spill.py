"""Edges in a binary file that has no name, so that the system removes it however the process ends."""

import contextlib
import os
import secrets
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np

from ...core.arrays import Array, Floats, Indices
from ...errors import InputError
from ..kinds.chunks import EDGES_PER_VERTEX, PIECE_EDGES

BYTES_PER_EDGE = 16  # two int32 ends and a float64 weight
_TOKEN_BYTES = 16  # random, by which a worker knows that it opened the right file
_PIECES_PER_PART = 4  # so that a task outweighs Dask's cost of running it
_SEEKING = threading.Lock()

Arrays: TypeAlias = tuple[Array, Array, Array]


class Record(NamedTuple):
    offset: int
    edges: int


def _read_at(stream: BinaryIO, offset: int, buffer: Any) -> int:
    """Without the file's own position, which threads and forked processes share."""
    if hasattr(os, "preadv"):
        return os.preadv(stream.fileno(), [buffer], offset)
    with _SEEKING:  # Windows, which does not fork
        stream.seek(offset)
        return stream.readinto(buffer)  # type: ignore[attr-defined]


def _load(stream: BinaryIO, record: Record) -> Arrays:
    raw = np.empty(BYTES_PER_EDGE * record.edges, np.uint8)
    if _read_at(stream, record.offset, raw) != len(raw):
        raise InputError("the temporary copy of the edges was cut short")
    weight, ends = raw.reshape(2, -1)
    src, dst = ends.view(np.int32).reshape(2, -1)
    return src, dst, weight.view(np.float64)


class OutOfReach(Exception):
    """This process cannot open the spill."""


class Pointer(NamedTuple):
    """How another process on the same Linux machine finds some records."""

    path: str
    token: bytes
    records: list[Record]

    def load(self) -> Iterator[Arrays]:
        try:
            if not os.path.isfile(self.path):
                raise OutOfReach
            with open(self.path, "rb") as stream:
                if stream.read(_TOKEN_BYTES) != self.token:
                    raise OutOfReach
                yield from (_load(stream, record) for record in self.records)
        except OSError:
            raise OutOfReach from None


def _no_room(cause: str) -> InputError:
    return InputError(
        f"the disk at {tempfile.gettempdir()} has no room for a copy of the edges ({cause}): free some, set TMPDIR to "
        "another folder, or take a single pass with no bound (--no-certify)"
    )


class Spill:
    def __init__(self, expected_edges: int) -> None:
        needed = BYTES_PER_EDGE * expected_edges
        free = shutil.disk_usage(tempfile.gettempdir()).free
        if needed > free:
            raise _no_room(f"about {needed:,} bytes are needed, and {free:,} are free")
        self._file = tempfile.TemporaryFile(prefix="dsgpu-")  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._close, self._file)
        self._token = secrets.token_bytes(_TOKEN_BYTES)
        self._end = _TOKEN_BYTES
        self._records: list[Record] = []
        self._write(0, self._token)

    @staticmethod
    def _close(file: BinaryIO) -> None:
        with contextlib.suppress(OSError):  # on a full disk, closing tries the last write again
            file.close()

    def _write(self, offset: int, *buffers: Any) -> None:
        try:
            self._file.seek(offset)
            for buffer in buffers:
                self._file.write(buffer)
            self._file.flush()
        except OSError as error:
            raise _no_room(error.strerror or str(error)) from None

    def _store(self, record: Record, src: Indices, dst: Indices, weight: Floats) -> None:
        self._write(record.offset, *map(np.ascontiguousarray, (weight, src, dst), (np.float64, np.int32, np.int32)))

    def append(self, src: Indices, dst: Indices, weight: Floats) -> None:
        for start in range(0, len(src), PIECE_EDGES):
            part = slice(start, start + PIECE_EDGES)
            self._records.append(record := Record(self._end, len(src[part])))
            self._store(record, src[part], dst[part], weight[part])
            self._end += BYTES_PER_EDGE * record.edges

    def rewrite(self, change: Callable[[Array, Array, Array], Arrays]) -> None:
        for record in self._records:
            self._store(record, *change(*_load(self._file, record)))

    def parts(self, n: int) -> list[list[Record]]:
        size = BYTES_PER_EDGE * max(_PIECES_PER_PART * PIECE_EDGES, EDGES_PER_VERTEX * n)
        parts: dict[int, list[Record]] = {}
        for record in self._records:
            parts.setdefault(record.offset // size, []).append(record)
        return list(parts.values())

    def load(self, records: list[Record]) -> Iterator[Arrays]:
        return (_load(self._file, record) for record in records)

    def pointer(self, records: list[Record]) -> Pointer:
        return Pointer(f"/proc/{os.getpid()}/fd/{self._file.fileno()}", self._token, records)

"""Compiled kernels on disk. A cache that is damaged, full or read-only costs time, and never stops a call.

Each compiled form is one file, named by a hash of all that it depends on, and opening with a hash of its contents.
Numba's own cache raises on a damaged index or a full disk, and does not read a folder that it cannot write.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).parent
# Those that other kernels take functions or constants from.
_SHARED_SOURCES = (
    *("launch.py", "threads.py", "gpu.py", "helpers.py", "wide.py"),
    *("points.py", "places.py", "lattice.py", "host/trees.py"),
)
_DIGEST_BYTES = 32


@functools.cache
def _digest_with(path: str) -> str:
    sources = Path(path), *map(_PACKAGE.joinpath, _SHARED_SOURCES)
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


def source_digest(function: Callable[..., Any]) -> str:
    return _digest_with(inspect.getfile(function))


def write_checked(path: Path, code: bytes) -> bool:
    """Atomically, and readable by other users. Returns whether it could."""
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


def read_checked(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
            return data[_DIGEST_BYTES:]
    return None


def cpu_folders() -> list[Path]:
    """All are read, and the first that can be is written. They are where Numba keeps its own."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "dsgpu")]
    return [_PACKAGE / "__pycache__", Path(user_cache_dir("numba", appauthor=False), "dsgpu")]


class CpuCache(caching.NullCache):
    """For one of Numba's dispatchers."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__
        key = repr((str(signature), codegen.magic_tuple(), versions, numba.config.BOUNDSCHECK))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in cpu_folders():
            if (stored := read_checked(folder / name)) is not None:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name = self._file_name(sig, cres.codegen)
        stored = serialize.dumps(cres._reduce())
        any(write_checked(folder / name, stored) for folder in cpu_folders())

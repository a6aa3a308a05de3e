"""Bytes in and out: standard streams, compression, and atomic replacement."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import secrets
import shutil
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from ..errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


def file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    return os.path.expanduser(path)


def is_folder(path: FilePath) -> bool:
    return path != "-" and os.path.isdir(file_name(path))


@contextlib.contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        name = "standard input" if path == "-" else os.fspath(path)
        raise InputError(f"{name}{',' if str(error).startswith(('line ', 'row ')) else ':'} {error}") from None


@contextlib.contextmanager
def explaining_damage(what: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into an InputError."""
    kinds += (ValueError, KeyError, TypeError, OSError)
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise InputError(f"the {what} is truncated or damaged ({error})") from None


@contextlib.contextmanager
def reading(path: FilePath) -> Iterator[Any]:
    """A file, or "-" for standard input, unpacked if its first bytes say that it is compressed."""
    with contextlib.ExitStack() as stack:
        raw: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(file_name(path), "rb"))
        if not hasattr(raw, "peek"):
            raw = io.BufferedReader(raw)
        magic = raw.peek(10)[:10]
        if magic.startswith(b"\x1f\x8b"):
            unpacked: Any = gzip.GzipFile(fileobj=raw)
        elif magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
            unpacked = bz2.BZ2File(raw)
        elif magic.startswith(b"\xfd7zXZ\x00"):
            unpacked = lzma.LZMAFile(raw)  # noqa: SIM115 (closed below)
        else:
            yield raw
            return
        try:
            yield stack.enter_context(unpacked)
        except EOFError:
            raise InputError("the archive is truncated: copy or download it again") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the archive is damaged ({error})") from None


def read_bytes(path: FilePath) -> bytes:
    with reading(path) as stream:
        return stream.read()


def check_writable(path: FilePath) -> None:
    """Fail before the work is done, not after."""
    target = Path(file_name(path))
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside the target and rename at the end, so that a failure leaves the old file and no partial one."""
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    check_writable(path)
    target = Path(file_name(path))
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: FilePath) -> Iterator[Any]:
    """`replacing`, and compressed if the name asks for it."""
    suffix = Path(file_name(path)).suffix.lower()
    with replacing(path) as raw, contextlib.ExitStack() as stack:
        if suffix == ".gz":
            yield stack.enter_context(gzip.GzipFile(filename="", mode="wb", compresslevel=6, fileobj=raw, mtime=0))
        elif suffix in COMPRESSED_SUFFIXES:
            yield stack.enter_context((bz2 if suffix == ".bz2" else lzma).open(raw, "wb"))
        else:
            yield raw

"""From a limit on the whole process's memory to a number of edges that may be held, and back."""

import contextlib
import re
from collections.abc import Iterator

from ...core.backend import free_device_bytes
from ...errors import InputError, check_count
from ...graph import DEVICE_BYTES_PER_EDGE
from ...implicit.source import Source

SMALLEST_BUFFER = 200_000  # edges: a smaller graph is sparsified whole, with a bound
_PROCESS_BYTES = 450_000_000  # the interpreter, its libraries and the compiler
_BYTES_PER_EDGE = 120  # at the peak of a search, as measured


def parse_size(size: int | str) -> int:
    if not isinstance(size, str):
        return check_count("max_memory", size)
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?", size.strip().lower())
    if match is None:
        raise InputError(f"cannot read {size!r} as a size: write it like 2GB, 1500MB or 4GiB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def bytes_for(edges: int) -> int:
    return _PROCESS_BYTES + _BYTES_PER_EDGE * edges


def edges_within(size: int | str, device: str | None = "cpu") -> int:
    memory = parse_size(size)
    if memory < bytes_for(SMALLEST_BUFFER):
        raise InputError(f"the memory limit must be at least {bytes_for(SMALLEST_BUFFER):,} bytes, not {memory:,}")
    edges = (memory - _PROCESS_BYTES) // _BYTES_PER_EDGE
    return max(min(edges, free_device_bytes() // (2 * DEVICE_BYTES_PER_EDGE)), 1) if device == "cuda" else edges


@contextlib.contextmanager
def limited(source: Source, size: int | str | None) -> Iterator[None]:
    earlier = source.most_edges
    source.most_edges = earlier if size is None else edges_within(size, source.device)
    try:
        yield
    finally:
        source.most_edges = earlier

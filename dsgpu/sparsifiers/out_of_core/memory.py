"""From a limit on the whole process's memory to a number of edges that may be held, and back."""

import contextlib
import re
from contextlib import AbstractContextManager

from dsgpu_kernels.launch import thread_count

from ...core.backend import free_device_bytes
from ...core.call import holding_at_most
from ...errors import InputError, check_count
from ...graph import DEVICE_BYTES_PER_EDGE
from ...implicit.matrix_free import MatrixFree

SMALLEST_BUFFER = 200_000  # edges: a smaller graph is sparsified whole, with a bound
_PROCESS_BYTES = 450_000_000  # the interpreter, its libraries and the compiler
_BYTES_PER_EDGE = 120  # at the peak of a search, as measured
_FEWEST_EDGES = 10_000  # with less room than this, no sample is worth trying
_BYTES_PER_VERTEX = 4000  # the certificate's basis of 48 blocks of 8 columns, and its working blocks
_BYTES_PER_VERTEX_AND_PART = 192  # a part's sums at the tails and at the heads, and its copy of the block
_BYTES_PER_PART = 24_000_000  # a piece of edges, with its scores
_PARTS_ALLOWED_FOR = 3  # in the bytes of the process: those of two threads
_BYTES_PER_CELL = 80  # the tables of totals and of boosts, and the list of cells
_BYTES_PER_PIN = 160  # the pinned graph, and its keys each way
_BYTES_PER_PIN_AND_PART = 96  # a part holds up to twice the candidates, and copies them as it goes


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


def overhead(n: int, held: int = 0, groups: int = 0, pins: int = 0) -> dict[str, int]:
    """What a call needs beside its samples, in bytes, by what it is for. `held` is the graph's own memory."""
    parts = thread_count() + 1  # of a sweep, that are worked on or wait to be added up
    return {
        "the vertices": n * (_BYTES_PER_VERTEX + parts * _BYTES_PER_VERTEX_AND_PART),
        "the threads": max(parts - _PARTS_ALLOWED_FOR, 0) * _BYTES_PER_PART,
        "the graph's own data": held,
        "the pairs of groups": groups**2 * (_BYTES_PER_CELL + parts * 8),
        "the pinned edges": pins * (_BYTES_PER_PIN + parts * _BYTES_PER_PIN_AND_PART),
    }


def room_beside(size: int | str, needs: dict[str, int], device: str) -> int:
    """The edges that may be held once `needs` are met. It raises, naming the largest need, if there is no room."""
    memory = parse_size(size)
    needed = bytes_for(_FEWEST_EDGES) + sum(needs.values())
    if memory < needed:
        largest = max(needs, key=needs.__getitem__)
        raise InputError(
            f"this call needs a memory limit of at least {needed:,} bytes, of which {needs[largest]:,} are for "
            f"{largest}, and the limit is {memory:,}"
        )
    return min(edges_within(size, device), (memory - _PROCESS_BYTES - sum(needs.values())) // _BYTES_PER_EDGE)


def limited(source: MatrixFree, size: int | str | None, groups: int = 0, pins: int = 0) -> AbstractContextManager[None]:
    """Within this, the samples of `source` keep to the limit."""
    if size is None:
        return contextlib.nullcontext()
    return holding_at_most(room_beside(size, overhead(source.n, source.held_bytes, groups, pins), source.device))

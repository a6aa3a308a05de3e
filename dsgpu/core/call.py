"""The settings of the call that is running: its room in memory, and who is told of its progress.

They are held in the caller's own context, never on a graph, which other threads may be using with other settings.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from .meter import Meter
from .progress import Progress, reporter

_most_edges: ContextVar[float] = ContextVar("most_edges", default=math.inf)
_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def most_edges() -> float:
    """How many edges a sample may hold."""
    return _most_edges.get()


@contextlib.contextmanager
def holding_at_most(edges: float) -> Iterator[None]:
    """A limit that is in force already still holds."""
    token = _most_edges.set(min(edges, most_edges()))
    try:
        yield
    finally:
        _most_edges.reset(token)


def meter() -> Meter:
    return _meter.get() or Meter(reporter(None), 0)


@contextlib.contextmanager
def watched(progress: Progress, expected_sweeps: int) -> Iterator[None]:
    token = _meter.set(Meter(progress, expected_sweeps))
    try:
        yield
    finally:
        _meter.reset(token)


def following(progress: Any, expected_sweeps: int) -> contextlib.AbstractContextManager[None]:
    """For a `progress` argument. Without one, whoever watches already goes on watching."""
    return contextlib.nullcontext() if progress is None else watched(reporter(progress), expected_sweeps)

"""Which sweep is running, how far it is, and the time left."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from .progress import Progress

T = TypeVar("T")

_BAR = 20  # characters
_QUIET_SECONDS = 0.5  # between two messages


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


class Meter:
    def __init__(self, report: Progress, expected_sweeps: int) -> None:
        self.report = report
        self._expected = expected_sweeps
        self._done = 0
        self._start = time.perf_counter()
        self._shown = -_QUIET_SECONDS

    def _show(self, part: int, parts: int | None) -> None:
        elapsed = time.perf_counter() - self._start
        if part and elapsed - self._shown < _QUIET_SECONDS:
            return
        self._shown = elapsed
        self._expected = max(self._expected, self._done + 1)
        share = min(part / parts, 1) if parts else 0.0
        bar = f"[{'#' * round(_BAR * share):.<{_BAR}}]" if parts else f"({part:,} parts so far)"
        done = self._done + share
        left = f", about {_duration(elapsed * (self._expected / done - 1))} left" if done else ""
        self.report(f"sweep {self._done + 1} of about {self._expected} {bar}{left}")

    def sweep(self, results: Iterable[T], parts: int | None) -> Iterator[T]:
        """Pass on the results of a sweep's parts, whose number may not be known yet."""
        self._show(0, parts)
        for part, result in enumerate(results, 1):
            self._show(part, parts)
            yield result
        self._done += 1

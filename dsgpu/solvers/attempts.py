"""Try the strategy's choices in turn."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..core.progress import log, log_route
from ..errors import ConvergenceError
from .problem import OutOfRange
from .strategy import Choice

T = TypeVar("T")


class Attempts:
    """It remembers which choice served, and starts there the next time."""

    def __init__(self, choices: Sequence[Choice]) -> None:
        self._choices = choices
        self._start = 0

    def first(self, attempt: Callable[[Choice], T]) -> T:
        """What the first choice to succeed gives. If none does, the error has the reason for each approach."""
        failures = {}
        for place, choice in list(enumerate(self._choices))[self._start :]:
            try:
                with np.errstate(all="ignore"):
                    found = attempt(choice)
            except OutOfRange:
                raise
            except ConvergenceError as error:
                log.debug("%s was given up: %s", choice.approach, error)
                if not choice.is_trial:
                    failures[choice.approach] = str(error)
                continue
            log_route(choice.approach)
            self._start = place
            return found
        raise ConvergenceError("; and ".join(dict.fromkeys(failures.values())))

"""Progress messages, as a function that takes one line of text."""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from ..errors import InputError

Progress: TypeAlias = Callable[[str], None]


def reporter(progress: Any) -> Progress:
    """None and False are silent, True writes to standard error, and a function is used as it is."""
    if progress is None or progress is False:
        return lambda message: None
    if progress is True:
        return lambda message: print(message, file=sys.stderr, flush=True)
    if not callable(progress):
        raise InputError(f"progress must be True, False, None or a function of one message, not {progress!r}")
    return progress

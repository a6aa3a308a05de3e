"""The log, and progress messages as a function that takes one line of text."""

import logging
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from ..errors import InputError

Progress: TypeAlias = Callable[[str], None]

log = logging.getLogger("dsgpu")
log.addHandler(logging.NullHandler())


def log_route(route: str, why: str = "") -> None:
    """Log a choice between two ways of doing a job. The soundness sweep counts these."""
    log.debug("route: %s%s", route, why and f", as {why}", extra={"route": str(route)})


def reporter(progress: Any) -> Progress:
    """Every message is logged. With True it also goes to standard error, and with a function to that."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False, None or a function of one message, not {progress!r}")

    def report(message: str) -> None:
        log.debug(message)
        if progress is True:
            print(message, file=sys.stderr, flush=True)
        elif callable(progress):
            progress(message)

    return report

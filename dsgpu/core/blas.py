"""Hold BLAS to one thread while dsgpu's own threads are at work."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import threadpoolctl

_owner = threading.Lock()


@functools.cache
def _controller() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, and only the thread that set it can lift it. So of calls that overlap, the
    first does both, and the others neither."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _owner.release()

"""Wait for a Dask task, but not for a cluster that has no one left to run it."""

import time
from typing import Any

from ...core.call import meter

PATIENCE_SECONDS = 60.0  # without any worker: a restart takes seconds, and a batch system may take a minute
_LOOK_SECONDS = 1.0


def outcome(future: Any) -> Any:
    """As `future.result()`, which would wait for ever. It raises TimeoutError once the workers have stayed away."""
    client = getattr(future, "client", None)
    alone_since = None
    while client is not None and not future.done():
        try:
            return future.result(timeout=_LOOK_SECONDS)
        except TimeoutError:
            if future.done() or client.nthreads():
                alone_since = None
                continue
        if alone_since is None:
            alone_since = time.monotonic()
            meter().report(f"the cluster has no workers: waiting up to {PATIENCE_SECONDS:g} s for one")
        if time.monotonic() - alone_since >= PATIENCE_SECONDS:
            raise TimeoutError(
                f"the Dask cluster has had no workers for {PATIENCE_SECONDS:g} s: start some, or if they keep dying, "
                "see their logs. To wait longer for a queue, call client.wait_for_workers(1) first"
            )
    return future.result()

"""The whole soundness sweep, of which the tests run a slice. Its cases and oracles are in tests/support."""

import multiprocessing
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from .harness import Bench, Row

_SLICES = 16  # of the seeds, shared among the cores


def soundness(bench: Bench) -> None:
    """Each row counts the verdicts, and the cases that took each of the code's paths."""
    from support.soundness import CHECKS, judge

    def row(check: Callable[..., None], count: int) -> Row:
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
            parts = list(pool.map(partial(judge, check), (range(first, count, _SLICES) for first in range(_SLICES))))
        counts = {key: sum(part.counts[key] for part in parts) for key in parts[0].counts}
        paths = dict(sum((part.paths for part in parts), Counter()))
        return {**counts, "paths": paths, "faults": [fault for part in parts for fault in part.faults][:10]}

    for check, count in CHECKS.items():
        bench.case(check.__name__, partial(row, check, bench.pick(count, 3)), timeout=3000)

"""The single pass on a cluster: a tree of merges, which any worker can run and run again, on host arrays."""

import dataclasses
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.backend import any_device, to_device, to_host
from ...implicit.streaming.waiting import outcome
from ...results import Sparsifier
from .chunks import Reservoir

_ROOT = (2**31,)  # a place in the tree that no merge has


class Job(NamedTuple):
    eps: float
    directed: bool
    device: str  # or "auto", for the worker's GPU if it has one
    seed: int


class Compressed(NamedTuple):
    edges: tuple[Array, Array, Array]
    n: int
    exact: bool = True


def _reservoir(job: Job, place: tuple[int, ...], summaries: tuple[Compressed, ...]) -> Reservoir:
    """Seeded by its place in the tree, so that a retried task gives the same result."""
    n = max((summary.n for summary in summaries), default=0)
    reservoir = Reservoir(n, job.eps, job.directed, np.random.default_rng([job.seed, *place]))
    for summary in summaries:
        reservoir.add(
            *(to_device(array, any_device() if job.device == "auto" else job.device) for array in summary.edges)
        )
        reservoir.exact &= summary.exact
    return reservoir


def merge(job: Job, place: tuple[int, ...], *summaries: Compressed) -> Compressed:
    reservoir = _reservoir(job, place, summaries)
    src, dst, weight = map(to_host, reservoir.compress())
    return Compressed((src, dst, weight), reservoir.n, reservoir.exact)


def finish(job: Job, *summaries: Compressed) -> Sparsifier:
    result = _reservoir(job, _ROOT, summaries).finish()
    return dataclasses.replace(result, graph=result.graph.to("cpu"))


def merge_in_pairs(
    job: Job, leaves: Iterable[Any], submit: Callable[..., Any], most_running: Callable[[], int]
) -> Sparsifier:
    """Merge futures of summaries as they arrive, holding at most one summary a level. `submit` gives such futures.

    The edges travel inside the tasks, so that Dask can rerun one whose worker dies; scattered data would be lost. Tasks
    are collected in order, so the tree, and with it the result, does not depend on the cluster.
    """
    running: deque[tuple[int, Any]] = deque()
    unpaired: dict[int, Compressed] = {}
    submitted: Counter[int] = Counter()

    def collect_down_to(count: int) -> None:
        while len(running) > count:
            level, future = running.popleft()
            if level not in unpaired:
                unpaired[level] = outcome(future)
                continue
            above = level + 1
            running.append((above, submit(merge, job, (above, submitted[above]), unpaired.pop(level), outcome(future))))
            submitted[above] += 1

    for leaf in leaves:
        running.append((0, leaf))
        del leaf  # Dask keeps a result for as long as its future lives
        collect_down_to(most_running())
    collect_down_to(0)
    return outcome(submit(finish, job, *(unpaired[level] for level in sorted(unpaired))))

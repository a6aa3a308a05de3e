"""The tasks of a merge tree, which any worker can run and run again. They take and give host arrays."""

from typing import NamedTuple

import numpy as np

from ...core.backend import Array, any_device, to_device, to_host
from ...results import Sparsifier
from .chunks import Reservoir


class Job(NamedTuple):
    eps: float
    directed: bool
    device: str  # or "auto", for the worker's GPU if it has one
    seed: int


class Summary(NamedTuple):
    edges: tuple[Array, Array, Array]
    n: int
    exact: bool = True


def _reservoir(job: Job, place: tuple[int, ...], summaries: tuple[Summary, ...]) -> Reservoir:
    """Seeded by its place in the tree, so that a retried task gives the same result."""
    n = max((summary.n for summary in summaries), default=0)
    reservoir = Reservoir(n, job.eps, job.directed, np.random.default_rng([job.seed, *place]))
    for summary in summaries:
        reservoir.add(
            *(to_device(array, any_device() if job.device == "auto" else job.device) for array in summary.edges)
        )
        reservoir.exact &= summary.exact
    return reservoir


def merge(job: Job, place: tuple[int, ...], *summaries: Summary) -> Summary:
    reservoir = _reservoir(job, place, summaries)
    src, dst, weight = map(to_host, reservoir.compress())
    return Summary((src, dst, weight), reservoir.n, reservoir.exact)


def finish(job: Job, *summaries: Summary) -> Sparsifier:
    result = _reservoir(job, (2**31,), summaries).finish()
    return Sparsifier(result.graph.to("cpu"), None, result.error, result.bound, result.method, result.note)

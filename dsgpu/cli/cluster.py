"""Connect to a Dask cluster, and feed it a single pass. Its workers need no access to the file."""

import argparse
import contextlib
import functools
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import check_count, require
from ..results import Sparsifier
from ..sparsifiers.out_of_core.chunks import summary_edges
from ..sparsifiers.out_of_core.merging import Compressed, Job, merge, merge_in_pairs

_PARTITION_SUMMARIES = 3  # a smaller partition would come back hardly any smaller


def worker_device(args: argparse.Namespace) -> str:
    """Plain local workers would all share the first GPU, so they stay on the CPU."""
    return str(args.device or ("auto" if args.scheduler else "cpu"))


@contextlib.contextmanager
def connect(args: argparse.Namespace) -> Iterator[Any]:
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        stack.enter_context(require("dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}))
        cluster = args.scheduler
        if cluster is None:
            kind = (
                require("dask_cuda", "dask-cuda").LocalCUDACluster
                if args.device == "cuda"
                else distributed.LocalCluster
            )
            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
            cluster = stack.enter_context(kind(n_workers=check_count("--workers", args.workers, 1), **local))
        yield stack.enter_context(distributed.Client(cluster))


def _partitions(job: Job, chunks: Iterable[Compressed]) -> Iterator[list[Compressed]]:
    held: list[Compressed] = []
    for chunk in chunks:
        held.append(chunk)
        enough = _PARTITION_SUMMARIES * summary_edges(chunk.n, job.eps, job.directed)
        if sum(len(part.edges[0]) for part in held) >= enough:
            yield held
            held = []
    if held:
        yield held


def merge_stream(client: Any, job: Job, chunks: Iterable[Compressed]) -> Sparsifier:
    submit = functools.partial(client.submit, pure=False)
    leaves = (submit(merge, job, (0, number), *held) for number, held in enumerate(_partitions(job, chunks)))
    return merge_in_pairs(job, leaves, submit, lambda: sum(client.nthreads().values()))

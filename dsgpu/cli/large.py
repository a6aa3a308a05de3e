"""Commands on a graph that does not fit in memory: swept from a spill, or in one pass; here or on Dask."""

import argparse
import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

from ..core.arrays import Array
from ..core.backend import generator, new_seed, to_device
from ..errors import InputError
from ..implicit.graph import ImplicitGraph, matrix_free_of
from ..implicit.kinds.scan import spilled
from ..implicit.streaming.cluster import on_cluster
from ..results import Sparsifier
from ..sparsifiers.out_of_core.chunks import Reservoir
from ..sparsifiers.out_of_core.memory import edges_within, limited
from ..sparsifiers.out_of_core.merging import Compressed, Job
from .arguments import check_setup, direction, read_options, uses_workers
from .cluster import connect, merge_stream, worker_device
from .output import Status
from .unformed import check_implicit_options, is_implicit, open_any

_Chunks = Iterator[tuple[Array, Array, Array]]


def device_name(args: argparse.Namespace) -> str:
    return args.device or ("each worker's own" if args.scheduler else "cpu")


def edge_stream(args: argparse.Namespace) -> Any:
    from ..io.batched import EdgeStream

    return EdgeStream(args.file, args.format, read_options(args))


def add_options(parser: argparse.ArgumentParser) -> None:
    scale = parser.add_argument_group("graphs larger than memory").add_mutually_exclusive_group()
    scale.add_argument("--max-memory", metavar="SIZE", help="sweep the graph, within a size such as 2GB")
    scale.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    scale.add_argument("--workers", type=int, metavar="N", help="run on a local Dask cluster")


def is_large(args: argparse.Namespace) -> bool:
    return bool(args.max_memory) or uses_workers(args)


def check_options(args: argparse.Namespace) -> None:
    check_implicit_options(args)
    if args.largest_component or args.bipartite:
        raise InputError("--max-memory, --scheduler and --workers take neither --largest-component nor --bipartite")
    if uses_workers(args) and (args.project or args.kernel == "cosine"):
        raise InputError("--project and --kernel cosine run in this process: drop --scheduler and --workers")
    if args.max_memory:
        edges_within(args.max_memory)
    check_setup(args, on_workers=bool(args.scheduler))


@contextlib.contextmanager
def opened(args: argparse.Namespace, status: Status) -> Iterator[tuple[ImplicitGraph, str]]:
    """The graph, and how the file was read. A bad file is found before any worker starts."""
    check_options(args)
    if is_implicit(args):
        g, description = open_any(args, status)
        source, labels = matrix_free_of(g), g.labels
    else:
        source, labels = spilled(stream := edge_stream(args), status)
        description = f"{direction(stream.directed)}, {stream.description}, in chunks"
    assert source is not None
    if args.max_memory:
        g = ImplicitGraph(source, labels).to(args.device or "cpu")
        with limited(g._source, args.max_memory):
            yield g, description
        return
    with connect(args) as client:
        yield ImplicitGraph(on_cluster(client, source, worker_device(args)), labels), description


def _in_chunks(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    limit, rng, reservoir = edges_within(args.max_memory, args.device), generator(args.seed), None
    for chunk in chunks:  # the direction is known only once reading has begun
        reservoir = reservoir or Reservoir(0, args.eps, stream.directed, rng, limit)
        reservoir.n = len(stream.numbering)
        reservoir.add(*(to_device(array, args.device or "cpu") for array in chunk))
    return (reservoir or Reservoir(0, args.eps, stream.directed, rng)).finish(status)


def _on_cluster(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    seed, summaries = new_seed(generator(args.seed)), (Compressed(chunk, len(stream.numbering)) for chunk in chunks)
    first = list(itertools.islice(summaries, 1))  # settles the direction, and finds a bad file before workers start
    with connect(args) as client:
        job = Job(args.eps, stream.directed, worker_device(args), seed)
        return merge_stream(client, job, itertools.chain(first, summaries))


def single_pass(args: argparse.Namespace, status: Status) -> tuple[str, int, Sparsifier]:
    """How the file was read, its rows other than self-loops, and the result."""
    stream, rows = edge_stream(args), 0

    def counted() -> _Chunks:
        nonlocal rows
        for src, dst, weight in stream:
            rows += int((src != dst).sum())
            status(f"{rows:,} edges read")
            yield src, dst, weight

    result = (_in_chunks if args.max_memory else _on_cluster)(stream, counted(), args, status)
    result = dataclasses.replace(result, graph=stream.restore(result.graph))
    return f"{direction(stream.directed)}, {stream.description}, in chunks", rows, result

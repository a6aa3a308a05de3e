"""`dsgpu sparsify` on a file that does not fit in memory: swept from a spill, or in one pass; here or on Dask."""

import argparse
import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any

from ..core.arrays import Array
from ..core.backend import free_device_bytes, generator, new_seed, to_device
from ..errors import InputError
from ..graph import DEVICE_BYTES_PER_EDGE
from ..implicit.cluster import SpillOnCluster
from ..implicit.graph import ImplicitGraph
from ..implicit.spilled import spilled
from ..results import Sparsifier
from ..sparsifiers.out_of_core.chunks import Reservoir, edges_within
from ..sparsifiers.out_of_core.merging import Job, Summary
from .arguments import check_setup, direction, read_options
from .cluster import connect, merge_stream, worker_device
from .output import Status

_Chunks = Iterator[tuple[Array, Array, Array]]


def parse_size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?", text.strip().lower())
    if match is None:
        raise InputError(f"cannot read {text!r} as a size: write it like 2GB, 1500MB or 4GiB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def edge_limit(args: argparse.Namespace) -> int:
    limit = edges_within(parse_size(args.max_memory))
    return max(min(limit, free_device_bytes() // (2 * DEVICE_BYTES_PER_EDGE)), 1) if args.device == "cuda" else limit


def device_name(args: argparse.Namespace) -> str:
    return args.device or ("each worker's own" if args.scheduler else "cpu")


def edge_stream(args: argparse.Namespace) -> Any:
    from ..io.batched import EdgeStream

    return EdgeStream(args.file, args.format, read_options(args))


def check_options(args: argparse.Namespace) -> None:
    plain = args.preserve == "spectrum" and args.method in ("auto", "balanced") and args.beta is None
    if not plain or args.plot or args.largest_component:
        raise InputError(
            "--max-memory, --scheduler and --workers take the default method, and none of --preserve, --beta, --plot "
            "and --largest-component"
        )
    if (args.points or args.project) and not args.max_memory:
        raise InputError("--points and --project run in this process: drop --scheduler and --workers")
    if args.max_memory:
        edges_within(parse_size(args.max_memory))
    check_setup(argparse.Namespace(output=args.output, device=None) if args.scheduler else args)


@contextlib.contextmanager
def swept_file(args: argparse.Namespace, status: Status) -> Iterator[tuple[ImplicitGraph, str]]:
    """The graph, and how the file was read. A bad file is found before any worker starts."""
    source, labels = spilled(stream := edge_stream(args), status)
    description = f"{direction(stream.directed)}, {stream.description}, in chunks"
    if args.max_memory:
        yield ImplicitGraph(source, labels).to(args.device or "cpu"), description
    else:
        with connect(args) as client:
            yield ImplicitGraph(SpillOnCluster(client, source, worker_device(args)), labels), description


def _in_chunks(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    limit, rng, reservoir = edge_limit(args), generator(args.seed), None
    for chunk in chunks:  # the direction is known only once reading has begun
        reservoir = reservoir or Reservoir(0, args.eps, stream.directed, rng, limit)
        reservoir.n = len(stream.numbering)
        reservoir.add(*(to_device(array, args.device or "cpu") for array in chunk))
    return (reservoir or Reservoir(0, args.eps, stream.directed, rng)).finish(status)


def _on_cluster(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    seed, summaries = new_seed(generator(args.seed)), (Summary(chunk, len(stream.numbering)) for chunk in chunks)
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

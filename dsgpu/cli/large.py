"""`dsgpu sparsify` on a file that does not fit in memory: in chunks, or on a Dask cluster."""

import argparse
import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import Any

from ..core.backend import Array, free_device_bytes, generator, new_seed, to_device
from ..errors import InputError
from ..graph import DEVICE_BYTES_PER_EDGE
from ..results import Sparsifier
from ..sparsifiers.streaming.chunks import Reservoir, edges_within
from ..sparsifiers.streaming.merging import Job, Summary
from .arguments import check_setup, direction, read_options
from .cluster import connect, merge_stream
from .output import Status

_Chunks = Iterator[tuple[Array, Array, Array]]


def parse_size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?", text.strip().lower())
    if match is None:
        raise InputError(f"cannot read {text!r} as a size: write it like 2GB, 1500MB or 4GiB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _in_chunks(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    limit, rng, reservoir = edges_within(parse_size(args.max_memory)), generator(args.seed), None
    if args.device == "cuda":
        limit = max(min(limit, free_device_bytes() // (3 * DEVICE_BYTES_PER_EDGE)), 1)
    for chunk in chunks:  # the direction is known only once reading has begun
        reservoir = reservoir or Reservoir(0, args.eps, stream.directed, rng, limit)
        reservoir.n = len(stream.numbering)
        reservoir.add(*(to_device(array, args.device or "cpu") for array in chunk))
    return (reservoir or Reservoir(0, args.eps, stream.directed, rng)).finish(status)


def _on_cluster(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    seed, summaries = new_seed(generator(args.seed)), (Summary(chunk, len(stream.numbering)) for chunk in chunks)
    first = list(itertools.islice(summaries, 1))  # settles the direction, and finds a bad file before workers start
    with connect(args) as client:
        job = Job(args.eps, stream.directed, args.device or "auto", seed)
        return merge_stream(client, job, itertools.chain(first, summaries))


def sparsify_file(args: argparse.Namespace, status: Status) -> tuple[str, int, Sparsifier, str]:
    """How the file was read, its rows other than self-loops, the result, and the device."""
    from ..io.batched import EdgeStream

    plain = args.preserve == "spectrum" and args.method in ("auto", "balanced") and args.certify and args.beta is None
    if args.eps is None or not plain or args.plot or args.largest_component:
        raise InputError(
            "--max-memory, --scheduler and --workers take --eps and the default method, and none of --edges, "
            "--preserve, --beta, --no-certify, --plot and --largest-component"
        )
    check_setup(argparse.Namespace(output=args.output, device=None) if args.scheduler else args)
    stream, rows = EdgeStream(args.file, args.format, read_options(args)), 0

    def counted() -> _Chunks:
        nonlocal rows
        for src, dst, weight in stream:
            rows += int((src != dst).sum())
            status(f"{rows:,} edges read")
            yield src, dst, weight

    result = (_in_chunks if args.max_memory else _on_cluster)(stream, counted(), args, status)
    device = args.device or ("cpu" if args.max_memory else "each worker's own")
    result = dataclasses.replace(result, graph=stream.restore(result.graph))
    return f"{direction(stream.directed)}, {stream.description}, in chunks", rows, result, device

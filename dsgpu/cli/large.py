"""`dsgpu sparsify` on a file that does not fit in memory: in chunks, or on a Dask cluster."""

import argparse
import contextlib
import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from .. import distributed
from ..backend import Array, free_device_bytes, generator, to_device
from ..errors import InputError, check_count, require
from ..graph import DEVICE_BYTES_PER_EDGE
from ..results import Sparsifier
from ..sparsifiers.chunks import Reservoir, edges_within
from .arguments import check_setup, direction, read_options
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


@contextlib.contextmanager
def _client(args: argparse.Namespace) -> Iterator[Any]:
    dask = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        cluster = args.scheduler
        if cluster is None:
            kind = require("dask_cuda").LocalCUDACluster if args.device == "cuda" else dask.LocalCluster
            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
            cluster = stack.enter_context(kind(n_workers=check_count("--workers", args.workers, 1), **local))
        yield stack.enter_context(dask.Client(cluster))


def _on_cluster(stream: Any, chunks: _Chunks, args: argparse.Namespace, status: Status) -> Sparsifier:
    """The file is read here and sent out a chunk at a time, so the workers need no access to it."""
    frames, pandas = require("dask.dataframe", "dask"), require("pandas")
    empty = pandas.DataFrame({"source": [], "target": [], "weight": []}).astype({"source": "int32", "target": "int32"})
    with _client(args) as client:
        parts = [client.scatter(pandas.DataFrame(dict(zip(empty, chunk, strict=True))), hash=False) for chunk in chunks]
        frame = frames.from_delayed(parts, meta=empty, verify_meta=False) if parts else frames.from_pandas(empty)
        status(f"merging {len(parts):,} partitions")
        options = {"n": len(stream.numbering), "directed": stream.directed, "device": args.device or "auto"}
        return distributed.sparsify(frame, args.eps, **options, rng=args.seed)


def sparsify_file(args: argparse.Namespace, status: Status) -> tuple[str, int, Sparsifier, str]:
    """How the file was read, its rows other than self-loops, the result, and the device."""
    from ..io.stream import EdgeStream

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

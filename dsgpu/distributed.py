"""Sparsify a Dask DataFrame of edges. Needs the `dask` extra."""

import dataclasses
from typing import Any

import numpy as np

from .core.backend import Array, generator, new_seed
from .core.labels import label_array
from .core.validation import check_direction, check_vertex_count, edge_arrays
from .errors import InputError, check_choice, check_fraction, require
from .graph import Graph, adjacency_of
from .results import Sparsifier
from .sparsifiers.streaming.merging import Job, Summary, finish, merge

__all__ = ["sparsify"]


def _host_frame(partition: Any, columns: tuple[Any, ...], number: int) -> Any:
    frame = partition.to_pandas() if hasattr(partition, "to_pandas") else partition
    for name in columns[:2]:
        if frame[name].isna().any():
            raise InputError(f"partition {number}: row {int(frame[name].isna().to_numpy().argmax())} has no {name}")
    return frame


def _distinct(partition: Any, columns: tuple[Any, ...], number: int) -> set[Any]:
    frame = _host_frame(partition, columns, number)
    return set(frame[columns[0]].unique().tolist()) | set(frame[columns[1]].unique().tolist())


def _summarise(
    job: Job, partition: Any, columns: tuple[Any, ...], number: int, n: int, labels: Array | None
) -> Summary:
    frame, (source, target, weight) = _host_frame(partition, columns, number), columns
    index = None if labels is None else require("pandas").Index(labels, tupleize_cols=False)
    src, dst = (
        frame[name].to_numpy() if index is None else index.get_indexer(frame[name]) for name in (source, target)
    )
    try:
        values = None if weight is None else frame[weight].to_numpy(np.float64, na_value=np.nan)
        edges = edge_arrays(src, dst, values, n)
    except (ValueError, TypeError) as error:
        raise InputError(f"partition {number}: {error}") from None
    return merge(job, (0, number), Summary(edges, n))


def sparsify(
    edges: Any,
    eps: float,
    *,
    source: str = "source",
    target: str = "target",
    weight: str | None = "weight",
    n: int | None = None,
    directed: bool = True,
    device: str = "auto",
    rng: Any = None,
) -> Sparsifier:
    """Summarise each partition, merge the summaries in pairs, and certify the last step, on the current Dask client.

    The ends of the edges are labels, gathered in a first pass, unless `n` says that they are indices below it. Use
    `weight=None` for an unweighted graph. With `device="auto"`, each worker uses its GPU if it has one. The result is
    on the host, and its `error` and `bound` are as for `dsgpu.sparsify_chunks`.
    """
    dask, frames = require("dask", "dask"), require("dask.dataframe", "dask")
    eps, columns = check_fraction("eps", eps), (source, target, weight)
    check_direction(directed)
    check_choice("device", device, ("auto", "cpu", "cuda"))
    if not isinstance(edges, frames.DataFrame):
        raise InputError(f"expected a Dask DataFrame, not {type(edges).__name__}: for pandas, use Graph.from_pandas")
    wanted = [name for name in columns if name is not None]
    if missing := [name for name in wanted if name not in edges.columns]:
        raise InputError(
            f"the frame has no column {missing}, only {list(edges.columns)}: give source=, target= and weight="
        )
    partitions, labels = list(enumerate(edges[wanted].to_delayed())), None
    if n is None:
        level = [dask.delayed(_distinct)(partition, columns, number) for number, partition in partitions]
        while len(level) > 1:
            level = [dask.delayed(set.union)(*level[k : k + 8]) for k in range(0, len(level), 8)]
        labels = label_array(sorted(level[0].compute(), key=lambda label: (isinstance(label, str), label)))
        n = len(labels)
    n, job = check_vertex_count(n), Job(eps, bool(directed), device, new_seed(generator(rng)))
    shared, depth = dask.delayed(labels, traverse=False), 0
    level = [dask.delayed(_summarise)(job, partition, columns, number, n, shared) for number, partition in partitions]
    while len(level) > 2:
        depth += 1
        level = [dask.delayed(merge)(job, (depth, k), *level[k : k + 2]) for k in range(0, len(level), 2)]
    result = dask.delayed(finish)(job, *level).compute()
    return dataclasses.replace(result, graph=Graph(adjacency_of(result.graph), labels))

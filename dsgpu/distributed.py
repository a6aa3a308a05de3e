"""Sparsify a Dask DataFrame of edges, or the graph of a cloud of points, on a Dask cluster. Needs the `dask` extra."""

import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .convert.edge_lists import asymmetry
from .core.arrays import Array
from .core.backend import any_device, generator, new_seed, to_host
from .core.labels import label_array
from .core.validation import check_direction, check_vertex_count, edge_arrays
from .errors import InputError, check_choice, check_count, check_fraction, require
from .graph import Graph, adjacency_of
from .hints import DataFrame, Reporter, Seed
from .implicit.graph import ImplicitGraph, matrix_free_of
from .implicit.kinds.scan import Spilled
from .implicit.matrix_free import MatrixFree
from .implicit.streaming.cluster import PartitionsOnCluster, check_for_workers, on_cluster
from .implicit.streaming.spill import Spill
from .implicit.streaming.waiting import outcome
from .results import Sparsifier
from .sparsifiers import driver
from .sparsifiers.out_of_core.merging import Compressed, Job, merge, merge_in_pairs

__all__ = ["on_workers", "sparsify"]


def _host_frame(partition: Any, columns: tuple[Any, ...], number: int) -> Any:
    frame = partition.to_pandas() if hasattr(partition, "to_pandas") else partition
    for name in columns[:2]:
        if frame[name].isna().any():
            raise InputError(f"partition {number}: row {int(frame[name].isna().to_numpy().argmax())} has no {name}")
    return frame


def _distinct(partition: Any, columns: tuple[Any, ...], number: int) -> set[Any]:
    frame = _host_frame(partition, columns, number)
    return set(frame[columns[0]].unique().tolist()) | set(frame[columns[1]].unique().tolist())


def _edges(partition: Any, columns: tuple[Any, ...], number: int, n: int, labels: Array | None) -> tuple[Array, ...]:
    frame, (source, target, weight) = _host_frame(partition, columns, number), columns
    index = None if labels is None else require("pandas").Index(labels, tupleize_cols=False)
    src, dst = (
        frame[name].to_numpy() if index is None else index.get_indexer(frame[name]) for name in (source, target)
    )
    try:
        values = None if weight is None else frame[weight].to_numpy(np.float64, na_value=np.nan)
        return edge_arrays(src, dst, values, n)
    except (ValueError, TypeError) as error:
        raise InputError(f"partition {number}: {error}") from None


def _summarise(job: Job, number: int, edges: tuple[Array, Array, Array], n: int) -> Compressed:
    return merge(job, (0, number), Compressed(edges, n))


def _client() -> Any:
    try:
        return require("distributed", "dask").default_client()
    except ValueError:
        return None


def _computed(task: Any) -> Any:
    client = _client()
    return task.compute() if client is None else outcome(client.compute(task))


def _in_one_pass(dask: Any, job: Job, partitions: list[Any], n: int) -> Sparsifier:
    summaries = [dask.delayed(_summarise)(job, number, edges, n) for number, edges in enumerate(partitions)]
    client = _client()
    if client is not None:
        submit = functools.partial(client.submit, pure=False)
        return merge_in_pairs(job, map(client.compute, summaries), submit, lambda: sum(client.nthreads().values()))
    with ThreadPoolExecutor(1) as here:
        return merge_in_pairs(job, (here.submit(summary.compute) for summary in summaries), here.submit, lambda: 1)


def _asymmetry(edges: tuple[Array, Array, Array]) -> int:
    return asymmetry(*edges)


def _to_sweep(partitions: list[Any], n: int, directed: bool, device: str) -> tuple[MatrixFree, int]:
    """And the edges' asymmetry. Each partition is parsed once, and held by the workers, or else by a spill here."""
    client = _client()
    if client is not None:
        held = client.compute(partitions)
        uneven = 0 if directed else sum(map(outcome, client.map(_asymmetry, held)))
        return PartitionsOnCluster(client, held, n, directed, device), uneven
    spill = Spill(0)
    uneven = 0
    for partition in partitions:
        spill.append(*(edges := partition.compute()))
        uneven += 0 if directed else asymmetry(*edges)
    return Spilled(spill, n, directed, np.zeros(0)).to(any_device() if device == "auto" else device), uneven


def _halved(result: Sparsifier) -> Sparsifier:
    """Of a list that had each edge both ways. No error depends on the scale."""
    graph = adjacency_of(result.graph)
    weight = graph.weight / (1 + (graph.src != graph.dst))
    degrees = None if result._degrees is None else to_host(result._degrees) / np.array([[2], [2], [1]])
    return dataclasses.replace(result, graph=Graph(graph.with_weight(weight)), _degrees=degrees)


def on_workers(g: ImplicitGraph, *, device: str = "auto") -> ImplicitGraph:
    """The same graph of points, swept by the current client's workers, for any function that takes an implicit graph.

    Parameters
    ----------
    g : ImplicitGraph
        From `implicit.pairwise`, `implicit.gravity`, or `implicit.kernel` with the rbf or the laplacian kernel. Its
        points or its function are sent once. A graph whose sweeps take nearly linear time stays in this process.
    device : {"auto", "cpu", "cuda"}
        With "auto", each worker uses its GPU if it has one.

    Returns
    -------
    ImplicitGraph
        Without a client, g itself.

    See Also
    --------
    dsgpu.distributed.sparsify : Sparsify on a Dask cluster.
    dsgpu.implicit.pairwise : Any function of two vertices.

    Examples
    --------
    >>> from dsgpu import cut_value, implicit
    >>> g = on_workers(implicit.pairwise(lambda rows, columns: 1.0 + rows[:, None] * columns, 3))
    >>> cut_value(g, [1])
    4.0
    """
    check_choice("device", device, ("auto", "cpu", "cuda"))
    source = matrix_free_of(g)
    check_for_workers(source)
    assert source is not None
    client = _client()
    if client is None:
        return g if device == "auto" else g.to(device)
    moved = on_cluster(client, source, device)
    return g if moved is source else ImplicitGraph(moved, g.labels)


def sparsify(
    edges: DataFrame | ImplicitGraph,
    eps: float | None = None,
    *,
    source: str = "source",
    target: str = "target",
    weight: str | None = "weight",
    n: int | None = None,
    directed: bool = True,
    device: str = "auto",
    keep: int | None = None,
    certify: bool = True,
    rng: Seed = None,
    progress: Reporter = None,
) -> Sparsifier:
    """Sparsify a Dask DataFrame of edges on the current client, certified against all of it.

    Parameters
    ----------
    edges : dask.dataframe.DataFrame or ImplicitGraph
        Or the graph of some points, as for `on_workers`. The arguments that describe a frame then do not apply.
    eps : float, optional
        The error to allow, between 0 and 1.
    source, target, weight : str
        Its columns. Use `weight=None` for an unweighted graph.
    n : int, optional
        Says that the ends are indices below it. Otherwise they are labels, gathered in a first pass.
    directed : bool
        If not, a frame that lists every edge both ways at equal weight is not doubled.
    device : {"auto", "cpu", "cuda"}
        With "auto", each worker uses its GPU if it has one.
    keep : int, optional
        The number of edges to keep, in place of `eps`.
    certify : bool
        If not, `eps` takes a single pass, which merges summaries in pairs, as `dsgpu.sparsify_chunks` does.
    rng : int or numpy.random.Generator, optional
        A worker's death does not change the result.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    Sparsifier
        On the host.

    Raises
    ------
    TimeoutError
        If the cluster has no workers for 60 seconds.

    See Also
    --------
    dsgpu.sparsify : A smaller graph with a certified error.
    dsgpu.distributed.on_workers : Sweep a graph of points on a Dask cluster.

    Examples
    --------
    >>> import dask.dataframe
    >>> from dsgpu import generators
    >>> edges = dask.dataframe.from_pandas(generators.gravity(150, rng=0).to_pandas(), npartitions=2)
    >>> sparsify(edges, 0.5, rng=0).bound <= 0.5
    True
    """
    dask, frames, columns = require("dask", "dask"), require("dask.dataframe", "dask"), (source, target, weight)
    if (eps is None) == (keep is None):
        raise InputError("give exactly one of eps (the error to allow) and keep (the number of edges to keep)")
    eps, keep = (None, check_count("keep", keep)) if eps is None else (check_fraction("eps", eps), None)
    check_direction(directed)
    check_choice("device", device, ("auto", "cpu", "cuda"))
    if isinstance(edges, ImplicitGraph):
        g = on_workers(edges, device=device)
        result = driver.sparsify(g, eps, edges=keep, certify=certify, rng=rng, progress=progress)
        return dataclasses.replace(result, graph=result.graph.to("cpu"))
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
        labels = label_array(sorted(_computed(level[0]), key=lambda label: (isinstance(label, str), label)))
        n = len(labels)
    n, random, shared = check_vertex_count(n), generator(rng), dask.delayed(labels, traverse=False)
    checked = [dask.delayed(_edges)(partition, columns, number, n, shared) for number, partition in partitions]
    if eps is not None and not certify:
        result = _in_one_pass(dask, Job(eps, bool(directed), device, new_seed(random)), checked, n)
        uneven = 0 if directed else _computed(dask.delayed(sum)([*map(dask.delayed(_asymmetry), checked)]))
    else:
        swept, uneven = _to_sweep(checked, n, bool(directed), device)
        result = driver.sparsify(ImplicitGraph(swept), eps, edges=keep, certify=certify, rng=random, progress=progress)
    if not directed and uneven % 2**64 == 0:
        result = _halved(result)
    return dataclasses.replace(result, graph=Graph(adjacency_of(result.graph.to("cpu")), labels))

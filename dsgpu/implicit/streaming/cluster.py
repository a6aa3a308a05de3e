"""Sweeps whose parts run on Dask workers. A part whose worker dies is run again, and gives the same arrays."""

from collections import deque
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ...core.arrays import Array
from ...core.backend import any_device, on_host, to_device, to_host
from ...errors import InputError
from ..fast.graph import FastGraph
from ..kinds.chunks import in_pieces
from ..kinds.cloud import Cloud, CloudPart
from ..kinds.pairwise import Pairwise, Tiling
from ..kinds.points import Points
from ..kinds.scan import Spilled
from ..matrix_free import MatrixFree
from .spill import OutOfReach, Pointer
from .streamed import Result, Streamed
from .tasks import Pieces, Sweep
from .waiting import outcome


def _moved(value: Any, device: str) -> Any:
    if isinstance(value, tuple):  # a rule, or a part of one
        return type(value)(*(_moved(field, device) for field in value))
    if not getattr(value, "ndim", 0):
        return value
    # What Dask unpacks may be read-only, for which the kernels would be compiled again.
    return to_device(np.require(value, requirements="W") if on_host(value) else value, device)


class _Errand:
    """One sweep's work. It is no tuple, which Dask would search for futures."""

    def __init__(self, sweep: Sweep, device: str, parts: int) -> None:
        self._sweep = sweep
        self._parts = parts
        self._device = device

    def __call__(self, number: int, edges: Any) -> Result:
        device = any_device() if self._device == "auto" else self._device
        sweep = self._sweep._replace(args=tuple(_moved(arg, device) for arg in self._sweep.args))
        pieces: Pieces
        if isinstance(edges, Cloud):
            pieces = CloudPart(edges.to(device), number, self._parts)
        elif isinstance(edges, Tiling):
            pieces = edges.part(number, self._parts, device)
        else:
            held = edges.load() if isinstance(edges, Pointer) else ([_moved(a, "cpu") for a in row] for row in edges)
            pieces = in_pieces(held, device)
        arrays, fingerprint = sweep.run(pieces, number)
        return tuple(map(to_host, arrays)), fingerprint


class _OnCluster(Streamed):
    """The summary and the certificate's small steps stay on this process's CPU."""

    def _connect(self, client: Any, worker_device: str) -> None:
        self._client = client
        self._worker_device = worker_device

    def to(self, device: str) -> Self:
        return self

    def _parts(self) -> Iterator[Pieces]:
        return iter(())  # only the workers see pieces

    def _edges(self, number: int) -> Any:
        raise NotImplementedError

    def _collect(self, errand: _Errand, number: int, future: Any) -> Result:
        return outcome(future)

    def _submit(self, errand: _Errand, number: int) -> Any:
        return self._client.submit(errand, number, self._edges(number), pure=False)

    def _run(self, sweep: Sweep) -> Iterator[Result]:
        errand = _Errand(sweep, self._worker_device, self._part_count or 0)
        running = deque[tuple[int, Any]]()
        ahead = 2 * sum(self._client.nthreads().values())  # so that no worker waits for its next part
        for number in range(self._part_count or 0):
            running.append((number, self._submit(errand, number)))
            if len(running) > ahead:
                yield self._collect(errand, *running.popleft())
        while running:
            yield self._collect(errand, *running.popleft())


class SpillOnCluster(_OnCluster):
    """Workers on this machine read the spill. Others get the edges inside each task: scattered data would be lost with
    its worker."""

    kind = "scan"
    may_change = False

    def __init__(self, client: Any, local: Spilled, worker_device: str) -> None:
        super().__init__(local.n, local.directed, np.zeros(0))
        self._connect(client, worker_device)
        self._spill = local.spill
        self._records = local.spill.parts(local.n)
        self._within_reach = True

    @property
    def _part_count(self) -> int:
        return len(self._records)

    def _edges(self, number: int) -> Any:
        records = self._records[number]
        return self._spill.pointer(records) if self._within_reach else list(self._spill.load(records))

    def _collect(self, errand: _Errand, number: int, future: Any) -> Result:
        try:
            return outcome(future)
        except OutOfReach:
            self._within_reach = False
            return outcome(self._submit(errand, number))


class PartitionsOnCluster(_OnCluster):
    """Futures of checked edges. Dask keeps them in memory or on disk, and computes a lost one again."""

    kind = "frame"

    def __init__(self, client: Any, partitions: list[Array], n: int, directed: bool, worker_device: str) -> None:
        super().__init__(n, directed, np.zeros(0))
        self._connect(client, worker_device)
        self._partitions = partitions

    @property
    def _part_count(self) -> int:
        return len(self._partitions)

    def _edges(self, number: int) -> Any:
        return [self._partitions[number]]


class PointsOnCluster(_OnCluster, Points):
    """The points are sent once, as a task. The scheduler keeps that, so they outlive any worker."""

    def __init__(self, client: Any, local: Points, worker_device: str) -> None:
        super().__init__(local.cloud.to("cpu"), local.remark)
        self._connect(client, worker_device)
        self._sent = client.submit(Cloud.to, self.cloud, "cpu", pure=False)

    @property
    def _is_swept_on_host(self) -> bool:
        return self._worker_device == "cpu"

    def _edges(self, number: int) -> Any:
        return self._sent


def _as_it_is(tiling: Tiling) -> Tiling:
    return tiling


class PairsOnCluster(_OnCluster, Pairwise):
    """The function is sent once, as the points are."""

    def __init__(self, client: Any, local: Pairwise, worker_device: str) -> None:
        super().__init__(local.tiling, "cpu", local.kind, local.remark)
        self._connect(client, worker_device)
        self._sent = client.submit(_as_it_is, self.tiling, pure=False)

    def _edges(self, number: int) -> Any:
        return self._sent


def check_for_workers(source: MatrixFree | None) -> None:
    if not isinstance(source, Points | Pairwise | FastGraph):
        raise InputError(
            "workers take an implicit.kernel with the rbf or the laplacian kernel, implicit.pairwise, "
            "implicit.gravity, or a Dask DataFrame"
        )


def on_cluster(client: Any, source: MatrixFree, worker_device: str) -> MatrixFree:
    """Sums in nearly linear time are quicker here than all pairs are on any cluster, so those stay."""
    if isinstance(source, Spilled):
        return SpillOnCluster(client, source, worker_device)
    if isinstance(source, _OnCluster):
        return source
    if isinstance(source, Points):
        return PointsOnCluster(client, source, worker_device)
    return PairsOnCluster(client, source, worker_device) if isinstance(source, Pairwise) else source

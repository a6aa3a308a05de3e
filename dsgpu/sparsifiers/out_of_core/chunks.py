"""Sparsify a stream of edge chunks in one pass, in memory that does not grow with the stream.

A sum of sparsifiers of edge-disjoint parts is a sparsifier of the whole, with the same degrees. So chunks are added to
a summary, which is cut back to 16 n / eps^2 edges (32 if directed) whenever it has grown several times over. An edge
that has survived a cut is heavy and mostly survives the next, so the variances add up to about that of a single cut.
After the first cut, arriving edges are sieved by what the summary knows, and the true degrees are restored at each
later one. The last cut, to 0.75 eps, is certified against the summary.

The dropped edges are gone by then, and certifying each cut would make their bounds add up. So once the summary has
been cut, the whole graph's error is only observed, and `error` and `bound` are None.
"""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import generator, like, namespace, to_device
from ...core.placement import on_own_device
from ...core.progress import reporter
from ...core.scales import has_high_contrast
from ...core.segments import sum_by
from ...core.validation import check_direction, check_vertex_count, check_weights, checked_chunks
from ...errors import ConvergenceError, InputError, check_choice, check_fraction
from ...graph import Graph, adjacency_of
from ...hints import Chunk, Reporter, Seed
from ...results import Sparsifier
from ..driver import sparsify
from ..fit.degrees import fit_degrees
from .memory import SMALLEST_BUFFER, bytes_for
from .sieve import Sieve

_SUMMARY_DENSITY = 16.0  # edges in units of n / eps^2, and twice that if directed
_LAST_SHARE = 0.75  # of eps: the summary's own noise takes the rest, in the root of the sum of squares
_GROWTH = 4.0  # times the summary, that may wait before a cut: each cut has a fixed cost
_LEAST_GROWTH = 1.5  # that a memory limit may leave
_WORTH_CUTTING = 1.1  # times the summary
_LEAST_SLICE = 8  # the buffer fills in at most this many last slices, though the sieve drops most of each
_SIEVE_MARGIN = 2.0  # the sieve passes this many times what a cut would keep


def summary_edges(n: int, eps: float, directed: bool) -> int:
    return math.ceil(_SUMMARY_DENSITY * (2 if directed else 1) * n / eps**2)


class Reservoir:
    """Holds checked edges on `n` vertices, a number that may grow. `limit` is how many may wait before a cut."""

    def __init__(self, n: int, eps: float, directed: bool, rng: np.random.Generator, limit: int | None = None) -> None:
        self.n = n
        self.seen = 0
        self.exact = True
        self._eps = eps
        self._directed = directed
        self._rng = rng
        self._limit = limit
        self._parts: list[tuple[Array, Array, Array]] = []
        self._sieve: Sieve | None = None
        self._degrees: Floats | None = None  # out and in, of every edge seen, from when the sieve is first used

    def _held(self) -> int:
        return sum(len(weight) for _, _, weight in self._parts)

    def _merged(self) -> Graph:
        parts = self._parts or [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        self._parts = []
        columns = [namespace(column[0]).concatenate(column) for column in zip(*parts, strict=True)]
        del parts
        graph = Adjacency.from_edges(columns[0], columns[1], columns[2], self.n, self._directed)
        check_weights(graph.weight, lambda _: "a sum of parallel edges")
        return Graph(graph)

    def _renew_sieve(self) -> None:
        summary = Adjacency.from_edges(*self._parts[0], self.n, self._directed).loopless
        if summary.m and summary.unit == 1 and not self.exact and not has_high_contrast(summary):
            self._sieve = Sieve(summary, _SIEVE_MARGIN * _SUMMARY_DENSITY / self._eps**2, self._rng)
            if self._degrees is None:
                self._degrees = summary.xp.stack([summary.out_degree, summary.in_degree])

    def _sieved(self, src: Indices, dst: Indices, weight: Floats) -> tuple[Indices, Indices, Floats]:
        if self._sieve is None or self._degrees is None:
            return src, dst, weight
        xp = namespace(weight)
        proper = xp.where(src != dst, weight, 0.0)
        added = xp.stack([sum_by(src, proper, self.n), sum_by(dst, proper, self.n)])
        added = added if self._directed else added + added[::-1]
        added[:, : self._degrees.shape[1]] += self._degrees
        self._degrees = added
        return self._sieve(src, dst, weight, added[0], added[1])

    def _refitted(self, graph: Adjacency) -> Adjacency:
        """Make up for the edges that the sieve dropped."""
        if self._degrees is None:
            return graph
        wanted = graph.xp.zeros((2, self.n))
        wanted[:, : self._degrees.shape[1]] = self._degrees
        fitted, _ = fit_degrees(graph.loopless, wanted[0], wanted[1])
        if fitted is None:
            raise ConvergenceError("the stream's degrees could not be restored on its summary: try a smaller eps")
        weight = graph.weight.copy()
        weight[graph.src != graph.dst] = fitted.weight
        return graph.with_weight(weight)

    def add(self, src: Indices, dst: Indices, weight: Floats) -> None:
        summary = summary_edges(self.n, self._eps, self._directed) + self.n
        limit = self._limit or max(int(_GROWTH * summary), SMALLEST_BUFFER)
        start = 0
        while start < len(weight):
            if self._held() >= limit:
                if limit < _LEAST_GROWTH * summary:
                    needed = bytes_for(int(_LEAST_GROWTH * summary))
                    raise InputError(
                        f"{self.n:,} vertices at eps {self._eps:g} need {needed:,} bytes, and {bytes_for(limit):,} are "
                        "allowed: allow more memory, or a larger eps"
                    )
                self.compress()
                self._renew_sieve()
            part = slice(start, start + max(limit - self._held(), limit // _LEAST_SLICE))
            model = self._parts[0][2] if self._parts else weight
            self._parts.append(self._sieved(like(src[part], model), like(dst[part], model), like(weight[part], model)))
            start = part.stop
        self.seen += len(weight)

    def compress(self) -> tuple[Indices, Indices, Floats]:
        """Cut back to a summary, and return its edges."""
        graph = self._merged()
        budget = summary_edges(self.n, self._eps, self._directed) + len(adjacency_of(graph).loops)
        if graph.m > _WORTH_CUTTING * budget:
            graph = sparsify(graph, edges=budget, certify=False, rng=self._rng).graph
            self.exact = False
        summary = self._refitted(adjacency_of(graph))
        self._parts = [(summary.src, summary.dst, summary.weight)]
        return self._parts[0]

    def finish(self, progress: Any = None) -> Sparsifier:
        if not self.exact:
            self.compress()
        result = sparsify(
            self._merged(), self._eps * (1 if self.exact else _LAST_SHARE), rng=self._rng, progress=progress
        )
        result = dataclasses.replace(result, kept=None, _degrees=None)
        if self.exact:
            return result
        note = f"merged in stages, so the whole graph has no bound; the last stage added at most {result.bound:.3g}"
        return dataclasses.replace(result, error=None, bound=None, note=note)


@on_own_device
def sparsify_chunks(
    chunks: Iterable[Chunk],
    n: int,
    eps: float,
    *,
    directed: bool = True,
    rng: Seed = None,
    device: str | None = None,
    progress: Reporter = None,
) -> Sparsifier:
    """Sparsify a stream of edges in one pass, keeping every degree. For a bound, use `dsgpu.implicit.chunks`.

    Parameters
    ----------
    chunks : iterable of (src, dst, weight)
        In any order. Memory depends on n / eps^2 and the chunk size alone.
    n : int
        The number of vertices.
    eps : float
        The error to allow, between 0 and 1.
    directed : bool
        If not, each edge must come once.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.
    device : {"cpu", "cuda"}, optional
        By default, where the first chunk is.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    Sparsifier
        `kept` is None. `error` and `bound` are those of `sparsify` if the whole graph fitted in the buffer, and
        otherwise None: then eps is aimed at, with a margin, but not certified.

    See Also
    --------
    dsgpu.implicit.chunks : Edges that a function gives afresh for each sweep.
    dsgpu.sparsify : A smaller graph with a certified error.

    Examples
    --------
    >>> chunks = [([0, 1], [1, 2], [1.0, 2.0]), ([2], [0], [3.0])]
    >>> sparsify_chunks(chunks, 3, 0.5).graph.m
    3
    """
    n = check_vertex_count(n)
    eps = check_fraction("eps", eps)
    report = reporter(progress)
    check_direction(directed)
    if device is not None:
        check_choice("device", device, ("cpu", "cuda"))
    if not np.iterable(chunks):
        raise InputError(f"chunks must be an iterable of (src, dst, weight), not {type(chunks).__name__}")
    reservoir = Reservoir(n, eps, bool(directed), generator(rng))
    for arrays in checked_chunks(chunks, n):
        reservoir.add(*(arrays if device is None else [to_device(array, device) for array in arrays]))
        report(f"{reservoir.seen:,} edges read")
    return reservoir.finish(report)

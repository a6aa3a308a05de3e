"""A graph that a function gives in chunks, afresh for each sweep."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Array, Floats, Indices
from ...core.backend import to_device
from ...core.validation import check_direction, check_vertex_count, checked_chunks
from ...errors import InputError
from ...hints import Chunk
from ..graph import ImplicitGraph
from ..streaming.pieces import Edges
from ..streaming.streamed import Streamed
from ..streaming.tasks import Pieces

PIECE_EDGES = 1 << 20  # 16 MB: large enough to hide the cost of a call
EDGES_PER_VERTEX = 32  # in a part, so that its accumulators cost little beside them
_ONE_SHOT = (
    "make must be a function that gives the chunks afresh at each call, since they are read many times: wrap the "
    "generator in a lambda, or use sparsify_chunks, which reads them once and gives no bound"
)


def _read(make: Callable[[], Iterable[Any]], n: int) -> Iterator[tuple[Indices, Indices, Floats]]:
    made = make()
    if not np.iterable(made):
        raise InputError(f"make() must give an iterable of (src, dst, weight), not {type(made).__name__}")
    return checked_chunks(made, n)


def in_pieces(held: Iterable[Sequence[Array]], device: str) -> Iterator[Edges]:
    for src, dst, weight in held:
        for start in range(0, len(src), PIECE_EDGES):
            piece = slice(start, start + PIECE_EDGES)
            yield Edges.of(src[piece], dst[piece], weight[piece], device)


def in_slices(graph: Adjacency) -> Iterator[tuple[Indices, Indices, Floats]]:
    for start in range(0, graph.m, PIECE_EDGES):
        part = slice(start, start + PIECE_EDGES)
        yield graph.src[part], graph.dst[part], graph.weight[part]


class Chunks(Streamed):
    kind = "chunks"

    def __init__(self, make: Callable[[], Iterable[Any]], n: int, directed: bool, model: Array) -> None:
        super().__init__(n, directed, model)
        self._make = make

    def to(self, device: str) -> "Chunks":
        return Chunks(self._make, self.n, self.directed, to_device(self.anchor, device))

    def _parts(self) -> Iterator[Pieces]:
        held = []
        count = 0
        for chunk in _read(self._make, self.n):
            held.append(chunk)
            count += len(chunk[0])
            if count >= max(PIECE_EDGES, EDGES_PER_VERTEX * self.n):
                yield in_pieces(held, self.device)
                held = []
                count = 0
        if held:
            yield in_pieces(held, self.device)

    def _changed(self, parts: int) -> str:
        return f"{super()._changed(parts)}; seed whatever is random inside make" if parts else _ONE_SHOT


def chunks(make: Callable[[], Iterable[Chunk]], n: int, *, directed: bool = True) -> ImplicitGraph:
    """A graph whose edges come in chunks.

    Parameters
    ----------
    make : function
        Gives the (src, dst, weight) chunks afresh at each call, about 20 times for a sparsifier. Their order may vary,
        but not their edges. Parallel edges are summed, and the work is done where the first chunk is.
    n : int
        The number of vertices.
    directed : bool
        If not, each edge is listed once.

    Raises
    ------
    InputError
        If the chunks can be read only once. A sweep that differs from the first raises it later.

    See Also
    --------
    dsgpu.implicit.scan : A file that is too large to hold.
    dsgpu.sparsify_chunks : One pass over a stream, with no bound.

    Examples
    --------
    >>> from dsgpu import cut_value
    >>> cut_value(chunks(lambda: [([0, 1], [1, 2], [1.0, 2.0]), ([0], [2], [3.0])], 3), [0])
    4.0
    """
    n = check_vertex_count(n)
    check_direction(directed)
    if not callable(make):
        raise InputError(_ONE_SHOT)
    first, again = (next(_read(make, n), None) for _ in range(2))
    made = make()
    if (first is None) != (again is None) or (isinstance(made, Iterator) and made is make()):
        raise InputError(_ONE_SHOT)
    return ImplicitGraph(Chunks(make, n, bool(directed), np.zeros(0) if first is None else first[2]))

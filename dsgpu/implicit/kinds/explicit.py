"""A graph in memory, swept as if it were not."""

from collections.abc import Iterator

from ...core.adjacency import Adjacency
from ..streaming.streamed import Streamed
from ..streaming.tasks import Pieces
from .chunks import in_pieces


class Explicit(Streamed):
    kind = "edges"
    costly_sweeps = False
    may_change = False
    may_repeat = False

    def __init__(self, graph: Adjacency) -> None:
        super().__init__(graph.n, graph.directed, graph.weight)
        self._graph = graph

    @property
    def unit(self) -> float:
        return 1.0

    def to(self, device: str) -> "Explicit":
        return Explicit(self._graph.to(device))

    def _parts(self) -> Iterator[Pieces]:
        yield in_pieces([(self._graph.src, self._graph.dst, self._graph.weight)], self.device)

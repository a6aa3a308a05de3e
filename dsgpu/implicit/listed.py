"""A graph in memory, swept as if it were not."""

from collections.abc import Iterator

from ..core.adjacency import Adjacency
from .edge_chunks import in_pieces
from .enumerated import Enumerated
from .tasks import Pieces


class Listed(Enumerated):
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

    def to(self, device: str) -> "Listed":
        return Listed(self._graph.to(device))

    def _parts(self) -> Iterator[Pieces]:
        yield in_pieces([(self._graph.src, self._graph.dst, self._graph.weight)], self.device)

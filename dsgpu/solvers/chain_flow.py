"""The flow of a Markov chain: how often each arc is walked. Its degrees settle what the chain does in the long run."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Indices
from ..core.rows import Csr
from ..core.segments import sort_keys
from .null_space import null_vector
from .problem import Side
from .stopping import Entrywise
from .support import Support
from .system import LaplacianSystem

_RTOL = 1e-9  # of the stationary distribution, which a sparsifier must keep to 1e-6


class ChainFlow:
    """For a loopless digraph. On each closed class, the stationary flow; elsewhere, the flow of walks that start at the
    transient vertices alike. An arc into a closed class ends at a copy of its head, so that the two never mix."""

    def __init__(self, graph: Adjacency) -> None:
        support = Support(graph)
        classes, is_recurrent = support.closed_classes
        self._transient = ~is_recurrent
        self.recurrent = graph.xp.flatnonzero(is_recurrent)
        self.transient_count = graph.n - len(self.recurrent)
        self.scale = null_vector(support, classes, is_recurrent, _RTOL)
        if self.transient_count:
            system = LaplacianSystem(support, fixed=is_recurrent, side=Side.IN)
            visits = system.solve(graph.xp.ones((graph.n, 1)), stop=Entrywise(_RTOL)).x[:, 0]
            self.scale += visits / visits.sum()

    def of(self, graph: Adjacency) -> tuple[Adjacency, Indices | None]:
        """The flow along this chain's arcs, or another's on the same vertices, and where each arc was if they moved."""
        rows = graph.rows.scaled(by_row=self.scale)
        if not self.transient_count:
            return Adjacency(rows, True), None
        n = graph.n
        head = graph.dst + np.int32(n) * (self._transient[graph.src] & ~self._transient[graph.dst])
        order = sort_keys(graph.src.astype(np.int64) * (2 * n) + head, 2 * n * n)[1]
        indptr = graph.xp.concatenate([rows.indptr, graph.xp.full(n, graph.m)])
        return Adjacency(Csr(indptr, head[order].astype(np.int32), rows.data[order], 2 * n), True), order

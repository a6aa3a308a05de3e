"""The flow of a Markov chain: how often each arc is walked. Its degrees settle what the chain does in the long run."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices, Mask
from ..core.components import Components, strong_components
from ..core.rows import Csr
from ..core.segments import offsets, sort_keys
from ..linalg.eulerian import eulerian_scale

_RTOL = 1e-9  # of the stationary distribution, which a sparsifier must keep to 1e-6


def _transient_scale(graph: Adjacency, transient: Mask) -> Floats:
    """Expected visits over out-degree, for walks that start at the transient vertices alike: restart when absorbed."""
    xp = graph.xp
    inner = graph.xp.flatnonzero(transient)
    count = len(inner)
    within = graph.induced(inner)
    leaving = graph.rows.multiply((~transient).astype(np.float64))[inner]
    vertices = xp.arange(count, dtype=np.int32)
    restart = xp.full(count, count, np.int32)
    ends = xp.concatenate([within.src, vertices, restart]), xp.concatenate([within.dst, restart, vertices])
    weight = xp.concatenate([within.weight, leaving, xp.full(count, float(graph.out_degree[inner].mean()) / count)])
    chain = Adjacency.from_edges(*ends, weight, count + 1, True)
    return eulerian_scale(chain, Components(xp.zeros(count + 1, np.int32), 1, xp.ones(count + 1)), _RTOL)[:count]


class ChainFlow:
    """For a loopless digraph. On each closed class, the stationary flow; elsewhere, the flow of walks until they are
    absorbed. An arc into a closed class ends at a copy of its head, so that the two never mix."""

    def __init__(self, graph: Adjacency) -> None:
        xp = graph.xp
        label, count = strong_components(graph.rows)
        is_open = xp.zeros(count, bool)
        if count > 1:
            is_open[label[graph.src[graph.rows.crossing(label, label)]]] = True
        self._transient = is_open[label]
        self.scale = xp.empty(graph.n)
        self.transient_count = int(self._transient.sum())
        self.recurrent = closed = xp.flatnonzero(~self._transient)
        classes = Components(
            offsets(~is_open)[label[closed]].astype(np.int32), count - int(is_open.sum()), xp.ones(len(closed))
        )
        self.scale[closed] = eulerian_scale(graph.induced(closed) if self.transient_count else graph, classes, _RTOL)
        if self.transient_count:
            self.scale[self._transient] = _transient_scale(graph, self._transient)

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

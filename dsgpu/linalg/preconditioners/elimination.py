"""The exact factor of diag(row sums of W + leak) - W, without subtraction, on the host.

Each pivot is summed from what leaves its vertex (Grassmann, Taksar and Heyman, 1985). So for b >= 0 every entry of a
solution is right to rounding, however deep the wells are. The order reduces fill, and dense fronts go through BLAS.
"""

import functools

import numpy as np
from numba.extending import get_cython_function_address

from dsgpu_kernels.host import fronts as kernels

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices, Mask
from ...core.blas import one_blas_thread
from ...core.call import meter
from ...core.indexing import each
from ...core.segments import offsets, owners
from ...errors import ConvergenceError
from .symbolic import Budget, plan_fronts

_FLOPS_PER_TURN = 1e10  # about half a second, after which progress is shown and Ctrl-C is heard


@functools.cache
def _dgemm() -> int:
    return int(get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


class Elimination:
    """Of a loopless graph on the host. The `kept` vertices are not eliminated, and are left with the Schur complement.

    `pattern` may have more edges than the graph, for which the factor then has entries too.
    """

    def __init__(
        self,
        graph: Adjacency,
        leak: Floats,
        budget: Budget,
        *,
        kept: Mask | None = None,
        pattern: Adjacency | None = None,
    ) -> None:
        self._graph = graph
        self._fronts = fronts = plan_fronts(pattern or graph, np.zeros(graph.n, bool) if kept is None else kept, budget)
        self._position = np.empty(graph.n, np.int64)
        self._position[fronts.order] = np.arange(graph.n)
        # Rows are divided by their totals, so that no product of two weights leaves the range of float64.
        total = graph.out_degree + leak
        self._total = np.where(total > 0, total, 1.0)
        self._pivots = np.empty(len(fronts.columns))
        self._onward = np.empty(fronts.offsets[-1])  # each pivot's row, as shares of what leaves it
        self._inward = np.empty(fronts.offsets[-1])  # its column, over the pivot
        self._factor((leak / self._total)[fronts.order])

    def _factor(self, leak: Floats) -> None:
        fronts = self._fronts
        out, into = self._graph.outgoing, self._graph.incoming
        vertices = fronts.order, self._position, 1 / self._total
        arcs = (*vertices, out.indptr, out.indices, out.data, into.indptr, into.indices, into.data)
        factor = self._pivots, self._onward, self._inward
        stack = np.empty(fronts.stack)
        waiting = np.empty(len(fronts.children), np.int64)
        tops = np.zeros(2, np.int64)
        work = np.empty(fronts.largest**2), stack, waiting, tops, np.empty(self._graph.n, np.int32)
        flops = np.cumsum(2.0 * np.diff(fronts.first_pivots) * np.diff(fronts.starts) ** 2)
        done = 0
        with one_blas_thread():
            while done < len(flops):
                stop = int(np.searchsorted(flops, flops[done] + _FLOPS_PER_TURN))
                kernels.factor_fronts(done, stop, fronts.tree, arcs, leak, factor, work, _dgemm())
                done = stop
                if flops[-1] > _FLOPS_PER_TURN:
                    meter().report(f"eliminating {len(self._pivots):,} states: {flops[done - 1] / flops[-1]:.0%}")
        self._updates = waiting[: tops[0]], stack[: tops[1]].copy()

    @property
    def lost_pivots(self) -> int:
        """How many vertices seem to have no way out, because they have none or because its chance underflows."""
        return int((self._pivots < kernels.LEAST_PIVOT).sum())

    @property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        return self._fronts.offsets, self._fronts.columns, self._fronts.members

    def solve(self, b: Floats, *, transposed: bool = False) -> Floats:
        """For a block, where no vertex is kept. Entries beyond the range of float64 come back as inf or NaN."""
        first, second = (self._onward, self._inward) if transposed else (self._inward, self._onward)
        pivots = self._pivots.clip(kernels.LEAST_PIVOT, None)

        def substitute(column: Floats) -> Floats:
            with np.errstate(all="ignore"):
                x = (column if transposed else column / self._total)[self._fronts.order]
                kernels.push_forward(*self._pattern, first, x)
                x /= pivots
                kernels.pull_back(*self._pattern, second, x)
                return x[self._position] / self._total if transposed else x[self._position]

        return np.stack(each(substitute, list(b.T), first), axis=1)

    def rough_logarithms(self, b: Floats) -> Floats:
        """Of a transposed solve for one vector that is not negative, where the solution itself would overflow."""
        x = b[self._fronts.order]
        kernels.push_forward(*self._pattern, self._onward, x)
        with np.errstate(divide="ignore"):
            x = np.log(x) - np.log(self._pivots.clip(kernels.LEAST_PIVOT, None))
        kernels.pull_back_logarithms(*self._pattern, self._inward, x)
        return x[self._position]

    def gathered(self, b: Floats) -> Floats:
        """At each kept vertex, what its arcs to the others gather of b / out-degree until they reach a kept one."""
        x = (b / self._total)[self._fronts.order]
        x[len(self._pivots) :] = 0
        kernels.push_forward(*self._pattern, self._inward, x)
        return x[self._position] * self._total

    def detours(self) -> tuple[Indices, Indices, Floats]:
        """The arcs that paths through the other vertices add among the kept ones, with repeats and self-loops."""
        fronts = self._fronts
        roots, weight = self._updates
        first = fronts.starts[roots] + np.diff(fronts.first_pivots)[roots]
        width = fronts.starts[roots + 1] - first
        starts = offsets(width * width)
        root = owners(starts, len(weight))
        row, column = np.divmod(np.arange(len(weight)) - starts[root], width[root])
        src, dst = (fronts.order[fronts.members[first[root] + place]].astype(np.int32) for place in (row, column))
        return src, dst, weight * self._total[src]

    def resistances(self, first: Indices, second: Indices) -> Floats:
        """Of an undirected graph with no leak, by selected inversion. Each pair must be an edge of the pattern."""
        fronts = self._fronts
        found = np.empty(len(self._onward))
        pivots = self._pivots * self._total[fronts.order]
        kernels.select_resistances(
            fronts.tree, fronts.columns, pivots, self._onward, np.empty(fronts.largest**2), found
        )
        ends = self._position[first], self._position[second]
        places = np.empty(len(first), np.int64)
        kernels.find_entries(*self._pattern, np.minimum(*ends), np.maximum(*ends), places)
        return found[places]


def exact_resistances(graph: Adjacency, first: Indices, second: Indices, components: int, budget: Budget) -> Floats:
    """Of an undirected graph on the host, for pairs of different vertices. Across components they mean nothing."""
    pattern = graph.plus(Adjacency.from_edges(first, second, np.ones(len(first)), graph.n, False))
    elimination = Elimination(graph, np.zeros(graph.n), budget, pattern=graph if pattern.m == graph.m else pattern)
    if elimination.lost_pivots > components:
        raise ConvergenceError("a cut of this graph is over 300 orders of magnitude lighter than the weights beside it")
    return elimination.resistances(first, second)

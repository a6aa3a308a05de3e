"""A few edges of a graph, whether it is in memory or implicit."""

from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices
from ..core.sampling import smallest
from .matrix_free import MatrixFree


def heaviest_edges(graph: Adjacency | MatrixFree, count: int) -> Adjacency:
    return graph.take(smallest(-graph.weight, count)) if isinstance(graph, Adjacency) else graph.heaviest(count)


def places_of(wanted: Adjacency, graph: Adjacency) -> tuple[Indices, Indices]:
    """Which of the wanted edges the graph has, and where. Both must be stored alike."""
    xp = graph.xp
    low = graph.rows.indptr[wanted.src]
    end = high = graph.rows.indptr[wanted.src + 1]
    if graph.m == 0:
        return low[:0], low[:0]
    for _ in range(graph.n.bit_length()):  # bisecting each row takes no memory for the graph's other edges
        middle = (low + high) // 2
        is_before = (graph.dst[middle.clip(None, graph.m - 1)] < wanted.dst) & (low < high)
        low = xp.where(is_before, middle + 1, low)
        high = xp.where(is_before, high, middle)
    found = xp.flatnonzero((low < end) & (graph.dst[low.clip(None, graph.m - 1)] == wanted.dst))
    return found, low[found]


def weights_in(graph: Adjacency | MatrixFree, wanted: Adjacency) -> Floats:
    """What the graph weighs each of the wanted edges, or 0."""
    if isinstance(graph, MatrixFree):
        return graph.weights_of(wanted)
    weight: Floats = graph.xp.zeros(wanted.m)
    found, places = places_of(wanted, graph)
    weight[found] = graph.weight[places]
    return weight

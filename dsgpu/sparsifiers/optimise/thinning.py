"""Reach budgets of a few edges a vertex, where no sample can be fitted, by cancelling cycles on the host."""

import numpy as np

from dsgpu_kernels.host.forests import cancel_cycles, greedy_forest

from ...core.adjacency import Adjacency
from ...core.backend import like, new_seed
from ...core.components import lift_components, weak_components
from ...core.sampling import Sample


def least_edges(graph: Adjacency) -> int:
    """The smallest budget that `thin` is sure to meet.

    That is a spanning forest. A directed graph also needs its degrees, without which its error is infinite, and they
    can take a spanning forest of the lift.
    """
    forest = graph.n - weak_components(graph.rows)[1]
    return min(forest + 2 * graph.n - lift_components(graph)[1], graph.m) if graph.directed else forest


def thin(sample: Sample, budget: int, rng: np.random.Generator) -> Sample | None:
    """Drop edges down to `budget`, keeping the components and, as far as the budget allows, every degree."""
    graph = sample.graph.to("cpu")
    forest = greedy_forest(graph.n, graph.src, graph.dst, np.argsort(-graph.weight, kind="stable"))
    reserve = graph.weight * forest / 2  # never moved, so the forest survives
    weight = graph.weight - reserve
    order = rng.permutation(graph.m)
    cancel_cycles(graph.n, graph.src, graph.dst, weight, ~forest, order, graph.m - budget, new_seed(rng))
    weight += reserve
    kept = np.flatnonzero(weight)
    note = None
    if len(kept) > budget:
        if graph.directed:
            return None
        kept = np.sort(np.argsort(np.where(forest, -np.inf, -weight), kind="stable")[:budget])
        note = f"the budget holds the graph together, but is too small to keep its degrees; {3 * graph.n:,} edges would"
    kept, weight = like(kept, sample.edges), like(weight[kept], sample.edges)
    return Sample(sample.edges[kept], sample.graph.take(kept, weight), note)

"""How well the results of a series keep the changes from each table to the next."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Indices
from ..graph import Graph, adjacency_of
from ..sparsifiers.series.matching import Matching


class Changes(NamedTuple):
    """Of the arcs that two tables in a row both keep. A figure is None if there is no such arc."""

    in_all: int  # arcs that every result has
    in_any: int
    growth_error: float | None  # the median, as a share
    same_sign: float | None  # the share of the changes that have their true sign, by their true size


def _weights_at(keys: Indices, weight: Floats, wanted: Indices) -> Floats:
    order = np.argsort(keys)
    return weight[order[np.searchsorted(keys[order], wanted)]]


def changes(graphs: Sequence[Graph], results: Sequence[Graph]) -> Changes:
    graphs = [graph.to("cpu") for graph in graphs]
    matching = Matching(graphs, [f"table {number}" for number in range(len(graphs))])
    tables = []
    for number, (graph, result) in enumerate(zip(graphs, results, strict=True)):
        whole, sparse = adjacency_of(graph).loopless, adjacency_of(result).to("cpu").loopless
        keys = matching.keys(number, sparse)
        tables.append((keys, np.stack([_weights_at(matching.keys(number, whole), whole.weight, keys), sparse.weight])))
    before, after = [np.zeros((2, 0))], [np.zeros((2, 0))]
    for (keys, weights), (next_keys, next_weights) in itertools.pairwise(tables):
        _, first, second = np.intersect1d(keys, next_keys, assume_unique=True, return_indices=True)
        before.append(weights[:, first])
        after.append(next_weights[:, second])
    old, new = np.hstack(before), np.hstack(after)
    counts = np.unique(np.concatenate([keys for keys, _ in tables]), return_counts=True)[1]
    true_change, change = new - old
    total = abs(true_change).sum()
    return Changes(
        int((counts == len(tables)).sum()),
        len(counts),
        float(np.median(abs(np.subtract(*(new / old))))) if old.size else None,
        float(abs(true_change)[np.sign(true_change) == np.sign(change)].sum() / total) if total else None,
    )

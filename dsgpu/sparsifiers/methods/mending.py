"""Mend a sample by adding a few edges where it lacks them. What it has stays, so mending always makes progress."""

from typing import NamedTuple

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Indices, Mask
from ...core.sampling import Sample
from ...core.segments import owners, run_offsets, sort_keys

MOST_MENDINGS = 12  # a limit only: two or three nearly always do
_FIRST_ADDED = 2  # edges, to each sum that lacks some: one alone would have its weight fixed by that sum


class Mending(NamedTuple):
    """One of the two is None: the sample with its sums fitted, or the edges to add before another try."""

    fitted: Sample | None
    patch: Sample | None


def heaviest_missing(graph: Adjacency, sample: Sample, key: Indices, is_needy: Mask, earlier: int) -> Indices:
    """For each needy key, the heaviest of its edges that the sample lacks. Those have the least leverage for their
    weight, so they can take up a sum's misfit at least cost. Their number doubles with each `earlier` mending."""
    xp = graph.xp
    is_candidate = is_needy[key]
    is_candidate[sample.edges] = False
    edges = xp.flatnonzero(is_candidate)
    if len(edges) == 0:
        return edges
    edges = edges[xp.argsort(-graph.weight[edges], kind="stable")]
    keys, order = sort_keys(key[edges].astype(np.int64), len(is_needy))
    runs = run_offsets(keys)
    return edges[order][xp.arange(len(edges)) - runs[owners(runs, len(edges))] < _FIRST_ADDED << earlier]


def missing_at(graph: Adjacency, sample: Sample, is_needy: Mask, earlier: int) -> list[Indices]:
    """The same for needy vertices of the lift."""
    tails, heads = is_needy[: graph.n], is_needy[graph.n :]
    if not graph.directed:
        tails = heads = tails | heads
    return [
        heaviest_missing(graph, sample, graph.src, tails, earlier),
        heaviest_missing(graph, sample, graph.dst, heads, earlier),
    ]


def at_own_weight(graph: Adjacency, found: list[Indices]) -> Sample:
    edges = graph.xp.unique(graph.xp.concatenate(found))
    return Sample(edges, graph.take(edges))


def patched(graph: Adjacency, sample: Sample, patch: Sample) -> Sample:
    xp = graph.xp
    edges = xp.concatenate([sample.edges, patch.edges])
    order = xp.argsort(edges, kind="stable")  # which merges two sorted runs in one pass
    weight = xp.concatenate([sample.graph.weight, patch.graph.weight])
    return Sample(edges[order], graph.take(edges[order], weight[order]))

"""Slips in the core's own calls, for mypy. Each carries the error that it should give, and an unused one fails too."""

from dsgpu.core.adjacency import Adjacency
from dsgpu.core.sampling import Sample
from dsgpu.sparsifiers.fit.degrees import fit_degrees
from dsgpu.sparsifiers.methods.auction import auction


def slips(graph: Adjacency) -> None:
    fit_degrees(graph, 1.0, graph.in_degree)  # type: ignore[arg-type]
    graph.with_weight(graph.dst)  # type: ignore[arg-type]
    Sample(graph.weight, graph)  # type: ignore[arg-type]
    graph.take(graph.weight > 1)  # type: ignore[arg-type]
    auction(graph, graph.weight, 10, 0)  # type: ignore[arg-type]

"""Match the vertices of several tables by label, and their arcs by their ends."""

from collections.abc import Sequence

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Indices
from ...core.backend import like
from ...core.labels import names
from ...errors import InputError
from ...graph import Graph


def _check_alike(graphs: Sequence[Graph], titles: Sequence[str]) -> None:
    for graph, title in zip(graphs, titles, strict=True):
        if graph.directed != graphs[0].directed:
            directed, undirected = (title, titles[0]) if graph.directed else (titles[0], title)
            raise InputError(
                f"{directed} is directed and {undirected} is undirected, as a symmetric matrix is by default: "
                "build them all with the same directed= (--directed or --undirected)"
            )
        if graph.device != graphs[0].device:
            raise InputError(f"{title} is on {graph.device} and {titles[0]} on {graphs[0].device}: move one with .to")


class Matching:
    """It numbers all the places that any table has."""

    def __init__(self, graphs: Sequence[Graph], titles: Sequence[str]) -> None:
        _check_alike(graphs, titles)
        number: dict[object, int] = {}
        places = [
            np.fromiter((number.setdefault(label, len(number)) for label in names(graph).tolist()), np.int64, graph.n)
            for graph in graphs
        ]
        tables_with = np.bincount(np.concatenate(places), minlength=len(number))
        for graph, own, title in zip(graphs, places, titles, strict=True):
            if len(graphs) > 1 and graph.n and tables_with[own].max() == 1:
                other = next((g for g in graphs if g is not graph and g.n), graph)
                raise InputError(
                    f"{title} has no place in common with any other: tables are matched by label, and its labels look "
                    f"like {names(graph)[:3].tolist()}, and another's like {names(other)[:3].tolist()}"
                )
        self.n = len(number)
        self.directed = graphs[0].directed
        self.is_aligned = all(np.array_equal(own, places[0]) for own in places)
        self._places = [like(own, graph._anchor) for own, graph in zip(places, graphs, strict=True)]

    def keys(self, table: int, arcs: Adjacency) -> Indices:
        """A number for each of some arcs of a table, which is the same in every table."""
        tails, heads = self._places[table][arcs.src], self._places[table][arcs.dst]
        if not self.directed:
            tails, heads = arcs.xp.minimum(tails, heads), arcs.xp.maximum(tails, heads)
        return tails * self.n + heads

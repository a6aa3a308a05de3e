"""Hand a user's own object back, with the edges that a sparsifier kept."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import as_array, cupyx, like, to_host
from ..core.validation import edge_arrays
from ..errors import InputError, require
from . import frames, geometric, networks
from .listed import Listed, is_from, orient_edge_list
from .matrices import from_matrix, is_cupy_sparse
from .roles import ColumnNames

_SAME_DEGREES = 1e-9


def all_degrees(graph: Any, unit: float, loops: Array) -> Array:
    """What a result remembers of the graph that it came from."""
    with np.errstate(over="ignore"):
        return graph.xp.stack([graph.out_degree * unit, graph.in_degree * unit, loops])


def places_among(graph: Adjacency, src: Array, dst: Array) -> Array:
    """Where each pair is among the edges of a graph on the host, or -1."""
    if not graph.directed:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    keys, wanted = (
        np.r_[graph.src * np.int64(graph.n) + graph.dst, np.iinfo(np.int64).max],
        src * np.int64(graph.n) + dst,
    )
    place = np.searchsorted(keys, wanted)
    return np.where(keys[place] == wanted, place, -1)


def _not_it(why: str) -> InputError:
    return InputError(f"this is not the graph that was sparsified: {why}")


class Restorer(NamedTuple):
    """On the host. Results from before 0.2 remember no degrees, so only their `kept` edges can be checked."""

    sparse: Adjacency
    labels: Array | None
    kept: Array | None
    degrees: Array | None

    def _numbers(self, labels: Array | None, n: int, *, as_indices: bool = False) -> Array:
        """The sparsifier's number for each of the object's vertices."""
        if as_indices and self.labels is None and labels is not None and labels.dtype != object:
            if len(labels) and not 0 <= labels.min() <= labels.max() < self.sparse.n:
                raise _not_it("it names other vertices")
            return labels
        if labels is None or self.labels is None:
            if n != self.sparse.n:
                raise _not_it(f"it has {n:,} vertices, not {self.sparse.n:,}")
            return np.arange(n)
        position = {label: index for index, label in enumerate(self.labels.tolist())}
        if unknown := [label for label in labels.tolist() if label not in position]:
            raise _not_it(f"it has other vertices, such as {unknown[0]!r}")
        return np.array([position[label] for label in labels.tolist()], np.int64)

    def check(self, graph: Adjacency) -> Array:
        """The factor by which each kept edge was scaled."""
        if (graph.n, graph.directed) != (self.sparse.n, self.sparse.directed):
            raise _not_it("its direction or its number of vertices differs")
        place = places_among(graph, self.sparse.src, self.sparse.dst)
        if (place < 0).any() or (self.kept is not None and not np.array_equal(place, self.kept)):
            raise _not_it("its edges differ")
        found = all_degrees(*graph.normalised(), graph.loop_weights())
        if self.degrees is not None and not np.allclose(found, self.degrees, _SAME_DEGREES, 0):
            raise _not_it("its weights differ; if they go by another name, give weight=")
        return self.sparse.weight / graph.weight[place]

    def _rows(self, listed: Listed, directed: bool | None, rtol: float = 0.0) -> tuple[Array, Array]:
        """Which of the object's edges stay, and their new weights. A list of rows has no direction of its own."""
        src, dst, weight = map(to_host, edge_arrays(listed.src, listed.dst, listed.weight, listed.n))
        number = self._numbers(listed.labels, listed.n, as_indices=directed is None)
        src, dst = number[src], number[dst]
        graph = Adjacency.from_edges(src, dst, weight, self.sparse.n, directed is not False)
        factor = self.check(orient_edge_list(graph, self.sparse.directed, rtol) if directed is None else graph)
        place = places_among(self.sparse, src, dst)
        kept = np.flatnonzero((place >= 0) & (weight > 0))
        return kept, weight[kept] * factor[place[kept]]

    def _matrix(self, original: Any) -> Any:
        try:
            self.check(from_matrix(original, self.sparse.directed).to("cpu"))
        except InputError as error:
            raise (error if "not the graph" in str(error) else _not_it(str(error))) from None
        model = original if hasattr(original, "tocoo") else as_array(original, "the matrix")
        new = self.sparse.outgoing.to_scipy().astype(model.dtype if model.dtype in ("f4", "f8") else np.float64)
        if is_cupy_sparse(original):
            return cupyx("scipy.sparse").csr_matrix(scipy.sparse.csr_matrix(new)).asformat(original.format)
        if scipy.sparse.issparse(original):
            return type(original)(new)
        dense = like(new.toarray(), model)
        return require("torch").as_tensor(dense, device=original.device) if is_from(original, "torch") else dense

    def _square_frame(self, frame: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of totals, again
            graph, labels = frames.frame_matrix(frame, self.sparse.directed)
        number = self._numbers(labels, graph.n)
        self.check(
            Adjacency.from_edges(number[graph.src], number[graph.dst], graph.weight, self.sparse.n, graph.directed)
        )
        values = self.sparse.outgoing.to_scipy().toarray()[np.ix_(number, number)]
        result = type(frame)(values, labels, labels)
        if len(frame) == len(frame.columns) == graph.n:
            alike = set(frame.columns) == set(result.columns)
            result = (result[frame.columns] if alike else result).set_axis(frame.index)
        return (
            result.rename_axis(index=frame.index.names, columns=frame.columns.names)
            if frame.index.nlevels == 1
            else result
        )

    def __call__(self, original: Any, columns: ColumnNames) -> Any:
        given = columns.weight
        name = None if given is False else str(given or "weight")
        if is_from(original, "networkx"):
            rows = self._rows(networks.networkx_edges(original, name), original.is_directed())
            return networks.networkx_with(original, *rows, name or "weight")
        if is_from(original, "igraph"):
            rows = self._rows(networks.igraph_edges(original, name), original.is_directed())
            return networks.igraph_with(original, *rows, name or "weight")
        if is_from(original, "torch_geometric"):
            name = geometric.USUAL_WEIGHT if given is None else name
            listed, rtol = geometric.data_edges(original, name)
            return geometric.data_with(original, *self._rows(listed, None, rtol), name or geometric.USUAL_WEIGHT)
        if is_from(original, "pandas") and hasattr(original, "columns"):
            square = original.shape == (self.sparse.n,) * 2 and self.sparse.m > len(original)
            if columns.source is None and (square or frames.is_matrix(original)):
                return self._square_frame(original)
            listed, layout = frames.frame_edges(original, columns)
            return frames.frame_with(original, *self._rows(listed, None), layout)
        if getattr(original, "ndim", 0) == 2:
            return self._matrix(original)
        raise InputError(
            "apply takes a frame, a matrix, or a NetworkX, igraph or PyTorch Geometric graph, "
            f"not {type(original).__name__}"
        )

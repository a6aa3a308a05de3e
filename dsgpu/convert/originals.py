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
from .arrow_tables import eager, is_frame
from .edge_lists import EdgeList, is_from, orient_edge_list
from .matrices import from_matrix, is_cupy_sparse
from .roles import ColumnNames
from .two_mode import cells_of, of_table

_MARGINS = 3  # a column of labels, and a row and a column of totals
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


def shared_out(weights: Array, edge: Array, tail: Array) -> Array:
    """Whole numbers for rows whose weights add up to a whole number on each edge, and in each of its directions if
    it is listed both ways."""
    order = np.lexsort((tail, edge))
    whole = np.floor(weights[order])
    whole += np.diff(np.rint(np.cumsum(weights[order] - whole)), prepend=0)
    shared = np.empty(len(weights), np.int64)
    shared[order] = whole
    return shared


def _not_it(why: str) -> InputError:
    return InputError(f"this is not the graph that was sparsified: {why}")


class Restorer(NamedTuple):
    """On the host. Results from before 0.2 remember no degrees, so only their `kept` edges can be checked."""

    sparse: Adjacency
    labels: Array | None
    kept: Array | None
    degrees: Array | None
    integer: bool = False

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

    def rows(self, listed: EdgeList, directed: bool | None, rtol: float = 0.0) -> tuple[Array, Array]:
        """Which of the object's edges stay, and their new weights. A list of rows has no direction of its own."""
        src, dst, weight = map(to_host, edge_arrays(listed.src, listed.dst, listed.weight, listed.n))
        number = self._numbers(listed.labels, listed.n, as_indices=directed is None)
        src, dst = number[src], number[dst]
        graph = Adjacency.from_edges(src, dst, weight, self.sparse.n, directed is not False)
        factor = self.check(orient_edge_list(graph, self.sparse.directed, rtol) if directed is None else graph)
        place = places_among(self.sparse, src, dst)
        kept = np.flatnonzero((place >= 0) & (weight > 0))
        new = weight[kept] * factor[place[kept]]
        if not self.integer:
            return kept, new
        new = shared_out(new, place[kept], src[kept])
        return kept[new > 0], new[new > 0]

    def _cells(self, height: int | None) -> Any:
        """The SciPy matrix of the result, which is bipartite if it has a `height`."""
        cells = (self.sparse.outgoing if height is None else cells_of(self.sparse, height)).to_scipy()
        return cells.astype(np.int64) if self.integer else cells

    def _is_bipartite(self, height: int, width: int) -> bool:
        """Whether a table of this size, but for its labels and totals, may have been the graph."""
        sparse = self.sparse
        if sparse.directed or not 0 <= height + width - sparse.n <= _MARGINS:
            return False
        return bool((sparse.src < height).all() and (sparse.dst >= height - 1).all())

    def _matrix(self, original: Any) -> Any:
        height = original.shape[0] if sum(original.shape) == self.sparse.n > 0 else None
        try:
            graph = from_matrix(original, self.sparse.directed) if height is None else of_table(original).graph()
            self.check(graph.to("cpu"))
        except InputError as error:
            raise (error if "not the graph" in str(error) else _not_it(str(error))) from None
        model = original if hasattr(original, "tocoo") else as_array(original, "the matrix")
        new = self._cells(height)
        new = new.astype(model.dtype if model.dtype in ("f4", "f8") else new.dtype)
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
        values = self._cells(None).toarray()[np.ix_(number, number)]
        if not is_from(frame, "pandas"):
            table = eager(frame)
            if labels is None:
                return frames.table_with(frame, values)
            place = {str(label): k for k, label in enumerate(labels.tolist())}
            across = [place[name] for name in table.columns if name in place]
            is_labelled = table.columns[0] not in place
            down = [place[str(x)] for x in table[:, 0].to_list() if str(x) in place] if is_labelled else across
            return frames.table_with(frame, values[np.ix_(down, across)])
        result = type(frame)(values, labels, labels)
        if len(frame) == len(frame.columns) == graph.n:
            alike = set(frame.columns) == set(result.columns)
            result = result[list(frame.columns)].set_axis(frame.columns, axis=1) if alike else result
            result = result.set_axis(frame.index)
        elif max(frame.shape) <= graph.n and {*frame.index, *frame.columns} == set(result.index):  # a union of labels
            result = result.loc[frame.index, frame.columns]
        if (result.index.nlevels, result.columns.nlevels) != (frame.index.nlevels, frame.columns.nlevels):
            return result
        return result.rename_axis(index=frame.index.names, columns=frame.columns.names)

    def _bipartite_frame(self, frame: Any) -> Any:
        """None if it is another kind of frame after all."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                table = of_table(frame)
        except InputError:
            return None
        if table.graph().n != self.sparse.n or not (self.labels is None or np.array_equal(table.labels(), self.labels)):  # type: ignore[arg-type]
            return None
        self.check(table.graph())
        return frames.table_with(frame, self._cells(table.matrix.height).toarray())

    def _frame(self, frame: Any, columns: ColumnNames) -> Any:
        if is_frame(frame) and columns.source is None and (frames.is_matrix(frame) or not frames.holds_edges(frame)):
            height, width = frame.shape if is_from(frame, "pandas") else eager(frame).shape
            if self._is_bipartite(height, width) and (table := self._bipartite_frame(frame)) is not None:
                return table
            if (height == width == self.sparse.n and self.sparse.m > height) or frames.is_matrix(frame):
                return self._square_frame(frame)
        listed, layout = frames.frame_edges(frame, columns)
        return frames.frame_with(frame, *self.rows(listed, None), layout, columns)

    def _dask_frame(self, frame: Any, columns: ColumnNames) -> Any:
        """The kept rows are gathered, which one machine can hold, and handed back as a Dask frame."""
        empty = frame.head(0, compute=False)._meta
        layout = frames.frame_edges(empty, columns)[1]
        chosen = layout.as_chosen(empty.columns)
        dask = require("dask", "dask")
        shared = dask.delayed(self, traverse=False)
        found = dask.compute(*(dask.delayed(_kept_rows)(shared, part, chosen) for part in frame.to_delayed()))
        rows = require("pandas").concat([kept for kept, _ in found])
        totals = sum(total for _, total in found)
        listed = frames.frame_edges(rows, chosen)[0]
        number = self._numbers(listed.labels, listed.n, as_indices=True)
        place = places_among(self.sparse, number[listed.src], number[listed.dst])
        before = np.bincount(place, listed.weight, self.sparse.m)
        if not before.all():
            raise _not_it("its edges differ")
        new = listed.weight * (self.sparse.weight / before)[place]
        if self.degrees is not None and not np.allclose(totals, self.degrees[0] + self.degrees[1], _SAME_DEGREES, 0):
            if not np.allclose(totals * 2, self.degrees[0] + self.degrees[1], _SAME_DEGREES, 0) or self.sparse.directed:
                raise _not_it("its weights differ; if they go by another name, give weight=")
        elif not self.sparse.directed:  # each edge is listed both ways, and each way has its whole weight
            new *= 1 + (listed.src != listed.dst)
        new = shared_out(new, place, listed.src) if self.integer else new
        kept = frames.frame_with(rows, np.flatnonzero(new), new[new > 0], layout, chosen)
        return require("dask.dataframe", "dask").from_pandas(kept, npartitions=frame.npartitions, sort=False)

    def __call__(self, original: Any, columns: ColumnNames) -> Any:
        given = columns.weight
        name = None if given is False else str(given or "weight")
        if is_from(original, "networkx"):
            rows = self.rows(networks.networkx_edges(original, name), original.is_directed())
            return networks.networkx_with(original, *rows, name or "weight")
        if is_from(original, "igraph"):
            rows = self.rows(networks.igraph_edges(original, name), original.is_directed())
            return networks.igraph_with(original, *rows, name or "weight")
        if is_from(original, "torch_geometric"):
            name = geometric.USUAL_WEIGHT if given is None else name
            listed, rtol = geometric.data_edges(original, name)
            return geometric.data_with(original, *self.rows(listed, None, rtol), name or geometric.USUAL_WEIGHT)
        if is_frame(original) and hasattr(original, "to_delayed"):
            return self._dask_frame(original, columns)
        if is_frame(original) or (is_from(original, "pandas") and original.ndim == 1):
            return self._frame(original, columns)
        if getattr(original, "ndim", 0) == 2:
            return self._matrix(original)
        raise InputError(
            "apply takes a frame, a matrix, or a NetworkX, igraph or PyTorch Geometric graph, "
            f"not {type(original).__name__}"
        )


def _kept_rows(restorer: Restorer, partition: Any, chosen: ColumnNames) -> tuple[Any, Array]:
    """And the weight that all its rows have at each vertex, self-loops aside."""
    listed = frames.frame_edges(partition, chosen)[0]
    number = restorer._numbers(listed.labels, listed.n, as_indices=True)
    src = number[listed.src]
    dst = number[listed.dst]
    totals = np.bincount(np.r_[src, dst], np.tile(listed.weight * (src != dst), 2), restorer.sparse.n)
    return partition[(places_among(restorer.sparse, src, dst) >= 0) & (listed.weight > 0)], totals

"""The public `Graph`."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy  # its subpackages load on first use

from .convert import frames, geometric, matrices, networks
from .convert.arrow_tables import column_names, computed, is_frame
from .convert.edge_lists import EdgeList, Origin, is_from, orient_edge_list
from .convert.roles import ColumnNames, hint_at_periods
from .convert.two_mode import of_table
from .core import backend, validation
from .core.adjacency import Adjacency
from .core.arrays import Array
from .core.backend import on_host, to_host
from .core.components import strong_components, weak_components
from .core.display import Summarised
from .core.labels import Labelled, label_array, names
from .core.matmul import Matmul
from .core.placement import on_own_device, portable
from .core.rows import Csr
from .core.validation import Purpose, purpose, reading_for
from .errors import InputError, check_choice, warn
from .hints import ArrayLike, DataFrame, Floats, ForeignGraph, Igraph, Integers, MatrixLike, NetworkxGraph

_PICKLE_VERSION = 1
DEVICE_BYTES_PER_EDGE = 64  # the graph, its transpose, and the sort that builds it; see docs/scale.md
DEVICE_BYTES_PER_VERTEX = 2048


def _read_only(array: Array) -> Array:
    if not on_host(array):
        return array.copy()  # CuPy arrays cannot be locked
    view = array.view()
    view.flags.writeable = False
    return view


class Graph(Labelled, Matmul, Summarised):
    """An immutable weighted graph, on the CPU or the GPU.

    Parallel edges are summed and zero weights dropped. Edges are sorted by (src, dst), and an undirected edge is
    stored once, with src <= dst. Build one with a `from_...` method or with `dsgpu.read`.

    >>> Graph.from_edges([0, 1, 1], [1, 2, 2], [1.0, 2.0, 0.5])
    Graph(n=3, m=2, directed=True, device='cpu')
    """

    _origin = Origin()

    def __init__(self, _adjacency: Adjacency, _labels: Array | None = None, _origin: Origin | None = None) -> None:
        if not isinstance(_adjacency, Adjacency):
            raise InputError("build a Graph with Graph.from_edges, Graph.from_scipy and the like, or with dsgpu.read")
        self._adjacency, self._labels = _adjacency, _labels
        self._origin = _origin or Origin()

    @classmethod
    def _of_list(cls, listed: EdgeList, graph: Adjacency) -> Graph:
        return cls(graph, listed.labels, Origin.of(listed, graph))

    @classmethod
    @on_own_device
    def from_edges(
        cls,
        src: ArrayLike,
        dst: ArrayLike,
        weight: ArrayLike | None = None,
        *,
        n: int | None = None,
        directed: bool = True,
    ) -> Graph:
        """From arrays of vertex indices: NumPy, CuPy, or anything with DLPack or the CUDA array interface.

        Parameters
        ----------
        src, dst : arrays of shape (m,)
            The tail and the head of each edge. Parallel edges are added up.
        weight : array of shape (m,), optional
            Finite, and not negative. By default, every edge weighs 1.
        n : int, optional
            The number of vertices. By default, one more than the largest index.
        directed : bool
            If not, the order of an edge's ends does not matter.

        Examples
        --------
        >>> Graph.from_edges([0, 0, 1], [1, 1, 2]).weight.tolist()
        [2.0, 1.0]
        """
        validation.check_direction(directed)
        return cls(validation.from_edges(src, dst, weight, n, directed))

    @classmethod
    @on_own_device
    def from_scipy(cls, a: MatrixLike, *, directed: bool | None = None) -> Graph:
        """From a SciPy or CuPy adjacency matrix, where a[u, v] weighs u -> v. See `from_numpy` for the direction.

        Parameters
        ----------
        a : sparse matrix of shape (n, n)
            In any format.
        directed : bool, optional
            Overrides the direction that symmetry suggests.

        Examples
        --------
        >>> import scipy.sparse
        >>> Graph.from_scipy(scipy.sparse.eye_array(3, k=1)).m
        2
        """
        if is_frame(a):
            return cls(*frames.frame_matrix(a, directed))
        return cls(matrices.from_matrix(a, directed))

    @classmethod
    def from_numpy(cls, a: ArrayLike, *, directed: bool | None = None) -> Graph:
        """From a dense adjacency matrix, on either device, or a DataFrame that is one, with its labels.

        By default it is undirected if it is symmetric up to its dtype's rounding. The upper triangle then counts.

        Parameters
        ----------
        a : array or frame of shape (n, n)
            The weight from each row to each column.
        directed : bool, optional
            Overrides the direction that symmetry suggests.

        Examples
        --------
        >>> Graph.from_numpy([[0, 2], [2, 0]]).m
        1
        """
        return cls.from_scipy(a, directed=directed)

    @classmethod
    @on_own_device
    def from_biadjacency(cls, table: MatrixLike | DataFrame) -> Graph:
        """From a table of r rows and c columns, such as origins by destinations: undirected, with r + c vertices.

        The rows come first. A frame's labels are kept, as ("row", label) and ("column", label) if one is on both sides.

        Parameters
        ----------
        table : matrix or frame
            The weight between each row and each column.

        Examples
        --------
        >>> Graph.from_biadjacency([[1, 0, 2], [0, 3, 0]]).n
        5
        """
        found = of_table(table)
        return cls(found.graph(), found.labels())

    @classmethod
    def from_networkx(cls, graph: NetworkxGraph, *, weight: str | None = "weight") -> Graph:
        """From any NetworkX graph. Nodes become labels, in order; an edge without the attribute weighs 1.

        Parameters
        ----------
        graph : networkx.Graph
            Directed or not. A multigraph's parallel edges are added up.
        weight : str or None
            The edge attribute that holds the weights. With None, every edge weighs 1.

        Examples
        --------
        >>> import networkx
        >>> Graph.from_networkx(networkx.path_graph("abc")).labels.tolist()
        ['a', 'b', 'c']
        """
        listed = networks.networkx_edges(graph, weight)
        return cls._of_list(listed, listed.graph(graph.is_directed()))

    @classmethod
    def from_igraph(cls, graph: Igraph, *, weight: str | None = "weight") -> Graph:
        """From an igraph graph. Distinct vertex names become labels; an edge without the attribute weighs 1.

        Parameters
        ----------
        graph : igraph.Graph
            Directed or not.
        weight : str or None
            The edge attribute that holds the weights. With None, every edge weighs 1.
        """
        listed = networks.igraph_edges(graph, weight)
        return cls._of_list(listed, listed.graph(graph.is_directed()))

    @classmethod
    def from_pandas(
        cls,
        frame: DataFrame,
        *,
        source: str | list[str] | None = None,
        target: str | list[str] | None = None,
        weight: str | Literal[False] | None = None,
        directed: bool = True,
    ) -> Graph:
        """From a pandas, Polars or Arrow frame with an edge a row. Columns are found as in `dsgpu.read`, also in a
        MultiIndex, and the ends become labels.

        A frame with the same labels across and down is a matrix, and is taken as one.

        Parameters
        ----------
        frame : DataFrame or Table
            The edges.
        source, target : str or list of str, optional
            The columns of the two ends. An end that is named by several columns takes a list of them.
        weight : str or False, optional
            The column of the weights. With False, every row weighs 1.
        directed : bool
            If not, a frame that lists every edge both ways at equal weight is not doubled.

        Examples
        --------
        >>> import pandas
        >>> Graph.from_pandas(pandas.DataFrame({"from": ["a"], "to": ["b"], "count": [3]})).weight.tolist()
        [3.0]
        """
        validation.check_direction(directed)
        if source is None and target is None and is_frame(frame) and frames.is_matrix(frame):
            return cls(*frames.frame_matrix(frame, None if directed else False))
        frame = frames.with_ends_as_columns(computed(frame), ColumnNames(source, target))
        listed, layout = frames.frame_edges(frame, ColumnNames(source, target, weight))
        arcs = listed.graph(True)
        hint_at_periods(column_names(frame), layout, int(np.count_nonzero(listed.weight)), arcs.m)
        return cls._of_list(listed, orient_edge_list(arcs, directed))

    @classmethod
    @on_own_device
    def from_edge_index(
        cls,
        edge_index: ArrayLike,
        edge_weight: ArrayLike | None = None,
        *,
        n: int | None = None,
        directed: bool | None = None,
    ) -> Graph:
        """From PyTorch Geometric's (2, m) layout. By default, undirected if every edge is there both ways.

        Parameters
        ----------
        edge_index : array or tensor of shape (2, m)
            The tails, and below them the heads.
        edge_weight : array or tensor of shape (m,), optional
            By default, every edge weighs 1.
        n : int, optional
            The number of vertices. By default, one more than the largest index.
        directed : bool, optional
            Overrides the direction that symmetry suggests.

        Examples
        --------
        >>> import numpy as np
        >>> Graph.from_edge_index(np.array([[0, 1], [1, 0]])).directed
        False
        """
        validation.check_direction(directed, optional=True)
        return _from_index(*geometric.indexed_edges(edge_index, edge_weight, n), directed)

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self._adjacency.n

    @property
    def m(self) -> int:
        """The number of stored edges, self-loops included."""
        return self._adjacency.m

    @property
    def directed(self) -> bool:
        return self._adjacency.directed

    @property
    @on_own_device
    def src(self) -> Integers:
        return _read_only(self._adjacency.src)

    @property
    @on_own_device
    def dst(self) -> Integers:
        return _read_only(self._adjacency.dst)

    @property
    @on_own_device
    def weight(self) -> Floats:
        return _read_only(self._adjacency.weight)

    @property
    def device(self) -> str:
        """Either "cpu" or "cuda"."""
        return self._adjacency.device

    @on_own_device
    def to(self, device: str) -> Graph:
        """This graph on "cpu" or "cuda". A graph too large to work on in the GPU's free memory is refused.

        Parameters
        ----------
        device : {"cpu", "cuda"}
            Where its arrays are to be.
        """
        check_choice("device", device, ("cpu", "cuda"))
        if device == self.device:
            return self
        if device == "cuda":
            needed = DEVICE_BYTES_PER_EDGE * self.m + DEVICE_BYTES_PER_VERTEX * self.n
            free = backend.free_device_bytes()
            if needed > free:
                raise InputError(
                    f"this graph needs {needed:,} bytes on the GPU, and {free:,} bytes are free: stay on the CPU, or "
                    "sweep it with dsgpu.implicit.chunks (--max-memory)"
                )
        return Graph(self._adjacency.to(device), self._labels, self._origin)

    @on_own_device
    def to_scipy(self) -> scipy.sparse.csr_array:
        """The adjacency matrix on the host, symmetric if the graph is undirected."""
        return self._adjacency.outgoing.to_scipy().copy()

    @on_own_device
    def to_cupy(self) -> Any:
        """The adjacency matrix as a CuPy CSR matrix."""
        rows = self._adjacency.outgoing.to("cuda")
        if rows.nnz >= 2**31:
            raise InputError(f"a CuPy matrix holds fewer than 2^31 entries, and this one needs {rows.nnz:,}")
        parts = (rows.data.copy(), rows.indices.copy(), rows.indptr.astype(np.int32))
        return backend.cupyx("scipy.sparse").csr_matrix(parts, shape=(self.n, self.n))

    @on_own_device
    def to_numpy(self) -> Floats:
        """The dense adjacency matrix on the host. For small graphs."""
        return self._adjacency.outgoing.to_scipy().toarray()

    @on_own_device
    def to_networkx(self) -> Any:
        """With the labels as nodes, and the weights in the edge attribute "weight"."""
        return networks.to_networkx(self._adjacency, names(self))

    @on_own_device
    def to_igraph(self) -> Any:
        """With the labels in the vertex attribute "name", and the weights in the edge attribute "weight"."""
        return networks.to_igraph(self._adjacency, names(self))

    @on_own_device
    def to_pandas(self) -> Any:
        """A row for each stored edge, with columns source, target and weight. Isolated vertices have no row."""
        return frames.to_pandas(self._adjacency, names(self))

    @on_own_device
    def to_edge_index(self) -> tuple[Integers, Floats]:
        """(edge_index, edge_weight) on the graph's device, with undirected edges both ways."""
        rows = self._adjacency.outgoing
        return rows.xp.stack([rows.row_ids, rows.indices]).astype(np.int64), rows.data.copy()

    @on_own_device
    def largest_component(self, *, connection: str = "strong") -> Graph:
        """The "strong" or "weak" component with most vertices. Labels are kept; without any, old indices serve.

        Parameters
        ----------
        connection : {"strong", "weak"}
            Whether paths must follow the direction of the arcs.

        Examples
        --------
        >>> Graph.from_edges([0, 1, 1], [1, 0, 2]).largest_component().n
        2
        """
        check_choice("connection", connection, ("strong", "weak"))
        if self.n == 0:
            return self
        graph = self._adjacency
        label, _ = (strong_components if self.directed and connection == "strong" else weak_components)(graph.rows)
        vertices = graph.xp.flatnonzero(label == graph.xp.bincount(label).argmax())
        return Graph(graph.induced(vertices), label_array(names(self)[to_host(vertices)]), self._origin)

    @property
    def _anchor(self) -> Array:
        return self._adjacency.weight

    def _times(self, block: Floats, transposed: bool) -> Floats:
        return (self._adjacency.incoming if transposed else self._adjacency.outgoing).apply(block)

    def _summary(self) -> dict[str, Any]:
        return {"n": self.n, "m": self.m, "directed": self.directed, "device": self.device}

    def __copy__(self) -> Graph:
        return Graph(self._adjacency, self._labels)

    def __getstate__(self) -> dict[str, Any]:
        rows = self._adjacency.rows
        arrays = {"indptr": rows.indptr, "dst": rows.indices, "weight": rows.data}
        return {"version": _PICKLE_VERSION, "directed": self.directed, "labels": self._labels, **portable(arrays)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise InputError("this graph was pickled by a newer dsgpu: upgrade to open it")
        rows = Csr(state["indptr"], state["dst"], state["weight"], len(state["indptr"]) - 1)
        self._adjacency = Adjacency(rows, state["directed"])
        self._labels = None if state["labels"] is None else label_array(state["labels"])


GraphLike: TypeAlias = Graph | ForeignGraph


def _from_index(listed: EdgeList, rtol: float, directed: bool | None) -> Graph:
    arcs = listed.graph(True)
    graph = matrices.orient_matrix(arcs, None, rtol) if directed is None else orient_edge_list(arcs, directed, rtol)
    return Graph._of_list(listed, graph)


def as_graph(value: Any) -> Graph:
    """What every public function accepts as a graph."""
    if isinstance(value, Graph):
        return value
    if getattr(value, "_never_formed", False):
        raise InputError("this needs the edges of an implicit graph: sparsify it first, and pass result.graph")
    for package, edges_of in (("networkx", networks.networkx_edges), ("igraph", networks.igraph_edges)):
        if is_from(value, package):
            listed = edges_of(value, "weight", is_chosen=purpose() is None)
            return Graph._of_list(listed, listed.graph(value.is_directed()))
    if is_from(value, "torch_geometric"):
        return _from_index(*geometric.data_edges(value, geometric.USUAL_WEIGHT), None)
    if is_frame(value) and frames.is_matrix(value):
        return Graph.from_scipy(value)
    if frames.holds_edges(value):
        return Graph.from_pandas(value)
    if is_frame(value):
        raise InputError(
            "a DataFrame may hold edges or a matrix: use Graph.from_pandas, Graph.from_numpy, or for a table that is "
            "not square, Graph.from_biadjacency"
        )
    if scipy.sparse.issparse(value) or matrices.is_cupy_sparse(value) or getattr(value, "ndim", 0) == 2:
        return Graph.from_scipy(value)
    if isinstance(value, np.ndarray) and value.ndim == 1:
        raise InputError(matrices.ONE_DIMENSION)
    raise InputError(
        "expected a dsgpu.Graph, an adjacency matrix, a frame, or a NetworkX, igraph or PyTorch Geometric graph, "
        f"not {type(value).__name__}: dsgpu.read opens a file"
    )


def adjacency_of(value: Any) -> Adjacency:
    return as_graph(value)._adjacency


def graph_for(wanted: Purpose, value: Any) -> Graph:
    with reading_for(wanted):
        return as_graph(value)


def warn_of_edge_order(given: Any, graph: Graph) -> None:
    """For a result with an entry for each edge. A `Graph` has only its own order."""
    is_reordered = graph._origin.is_reordered
    if getattr(given, "format", None) == "coo" and graph.directed:
        is_reordered = Origin.of(EdgeList(given.row, given.col, given.data, graph.n), graph._adjacency).is_reordered
    if given is not graph and is_reordered:
        warn(
            "the values for the edges are not in the order of your own edges, but in that of a dsgpu.Graph, which "
            "merges "
            "and sorts them: convert to one first, and take their ends from its src and dst, or its to_pandas()"
        )

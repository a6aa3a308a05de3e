"""Turn an adjacency matrix into an `Adjacency`, and decide whether it is undirected."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import scipy  # its subpackages load on first use

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import on_host, to_host
from ..core.rows import Csr
from ..core.validation import check_direction, check_vertex_count, check_weights, numbers_in, vertex_ids, weight_array
from ..errors import InputError, warn
from .generators import are_generators_seen, as_rates, is_generator

# What rounding leaves between a[u, v] and a[v, u] in a kernel or a correlation, by the bytes of a float.
_SYMMETRY_RTOL = {2: 2e-3, 4: 2e-5, 8: 1e-11}
_ZERO_SUM = 1e-5  # of the diagonal entry, which allows for a table that was rounded
_ROUNDED_ZERO = 1e-14  # of its row's sum
_GENERATOR = (
    "this looks like the generator Q of a continuous-time chain, whose diagonal is no weight. The walks take it as it "
    "is, as in stationary_distribution(Q) or `dsgpu walk`. Anything else takes P = I + Q / rate, for a rate of at "
    "least max(-Q.diagonal()), which has the same stationary distribution"
)
_BY_COLUMNS = ". Transpose it first: here the columns sum to 0, and the rows do not"
_NEGATIVE_DIAGONAL = (
    "entry ({u}, {u}) is negative, {value:g}, but its row does not sum to 0, as a generator's would. If the other "
    "entries are the rates of a chain, set the diagonal to 0 and pass rates=True (--rates)"
)
ONE_DIMENSION = (
    "this array has one dimension, and an adjacency matrix has two. If it lists all pairs, as pdist does, make it "
    "square "
    "with scipy.spatial.distance.squareform; and if those are distances, turn them into similarities first"
)
_ROUNDED_ONE = 1e-2  # of a sum of printed chances
_LAPLACIAN = (
    "this looks like a Laplacian, with negative entries off the diagonal: pass the adjacency matrix, "
    "diag(L.diagonal()) - L"
)


def symmetry_rtol(dtype: Any) -> float:
    dtype = np.dtype(dtype)
    return _SYMMETRY_RTOL[min(dtype.itemsize, 8)] if dtype.kind == "f" else 0.0


def refuse_entry(u: int, v: int, row: Array, column: Array, value: Array) -> NoReturn:
    """Say what is wrong with an entry, given the values in its row and its column."""

    def sums_to_zero(line: Array) -> bool:
        line = to_host(line).astype(np.float64)
        lone = (line < 0).sum() == 1 if u == v else (line > 0).sum() == 1
        return bool(np.isfinite(line).all() and lone and abs(line.sum()) <= _ZERO_SUM * abs(line).max())

    if sums_to_zero(row) or sums_to_zero(column):
        transposed = u == v and not sums_to_zero(row)
        raise InputError(_GENERATOR + _BY_COLUMNS * transposed if u == v else _LAPLACIAN)
    if u == v and float(value) < 0:
        raise InputError(_NEGATIVE_DIAGONAL.format(u=u, value=float(value)))
    check_weights(np.array([float(value)]), lambda _: f"entry ({u}, {v})")
    raise AssertionError("the entry is a valid weight")


def is_cupy_sparse(value: Any) -> bool:
    return any(base.__module__.startswith("cupyx.scipy.sparse") for base in type(value).__mro__)


def from_matrix(matrix: Any, directed: bool | None) -> Adjacency:
    """From a SciPy, CuPy or dense matrix. The result shares no memory with it."""
    matrix = _as_matrix(matrix, "the matrix")
    if len(matrix.shape) == 1:
        raise InputError(ONE_DIMENSION)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"an adjacency matrix must be square, not {matrix.shape}: for edges use Graph.from_edges, and for two "
            "kinds of thing, such as origins by destinations, Graph.from_biadjacency (--bipartite)"
        )
    check_vertex_count(matrix.shape[0])
    arcs = Adjacency(_entries(matrix, "the matrix", checked_entries), True)
    graph = orient_matrix(arcs, directed, symmetry_rtol(matrix.dtype))
    if directed is None and not are_generators_seen():
        hint_at_triangle(graph, "the matrix has just one triangle")
    if not graph.directed or not _is_canonical(matrix):
        return graph
    rows = arcs.rows  # copied only now, since folding a symmetric matrix makes a copy of half the size
    return Adjacency(Csr(rows.indptr, rows.indices.copy(), rows.data.copy(), rows.width), True)


def sum_to_one(sums: Array) -> bool:
    return bool((abs(sums - 1) <= _ROUNDED_ONE).all())


def hint_at_triangle(graph: Adjacency, finding: str = "the list holds just one triangle of its matrix") -> None:
    """A few edges may all point one way by chance, so there must be more than a tree has. A chain may well do so."""
    if not graph.directed or graph.m <= graph.n:
        return
    filled, indptr = graph.xp.flatnonzero(graph.rows.lengths), graph.rows.indptr
    one_way = (graph.dst[indptr[filled]] >= filled).all() | (graph.dst[indptr[filled + 1] - 1] <= filled).all()
    if bool(one_way) and graph.m - len(graph.loops) > graph.n and not sum_to_one(graph.rows.row_sums()[filled]):
        warn(
            f"{finding}, so it may be undirected: it was read as directed; settle it with directed= (--undirected or "
            f"--directed)"
        )


def _is_canonical(matrix: Any) -> bool:
    return getattr(matrix, "format", None) == "csr" and matrix.has_canonical_format


def _as_matrix(value: Any, name: str) -> Any:
    return value if scipy.sparse.issparse(value) or is_cupy_sparse(value) else numbers_in(value, name)


def _entries(matrix: Any, name: str, checked: Callable[[Csr], Csr]) -> Csr:
    """Those that are not 0. They may borrow the arrays of a canonical CSR matrix."""
    height, width = matrix.shape
    if not hasattr(matrix, "tocoo"):
        weight_array(matrix[:1], name)
        rows = Csr.from_dense(matrix)
    elif _is_canonical(matrix):
        indices = vertex_ids(matrix.indices, name, width, copy=False)
        data = weight_array(matrix.data, name, copy=False)
        if on_host(data):  # a read-only or strided array would have the kernels compiled again
            indices, data = (np.require(array, requirements=["C", "W"]) for array in (indices, data))
        rows = Csr(matrix.indptr.astype(np.int64), indices, data, width)
    else:
        # Widen first: converting would add repeated entries in the narrow type, and wrap.
        if matrix.format != "coo":
            matrix = matrix.tocoo(copy=True)
        row, column = vertex_ids(matrix.row, name, height), vertex_ids(matrix.col, name, width)
        rows = Csr.from_entries(row, column, weight_array(matrix.data, name), height, width)
    rows = checked(rows)
    return rows if bool(rows.data.all()) else rows.take(rows.xp.flatnonzero(rows.data))


def factor_rows(value: Any, name: str) -> Csr:
    """A copy of a non-negative matrix of any shape."""
    matrix = _as_matrix(value, name)
    if len(matrix.shape) != 2:
        raise InputError(f"{name} must be a matrix, not of shape {matrix.shape}")
    for length in matrix.shape:  # a sparse matrix may name far more rows than it stores, and each takes memory here
        check_vertex_count(length)

    def checked(rows: Csr) -> Csr:
        check_weights(rows.data, lambda k: f"entry ({int(rows.row_ids[k])}, {int(rows.indices[k])}) of {name}")
        return rows

    rows = _entries(matrix, name, checked)
    return Csr(rows.indptr, rows.indices.copy(), rows.data.copy(), rows.width)


def checked_entries(rows: Csr) -> Csr:
    """Of a square matrix. A diagonal entry that is 1 minus the rest of its row may be below 0 by rounding."""
    rows = as_rates(rows)
    try:
        check_weights(rows.data)
    except InputError:
        is_rounding = (rows.row_ids == rows.indices) & (rows.data >= -_ROUNDED_ZERO * rows.row_sums()[rows.row_ids])
        is_bad = ~(((rows.data >= 0) | is_rounding) & (rows.data < np.inf))
        if not bool(is_bad.any()):
            return rows.with_data(rows.data.clip(0, None))
        entry = int(is_bad.argmax())
        u, v = int(rows.row_ids[entry]), int(rows.indices[entry])
    else:
        return rows
    if u == v and is_generator(rows):
        raise InputError(_GENERATOR)
    if u == v and is_generator(rows.transposed()):
        raise InputError(_GENERATOR + _BY_COLUMNS)
    refuse_entry(u, v, rows.data[rows.row_ids == u], rows.data[rows.indices == v], rows.data[entry])


def _middle_entry_is_mirrored(rows: Csr, rtol: float) -> bool:
    """Turns most directed graphs away without a pass over them."""
    entry = rows.nnz // 2
    row, column, weight = int((rows.indptr <= entry).sum()) - 1, int(rows.indices[entry]), float(rows.data[entry])
    across = slice(int(rows.indptr[column]), int(rows.indptr[column + 1]))
    return abs(float((rows.data[across] * (rows.indices[across] == row)).sum()) - weight) <= 2 * rtol * weight


def folded(graph: Adjacency, rtol: float = 0.0) -> Adjacency | None:
    """The undirected graph, if every arc has an opposite arc of the same weight."""
    if graph.m and not _middle_entry_is_mirrored(graph.rows, rtol):
        return None
    half = Adjacency(graph.rows.triangle(upper=True), False)
    if 2 * half.m - len(graph.loops) != graph.m:
        return None
    lower, mirror = graph.rows.triangle(upper=False), half.columns
    if not (bool((lower.indptr == mirror.indptr).all()) and bool((lower.indices == mirror.indices).all())):
        return None
    if bool((lower.data == mirror.data).all()):
        return half
    return half if rtol and bool((abs(lower.data / mirror.data - 1) <= rtol).all()) else None


def orient_matrix(graph: Adjacency, directed: bool | None, rtol: float = _SYMMETRY_RTOL[8]) -> Adjacency:
    """Apply `directed` to a matrix: None folds one that is symmetric within rtol, and False a triangular one too."""
    check_direction(directed, optional=True)
    if directed:
        return graph
    half = folded(graph, rtol)
    if half is not None or directed is None:
        return half or graph
    if bool((graph.src <= graph.dst).all()) or bool((graph.src >= graph.dst).all()):
        return graph.as_undirected()
    raise InputError("the matrix is not symmetric, so it is no undirected graph: take it as directed, or add A + A.T")

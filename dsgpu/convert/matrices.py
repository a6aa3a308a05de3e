"""Turn an adjacency matrix into an `Adjacency`, and decide whether it is undirected."""

from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from ..core.adjacency import Adjacency
from ..core.backend import as_array, on_host, to_host
from ..core.rows import Csr
from ..core.validation import check_direction, check_vertex_count, check_weights, vertex_ids, weight_array
from ..errors import InputError

_SYMMETRY_RTOL = 1e-12


def is_cupy_sparse(value: Any) -> bool:
    return any(base.__module__.startswith("cupyx.scipy.sparse") for base in type(value).__mro__)


def from_matrix(matrix: Any, directed: bool | None) -> Adjacency:
    """From a SciPy, CuPy or dense matrix. The result shares no memory with it."""
    arcs = _arcs(matrix)
    graph = orient_matrix(arcs, directed)
    if not graph.directed or not _is_canonical(matrix):
        return graph
    rows = arcs.rows  # copied only now, since folding a symmetric matrix makes a copy of half the size
    return Adjacency(Csr(rows.indptr, rows.indices.copy(), rows.data.copy(), rows.width), True)


def _is_canonical(matrix: Any) -> bool:
    return getattr(matrix, "format", None) == "csr" and matrix.has_canonical_format


def _arcs(matrix: Any) -> Adjacency:
    """A directed graph, which may borrow the arrays of a canonical CSR matrix."""
    sparse = scipy.sparse.issparse(matrix) or is_cupy_sparse(matrix)
    if not sparse:
        matrix = as_array(matrix, "the matrix")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not {matrix.shape}: for edges use Graph.from_edges")
    n = check_vertex_count(matrix.shape[0])
    if not sparse:
        rows = Csr.from_dense(weight_array(matrix, "the matrix"))
    elif _is_canonical(matrix):
        indices = vertex_ids(matrix.indices, "the matrix", n, copy=False)
        data = weight_array(matrix.data, "the matrix", copy=False)
        if on_host(data):  # a read-only or strided array would have the kernels compiled again
            indices, data = (np.require(array, requirements=["C", "W"]) for array in (indices, data))
        rows = Csr(matrix.indptr.astype(np.int64), indices, data, n)
    else:
        # Widen first: converting would add repeated entries in the narrow type, and wrap.
        if matrix.format != "coo":
            matrix = matrix.tocoo(copy=True)
        row, column = vertex_ids(matrix.row, "the matrix", n), vertex_ids(matrix.col, "the matrix", n)
        rows = Csr.from_entries(row, column, weight_array(matrix.data, "the matrix"), n, n)
    _check_entries(rows)
    return Adjacency(rows if bool(rows.data.all()) else rows.take(rows.xp.flatnonzero(rows.data)), True)


def _check_entries(rows: Csr) -> None:
    try:
        check_weights(rows.data, lambda k: f"entry ({int(rows.row_ids[k])}, {int(rows.indices[k])})")
    except InputError:
        signs = to_host(rows.data) * np.where(to_host(rows.row_ids == rows.indices), 1, -1)
        if (signs >= 0).all() and np.isfinite(signs).all():
            raise InputError(
                "this looks like a Laplacian, with negative entries off the diagonal: pass the adjacency matrix, "
                "diag(L.diagonal()) - L"
            ) from None
        raise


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
    same = abs(lower.data - mirror.data) <= rtol * mirror.data if rtol else lower.data == mirror.data
    return half if bool(same.all()) else None


def orient_matrix(graph: Adjacency, directed: bool | None) -> Adjacency:
    """Apply `directed` to a matrix: None folds a symmetric one, and False takes a symmetric or triangular one."""
    check_direction(directed, optional=True)
    if directed:
        return graph
    half = folded(graph, 0.0 if directed is None else _SYMMETRY_RTOL)
    if half is not None or directed is None:
        return half or graph
    if bool((graph.src <= graph.dst).all()) or bool((graph.src >= graph.dst).all()):
        return graph.as_undirected()
    raise InputError("the matrix is not symmetric, so it is no undirected graph: take it as directed, or add A + A.T")

"""Tell whether a sample's noise may hide a graph's clusters, from the spectrum of a small part of the graph.

The walk on a graph with clusters has a few eigenvalues that stand out from a bulk around 0. A sample adds a bulk of its
own, as wide as its error, and those that stand out by less are lost in it. This is only observed: it reads a subgraph
on some of the vertices, which has the same leading modes and a wider bulk.
"""

import numpy as np

from dsgpu_kernels.rows import copy_rows

from ...core.adjacency import Adjacency
from ...core.arrays import Floats
from ...core.backend import uniforms
from ...core.indexing import each, marked, picked
from ...core.rows import Csr
from ...core.segments import inverse, offsets
from ...linalg.dense import eigh
from ...linalg.krylov.lanczos import tridiagonal
from ...linalg.krylov.vectors import dots

_DENSER = 5.0  # times the sample's degrees, that the subgraph aims at: its own bulk is then under half the error
_LEAST_DENSER = 3.0  # below which it shows little more than the sample does
_SHARES = (0.33, 0.5)  # of the vertices: the work then comes to between two and four passes
_FEWEST_VERTICES = 150  # for a bulk to have an edge
_STEPS = 14  # of Lanczos: enough to part a leading mode from the bulk
_GLANCE = 6  # steps on the sample itself, which show strong clusters at a small part of the cost
_STRONG = 0.25  # above the error: more than the sample's noise can lift a faint mode
_BULK_SHARE = 0.06  # of the eigenvalues, from the top: they reach nearly to the bulk's edge
_QUANTILE = 0.78  # of a semicircle's edge, which is where they reach
_STANDS_OUT = 1.2  # times the edge
_FAINTEST = 0.1  # a mode below this takes too little of any walk to be called a cluster
_SPREAD = 0.15  # of the vertices, on which a mode must lie: one on fewer marks a few heavy edges
_TWO_VALUED = 0.9  # of its square, that a mode leaves unexplained: 0 for two clusters, and 2 if it is Gaussian
_AS_SLOW = 1.3  # times the eigenvalue squared, which is what a mode's square has on a smooth cloud of points


def _subgraph(graph: Adjacency, share: float) -> Adjacency:
    """As `Adjacency.induced`, without reading the rows of the other vertices."""
    xp = graph.xp
    is_chosen = uniforms(11, xp.arange(graph.n)) < share
    indptr = offsets(graph.rows.lengths * is_chosen)
    indices = xp.empty(int(indptr[-1]), np.int32)
    data = xp.empty(len(indices))
    graph.rows.launch(copy_rows, graph.weight, xp.where(is_chosen, indptr[:-1], -1), indices, data)
    rows = Csr(indptr, indices, data, graph.n).take(marked(picked(is_chosen, indices)))
    number = offsets(is_chosen).astype(np.int32)
    starts = xp.concatenate([rows.indptr[:-1][is_chosen], rows.indptr[-1:]])
    return Adjacency(Csr(starts, picked(number, rows.indices), rows.data, len(starts) - 1), graph.directed)


class _Walk:
    """D^-1/2 (A + A^T) D^-1/2, on the host."""

    def __init__(self, graph: Adjacency) -> None:
        matrix = graph.rows.to_scipy()
        self._matrices = matrix, matrix.T
        degree = self._both_ways(np.ones(graph.n))
        self._scale = inverse(np.sqrt(degree))
        self.constant = np.sqrt(degree / degree.sum())

    def _both_ways(self, x: Floats) -> Floats:
        out, into = each(lambda matrix: matrix @ x, self._matrices, self._matrices[0].data)
        return out + into

    def __call__(self, x: Floats) -> Floats:
        return self._scale * self._both_ways(self._scale * x)


def _quadrature(walk: _Walk, steps: int) -> tuple[Floats, Floats, Floats]:
    """The Ritz values, the share of the spectrum at each, and the leading vector."""
    start = (uniforms(12, np.arange(len(walk.constant))) - 0.5) * (walk.constant > 0)
    basis, diagonal, beside = zip(*tridiagonal(walk, start, walk.constant, steps), strict=True)
    values, weights = eigh(np.diag(diagonal) + np.diag(beside[:-1], -1) + np.diag(beside[:-1], 1))
    return values, weights[0] ** 2, np.einsum("kn,k->n", basis, weights[:, -1])


def _marks_clusters(walk: _Walk, mode: Floats, value: float) -> bool:
    """Such a mode is constant on each cluster, so it has two values, or else its square is about as slow."""
    square = mode * mode * inverse(walk.constant)
    square -= walk.constant + mode * dots(mode, square)
    length = float(dots(square, square))
    return length < _TWO_VALUED or abs(float(dots(square, walk(square)))) > _AS_SLOW * value**2 * length


def clusters_at_risk(graph: Adjacency, sample: Adjacency, error: float, *, is_summary: bool) -> str | None:
    """A note, or None. A summary is small beside its graph, so all of it is read."""
    edges = sample.m
    share = 1.0 if is_summary else min(max(_DENSER * edges / graph.m, _SHARES[0]), _SHARES[1])
    share = max(share, _FEWEST_VERTICES / graph.n)
    if share * graph.m < _LEAST_DENSER * edges or share > 1:
        return None
    if _quadrature(_Walk(sample), _GLANCE)[0][-1] > error + _STRONG:
        return None
    part = _subgraph(graph, share)
    if part.m < part.n:
        return None
    walk = _Walk(part)
    with np.errstate(all="ignore"):
        values, shares, mode = _quadrature(walk, _STEPS)
        middle, high = np.interp([0.5, 1 - _BULK_SHARE], np.cumsum(shares) - shares / 2, values)
        seen = values[-1] - middle
        edge = (high - middle) / _QUANTILE
        leading = (seen + np.sqrt(seen**2 - edge**2)) / 2  # a bulk pushes an eigenvalue beside it outwards
        is_faint = seen > _STANDS_OUT * edge and _FAINTEST < leading < error
        is_spread = 1 / (mode**4).sum() > _SPREAD * part.n
        is_at_risk = is_faint and is_spread and _marks_clusters(walk, mode, leading)
    if not is_at_risk:
        return None
    return (
        f"the graph has faint clusters, which may be lost: their modes stand out by about {leading:.2f}, and the "
        f"sample adds noise of {error:.2f}. modes= (--modes) keeps them, with more edges"
    )

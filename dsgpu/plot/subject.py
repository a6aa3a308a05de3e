"""What the pictures show, as host arrays. Each thing is computed once, however many pictures need it."""

from functools import cached_property
from typing import Any

import numpy as np

from ..comparison.measurement import aligned, measure
from ..core.adjacency import Adjacency
from ..core.arrays import Floats, Indices, Mask
from ..core.backend import generator, new_seed
from ..core.components import weak_components
from ..core.operator import padded_products
from ..core.segments import inverse, sum_by
from ..errors import InputError
from ..graph import Graph, adjacency_of, as_graph
from ..implicit.edges import heaviest_edges
from ..implicit.graph import ImplicitGraph
from ..implicit.kinds.explicit import Explicit
from ..implicit.matrix_free import MatrixFree, Rule
from ..implicit.opening import open_graph
from ..linalg.modes import slowest_modes
from ..results import Sparsifier
from ..sparsifiers.driver import sparsify
from ..sparsifiers.fit.degrees import fit_degrees
from ..sparsifiers.optimise.thinning import least_edges
from ..sparsifiers.out_of_core.summary import lift_size, rough_sparsifier
from ..sparsifiers.scores.importance import degree_terms

_DENSE_VERTICES = 2000  # up to here, the whole spectrum of a graph in memory is shown
_EIGENVALUES = 24  # otherwise this many beyond the zeros
_RESIDUAL = 1e-3  # finer than a picture shows
_ORDERING_MODES = 12
_CLUSTERS = 24  # by which the vertices are ordered
_CUTS = 32  # of each kind
_SIZES = 5  # on the curve of edges against error
_RATES = (4, 64)  # edges a vertex, at its ends


def _modes(graph: Adjacency | MatrixFree, near: Adjacency, count: int) -> Any:
    return slowest_modes(graph, near, count, _RESIDUAL, 1.0, np.random.default_rng(0))


class Subject:
    """A graph, and perhaps an approximation of it."""

    def __init__(self, g: Any, h: Any, rng: Any = 0) -> None:
        self.rng = generator(rng)
        self.owner = (g if isinstance(g, ImplicitGraph) else as_graph(g)).to("cpu")
        self._opened = open_graph(self.owner)
        self.before = self._opened.operator
        self.unit = self._opened.unit
        if self.before.m == 0:
            raise InputError("a graph with no edges has nothing to plot")
        self._given = h

    @cached_property
    def after(self) -> Adjacency:
        h = as_graph(self._given.graph if isinstance(self._given, Sparsifier) else self._given)
        return aligned(self.owner, h).loopless.in_units(self.unit)

    @cached_property
    def threshold(self) -> Adjacency:
        return heaviest_edges(self.before, max(self.after.m, 1))

    @cached_property
    def _model(self) -> Adjacency:
        return rough_sparsifier(self.before, self.rng)

    def _measured(self, h: Adjacency) -> Any:
        return measure(self.owner, Graph(h.with_weight(h.weight * self.unit), self.owner.labels), rng=self.rng)

    @cached_property
    def errors(self) -> tuple[float | None, float | None]:
        """The approximation's spectral error and its bound, where they are finite."""
        found = self._measured(self.after)
        if found.bound is None or found.bound == np.inf:
            return None, None
        own = self._given.bound if isinstance(self._given, Sparsifier) else None
        return found.error, own if own is not None and found.error <= own else found.bound

    @cached_property
    def order(self) -> Indices:
        """Clusters of the slowest modes, with similar ones side by side."""
        from scipy.cluster.hierarchy import leaves_list, linkage
        from scipy.cluster.vq import kmeans, vq

        used = np.flatnonzero(self._model.degree > 0)
        model = self._model.induced(used)
        modes = _modes(
            model, model, min(weak_components(model.rows)[1] + _ORDERING_MODES, 4 * _ORDERING_MODES, model.n)
        )
        points = modes.vectors * abs(1 - modes.values) ** 2  # where two steps of the walk lead
        points *= inverse(np.linalg.norm(points, axis=1, keepdims=True))
        centres = kmeans(points, min(_CLUSTERS, model.n), iter=1, seed=0)[0]
        rank = np.argsort(leaves_list(linkage(centres, "ward", optimal_ordering=True))) if len(centres) > 1 else [0]
        within = points[:, min(modes.constant, points.shape[1] - 1)]
        ordered = used[np.lexsort((within, np.take(rank, vq(points, centres)[0])))]
        return np.r_[ordered, np.flatnonzero(self._model.degree == 0)]

    def image(self, graph: Adjacency | MatrixFree, size: int) -> Floats:
        """The mean weight in each block of the ordered matrix."""
        pixel = np.argsort(self.order) * size // graph.n
        if isinstance(graph, MatrixFree):
            totals = graph.group_totals(pixel, size)
        else:
            totals = sum_by(pixel[graph.src] * size + pixel[graph.dst], graph.weight, size * size).reshape(size, size)
        counts = np.bincount(pixel)
        return (totals if graph.directed else totals + totals.T) * self.unit / np.outer(counts, counts)

    def eigenvalues(self, graph: Adjacency | MatrixFree) -> Floats:
        n = graph.n
        is_small = n <= _DENSE_VERTICES and isinstance(self.before, Adjacency)
        count = n if is_small else min(weak_components(self._model.rows)[1] + _EIGENVALUES, n)
        if isinstance(graph, MatrixFree):
            return _modes(graph, self._model, count).values
        values = np.zeros(count)
        used = np.flatnonzero(graph.degree > 0)  # each other vertex gives a 0, and its vector is not worth forming
        wanted = count - (n - len(used))
        if wanted > 0:
            part = graph.induced(used)
            values[-wanted:] = _modes(part, rough_sparsifier(part, self.rng), wanted).values
        return values

    @cached_property
    def sets(self) -> Mask:
        """Of shape (n, sets): runs of the order, which follow the clusters, and random ones. Of every size to n / 2."""
        n = self.before.n
        sizes = np.geomspace(1, max(n // 2, 1), _CUTS).round()
        along = (np.argsort(self.order)[:, None] - self.rng.integers(0, n, _CUTS)) % n
        shuffled = self.rng.random((n, _CUTS)).argsort(axis=0)
        return np.hstack([along < sizes, shuffled < sizes])

    def cut_weights(self, graph: Adjacency | MatrixFree) -> Floats:
        """What crosses each of the sets' boundaries, either way."""
        x = self.sets.astype(np.float64)
        return (x * sum(padded_products(graph, x))).sum(axis=0)

    @cached_property
    def sizes(self) -> Indices:
        unit = lift_size(self.before)
        low = max(_RATES[0] * unit, least_edges(self._model))
        high = min(_RATES[1] * unit, 0.8 * self.before.m)
        return np.geomspace(low, high, _SIZES).astype(int) if low < high else np.array([self.before.m])

    def sparsified(self, size: int) -> tuple[int, float | None]:
        loops = int(np.count_nonzero(self._opened.loops))
        result = sparsify(self.owner, edges=int(size) + loops, rng=self.rng)
        return adjacency_of(result.graph).loopless.m, result.error

    def sampled_by_degree(self, size: int) -> tuple[int, float | None]:
        """Each edge by itself. A digraph gets its degrees back, since its error would otherwise be infinite."""
        graph = self.before
        source = graph if isinstance(graph, MatrixFree) else Explicit(graph)
        rule = Rule(degree_terms(graph), np.zeros((2 * graph.n, 0)))
        sample = source.draw(rule, size / lift_size(graph), new_seed(self.rng)).graph(source)
        fitted = fit_degrees(sample, graph.out_degree, graph.in_degree).graph if graph.directed else sample
        return sample.m, None if fitted is None else self._measured(fitted).error

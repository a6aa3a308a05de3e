"""Hold all the edges of a few outliers, so that no sweep has to search for their ties.

Each round of that search costs two sweeps, and outliers that cling to each other need a round for every link.
"""

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Mask
from ...core.call import most_edges
from ...core.components import lift_components
from ...core.progress import log_route
from ...core.scales import spans_many_orders
from ...implicit.matrix_free import Drawn, MatrixFree
from ...implicit.streaming.streamed import Streamed
from ..scores.leverage import sample_by_leverage

_TIE = 1e-4  # of the typical degree: a lighter edge does not make a vertex part of the bulk
_LIGHT = 1e-2  # of the typical degree
_MOST_PAIRS = 16  # times the sample's edges, that the outliers may be part of


class Outliers:
    def __init__(self, is_outlier: Mask, edges: Adjacency) -> None:
        log_route("outliers held")
        self._is_outlier = is_outlier
        self._edges = edges

    @staticmethod
    def of(source: MatrixFree, sample: Adjacency) -> "Outliers | None":
        """The vertices outside the sample's bulk, in one sweep. None if its weights are even, or it has no one bulk."""
        if not isinstance(source, Streamed) or not spans_many_orders(sample):
            return None
        xp = source.xp
        typical = float(xp.median(source.degree))
        is_light = source.degree < _LIGHT * typical
        is_tie = (sample.weight > _TIE * typical) & ~is_light[sample.src] & ~is_light[sample.dst]
        label = lift_components(sample.take(xp.flatnonzero(is_tie)))[0]
        is_outlier = (label != xp.bincount(label).argmax()).reshape(2, -1).any(axis=0)
        count = int(is_outlier.sum())
        if count == 0 or 2 * count > source.n or count * source.n * source.sides > _MOST_PAIRS * sample.m:
            return None
        edges = source.edges_at(is_outlier, most_edges())
        return None if edges is None else Outliers(is_outlier, edges)

    def _touch(self, edges: Adjacency | Drawn) -> Mask:
        return self._is_outlier[edges.src] | self._is_outlier[edges.dst]

    def redrawn(self, source: MatrixFree, drawn: Drawn, rate: float, rng: np.random.Generator) -> Drawn:
        """With the outliers' edges drawn afresh, by their leverage beside the rest of the sample."""
        xp = source.xp
        bulk = drawn.take(xp.flatnonzero(~self._touch(drawn)))
        thinned = sample_by_leverage(bulk.graph(source).plus(self._edges), rate, rng)
        own = thinned.take(xp.flatnonzero(self._touch(thinned)))
        return Drawn.joined([bulk, Drawn(own.src, own.dst, own.weight, xp.ones(own.m, bool))])

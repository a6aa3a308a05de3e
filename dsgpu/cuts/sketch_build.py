"""Build the for-each cut sketch: Algorithm 2 of Cen, Cheng, Panigrahi and Sun (2021), by way of their Theorem 23.

In a part of conductance phi, let u draw a_u edges by weight, and let theta_u bound their weight into any set that
holds u, as a share of that set's volume.
Summed over the side of smaller volume, the estimate's variance is at most cut * both_ways * max(theta_u / a_u) / phi,
and both_ways <= (1 + beta) cut. So a_u = theta_u (1 + beta) / (phi eps^2 delta) samples satisfy Chebyshev's inequality,
for any number of edge-disjoint parts together. Keeping an edge with probability (w / strength) (1 + beta) /
(eps^2 delta) obeys the same bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsgpu_kernels.cuts import stratified_draw, weight_above_ratio

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like, new_seed, to_host
from ..core.rows import Csr
from ..core.sampling import sample_at_rate
from ..core.segments import inverse, offsets, owners, running_sums, sum_by
from ..decompositions.classes import geometric_classes
from ..decompositions.conductance import Parts, expander_parts
from ..decompositions.strengths import strength_bounds

_EDGE_BYTES, _ROW_BYTES = 12, 30
_CLASSES, _PER_OCTAVE = 128, 4
_MAX_LEVELS = 16
_RATIO_STEPS = 6
_SURVEYED_EDGES = 1 << 20
_LIGHTER = (0, 3, 7)  # classes beyond the likeliest threshold to try

# The arrays of a sketch, in the order of its file.
FIELDS = (
    *("exact_indptr", "exact_dst", "exact_weight", "light_indptr", "light_dst", "light_weight"),
    *("member_count", "member_vertex", "member_volume", "row_count", "row_vertex", "row_view", "row_weight", "samples"),
)


class _Setting(NamedTuple):
    rate: float  # (1 + beta) / (eps^2 delta)
    alpha: float  # the paper's sample count, sqrt(beta) / eps, which serves here as the least
    index_type: type
    rng: np.random.Generator

    @property
    def sample_bytes(self) -> int:
        return np.dtype(self.index_type).itemsize


def _likely_limits(graph: Adjacency, label: Array, both: Array, rate: Array, sizes: Array, setting: _Setting) -> Array:
    """For each part, the weight class from which sampling would cost least, if theta were no more than that class."""
    count, step = len(rate), 1 + graph.m // _SURVEYED_EDGES
    classes = geometric_classes(graph.weight[::step] / both[::step] + 1e-300, _PER_OCTAVE, top=1.0, last=_CLASSES - 1)
    cells = label[graph.src[::step]] * _CLASSES + classes
    histogram = step * to_host(sum_by(cells, graph.xp.ones(len(cells)), count * _CLASSES)).reshape(count, -1)
    heavier, tops = np.cumsum(histogram, axis=1) - histogram, 2 ** (-np.arange(_CLASSES) / _PER_OCTAVE)
    sampling = (1 + graph.directed) * sizes[:, None] * np.maximum(rate[:, None] * tops, setting.alpha)
    return tops[(_EDGE_BYTES * heavier + setting.sample_bytes * sampling).argmin(axis=1)]


def _theta(rows: Csr, volume: Array, limit: Array) -> tuple[Array, Any]:
    """Each row's light edges, and its theta. Dinkelbach's steps rise to it, and any step gives an upper bound."""
    xp, ratio, theta = rows.xp, rows.xp.zeros(rows.height), np.inf
    for _ in range(_RATIO_STEPS):
        sums = xp.empty((3, rows.height))
        rows.launch(weight_above_ratio, rows.data, volume, limit, ratio, sums)
        theta = xp.minimum(xp.maximum(ratio, (sums[1] - ratio * sums[2]) * inverse(volume)), theta)
        ratio = xp.maximum(sums[1] * inverse(volume + sums[2]) * 1.05, ratio)
    return sums[0], theta


def _cheapest(
    graph: Adjacency, label: Array, volume: Array, limits: Array, rate: Array, setting: _Setting
) -> tuple[Array, list[Array]]:
    """Each vertex's limit for a light edge, and its samples in each direction; 0 where keeping its edges is cheaper."""
    xp, part, count = graph.xp, graph.xp.maximum(label, 0), len(limits)
    views = [graph.outgoing, graph.incoming][: 1 + graph.directed]
    least, best_limit, best = xp.full(graph.n, np.inf), xp.zeros(graph.n), [xp.zeros(graph.n)] * len(views)
    for lighter in _LIGHTER:
        limit, cost, wanted = limits[part] * 2 ** (-lighter / _PER_OCTAVE), xp.zeros(graph.n), []
        for rows in views:
            light, theta = _theta(rows, volume, limit)
            samples = xp.ceil(xp.maximum(rate[part] * theta, setting.alpha))
            # Both ends sample an edge, so each is credited half of what keeping it would cost.
            extra = samples * setting.sample_bytes + _ROW_BYTES - light * _EDGE_BYTES / 2
            cost += xp.minimum(extra, light * _EDGE_BYTES / 2)
            wanted.append(xp.where(extra < light * _EDGE_BYTES / 2, samples, 0))
        cost = sum_by(part, cost, count)[part]
        better, least = cost < least, xp.minimum(cost, least)
        best_limit = xp.where(better, limit, best_limit)
        best = [xp.where(better, new, old) for new, old in zip(wanted, best, strict=True)]
    return best_limit, best


def _draw(rows: Csr, wanted: Array, view: Array, setting: _Setting) -> dict[str, Array]:
    """`wanted` stratified samples of each row that has edges."""
    xp, total = rows.xp, rows.row_sums()
    counts = xp.where(total > 0, wanted, 0).astype(np.int64)
    starts = offsets(counts)
    owner = owners(starts, int(starts[-1]))
    cumulative = xp.zeros(rows.nnz + 1)
    cumulative[1:] = running_sums(rows.scaled(by_row=inverse(total)).data)
    samples = xp.empty(len(owner), np.int32)
    stratified_draw(len(owner), new_seed(setting.rng), owner, starts, rows.indptr, rows.indices, cumulative, samples)
    vertex = xp.flatnonzero(counts)
    columns = {"row_count": counts[vertex], "row_vertex": vertex, "row_view": view[vertex]}
    narrow = {name: column.astype(np.int32) for name, column in columns.items()}
    return narrow | {"row_weight": total[vertex], "samples": samples.astype(setting.index_type)}


def _sample_parts(
    graph: Adjacency, parts: Parts, first_part: int, setting: _Setting
) -> tuple[Array, list[dict[str, Array]]]:
    """Sample the edges inside the parts. Returns a mask of the ones to keep exactly instead, and the arrays."""
    xp, label = graph.xp, like(parts.label, graph.weight)
    volume = graph.out_degree + graph.in_degree if graph.directed else graph.out_degree
    both = graph.rows.with_data(xp.zeros(graph.m)).shifted(volume, volume).data
    rate, sizes = setting.rate / np.maximum(parts.conductance, 1e-30), np.bincount(parts.label[parts.label >= 0])
    limits = _likely_limits(graph, label, both, rate, sizes, setting)
    limit, wanted = _cheapest(graph, label, volume, like(limits, label), like(rate, label), setting)
    exact = (
        graph.weight
        >= graph.rows.with_data(both)
        .scaled(graph.xp.where(wanted[0] > 0, limit, 0.0), graph.xp.where(wanted[-1] > 0, 1.0, 0.0))
        .data
    )
    del both

    rest, view = graph.take(xp.flatnonzero(~exact)), 2 * (label + first_part)
    arrays = [_draw(rest.outgoing, wanted[0], view, setting)]
    if graph.directed:
        arrays.append(_draw(rest.incoming, wanted[1], view + 1, setting))
    sampled = np.zeros(len(sizes) + 1, bool)
    sampled[parts.label[to_host(rest.degree > 0)]] = True
    members = np.flatnonzero(sampled[parts.label])
    members = like(members[np.argsort(parts.label[members], kind="stable")].astype(np.int32), label)
    count = like((sizes * sampled[:-1]).astype(np.int32), label)
    return exact, [*arrays, {"member_count": count, "member_vertex": members, "member_volume": volume[members]}]


def _stored(name: str, graph: Adjacency) -> dict[str, Array]:
    indptr = graph.rows.indptr if graph.m else graph.rows.indptr[:0]
    return {f"{name}_indptr": indptr, f"{name}_dst": graph.dst, f"{name}_weight": graph.weight}


def _keep_or_thin(graph: Adjacency, setting: _Setting) -> list[dict[str, Array]]:
    """Store the edges outside the samples, after thinning those too light to matter if there are many."""
    xp = graph.xp
    if graph.m <= 2 * setting.alpha * graph.n:
        return [_stored("exact", graph), _stored("light", graph.take(xp.zeros(0, np.int64)))]
    scores = (graph.weight / strength_bounds(graph)).astype(np.float32)
    is_light = scores * setting.rate < 0.5
    light = xp.flatnonzero(is_light)
    thinned = sample_at_rate(graph.take(light), scores[light], setting.rate, new_seed(setting.rng)).graph
    return [_stored("exact", graph.take(xp.flatnonzero(~is_light))), _stored("light", thinned)]


def sketch_bytes(arrays: dict[str, Array]) -> int:
    return sum(int(array.nbytes) for array in arrays.values())


def field_types(n: int) -> dict[str, type]:
    by_suffix = {"indptr": np.int64, "weight": np.float64, "volume": np.float64}
    types: dict[str, type] = {name: by_suffix.get(name.rpartition("_")[2], np.int32) for name in FIELDS}
    return types | {"samples": np.uint16 if n <= 2**16 else np.int32}


def build(graph: Adjacency, eps: float, beta: float, delta: float, rng: np.random.Generator) -> dict[str, Array]:
    """The sketch of a loopless graph, as named arrays on its device."""
    xp, types = graph.xp, field_types(graph.n)
    setting = _Setting(
        (1 + beta if graph.directed else 1) / (eps**2 * delta), math.sqrt(beta) / eps, types["samples"], rng
    )
    pieces: list[dict[str, Array]] = []
    unsampled, edges, rest, part_count = xp.ones(graph.m, bool), xp.arange(graph.m), graph, 0
    for _ in range(_MAX_LEVELS):
        merged = rest.to("cpu").as_undirected()
        # Cutting pays where a cut has fewer edges than its side would sample: the paper's lambda-sparse cuts.
        phi = min(max(setting.alpha * graph.n / (3 * delta * max(merged.m, 1)), 0.01), 0.15)
        parts = expander_parts(merged, phi, math.ceil(setting.alpha / 2), rng)
        label = like(parts.label, edges)
        inside = ~rest.rows.crossing(label, label) & (label >= 0)[rest.src]
        within, between = xp.flatnonzero(inside), xp.flatnonzero(~inside)
        if len(within) <= 0.02 * rest.m:
            break
        exact, arrays = _sample_parts(rest.take(within) if len(between) else rest, parts, part_count, setting)
        unsampled[edges[within]] = exact
        pieces += arrays
        edges, rest, part_count = edges[between], rest.take(between), part_count + len(parts.conductance)

    def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
        return {
            name: xp.concatenate([xp.zeros(0, types[name])] + [p[name] for p in parts if name in p]) for name in FIELDS
        }

    sampled = joined(pieces + _keep_or_thin(graph.take(xp.flatnonzero(unsampled)), setting))
    whole_bytes = _EDGE_BYTES * graph.m + graph.rows.indptr.nbytes
    return sampled if sketch_bytes(sampled) < whole_bytes else joined([_stored("exact", graph)])

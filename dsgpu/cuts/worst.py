"""Search for the balanced cut that a sparsifier gets most wrong. What it finds is a lower bound."""

import numpy as np

from ..certificate.certify import Certificate
from ..certificate.pencil import Unresolvable
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.segments import inverse, running_sums, sum_by
from .values import cut_values

_VECTORS = 2  # from each start
_LOCAL_STEPS = 12


def _errors(true: Array, sampled: Array, reverse: Array, beta: float) -> Array:
    """Relative errors, and 0 for the cuts that are not beta-balanced."""
    slack = beta * (1 + 1e-9)
    return abs(sampled - true) * inverse(true) * ((reverse <= slack * true) & (true <= slack * reverse))


def _prefix_cuts(graph: Adjacency, rank: Array) -> tuple[Array, Array]:
    """For each k, the weight leaving and entering the vertices of rank k or less."""
    tail, head = rank[graph.src], rank[graph.dst]
    forward = graph.weight * (tail < head)
    leaving, entering = (
        sign * running_sums(sum_by(tail, weight, graph.n) - sum_by(head, weight, graph.n))
        for sign, weight in ((1, forward), (-1, graph.weight - forward))
    )
    return (leaving, entering) if graph.directed else (leaving + entering,) * 2


def _swept(g: Adjacency, h: Adjacency, vector: Array, beta: float) -> list[Array]:
    rank = g.xp.argsort(g.xp.argsort(vector))
    (out_g, in_g), (out_h, in_h) = _prefix_cuts(g, rank), _prefix_cuts(h, rank)
    real = (g.xp.minimum(out_g, in_g) > 1e-13 * float(out_g.max())) & (g.xp.arange(g.n) < g.n - 1)
    return [
        rank <= (_errors(out_g, out_h, in_g, beta) * real).argmax(),
        rank > (_errors(in_g, in_h, out_g, beta) * real).argmax(),
    ]


def _after_flips(graph: Adjacency, inside: Array) -> tuple[Array, Array]:
    """Each set's cut, and what it would be with each one vertex moved across."""
    to_outside = graph.outgoing.multiply(1 - inside.T).T
    cut = (inside * to_outside).sum(axis=1, keepdims=True)
    return cut, cut + (1 - 2 * inside) * (to_outside - graph.incoming.multiply(inside.T).T)


def _climb(g: Adjacency, h: Adjacency, masks: Array, beta: float) -> Array:
    xp, inside, imbalance = g.xp, masks.astype(np.float64), g.out_degree - g.in_degree
    for _ in range(_LOCAL_STEPS):
        (cut_g, next_g), (cut_h, next_h) = _after_flips(g, inside), _after_flips(h, inside)
        net = (inside * imbalance).sum(axis=1, keepdims=True)
        errors = _errors(next_g, next_h, next_g - net - (1 - 2 * inside) * imbalance, beta) * (next_g > 1e-9 * cut_g)
        better = errors.max(axis=1, keepdims=True) > _errors(cut_g, cut_h, cut_g - net, beta)
        if not bool(better.any()):
            break
        inside = abs(inside - (better & (xp.arange(g.n) == errors.argmax(axis=1)[:, None])))
    return inside > 0


def worst_cut_error(
    g: Adjacency, h: Adjacency, beta: float, comparison: Certificate | None, rng: np.random.Generator
) -> float:
    """Try single vertices, sweeps of the directions of largest spectral error, and local search from the best."""
    xp = g.xp
    if comparison is None:
        merged = g.as_undirected()
        try:
            comparison = Certificate(merged, h.as_undirected(), merged, rng)
            comparison.certify(0.0, 0.0)
        except Unresolvable:  # the other starts remain
            comparison = None
    leaving = _errors(g.out_degree, h.out_degree, g.in_degree, beta)
    entering = _errors(g.in_degree, h.in_degree, g.out_degree, beta)
    starts = [xp.arange(g.n) == leaving.argmax(), xp.arange(g.n) != entering.argmax()]
    vectors = xp.zeros((g.n, 0)) if comparison is None else comparison.worst_directions(_VECTORS).right[: g.n]
    for k in range(vectors.shape[1]):
        starts += _swept(g, h, vectors[:, k], beta)
    masks = xp.stack(starts)
    masks = xp.concatenate([masks, _climb(g, h, masks, beta)])
    return float(_errors(cut_values(g, masks), cut_values(h, masks), cut_values(g, ~masks), beta).max())

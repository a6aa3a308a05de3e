"""Rescale a sample's edges so that every in- and out-degree is what it was."""

from typing import NamedTuple

import numpy as np

from ..adjacency import Adjacency
from ..backend import Array
from ..linalg.symmetric import SymmetricSolver
from ..sparse import Csr, bipartite, inverse

_GOAL = 1e-13
_ACCEPTABLE = 1e-10
_SWEEPS = 80
_STALL = 0.7  # Sinkhorn scaling stops once a sweep leaves more than this share of the error
_NEWTON_STEPS = 14
_MAX_LOG_SCALE = 12.0


class Fit(NamedTuple):
    """The fitted graph, or None and a mask of the lift's vertices that were short of edges."""

    graph: Adjacency | None
    starved: Array | None = None


def _worst(actual: Array, wanted: Array) -> float:
    return float((abs(actual - wanted) * inverse(wanted)).max())


def _sinkhorn(sample: Adjacency, wanted: Array) -> tuple[Array, float]:
    """Factors for the lift's vertices, and the error left."""
    xp, n = sample.xp, sample.n
    out_factor, in_factor, error = xp.ones(n), xp.ones(n), np.inf
    for sweep in range(_SWEEPS):
        if sample.directed:
            in_factor = wanted[n:] * inverse(sample.incoming.multiply(out_factor))
        actual = out_factor * sample.outgoing.multiply(in_factor)
        previous, error = error, _worst(actual, wanted[:n])
        if error <= _GOAL or (sweep > 4 and error > _STALL * previous):
            break
        ratio = wanted[:n] * inverse(actual)
        if sample.directed:
            out_factor = out_factor * ratio
        else:  # both ends move at once, so each goes part of the way
            out_factor = in_factor = out_factor * ratio**0.68
    return xp.concatenate([out_factor, in_factor]), error


def _electrical(lift: Csr, wanted: Array, directed: bool) -> tuple[Array, float]:
    """Potentials whose flow on the lift would restore the degrees, and the error that it would leave."""
    xp, n = lift.xp, lift.height // 2
    solver, sign = SymmetricSolver(lift), xp.concatenate([xp.ones(n), -xp.ones(n)])
    demand = sign * (wanted - solver.operator.diagonal)
    potentials, left, error = xp.zeros(2 * n), demand, np.inf
    for _ in range(6):
        shortfall = abs(left) * inverse(wanted)
        previous, error = error, float(shortfall.max())
        if error <= _GOAL or error > 0.5 * previous or float(abs(potentials).max()) > 0.4:
            break
        # Rounding noise at heavy vertices would drown what light ones still need.
        rtol = 1e-3 if error > 0.05 else max(0.1 * _GOAL / error, 1e-10)
        potentials += solver.route((left * (shortfall > 0.01 * _GOAL))[None], rtol)[0]
        left = demand - solver.operator(potentials)
    if not directed:
        potentials = xp.concatenate([potentials[:n] - potentials[n:], potentials[n:] - potentials[:n]]) / 2
    return sign * potentials, error


def fit_degrees(sample: Adjacency, out_degree: Array, in_degree: Array) -> Fit:
    """Sinkhorn scaling while it is quick, then Newton steps, which are electrical flows on the bipartite lift."""
    xp, n = sample.xp, sample.n
    wanted = xp.concatenate([out_degree, in_degree])
    bare = (xp.concatenate([sample.out_degree, sample.in_degree]) == 0) & (wanted > 0)
    if bool(bare.any()):
        return Fit(None, bare)
    factor, error = _sinkhorn(sample, wanted)
    log_scale = xp.log(factor + (factor == 0))
    weight = sample.weight * factor[sample.src] * factor[n:][sample.dst]
    for _ in range(_NEWTON_STEPS):
        if error <= _GOAL or not float(abs(log_scale).max()) < 3 * _MAX_LOG_SCALE:
            break
        fitted = sample.with_weight(weight)
        step, error = _electrical(bipartite(fitted.outgoing, fitted.incoming), wanted, sample.directed)
        change = step[sample.src] + step[n:][sample.dst]
        largest = float(abs(change).max())
        if largest < 0.5 and error <= _ACCEPTABLE:  # the linear step is exact, and keeps every weight positive
            weight = weight * (1 + change)
            break
        damping = min(1.0, 1.5 / largest) if largest else 0.0
        weight, log_scale, error = weight * xp.exp(damping * change), log_scale + damping * step, np.inf
        if largest < _GOAL or float((log_scale[sample.src] + log_scale[n:][sample.dst]).min()) < -_MAX_LOG_SCALE:
            break
    fitted = sample.with_weight(weight)
    if _worst(xp.concatenate([fitted.out_degree, fitted.in_degree]), wanted) <= _ACCEPTABLE and bool(weight.all()):
        return Fit(fitted)
    # Where no fit exists, the factors of the vertices that need more edges run away.
    excess = xp.concatenate([part - xp.median(part) for part in (log_scale[:n], log_scale[n:])])
    return Fit(None, excess > 0.3 * excess.max())

"""Rescale a sample's edges so that every in- and out-degree is what it was."""

from typing import NamedTuple

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array
from ..core.rows import Csr, bipartite, inverse
from ..linalg.symmetric import SymmetricSolver

_GOAL = 2e-11
_ACCEPTABLE = 1e-10
_SWEEPS = 120
_REVIEW = 4  # sweeps between looks at the error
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
    out_factor, in_factor, error, spread = xp.ones(n), xp.ones(n), np.inf, np.inf
    # An undirected edge is scaled from both ends at once, so each goes part of the way.
    relaxation = 1.0 if sample.directed else 0.72
    for sweep in range(1, _SWEEPS):
        if sample.directed:
            in_factor = (
                in_factor * (wanted[n:] * inverse(in_factor * sample.incoming.multiply(out_factor))) ** relaxation
            )
        actual = out_factor * sample.outgoing.multiply(in_factor)
        if sweep % _REVIEW == 0:
            misfit = (actual - wanted[:n]) * inverse(wanted[:n])
            earlier, spread, error = spread, float((misfit * misfit).sum()) ** 0.5, float(abs(misfit).max())
            rate = (spread / earlier) ** (1 / _REVIEW)
            if error <= _GOAL or not rate < (0.97 if sweep <= 4 * _REVIEW else 0.8):
                break
            # Young's over-relaxation, from the rate observed once the last change has settled.
            if sample.directed and sweep % (2 * _REVIEW) == 0 and rate > relaxation - 0.92:
                jacobi = min((rate + relaxation - 1) ** 2 / (rate * relaxation**2), 0.97)
                relaxation = 2 / (1 + (1 - jacobi) ** 0.5)
        out_factor = out_factor * (wanted[:n] * inverse(actual)) ** relaxation
        in_factor = in_factor if sample.directed else out_factor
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
        potentials += solver.route((left * (shortfall > 1e-4 * _GOAL))[None], rtol)[0]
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
    weight = sample.rows.scaled(factor[:n], factor[n:]).data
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

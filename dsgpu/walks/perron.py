"""The Perron eigenpair of the adjacency matrix."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import uniforms
from ..core.components import Components
from ..core.placement import on_own_device
from ..errors import ConvergenceError, InputError, warn
from ..graph import GraphLike, adjacency_of
from ..linalg.eulerian import irreducible_parts
from ..linalg.grounded import solve_grounded
from ..results import Eigenpair

_RTOL = 1e-11
_POWER_STEPS = 600
_NODA_STEPS = 200
_POLISHING_STEPS = 20  # power steps, which damp what an inexact solve leaves
_DETERMINED = 1e-4  # in L1, between the vectors from two starts


def _enclose(graph: Adjacency, components: Components, x: Array) -> tuple[float, Array, int]:
    """The value, the vector on every component, and the steps taken."""
    xp, rows, loops = graph.xp, graph.loopless.outgoing, graph.loop_weights()
    widths: list[float] = []
    inversions = 0
    while inversions < _NODA_STEPS:
        ratio = rows.multiply(x) / x + loops
        upper = ratio[components.heaviest(ratio)][components.label]
        leader = components.label == components.label[ratio.argmax()]
        value = float(upper.max())
        widths.append(float(((value - ratio) * leader).max()) / value if value else 0.0)
        if widths[-1] <= _RTOL:
            return value, x * leader / (x * leader).sum(), len(widths)
        quick = len(widths) < 40 or (len(widths) < _POWER_STEPS and widths[-1] < 0.4 * widths[-20])
        if quick and not inversions:
            x = x * (ratio + 0.1 * upper + (upper == 0))  # the shift damps periodic parts
        else:
            leak, rtol = upper - ratio + 1e-12 * value, min(max(widths[-1], 1e-6), 1e-2)
            x = x * solve_grounded(rows.scaled(1 / x, x), leak, xp.ones(graph.n), symmetric=False, rtol=rtol)
            x, inversions = x / components.totals(x), inversions + 1
            for _ in range(_POLISHING_STEPS):
                x = (rows.multiply(x) + (loops + 0.1 * upper) * x) / (upper + (upper == 0))
        x = xp.maximum(x / components.totals(x), 1e-300)
    raise ConvergenceError(f"the Perron value was enclosed to {widths[-1]:.1e}, relative, not {_RTOL:.0e}")


@on_own_device
def perron(g: GraphLike) -> Eigenpair:
    """The largest eigenvalue of the adjacency matrix A, and its non-negative right eigenvector, summing to 1.

    Parameters
    ----------
    g : graph

    Returns
    -------
    Eigenpair
        Of several components, the vector lies on the leading one. A second start checks it, and there is a warning if
        nearly separate parts leave it undetermined.

    Notes
    -----
    It takes power steps while they are quick, then Noda's inverse iteration, until the least and the largest of
    (A x) / x, which enclose the value, agree to 1e-11.

    Examples
    --------
    >>> from dsgpu import generators
    >>> round(perron(generators.complete(5)).value, 9)
    4.0
    """
    whole = adjacency_of(g)
    if whole.n == 0:
        raise InputError("a graph with no vertices has no eigenvalue")
    graph = whole.in_units(whole.unit)
    xp, components = graph.xp, irreducible_parts(graph, "perron")
    value, vector, steps = _enclose(graph, components, xp.ones(graph.n))
    if steps > 1:  # with equal row sums, the constant vector is the answer
        leading = xp.flatnonzero(components.label == components.label[vector.argmax()])
        part, x = graph if len(leading) == graph.n else graph.induced(leading), vector[leading]
        start = xp.maximum(x * (0.5 + uniforms(9, leading)), 1e-300)
        again = _enclose(part, Components(xp.zeros(part.n, np.int32), 1, x), start)[1]
        if float(abs(again - x).sum()) > _DETERMINED:
            message = "the value is right, but a second eigenvalue lies too close to it for the vector to be determined"
            warn(message)
    return Eigenpair(value * whole.unit, vector)

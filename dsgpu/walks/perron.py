"""The Perron eigenpair of the adjacency matrix."""

from typing import Any

from ..core.backend import Array
from ..core.components import Components
from ..errors import ConvergenceError, InputError
from ..graph import adjacency_of
from ..linalg.eulerian import irreducible_parts, solve_grounded
from ..results import Eigenpair

_RTOL = 1e-11
_POWER_STEPS = 600
_NODA_STEPS = 200
_POLISHING_STEPS = 20  # power steps, which damp what an inexact solve leaves


def _highest(values: Array, components: Components, xp: Any) -> Array:
    if components.count == 1:
        return xp.full(len(values), float(values.max()))
    top = xp.zeros(components.count)
    xp.maximum.at(top, components.label, values)
    return top[components.label]


def perron(g: Any) -> Eigenpair:
    """The largest eigenvalue of the adjacency matrix A, and its non-negative right eigenvector, summing to 1.

    It takes power steps while they are quick, then Noda's inverse iteration, until the least and the largest of
    (A x) / x, which enclose the value, agree to 1e-11. Of several components, the vector lies on the leading one.

    >>> from dsgpu import generators
    >>> round(perron(generators.complete(5)).value, 9)
    4.0
    """
    whole = adjacency_of(g)
    if whole.n == 0:
        raise InputError("a graph with no vertices has no eigenvalue")
    graph = whole.in_units(whole.unit)
    xp, rows, loops = graph.xp, graph.loopless.outgoing, graph.loop_weights()
    components = irreducible_parts(graph, "perron")
    x, widths, inversions = xp.ones(graph.n), [], 0
    while inversions < _NODA_STEPS:
        ratio = rows.multiply(x) / x + loops
        upper = _highest(ratio, components, xp)
        leader = components.label == components.label[ratio.argmax()]
        value = float(upper.max())
        widths.append(float(((value - ratio) * leader).max()) / value if value else 0.0)
        if widths[-1] <= _RTOL:
            return Eigenpair(value * whole.unit, x * leader / (x * leader).sum())
        quick = len(widths) < 40 or (len(widths) < _POWER_STEPS and widths[-1] < 0.4 * widths[-20])
        if quick and not inversions:
            x = x * (ratio + 0.1 * upper + (upper == 0))  # the shift damps periodic parts
        else:
            leak = upper - ratio + 1e-12 * value
            scaled = rows.scaled(1 / x, x)
            x = x * solve_grounded(
                scaled, leak, xp.ones(graph.n), symmetric=False, rtol=min(max(widths[-1], 1e-6), 1e-2)
            )
            x, inversions = x / components.totals(x), inversions + 1
            for _ in range(_POLISHING_STEPS):
                x = (rows.multiply(x) + (loops + 0.1 * upper) * x) / (upper + (upper == 0))
        x = xp.maximum(x / components.totals(x), 1e-300)
    raise ConvergenceError(f"the Perron value was enclosed to {widths[-1]:.1e}, relative, not {_RTOL:.0e}")

"""Hitting times, commute times and hitting probabilities."""

from functools import partial

import numpy as np

from ..core.arrays import Mask
from ..core.components import strong_components, weak_components
from ..core.labels import one_set, one_vertex
from ..core.placement import on_own_device
from ..errors import InputError
from ..hints import Floats, Vertex, Vertices
from ..implicit.graph import AnyGraph, labelled, loop_weights
from ..linalg.grounded import solve_grounded
from .coordinates import Side
from .model import Model, model_of
from .system import GroundedSystem, own_size

_RTOL = 1e-7


def sure_to_arrive(model: Model, target: Mask) -> Mask:
    sample = model.sample
    if (strong_components if sample.directed else weak_components)(sample.rows)[1] == 1:
        return sample.xp.ones(sample.n, bool)
    lost = ~model.reaching(target)
    return ~model.reaching(lost, target) if bool(lost.any()) else ~lost  # a walk ends at a target


def _until_fixed(model: Model, is_fixed: Mask, b: Floats, fixed: Floats) -> Floats:
    """The expected sum of b / out-degree along a walk, plus `fixed` where it ends. Neither is negative."""
    xp = model.graph.xp
    free = xp.flatnonzero(~is_fixed)
    if len(free) == 0:
        return fixed
    if not model.is_exact:
        return GroundedSystem(model, is_fixed, Side.OUT).solve(b[:, None], fixed[:, None], own_size, _RTOL).x[:, 0]
    graph = model.sample
    leak = graph.outgoing.multiply(is_fixed.astype(np.float64))[free]
    gain = (b + graph.outgoing.multiply(fixed))[free]
    x = fixed.copy()
    x[free] = solve_grounded(graph.induced(free).outgoing, leak, gain, symmetric=not graph.directed, rtol=_RTOL)
    return x


def _times(target: Mask, loops: Floats, model: Model) -> Floats:
    xp = model.graph.xp
    is_sure = sure_to_arrive(model, target)
    times = _until_fixed(model, target | ~is_sure, model.graph.out_degree + loops, xp.zeros(len(target)))
    return xp.where(is_sure, times, np.inf)


def _chances(target: Mask, barred: Mask, model: Model) -> Floats:
    ends = target | barred
    is_hopeful = model.reaching(target, ends)
    is_doubtful = is_hopeful & model.reaching(~is_hopeful, ends)
    certain = (is_hopeful & ~is_doubtful).astype(np.float64)
    return _until_fixed(model, ~is_doubtful, 0 * certain, certain).clip(0, 1)


@on_own_device
def hitting_times(g: AnyGraph, targets: Vertices) -> Floats:
    """The expected steps from each vertex to the first of `targets`.

    Parameters
    ----------
    g : graph
        It may be implicit.
    targets : vertex or set of vertices

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative; inf wherever the walk may never arrive.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_times(generators.grid(4), 0).round(6).tolist()
    [0.0, 5.0, 8.0, 9.0]
    """
    owner = labelled(g)
    target = one_set(owner, targets, owner._anchor, "targets")
    model, unit = model_of(owner)
    return model.or_held(partial(_times, target, loop_weights(owner) / unit))


@on_own_device
def hitting_probabilities(g: AnyGraph, targets: Vertices, *, avoid: Vertices | None = None) -> Floats:
    """The chance from each vertex of reaching a target before any vertex of `avoid`: absorption, or a committor.

    Parameters
    ----------
    g : graph
        It may be implicit.
    targets, avoid : vertex or set of vertices

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative, however small it is.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_probabilities(generators.grid(5), 4, avoid=0).round(6).tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    owner = labelled(g)
    target = one_set(owner, targets, owner._anchor, "targets")
    barred = one_set(owner, [] if avoid is None else avoid, owner._anchor, "avoid", may_be_empty=True)
    if bool((target & barred).any()):
        raise InputError("a vertex is both among the targets and in avoid")
    return model_of(owner)[0].or_held(partial(_chances, target, barred))


@on_own_device
def commute_time(g: AnyGraph, u: Vertex, v: Vertex) -> float:
    """The expected steps from u to v and back.

    Parameters
    ----------
    g : graph
        It may be implicit.
    u, v : vertex

    Returns
    -------
    float
        inf if either may never be reached.
    """
    owner = labelled(g)
    first = one_vertex(owner, u, "u")
    second = one_vertex(owner, v, "v")
    model, unit = model_of(owner)
    loops = loop_weights(owner) / unit

    def one_way(start: int, end: int) -> float:
        return float(model.or_held(partial(_times, model.graph.xp.arange(owner.n) == end, loops))[start])

    return one_way(first, second) + one_way(second, first)

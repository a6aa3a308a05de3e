"""`interpolate`: harmonic values, from those given at some vertices."""

from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..core.backend import as_array, like, to_host
from ..core.labels import names, vertex_array
from ..core.placement import on_own_device
from ..core.validation import real_array
from ..errors import ConvergenceError, InputError, check_fraction
from ..graph import Graph
from ..hints import ArrayLike, Floats, Vertices
from ..implicit.graph import AnyGraph, ImplicitGraph, sweepable, swept_if_dense
from ..linalg.elimination import DENSE_STATES, Elimination
from .coordinates import Side
from .hitting import sure_to_arrive
from .model import Model
from .system import GroundedSystem

_FEW_STATES = 600  # up to here, elimination is as quick as iteration


def _given(g: Graph | ImplicitGraph, vertices: Any, values: Array) -> Indices:
    """The vertices' indices, on the host, as the values are."""
    if isinstance(vertices, set | frozenset):
        raise InputError("vertices must be in the order of their values, and a set has no order: give a list")
    is_mask = getattr(vertices, "dtype", None) == np.bool_
    if is_mask and vertices.shape != (g.n,):
        raise InputError(f"a mask must have length {g.n}, one entry for each vertex, not shape {vertices.shape}")
    index = (
        np.flatnonzero(to_host(as_array(vertices, "vertices"))) if is_mask else vertex_array(g, vertices, "vertices")
    )
    index = np.atleast_1d(to_host(index))
    if index.ndim != 1 or len(index) == 0:
        raise InputError(f"vertices must list at least one vertex, and has shape {index.shape}")
    if values.ndim not in (1, 2) or len(values) != len(index):
        count = len(index)
        raise InputError(f"values must have shape ({count},) or ({count}, columns), a row a vertex, not {values.shape}")
    _, first, place = np.unique(index, return_index=True, return_inverse=True)
    differs = (values != values[first[place]]).reshape(len(index), -1).any(axis=1)
    if differs.any():
        raise InputError(f"vertex {names(g)[index[differs][:1]].tolist()[0]!r} is given two different values")
    return index


def _eliminated(model: Model, is_fixed: Mask, fixed: Floats) -> Floats:
    graph = model.sample
    free = graph.xp.flatnonzero(~is_fixed)
    leak = graph.outgoing.multiply(is_fixed.astype(np.float64))[free]
    elimination = Elimination(graph.induced(free).outgoing.to("cpu"), to_host(leak))
    x = fixed.copy()
    x[free] = like(elimination.solve(to_host(graph.outgoing.apply(fixed)[free])), fixed)
    return x


def _harmonic(is_given: Mask, fixed: Floats, tol: float, model: Model) -> Floats:
    """For values from 0 to 1."""
    xp = model.graph.xp
    is_sure = sure_to_arrive(model, is_given)
    is_fixed = is_given | ~is_sure
    free_count = int((~is_fixed).sum())
    if free_count == 0 or not bool(fixed.any()):
        x = fixed
    elif model.is_exact and free_count <= (DENSE_STATES if model.graph.directed else _FEW_STATES):
        x = _eliminated(model, is_fixed, fixed)
    else:
        try:
            x = GroundedSystem(model, is_fixed, Side.OUT).solve(0 * fixed, fixed, lambda x: xp.ones(1), tol).x
        except ConvergenceError:
            if not model.is_exact:
                raise
            x = _eliminated(model, is_fixed, fixed)
    return xp.where(is_sure[:, None], x.clip(0, 1), np.nan)


@on_own_device
def interpolate(g: AnyGraph, vertices: Vertices, values: ArrayLike, *, tol: float = 1e-6) -> Floats:
    """Keep the `values` at the given `vertices`, and make every other the weighted mean of its out-neighbours.

    That is the expected value where a walk first meets a given vertex. With a column of 0s and 1s for each class, it is
    the label propagation of Zhu, Ghahramani and Lafferty (2003).

    Parameters
    ----------
    g : graph
        It may be implicit. It is then swept about 12 times, for all columns together.
    vertices : sequence of k vertices, or a mask
    values : array of shape (k,) or (k, c)
    tol : float
        For every entry, relative to the range of its column of `values`. It applies to an estimate of the error itself,
        from the residual in the whole graph.

    Returns
    -------
    array of shape (n,) or (n, c)
        NaN wherever a walk may never meet a given vertex.

    Raises
    ------
    ConvergenceError
        If a large digraph's wells are too deep for that accuracy.

    Examples
    --------
    >>> from dsgpu import generators
    >>> interpolate(generators.grid(5), [0, 4], [10.0, 30.0]).round(6).tolist()
    [10.0, 15.0, 20.0, 25.0, 30.0]
    """
    owner = swept_if_dense(g)
    tol = check_fraction("tol", tol)
    given = np.atleast_1d(to_host(real_array(values, "values")))
    index = _given(owner, vertices, given)
    columns = given.reshape(len(index), -1)
    low = columns.min(axis=0)
    half_range = columns.max(axis=0) / 2 - low / 2  # the whole range may overflow
    is_given = np.zeros(owner.n, bool)
    is_given[index] = True
    fixed = np.zeros((owner.n, columns.shape[1]))
    fixed[index] = (columns / 2 - low / 2) / np.where(half_range > 0, half_range, 1)

    anchor = owner._anchor
    model = Model.of(sweepable(owner)[0], np.random.default_rng(0))
    shares = to_host(model.or_held(partial(_harmonic, like(is_given, anchor), like(fixed, anchor), tol)))
    x = low + shares * half_range + shares * half_range
    x[index] = columns
    return like(x.reshape(owner.n, *given.shape[1:]), anchor)

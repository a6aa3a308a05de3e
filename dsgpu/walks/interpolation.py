"""`interpolate`: harmonic values, from those given at some vertices."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..core.backend import like, to_host
from ..core.by_label import has_labels, in_order_of
from ..core.call import following
from ..core.labels import names, ordered_vertices
from ..core.placement import on_own_device
from ..core.validation import real_array
from ..errors import InputError, check_fraction, warn
from ..graph import Graph
from ..hints import ArrayLike, Floats, Reporter, Vertices
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..solvers.stopping import MaxNorm
from ..solvers.support import Support
from ..solvers.system import LaplacianSystem
from .chains import EXPECTED_SWEEPS, open_chain
from .hitting import sure_to_arrive
from .supports import support_of


def _check_values(g: Graph | ImplicitGraph, index: Indices, values: Array) -> None:
    if values.ndim not in (1, 2) or len(values) != len(index):
        count = len(index)
        raise InputError(f"values must have shape ({count},) or ({count}, columns), a row a vertex, not {values.shape}")
    _, first, place = np.unique(index, return_index=True, return_inverse=True)
    differs = (values != values[first[place]]).reshape(len(index), -1).any(axis=1)
    if differs.any():
        raise InputError(f"vertex {names(g)[index[differs][:1]].tolist()[0]!r} is given two different values")


def _by_label(g: Graph | ImplicitGraph, index: Indices, values: Any) -> Any:
    if not has_labels(values):
        return values
    wanted = names(g)[index].tolist()
    if g.labels is None and set(values.index) != set(wanted):
        warn("the graph has no labels to match the index of values, so its rows were taken by position")
        return values
    return in_order_of(values, wanted, "values", "the labels of the given vertices")


def _harmonic(support: Support, is_given: Mask, boundary: Floats, tol: float) -> Floats:
    """For values from 0 to 1."""
    is_sure = sure_to_arrive(support, is_given)
    x = LaplacianSystem(support, fixed=is_given | ~is_sure).solve(boundary=boundary, stop=MaxNorm(tol)).x
    return support.xp.where(is_sure[:, None], x.clip(0, 1), np.nan)


@on_own_device
def interpolate(
    g: AnyGraph, vertices: Vertices, values: ArrayLike, *, tol: float = 1e-6, progress: Reporter = None
) -> Floats:
    """Keep the `values` at the given `vertices`, and make every other the weighted mean of its out-neighbours.

    That is the expected value where a walk first meets a given vertex. With a column of 0s and 1s for each class, it is
    the label propagation of Zhu, Ghahramani and Lafferty (2003).

    With very few labels among many points in many dimensions, harmonic values collapse: they are nearly the same
    everywhere, and classify no better than chance. A sharper kernel helps, and so does Poisson learning (Calder, Cook,
    Thorpe and Slepčev, 2020), which is one `solve`. The first of the recipes shows both.

    Parameters
    ----------
    g : graph
        It may be implicit. It is then swept about 12 times, for all columns together.
    vertices : sequence of k vertices, or a mask
        Those whose values are given.
    values : array of shape (k,) or (k, c)
        A row for each of them. A Series or a frame with labels is matched by them.
    tol : float
        For every entry, relative to the range of its column of `values`. It applies to an estimate of the error itself,
        from the residual in the whole graph.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    array of shape (n,) or (n, c)
        NaN wherever a walk may never meet a given vertex.

    Raises
    ------
    ConvergenceError
        If a large digraph's wells are too deep for that accuracy.

    See Also
    --------
    dsgpu.solve : One solve of a Laplacian system.
    dsgpu.hitting_probabilities : The chance of reaching one set before another.

    References
    ----------
    Zhu, Ghahramani and Lafferty, "Semi-supervised learning using Gaussian fields and harmonic functions", 2003.

    Calder, Cook, Thorpe and Slepčev, "Poisson learning: graph based semi-supervised learning at very low label rates",
    2020.

    Examples
    --------
    >>> from dsgpu import generators
    >>> interpolate(generators.grid(5), [0, 4], [10.0, 30.0]).round(6).tolist()
    [10.0, 15.0, 20.0, 25.0, 30.0]
    """
    chain = open_chain(g, knows_time=False)
    owner = chain.owner
    tol = check_fraction("tol", tol)
    index = ordered_vertices(owner, vertices, "vertices")
    given = np.atleast_1d(to_host(real_array(_by_label(owner, index, values), "values")))
    _check_values(owner, index, given)
    columns = given.reshape(len(index), -1)
    low = columns.min(axis=0)
    half_range = columns.max(axis=0) / 2 - low / 2  # the whole range may overflow
    is_given = np.zeros(owner.n, bool)
    is_given[index] = True
    fixed = np.zeros((owner.n, columns.shape[1]))
    fixed[index] = (columns / 2 - low / 2) / np.where(half_range > 0, half_range, 1)

    anchor = owner._anchor
    with following(progress, EXPECTED_SWEEPS):
        shares = to_host(_harmonic(support_of(chain.operator), like(is_given, anchor), like(fixed, anchor), tol))
    x = low + shares * half_range + shares * half_range
    x[index] = columns
    return like(x.reshape(owner.n, *given.shape[1:]), anchor)

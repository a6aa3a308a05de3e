"""PageRank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.backend import like
from ..core.blocks import as_block
from ..core.by_label import rows_by_label
from ..core.placement import on_own_device
from ..core.validation import real_array
from ..errors import InputError, check_fraction
from ..graph import Graph
from ..hints import ArrayLike, Floats
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..implicit.opening import open_graph
from ..solvers.problem import Side
from ..solvers.stopping import OneNorm
from ..solvers.strategy import choices_for
from ..solvers.system import LaplacianSystem
from .chains import question_convention
from .supports import support_of


def _restarts(g: Graph | ImplicitGraph, personalization: Any) -> Array:
    """Distributions of shape (n,) or (queries, n)."""
    model = g._anchor
    if personalization is None:
        personalization = np.ones(g.n)
    elif isinstance(personalization, Mapping):
        values = real_array(list(personalization.values()), "personalization")
        personalization = np.bincount(g._find(list(personalization)), values, g.n)
    personalization = rows_by_label(personalization, g.n, g.labels, "personalization")
    weights = like(real_array(personalization, "personalization"), model)
    if weights.ndim not in (1, 2) or weights.shape[-1] != g.n:
        raise InputError(f"personalization must have shape ({g.n},) or (queries, {g.n}), not {weights.shape}")
    if weights.size == 0:
        return weights
    largest = weights.max(axis=-1, keepdims=True)
    if float(weights.min()) < 0 or float(largest.min()) == 0:
        raise InputError("personalization must have no negative entry, and at least one positive")
    weights = weights / largest  # so that their sum is finite
    return weights / weights.sum(axis=-1, keepdims=True)


@on_own_device
def pagerank(
    g: AnyGraph,
    *,
    damping: float = 0.85,
    personalization: ArrayLike | Mapping[Any, float] | None = None,
    tol: float = 1e-7,
) -> Floats:
    """PageRank. Dangling vertices restart, as in NetworkX.

    Parameters
    ----------
    g : graph
        It may be implicit.
    damping : float
        The chance of following an edge, and not restarting.
    personalization : array or mapping from labels, optional
        The weights of the restart vertices, of shape (n,), or (queries, n) for several rankings at once.
    tol : float
        The error in L1, which is proved at any n.

    Returns
    -------
    array of shape (n,) or (queries, n)

    See Also
    --------
    dsgpu.stationary_distribution : The long-run share of time at each vertex.
    dsgpu.perron : The leading eigenpair of the adjacency matrix.

    References
    ----------
    Page, Brin, Motwani and Winograd, "The PageRank citation ranking: bringing order to the web", 1999.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> pagerank(Graph.from_edges([0], [1]), damping=0.5).round(6).tolist()
    [0.4, 0.6]
    """
    opened = open_graph(g)
    question_convention(opened)
    tol = check_fraction("tol", tol)
    damping = 0.0 if damping == 0 else check_fraction("damping", damping)
    given = _restarts(opened.owner, personalization)
    if given.size == 0 or damping == 0:
        return given
    support = support_of(opened.operator)
    xp = support.xp
    # Restarting is one more way out of each vertex, and the only one from a vertex that dangles.
    totals = opened.holding
    exits = xp.where(totals > 0, totals / damping, float(totals.max()) or 1.0)
    shift = xp.where(totals > 0, (1 - damping) * exits, exits)
    choices = choices_for(support.graph, is_damped=True)
    system = LaplacianSystem(support, shift=shift, side=Side.IN, preconditioner=choices)
    # A walk makes at most 1 / (1 - damping) visits, and so does the residual. Scaling the sum to 1 can double an error.
    restarts = as_block(given.T)
    least_visits = 1 + damping * float((restarts * (totals > 0)[:, None]).sum(axis=0).min())
    if bool((totals > 0).all()):
        least_visits = 1 / (1 - damping)
    visits = (
        system.solve(restarts, stop=OneNorm(tol * (1 - damping) * least_visits / 2)).x.clip(0, None) * exits[:, None]
    )
    return xp.ascontiguousarray((visits / visits.sum(axis=0)).T).reshape(given.shape)

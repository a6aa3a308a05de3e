"""The stationary distribution."""

import numpy as np

from ..core.arrays import Indices
from ..core.backend import to_host
from ..core.call import following
from ..core.components import Components
from ..core.labels import names
from ..core.placement import on_own_device
from ..errors import InputError, check_fraction, warn
from ..hints import Floats, Reporter
from ..implicit.graph import AnyGraph
from ..solvers.null_space import null_vector, roots_of
from ..solvers.support import LARGEST_HINT
from .chains import EXPECTED_SWEEPS, open_chain
from .supports import support_of

_MOST_ENTRIES = 2.5e8  # in the table of all classes: 2 GB


def _check_classes(classes: Components, least: Indices, each_class: bool) -> None:
    count, n = len(least), len(classes.label)
    if count > 1 and not each_class:
        sizes = np.sort(np.bincount(to_host(classes.label))[to_host(classes.label[least])])[::-1]
        shown = ", ".join(map(str, sizes[:8])) + ", ..." * (count > 8)
        raise InputError(
            f"this chain has {count:,} closed classes, of sizes {shown}, so it has no single stationary distribution: "
            f"pass each_class=True, or {LARGEST_HINT}, or use PageRank"
        )
    if count * n > _MOST_ENTRIES:
        raise InputError(
            f"a row for each of {count:,} closed classes would take {8 * count * n:,} bytes: {LARGEST_HINT}"
        )


@on_own_device
def stationary_distribution(
    g: AnyGraph, *, rtol: float = 5e-7, rates: bool = False, each_class: bool = False, progress: Reporter = None
) -> Floats:
    """The long-run share of time that the walk spends at each vertex.

    Parameters
    ----------
    g : graph
        The walk follows an edge in proportion to its weight, self-loops included, and stays put where there is none.
        It may be implicit.
    rtol : float
        For each entry, relative. It applies to an estimate of the error itself, not to the residual.
    rates : bool
        Read the weights as the rates of a continuous-time chain. Times are then in its unit, and self-loops play no
        part. A generator, whose rows sum to 0, implies it.
    each_class : bool
        Give a row for each closed class, in the order of their least vertices.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    array of shape (n,), or (classes, n)
        Transient vertices get 0, and so does a tail below the range of float64.

    Raises
    ------
    InputError
        If the chain has several closed classes, without `each_class`.
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    See Also
    --------
    dsgpu.pagerank : The stationary distribution of a walk that restarts.
    dsgpu.expected_visits : How often a walk is at each vertex before it ends.

    References
    ----------
    Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains", 1985.

    Examples
    --------
    >>> from dsgpu import Graph
    >>> stationary_distribution(Graph.from_edges([0, 0, 1], [0, 1, 0], [2.0, 1.0, 1.0])).tolist()
    [0.75, 0.25]
    """
    chain = open_chain(g, rates)
    rtol = check_fraction("rtol", rtol)
    if not isinstance(each_class, bool | np.bool_):
        raise InputError(f"each_class must be True or False, not {each_class!r}")
    if chain.n == 0:
        raise InputError("a graph with no vertices has no stationary distribution")
    with following(progress, EXPECTED_SWEEPS):
        support = support_of(chain.operator)
        xp = support.xp
        classes, is_recurrent = support.closed_classes
        least = xp.flatnonzero(roots_of(classes, -xp.arange(chain.n, dtype=np.float64), is_recurrent))
        _check_classes(classes, least, each_class)
        mass = null_vector(support, classes, is_recurrent, rtol)
    if len(least) == 1 < chain.n and not chain.has_rates and float(chain.holding[least][0]) == 0:
        (label,) = names(chain.owner)[to_host(least)].tolist()
        warn(
            f"the row of {label!r} is empty, so the walk stays there, and it takes all the mass. If its row is only "
            f"missing, {LARGEST_HINT}, or use PageRank"
        )
    if not chain.has_rates:
        mass = mass * xp.where(chain.holding > 0, chain.holding, 1.0)
    mass = mass / xp.where(is_recurrent, classes.totals(mass), 1.0)
    return xp.where(classes.label == classes.label[least][:, None], mass, 0.0) if each_class else mass

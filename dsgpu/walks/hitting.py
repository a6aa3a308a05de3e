"""Hitting times, commute times and hitting probabilities."""

import numpy as np

from ..core.arrays import Mask
from ..core.call import following
from ..core.labels import one_set, one_vertex
from ..core.placement import on_own_device
from ..errors import InputError
from ..hints import Floats, Reporter, Vertex, Vertices
from ..implicit.graph import AnyGraph
from ..solvers.stopping import Entrywise
from ..solvers.support import Support
from ..solvers.system import LaplacianSystem
from .chains import EXPECTED_SWEEPS, open_chain
from .supports import support_of

RTOL = 1e-7


def sure_to_arrive(support: Support, target: Mask) -> Mask:
    if support.closed_classes[0].count == 1:
        return support.xp.ones(len(target), bool)
    lost = ~support.reaching(target)
    return ~support.reaching(lost, target) if bool(lost.any()) else ~lost  # a walk ends at a target


def _times(support: Support, holding: Floats, target: Mask) -> Floats:
    is_sure = sure_to_arrive(support, target)
    times = LaplacianSystem(support, fixed=target | ~is_sure).solve(holding[:, None], stop=Entrywise(RTOL)).x
    return support.xp.where(is_sure, times[:, 0], np.inf)


@on_own_device
def hitting_times(g: AnyGraph, targets: Vertices, *, rates: bool = False, progress: Reporter = None) -> Floats:
    """The expected steps from each vertex to the first of `targets`.

    Parameters
    ----------
    g : graph
        It may be implicit.
    targets : vertex or set of vertices
        Where the walk ends.
    rates : bool
        Read the weights as the rates of a continuous-time chain. Times are then in its unit, and self-loops play no
        part. A generator, whose rows sum to 0, implies it.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative; inf wherever the walk may never arrive.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    See Also
    --------
    dsgpu.hitting_probabilities : The chance of reaching one set before another.
    dsgpu.expected_visits : How often a walk is at each vertex before it ends.
    dsgpu.commute_time : The expected steps there and back.

    References
    ----------
    Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains", 1985.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_times(generators.grid(4), 0).round(6).tolist()
    [0.0, 5.0, 8.0, 9.0]
    """
    chain = open_chain(g, rates)
    target = one_set(chain.owner, targets, chain.anchor, "targets")
    with following(progress, EXPECTED_SWEEPS):
        return _times(support_of(chain.operator), chain.holding, target)


@on_own_device
def hitting_probabilities(g: AnyGraph, targets: Vertices, *, avoid: Vertices | None = None) -> Floats:
    """The chance from each vertex of reaching a target before any vertex of `avoid`: absorption, or a committor.

    Parameters
    ----------
    g : graph
        It may be implicit.
    targets, avoid : vertex or set of vertices
        Where the walk ends, in success and in failure. By default nothing is avoided.

    Returns
    -------
    array of shape (n,)
        Each entry within about 1e-7, relative, however small it is.

    Raises
    ------
    ConvergenceError
        If a large chain's wells are too deep for that accuracy.

    See Also
    --------
    dsgpu.hitting_times : The expected steps to a set of vertices.
    dsgpu.interpolate : Harmonic values, from those given at some vertices.

    Examples
    --------
    >>> from dsgpu import generators
    >>> hitting_probabilities(generators.grid(5), 4, avoid=0).round(6).tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    chain = open_chain(g, knows_time=False)
    target = one_set(chain.owner, targets, chain.anchor, "targets")
    barred = one_set(chain.owner, [] if avoid is None else avoid, chain.anchor, "avoid", may_be_empty=True)
    if bool((target & barred).any()):
        raise InputError("a vertex is both among the targets and in avoid")
    support = support_of(chain.operator)
    is_hopeful = support.reaching(target, target | barred)
    is_doubtful = is_hopeful & support.reaching(~is_hopeful, target | barred)
    certain = (is_hopeful & ~is_doubtful).astype(np.float64)
    system = LaplacianSystem(support, fixed=~is_doubtful)
    return system.solve(boundary=certain[:, None], stop=Entrywise(RTOL)).x[:, 0].clip(0, 1)


@on_own_device
def commute_time(g: AnyGraph, u: Vertex, v: Vertex, *, rates: bool = False) -> float:
    """The expected steps from u to v and back.

    Parameters
    ----------
    g : graph
        It may be implicit.
    u, v : vertex
        The two ends.
    rates : bool
        Read the weights as the rates of a continuous-time chain. Times are then in its unit, and self-loops play no
        part. A generator, whose rows sum to 0, implies it.

    Returns
    -------
    float
        inf if either may never be reached.

    See Also
    --------
    dsgpu.hitting_times : The expected steps to a set of vertices.
    dsgpu.effective_resistances : The resistance between two vertices.

    Examples
    --------
    >>> from dsgpu import generators
    >>> round(commute_time(generators.grid(3), 0, 2), 6)
    8.0
    """
    chain = open_chain(g, rates)
    first = one_vertex(chain.owner, u, "u")
    second = one_vertex(chain.owner, v, "v")
    support = support_of(chain.operator)

    def one_way(start: int, end: int) -> float:
        return float(_times(support, chain.holding, support.xp.arange(chain.n) == end)[start])

    return one_way(first, second) + one_way(second, first)

"""`expected_visits`: a row of a chain's fundamental matrix."""

import numpy as np

from ..core.call import following
from ..core.labels import one_set
from ..core.placement import on_own_device
from ..hints import Floats, Reporter, Vertices
from ..implicit.graph import AnyGraph
from ..solvers.problem import Side
from ..solvers.stopping import Entrywise
from ..solvers.system import LaplacianSystem
from .chains import EXPECTED_SWEEPS, open_chain
from .hitting import RTOL
from .supports import support_of


@on_own_device
def expected_visits(
    g: AnyGraph, start: Vertices, targets: Vertices, *, rates: bool = False, progress: Reporter = None
) -> Floats:
    """How often a walk from `start` is at each vertex before it meets a target, or with `rates` for how long.

    Parameters
    ----------
    g : graph
        It may be implicit.
    start : vertex or set of vertices
        Of several, each is as likely. The start itself counts as a visit.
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
        Each entry within about 1e-7, relative. It is 0 at the targets, and inf in a closed class in which the walk may
        be caught. The sum is the hitting time.

    See Also
    --------
    dsgpu.hitting_times : The expected steps to a set of vertices.
    dsgpu.stationary_distribution : The long-run share of time at each vertex.

    Examples
    --------
    >>> from dsgpu import generators
    >>> expected_visits(generators.grid(3), 2, 0).round(6).tolist()
    [0.0, 2.0, 2.0]
    """
    chain = open_chain(g, rates)
    is_start = one_set(chain.owner, start, chain.anchor, "start")
    target = one_set(chain.owner, targets, chain.anchor, "targets")
    with following(progress, EXPECTED_SWEEPS):
        support = support_of(chain.operator)
        xp = support.xp
        is_visited = support.reaching(is_start & ~target, target, backward=True)
        classes, is_recurrent = support.closed_classes
        is_trap = is_recurrent & (classes.totals(target.astype(np.float64)) == 0)
        system = LaplacianSystem(support, fixed=~is_visited | is_trap, side=Side.IN)
        entries = system.solve((is_start / is_start.sum())[:, None], stop=Entrywise(RTOL)).x[:, 0]
    return xp.where(is_visited & is_trap, np.inf, entries * chain.holding)

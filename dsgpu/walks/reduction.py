"""`kron_reduction`: the chain as it is seen at some of its states."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Mask
from ..core.backend import like
from ..core.call import following
from ..core.labels import label_array, names, ordered_vertices
from ..core.placement import on_own_device
from ..errors import ConvergenceError, InputError
from ..graph import Graph
from ..hints import Reporter, Vertices
from ..implicit.graph import AnyGraph
from ..implicit.opening import OpenGraph
from ..solvers.schur import schur_complement
from ..solvers.support import Support
from .chains import EXPECTED_SWEEPS, open_chain
from .supports import support_of


def _passed_through(chain: OpenGraph, support: Support, is_kept: Mask) -> Mask:
    """The other vertices that walks from the kept ones visit. All of them must lead back."""
    if support.closed_classes[0].count == 1:
        return ~is_kept
    is_passed = support.reaching(is_kept, backward=True) & ~is_kept
    is_lost = is_passed & ~support.reaching(is_kept)
    if bool(is_lost.any()):
        (name,) = names(chain.owner)[[int(is_lost.argmax())]].tolist()
        raise InputError(
            f"walks from the kept vertices can reach {name!r}, from which there is no way back: keep a vertex of each "
            "closed class that they can end in"
        )
    return is_passed


@on_own_device
def kron_reduction(g: AnyGraph, keep: Vertices, *, rates: bool = False, progress: Reporter = None) -> Graph:
    """The graph on `keep` whose Laplacian is the Schur complement of that of g.

    It has the same resistances and hitting probabilities among the kept vertices, and the same mean hitting times: a
    self-loop holds the steps that are spent elsewhere. With `rates`, each row is divided by the time that one visit
    stands for instead, and the result is directed.

    Parameters
    ----------
    g : graph
        It may be implicit.
    keep : sequence of vertices, or a mask
        In the order that the result is to have.
    rates : bool
        Read the weights as the rates of a continuous-time chain. Times are then in its unit, and self-loops play no
        part. A generator, whose rows sum to 0, implies it.
    progress : bool or function of one message, optional
        Where long work is reported: True for standard error.

    Returns
    -------
    Graph
        With the labels of the kept vertices, or their old indices if g has none. Each weight is within about 1e-7,
        relative.

    Raises
    ------
    InputError
        If a walk from a kept vertex may never come back to one, or the result would be too large to hold.

    See Also
    --------
    dsgpu.hitting_times : The expected steps to a set of vertices.
    dsgpu.effective_resistances : The resistance between two vertices.

    References
    ----------
    Dörfler and Bullo, "Kron reduction of graphs with applications to electrical networks", 2013.

    Examples
    --------
    >>> from dsgpu import generators
    >>> kron_reduction(generators.grid(3), [0, 2]).to_numpy().tolist()
    [[1.5, 0.5], [0.5, 1.5]]
    """
    chain = open_chain(g, rates)
    order = ordered_vertices(chain.owner, keep, "keep")
    if len(np.unique(order)) < len(order):
        raise InputError("keep lists a vertex twice")
    kept = like(order, chain.anchor)
    with following(progress, EXPECTED_SWEEPS):
        support = support_of(chain.operator)
        xp = support.xp
        is_kept = xp.zeros(chain.n, bool)
        is_kept[kept] = True
        arcs, elsewhere = schur_complement(support, kept, _passed_through(chain, support, is_kept), chain.holding)
    if chain.has_rates:
        reduced = Adjacency(arcs.loopless.rows.scaled(by_row=1 / (chain.holding[kept] + elsewhere)), True)
    else:
        own = xp.arange(len(kept), dtype=np.int32)
        reduced = arcs.plus(Adjacency.from_edges(own, own, chain.loops[kept] + elsewhere, len(kept), True))
        reduced = reduced if chain.owner.directed else Adjacency(reduced.rows.triangle(upper=True), False)
        with np.errstate(over="ignore"):
            reduced = reduced.with_weight(chain.to_user(reduced.weight))
    if not bool(xp.isfinite(reduced.weight).all()):
        raise ConvergenceError("the time that a visit stands for is larger than float64 can hold")
    return Graph(reduced, label_array(names(chain.owner)[order]))

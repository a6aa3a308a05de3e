"""The decompositions as users call them."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsgpu_kernels.host.balls import grow_balls

from ..core.arrays import Array
from ..core.backend import generator, like
from ..core.placement import on_own_device
from ..errors import InputError, check_fraction
from ..graph import GraphLike, adjacency_of
from ..hints import Integers, Seed
from ..linalg.resistance import resistance_ceilings
from ..results import Expanders, Partition
from .conductance import expander_parts
from .cycles import decompose_cycles


@on_own_device
def expanders(g: GraphLike, phi: float, *, rng: Seed = None) -> Expanders:
    """Split a graph wherever a cut of conductance `phi` or less is found, as Spielman and Teng's partition does.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.
    phi : float
        Between 0 and 1. At most phi log2(n) of the weight is cut, usually far less.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    Expanders
        `part` numbers each vertex's part. `conductance` is a lower bound for the subgraph that each part induces, and
        1 for a lone vertex. It is certified by Lanczos and Cheeger's inequality, failing with probability 1e-5 for each
        part, and is usually above phi^2 / 6.

    See Also
    --------
    dsgpu.decompositions.resistance_balls : Parts of small resistance diameter.
    dsgpu.sketch : A small summary that estimates cuts.

    Notes
    -----
    Unlike in the paper, cuts come from local PageRank and from the second eigenvector, and what is left beside a small
    cut is examined again.

    References
    ----------
    Spielman and Teng, "Spectral sparsification of graphs", 2011.

    Examples
    --------
    >>> from dsgpu import generators
    >>> expanders(generators.barbell(5), 0.1, rng=0).part.tolist()
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    whole, phi = adjacency_of(g), check_fraction("phi", phi)
    label, conductance = expander_parts(whole.to("cpu").normalised()[0].as_undirected(), phi, 0, generator(rng))
    alone = label < 0
    label[alone] = len(conductance) + np.arange(alone.sum())
    order = np.argsort(np.unique(label, return_index=True)[1])  # by first vertex
    part, conductance = np.argsort(order)[label].astype(np.int32), np.r_[conductance, np.ones(alone.sum())][order]
    return Expanders(like(part, whole.weight), like(conductance, whole.weight))


class _Cycles(Sequence[Integers]):
    """Slices of one array, made on demand: there may be millions."""

    def __init__(self, starts: Array, edges: Array) -> None:
        self._starts, self._edges = starts, edges

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return [self[k] for k in place]
        return self._edges[self._starts[place] : self._starts[place + 1]]

    def __repr__(self) -> str:
        return f"<{len(self):,} cycles, of {len(self._edges):,} edges in all>"


@on_own_device
def short_cycles(g: GraphLike) -> Sequence[Integers]:
    """Edge-disjoint cycles of at most 2 log2(n) edges each, which leave at most 2n edges out. Both are proved.

    Parameters
    ----------
    g : graph
        Weights play no part. A cycle may run along an arc or against it, so two opposite arcs make one.

    Returns
    -------
    sequence of arrays
        Each cycle's places in `g.src` and `g.dst`, in the order in which it passes them.

    See Also
    --------
    dsgpu.sparsify : A smaller graph with a certified error.

    Notes
    -----
    This is the simple decomposition of Chu, Gao, Peng, Sachdeva, Sawlani and Wang, whose proved time is O(m n).

    References
    ----------
    Sachdeva, Thudi and Zhao, "Better sparsifiers for directed Eulerian graphs", 2024.

    Examples
    --------
    >>> from dsgpu import generators
    >>> [len(cycle) for cycle in short_cycles(generators.complete(4))]
    [3]
    """
    whole = adjacency_of(g)
    host = whole.to("cpu")
    proper = np.flatnonzero(host.src != host.dst)
    starts, edges, _ = decompose_cycles(host.n, host.src[proper], host.dst[proper])
    return _Cycles(starts, like(proper[edges], whole.weight))


@on_own_device
def resistance_balls(g: GraphLike, diameter: float, *, rng: Seed = None) -> Partition:
    """Split a graph into parts within which no two vertices are more than `diameter` apart in effective resistance.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.
    diameter : float
        In the resistances of the whole graph. The weight cut is observed to stay under 8 n ln(n) / diameter.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    Partition
        `part` numbers each vertex's part. Each is a connected ball of radius diameter / 2. Up to 1,500 vertices that is
        exact. Beyond, resistances are overestimated about twofold, and it holds with probability 0.99.

    See Also
    --------
    dsgpu.decompositions.expanders : Parts of certified conductance.
    dsgpu.effective_resistances : The resistance between two vertices.

    Notes
    -----
    As in Jambulapati, Sachdeva, Sidford, Tian and Zhao, it grows regions. It departs in measuring resistance from the
    centre directly, not along paths, and in taking each ball at the radius that cuts least for its volume.

    References
    ----------
    Jambulapati, Sachdeva, Sidford, Tian and Zhao, "Eulerian graph sparsification by effective resistance
    decomposition", 2024.

    Examples
    --------
    >>> from dsgpu import generators
    >>> int(resistance_balls(generators.barbell(20), 0.5, rng=0).part.max()) + 1
    2
    """
    whole, random = adjacency_of(g), generator(rng)
    if isinstance(diameter, bool) or not isinstance(diameter, numbers.Real) or not 0 < float(diameter) < math.inf:
        raise InputError(f"diameter must be a positive, finite number, not {diameter!r}")
    graph, unit = whole.normalised()
    graph = graph.as_undirected(0.5)
    rows, ceilings = graph.outgoing.to("cpu"), resistance_ceilings(graph, random)
    part = grow_balls(rows.indptr, rows.indices, rows.data, *ceilings, random.permutation(graph.n), diameter * unit / 2)
    return Partition(like(part, whole.weight))

"""Short cycles among edges of similar weight, on the host."""

from typing import NamedTuple

import numpy as np

from dsgpu_kernels.host.cycles import short_cycles

from ..core.arrays import Array
from ..core.segments import key_offsets, offsets, run_offsets, sort_keys


class Cycles(NamedTuple):
    """Cycle k is edges[starts[k] : starts[k + 1]]. Adding its signs to the weights changes no vertex's net flow."""

    starts: Array
    edges: Array
    signs: Array


def decompose_cycles(n: int, tail: Array, head: Array) -> Cycles:
    """Edge-disjoint cycles of length at most 2 log2 n, which leave at most 2n edges out. Ends are int32."""
    ends, order = sort_keys(np.concatenate([tail, head]), n)
    order[order >= len(tail)] -= len(tail)
    return Cycles(*short_cycles(tail, head, key_offsets(ends, n), order))


def cycles_by_class(n: int, tail: Array, head: Array, classes: Array) -> Cycles:
    """Decompose each class, from the highest number down. What a class leaves over joins the next."""
    ordered, order = sort_keys(classes.max(initial=0) - classes, int(classes.max(initial=0)) + 1)
    found: list[Cycles] = []
    pool, taken = np.zeros(0, np.int64), 0
    for stop in run_offsets(ordered):
        if stop - taken >= n // 4 or stop == len(order):  # a smaller class would not repay the O(n) setup
            pool, taken = np.concatenate([pool, order[taken:stop]]), stop
            starts, edges, signs = decompose_cycles(n, tail[pool], head[pool])
            found.append(Cycles(np.diff(starts), pool[edges], signs))
            pool = np.delete(pool, edges)
    lengths, edges, signs = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return Cycles(offsets(lengths), edges, signs)

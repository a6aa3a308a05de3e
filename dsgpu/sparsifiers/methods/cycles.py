"""Cycle toggling: Algorithms 1 to 3 of Sachdeva, Thudi and Zhao (2024)."""

import numpy as np

from dsgpu_kernels.sampling import toggle

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, new_seed, to_host
from ...core.segments import offsets, owners
from ...decompositions.classes import geometric_classes
from ...decompositions.cycles import Cycles, cycles_by_class
from .reduction import Reduction


def lifted_cycles(graph: Adjacency, eligible: Indices) -> Cycles:
    """Short cycles in each weight class of the eligible edges. Their edges alternate in direction."""
    tail = to_host(graph.src[eligible])
    head = to_host(graph.dst[eligible]) + np.int32(graph.n)
    found = cycles_by_class(2 * graph.n, tail, head, to_host(geometric_classes(graph.weight[eligible])))
    starts, edges, signs = (like(array, eligible) for array in found)
    return Cycles(starts, eligible[edges], signs)


def pushed(graph: Adjacency, cycles: Cycles, steps: Floats, surplus: int) -> Floats:
    """The weights after each cycle's step, stopping once `surplus` edges have vanished."""
    starts, edges, signs = cycles
    moved = graph.weight[edges] + signs * steps[owners(starts, len(edges))]
    vanished = offsets(moved <= 0)[starts]
    end = int(starts[min(int((vanished < surplus).sum()), len(starts) - 1)])
    weight = graph.weight.copy()
    weight[edges[:end]] = moved[:end]
    return weight


class CycleToggling(Reduction):
    """Decompose each weight class of low-leverage edges into short cycles, and toggle each with a fair coin.

    It departs from the paper in five ways. Weights are not split into bits: a toggle moves as much as the lightest
    falling edge has, with odds that make the mean 0, which is the paper's toggle when weights are equal. What a class
    leaves over joins the next. Cycles are taken in the bipartite lift, so every degree is kept and any graph is
    covered. An edge takes part if its leverage is at most 1.5 times the mean, where the paper allows 4n/m, about 4
    times. And the cycles come from the simple decomposition, so the paper's running time does not apply. The guarantee
    is certified at run time.
    """

    density = 2.7

    def reweight(self, graph: Adjacency, resistance: Floats, eligible: Indices, surplus: int) -> Floats:
        cycles = lifted_cycles(graph, eligible)
        steps = graph.xp.empty(len(cycles.starts) - 1)
        toggle(len(steps), new_seed(self.rng), *cycles, graph.weight, steps)
        return pushed(graph, cycles, steps, surplus)

"""Partial colouring of cycles: Algorithms 4 to 8 of Sachdeva, Thudi and Zhao (2024). Dense: for small graphs."""

from functools import cached_property

import numpy as np

from ...core.adjacency import Adjacency
from ...core.arrays import Floats, Indices
from ...core.backend import like, to_host
from ...core.blas import one_blas_thread
from ...core.sampling import Sample
from ...core.segments import owners
from ...decompositions.cycles import Cycles
from ...errors import InputError
from ...linalg.dense import eigh
from ...linalg.preconditioners.multigrid import SparseLaplacian, dense_factors
from .cycles import CycleToggling, lifted_cycles, pushed

MAX_VERTICES = 400  # a run then takes about a minute
_WALK_STEPS = 14  # by then most colours have frozen
_MOVING = 0.3  # of the free colours take a random step at once
_DESCENT = 0.7  # of a colour's room, at most
_FRACTIONAL = 1 / 8  # of the cycles may stay partly coloured
_LAST_FEW = 0.015  # of the edges: too few cycles to balance one another, so they are just toggled
_CYCLES_PER_EDGE = 1.4  # that is to vanish, since some cycles stay partly coloured
_SHARPNESS = 4.0  # of the potential, over the largest singular value


class Colouring(CycleToggling):
    """Colour the cycles together, by a walk that holds down the operator norm of the total error.

    Some colours take a random step, and then all the free ones descend the potential sum(exp(eta s)) over the error
    matrix's singular values s. A colour freezes when one of its edges vanishes. This walk replaces the paper's
    PartialColour. Partly coloured cycles rejoin the graph with real weights and are decomposed afresh, which covers
    both Algorithm 6 and Algorithm 7. Cycles are as in `cycles`, and the last few edges go by plain toggling. It runs
    on the host, in O(n^3) a step, and the guarantee is certified at run time.
    """

    density = 1.5

    def __init__(self, graph: Adjacency, rng: np.random.Generator) -> None:
        if graph.n > MAX_VERTICES:
            raise InputError(
                f"method 'colouring' is dense, with a limit of {MAX_VERTICES} vertices, and this has {graph.n:,}: "
                "use 'balanced', 'cycles', 'electrical' or 'expander'"
            )
        super().__init__(graph, rng)

    def draw(self, budget: int) -> Sample | None:
        with one_blas_thread():  # no slower at this size, and the result no longer depends on the threads
            return super().draw(budget)

    @cached_property
    def _whitening(self) -> Floats:
        """W with W^T U W = I."""
        _, pivots, factor = dense_factors(SparseLaplacian(self.graph.to("cpu").symmetric(), symmetric=True))
        return factor[:, pivots > 0] / np.sqrt(pivots[pivots > 0])

    def _whitened(self, src: Indices, dst: Indices, weight: Floats) -> Floats:
        """Cycles keep all degrees, so only the adjacency matrix differs."""
        n = self.graph.n
        matrix = np.bincount(src * n + dst, weight, n * n).reshape(n, n)
        return self._whitening.T @ (matrix if self.graph.directed else matrix + matrix.T) @ self._whitening

    def _descent(self, error: Floats, src: Indices, dst: Indices) -> tuple[Floats, Floats]:
        """The part of the error that the potential weighs, and its derivative in each edge's weight."""
        squares, left = eigh(error @ error.T)
        values = np.sqrt(np.maximum(squares, 0))
        target = (left * np.exp(_SHARPNESS * (values / (values[-1] or 1) - 1))) @ (left.T @ error)
        slope = self._whitening @ target @ self._whitening.T
        return target, slope[src, dst] if self.graph.directed else slope[src, dst] + slope[dst, src]

    def _colour(self, graph: Adjacency, cycles: Cycles) -> Floats:
        starts, edges, signs = cycles
        cycle = owners(starts, len(edges))
        src = graph.src[edges]
        dst = graph.dst[edges]
        weight = graph.weight[edges]
        high, low = (np.minimum.reduceat(np.where(signs == s, weight, np.inf), starts[:-1]) * -s for s in (-1, 1))
        colour = np.zeros(len(high))
        original = self.graph.to("cpu")
        start = self._whitened(graph.src, graph.dst, graph.weight) - self._whitened(
            original.src, original.dst, original.weight
        )
        for _ in range(_WALK_STEPS):
            free = (colour > low) & (colour < high)
            if free.mean() <= _FRACTIONAL:
                break
            # A step of mean 0 that reaches the nearer end half of the time.
            size = np.minimum(colour - low, high - colour) * (1 + 1e-9) * (self.rng.random(len(low)) < _MOVING)
            colour = np.clip(colour + size * self.rng.choice([-1.0, 1.0], len(low)), low, high)
            room = np.minimum(colour - low, high - colour)
            target, slope = self._descent(start + self._whitened(src, dst, signs * colour[cycle]), src, dst)
            direction = -np.bincount(cycle, signs * slope) * room**2
            effect = self._whitened(src, dst, signs * direction[cycle])
            length = -(target * effect).sum() / ((effect * effect).sum() or 1)
            colour = np.clip(colour + np.clip(length * direction, -_DESCENT * room, _DESCENT * room), low, high)
        return colour

    def reweight(self, graph: Adjacency, resistance: Floats, eligible: Indices, surplus: int) -> Floats:
        if surplus <= _LAST_FEW * graph.m:
            return super().reweight(graph, resistance, eligible, surplus)
        host = graph.to("cpu")
        starts, edges, signs = lifted_cycles(host, to_host(eligible))
        # Colour no more cycles than are needed, because leaving some out afterwards would undo the walk's balance.
        starts = starts[: int(_CYCLES_PER_EDGE * surplus) + 2]
        cycles = Cycles(starts, edges[: starts[-1]], signs[: starts[-1]])
        colour = self._colour(host, cycles) if starts[-1] else np.zeros(0)
        return like(pushed(host, cycles, colour, surplus), graph.weight)

"""Over-relaxed Sinkhorn scaling: rows and columns take turns to restore their sums, for as long as that is quick."""

import math

from dsgpu_kernels.sampling import rescale

from ...core.adjacency import Adjacency
from ...core.arrays import Floats
from ...core.backend import on_host, to_host
from ...core.rows import Csr
from .newton import GOAL

_MOST_SWEEPS = 120  # at the slowest rate allowed, enough to reach the goal
_REVIEW = 4  # sweeps between looks at the error; twice that on a GPU, where each look makes the host wait
# An undirected edge is scaled from both ends at once. These are Polyak's step and momentum for eigenvalues of I + A / D
# from 0.35 to 2.1, which is what a sample of a well-connected graph has.
_SHARED_STEP = 0.96
_SHARED_MOMENTUM = 0.18
_FIRST_RELAXATION = 1.1  # best where the second singular value is 0.57, and no sample's is much less
_GRACE_SWEEPS = 16  # until then, over-relaxation may still be settling
_STALLED_EARLY = 0.97  # what a sweep may leave of the misfit during those
_STALLED_LATE = 0.8  # and after them, before Newton steps are cheaper
_NEAR_OPTIMAL = 0.08  # the best relaxation r converges at r - 1; within this of that, leave it alone
_SLOWEST_JACOBI = 0.97  # caps the relaxation at 1.7, beyond which the nonlinear sweeps oscillate
# The rows of a side's state. The third is its last step.
_FACTOR = 0
_MISFIT = 1


def _half_sweep(rows: Csr, own: Floats, other: Floats, wanted: Floats, relaxation: float, momentum: float) -> Floats:
    state: Floats = rows.xp.empty((3, rows.height))
    rows.launch(rescale, rows.data, own, other, wanted, relaxation, momentum, state)
    return state


def _over_relaxed(relaxation: float, rate: float) -> float:
    """Young's best relaxation, from the rate observed at the present one."""
    if rate <= relaxation - 1 + _NEAR_OPTIMAL:
        return relaxation
    jacobi = min((rate + relaxation - 1) ** 2 / (rate * relaxation**2), _SLOWEST_JACOBI)
    return 2 / (1 + math.sqrt(1 - jacobi))


def sinkhorn(sample: Adjacency, out_degree: Floats, in_degree: Floats) -> tuple[Floats, Floats, float]:
    """Factors for the tails and for the heads, and the worst relative misfit that they leave."""
    tails = heads = sample.xp.zeros((3, sample.n))
    tails[_FACTOR] = 1
    relaxation = _FIRST_RELAXATION if sample.directed else _SHARED_STEP
    momentum = 0.0 if sample.directed else _SHARED_MOMENTUM
    review = _REVIEW if on_host(out_degree) else 2 * _REVIEW
    worst = length = math.inf
    for sweep in range(1, _MOST_SWEEPS):
        if sample.directed:
            heads = _half_sweep(sample.incoming, heads, tails, in_degree, relaxation, momentum)
        stepped = _half_sweep(sample.outgoing, tails, heads, out_degree, relaxation, momentum)
        if sweep % review == 0:
            misfit = abs(to_host(stepped[_MISFIT]))
            worst = float(misfit.max())
            if not GOAL < worst < 1 / GOAL:  # done, or running away
                break
            earlier = length
            length = math.sqrt(float((misfit * misfit).sum()))
            rate = (length / earlier) ** (1 / review)
            if rate >= (_STALLED_EARLY if sweep <= _GRACE_SWEEPS else _STALLED_LATE):
                break
            if sample.directed and sweep > review and sweep % (2 * _REVIEW) == 0:  # the last change has died down
                relaxation = _over_relaxed(relaxation, rate)
        tails = stepped
        if not sample.directed:
            heads = tails
    return tails[_FACTOR], heads[_FACTOR], worst

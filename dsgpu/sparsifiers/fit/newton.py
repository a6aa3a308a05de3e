"""The one Newton iteration of every fit: the nearest weights, in relative entropy, that keep some sums.

Those weights are the sample's, times a factor for each sum that an edge is in. What differs between the fits is how the
shortfall is summed, and how the linear system of a step is solved.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...core.arrays import Floats
from ...core.backend import namespace
from ...core.segments import inverse

GOAL = 2e-11  # of a sum: what a fit aims at
ACCEPTABLE = 1e-10  # and what it promises
LINEAR_CHANGE = 0.5  # of a weight: a smaller step is taken as it is, which meets linear constraints at once
_LARGEST_STEP = 1.5  # in the logarithm of a weight, beyond which the linear model means little


class NewtonStep(NamedTuple):
    by_sum: Floats  # the change in the logarithm of each factor
    by_edge: Floats  # what that makes of each weight, relative
    is_last: bool = False  # whether the sums are met once it has been taken in full


class Fitted(NamedTuple):
    weight: Floats
    log_factors: Floats
    last_change: float  # the largest relative change of a weight in the last step


def worst_misfit(actual: Floats, wanted: Floats) -> float:
    return float((abs(actual - wanted) * inverse(wanted)).max())


def remainder(wanted: Floats, of_held: Floats, of_others: Floats) -> Floats:
    """What the other edges must make up, once some are held. Where that is lost in rounding, their own sum will do."""
    xp = namespace(wanted)
    left = wanted - of_held
    return xp.where(left > GOAL * wanted, left, xp.minimum(of_others, GOAL * wanted))


def newton(
    weight: Floats, log_factors: Floats, solve: Callable[[Floats], NewtonStep | None], most_steps: int, floor: Floats
) -> Fitted:
    """`solve` gives None if the sums are met. If a weight sinks below its `floor`, no fit exists, and this stops."""
    xp = namespace(weight)
    largest = 0.0
    for _ in range(most_steps):
        step = solve(weight)
        if step is None:
            break
        largest = float(abs(step.by_edge).max())
        if not 0 < largest < float("inf"):
            break
        if largest < LINEAR_CHANGE:
            weight = weight * (1 + step.by_edge)
            log_factors = log_factors + step.by_sum
            if step.is_last:
                break
        else:
            damping = min(1.0, _LARGEST_STEP / largest)
            weight = weight * xp.exp(damping * step.by_edge)
            log_factors = log_factors + damping * step.by_sum
        if bool((weight < floor).any()):
            break
    return Fitted(weight, log_factors, largest)

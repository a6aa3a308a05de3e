"""How much a graph's weak cuts magnify rounding.

Across a cut that holds a share s of the weight, a potential of unit energy has entries 1 / sqrt(s) times their usual
size. Sums of differences then carry that many times the usual rounding, and sums of degrees 1 / s times. A condition
estimate is about 1 / s.
"""

ROUNDOFF = 2.0**-53
_SAFETY = 64  # covers the length of the sums, and probes that happen to fall short


def rounding_of_differences(condition: float) -> float:
    return _SAFETY * ROUNDOFF * condition**0.5


def rounding_of_degrees(condition: float) -> float:
    return 4 * ROUNDOFF * condition

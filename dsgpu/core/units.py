"""The power of two that a graph's weights are divided by, so that their sums and inverses stay within float64."""

import math

_SAFE = 100  # octaves from 1, within which the largest weights can be squared and summed freely
_LOWEST = -1000  # the octave of the lightest weight whose resistance can be summed
_ROOMY = 900  # octaves from 1, that either end of the range is brought to if it must move
LIGHTEST = 2.0**_LOWEST


def unit_for(largest: float, lightest: float) -> float:
    """1 for all ordinary graphs. Weights that span over 570 orders leave the lightest below LIGHTEST all the same."""
    top = math.frexp(largest)[1] - 1
    bottom = math.frexp(lightest)[1] - 1
    octave = 0 if abs(top) < _SAFE else top
    if bottom - octave < _LOWEST:
        octave = max(bottom + _ROOMY, top - _ROOMY)
    return math.ldexp(1.0, octave)

"""Open an argument as a Markov chain."""

from typing import Any

import numpy as np

from ..convert.generators import accepting_generators
from ..errors import InputError
from ..implicit.opening import OpenGraph, open_graph

EXPECTED_SWEEPS = 14  # for the estimate of the time left


def open_chain(g: Any, rates: Any = False) -> OpenGraph:
    """A generator, whose rows sum to 0, loses its diagonal and is taken as rates."""
    if not isinstance(rates, bool | np.bool_):
        raise InputError(f"rates must be True or False, not {rates!r}")
    with accepting_generators() as generators:
        owner = open_graph(g).owner
    return OpenGraph(owner, has_rates=bool(rates or generators))

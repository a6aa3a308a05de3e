"""Open an argument as a Markov chain."""

from typing import Any

import numpy as np

from ..convert.generators import accepting_generators
from ..convert.matrices import sum_to_one
from ..convert.roles import names_rates
from ..errors import InputError, warn
from ..graph import Graph
from ..implicit.graph import matrix_free_of
from ..implicit.kinds.matrix import Matrix
from ..implicit.opening import OpenGraph, open_graph

EXPECTED_SWEEPS = 14  # for the estimate of the time left


def question_convention(chain: OpenGraph) -> None:
    """Half of the literature writes a chain by columns. An implicit graph is not swept just for this."""
    source = matrix_free_of(chain.owner)
    if not chain.owner.directed or chain.n < 2 or not (source is None or isinstance(source, Matrix)):
        return
    graph = chain.operator
    with np.errstate(over="ignore"):
        if not sum_to_one(chain.to_user(graph.in_degree + chain.loops)):
            return
        rows = chain.to_user(graph.out_degree + chain.loops)
    if not sum_to_one(rows) and bool((rows % 1).any()):
        warn(
            "the columns sum to 1 and the rows do not, but a walk goes from a row to a column, and so each row was "
            "scaled to sum to 1. If this chain is written by columns, transpose it (--transpose)"
        )


def open_chain(g: Any, rates: Any = False, *, knows_time: bool = True) -> OpenGraph:
    """A generator, whose rows sum to 0, loses its diagonal and is taken as rates. Only a question that `knows_time` has
    another answer for rates than for their jump chain."""
    if not isinstance(rates, bool | np.bool_):
        raise InputError(f"rates must be True or False, not {rates!r}")
    with accepting_generators() as generators:
        owner = open_graph(g).owner
    chain = OpenGraph(owner, has_rates=bool(rates or generators))
    if chain.has_rates:
        return chain
    name = owner._origin.weight_name if isinstance(owner, Graph) else None
    if knows_time and names_rates(name):
        warn(
            f"the weights come from {name!r}, but were walked as a jump chain, in which every visit takes one step: "
            "for the rates of a continuous-time chain, pass rates=True (--rates)"
        )
    question_convention(chain)
    return chain

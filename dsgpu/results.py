"""What the public functions return. Pickles refer to these classes, so their names and this module's stay."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

from .core.backend import Array
from .core.display import Summarised
from .core.placement import portable
from .graph import Graph


class _Result(Summarised):
    def __getstate__(self) -> dict[str, Any]:
        return portable(vars(self))

    def __copy__(self) -> Self:
        return dataclasses.replace(self)  # type: ignore[type-var]


@dataclass(frozen=True, repr=False, eq=False)
class Sparsifier(_Result):
    """`graph` holds the input's edges `kept`, reweighted.

    `error` is measured, and `bound` is an upper bound on the true error; either is None if there is none. `note` says
    why, when the result is not what one would expect.
    """

    graph: Graph
    kept: Array | None
    error: float | None
    bound: float | None
    method: str
    note: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Measurement(_Result):
    """The true error is at least `error`, and at most `bound` except with probability 1e-3.

    Where they are inf or None, `note` says why.
    """

    error: float | None
    bound: float | None
    note: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Balance(_Result):
    """The weight leaving `side` is `beta` times the weight entering it, and no cut has a larger ratio."""

    beta: float
    side: Array


@dataclass(frozen=True, repr=False, eq=False)
class Cut(_Result):
    """`value` is the weight leaving `side`."""

    value: float
    side: Array


@dataclass(frozen=True, repr=False, eq=False)
class Flow(_Result):
    """`flow` runs from src to dst along each edge (negative: the other way). `side` is a minimum cut's source side."""

    value: float
    flow: Array
    side: Array


@dataclass(frozen=True, repr=False, eq=False)
class Eigenpair(_Result):
    """A @ vector = value * vector, and the vector sums to 1."""

    value: float
    vector: Array

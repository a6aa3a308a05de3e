"""What the public functions return. Pickles refer to these classes, so their names and this module's stay."""

import dataclasses
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, Self, TypeVar, cast

from .convert.originals import Restorer
from .convert.roles import ColumnNames
from .core.backend import to_host
from .core.display import Summarised
from .core.placement import on_own_device, portable
from .errors import InputError
from .graph import Graph, adjacency_of
from .hints import Floats, Integers, Mask

T = TypeVar("T")


class _Result(Summarised):
    def __getstate__(self) -> dict[str, Any]:
        return portable(vars(self))

    def __copy__(self) -> Self:
        return dataclasses.replace(self)  # type: ignore[type-var]


class Verdict(StrEnum):
    """How an attempt of the search ended."""

    CERTIFIED = "certified"  # its bound holds
    TOO_SPARSE = "too sparse"  # its error is above eps, or too close to eps to certify
    TOO_DENSE = "too dense"  # its error is so far below eps that fewer edges should do
    INCONCLUSIVE = "inconclusive"  # the certificate ran out of steps, and the sample is not to blame
    NO_SAMPLE = "no sample"  # none of that size could hold the graph together and keep its sums
    UNBALANCED = "unbalanced"  # it changes the net flow across a weak cut
    UNRESOLVED = "unresolved"  # rounding hides its error
    UNCHECKED = "unchecked"  # no certificate was asked for


@dataclass(frozen=True)
class Attempt:
    """One sample that `sparsify` tried: its `edges`, self-loops included, its `error` if measured, and a `verdict`."""

    edges: int
    error: float | None
    verdict: Verdict


@dataclass(frozen=True, repr=False, eq=False)
class Sparsifier(_Result):
    """What `sparsify` returns.

    Attributes
    ----------
    graph : Graph
        Some of the input's edges, reweighted.
    kept : array or None
        Their places among the edges of the input as a `Graph`, which are merged and sorted by (src, dst). That is not
        the order of your own edges, so `edge_attr[result.kept]` would attach the wrong attributes: use `apply`. None
        for a graph that was never formed.
    error, bound : float or None
        The error as measured, and an upper bound on the true one.
    method : str
    note : str or None
        Why the result is not what one would expect.
    overlap : float or None
        Of the slowest modes, if `modes` was given.
    attempts : tuple of Attempt
        What the search tried, in order. The last is the result. Empty in a result that an earlier version stored.
    """

    graph: Graph
    kept: Integers | None
    error: float | None
    bound: float | None
    method: str
    note: str | None = None
    overlap: float | None = None
    _degrees: Floats | None = None
    attempts: tuple[Attempt, ...] = ()
    _integer: bool = False

    def _summary(self) -> dict[str, Any]:
        return {name: value for name, value in super()._summary().items() if name != "attempts"}

    @on_own_device
    def apply(
        self,
        original: T,
        *,
        weight: str | Literal[False] | None = None,
        source: str | list[str] | None = None,
        target: str | list[str] | None = None,
    ) -> T:
        """A new object like the one that was sparsified, with the kept edges at their new weights.

        Every attribute of the graph, its vertices and those edges stays. Parallel edges are scaled together.

        Parameters
        ----------
        original : frame, matrix, or NetworkX, igraph or PyTorch Geometric graph
            What was given to `sparsify`.
        weight : str or False, optional
            The weight's name, if it is not the usual one. False if the graph was taken as unweighted.
        source, target : str, optional
            A frame's columns, as in `Graph.from_pandas`.

        Raises
        ------
        InputError
            If this is not the graph that was sparsified.
        """
        kept, degrees = (None if array is None else to_host(array) for array in (self.kept, self._degrees))
        restorer = Restorer(adjacency_of(self.graph).to("cpu"), self.graph.labels, kept, degrees, self._integer)
        if isinstance(original, Graph):
            restorer.check(adjacency_of(original).to("cpu"))
            return cast(T, self.graph)
        return cast(T, restorer(original, ColumnNames(source, target, weight)))

    @property
    def _anchor(self) -> Floats:
        return self.graph._anchor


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
    side: Mask


@dataclass(frozen=True, repr=False, eq=False)
class Cut(_Result):
    """`value` is the weight leaving `side`."""

    value: float
    side: Mask


@dataclass(frozen=True, repr=False, eq=False)
class Flow(_Result):
    """`flow` runs from src to dst along each edge (negative: the other way). `side` is a minimum cut's source side."""

    value: float
    flow: Floats
    side: Mask
    _graph: Graph | None = None

    def to_pandas(self) -> Any:
        """A row for each edge, with columns source, target and flow."""
        if self._graph is None:
            raise InputError("this flow was stored by an earlier version, without its edges: take them from the graph")
        return self._graph.to_pandas()[["source", "target"]].assign(flow=to_host(self.flow))


@dataclass(frozen=True, repr=False, eq=False)
class Eigenpair(_Result):
    """A @ vector = value * vector, and the vector sums to 1."""

    value: float
    vector: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Embedding(_Result):
    """Rising `values`, and orthonormal `vectors` of shape (n, k). No pair's residual is longer than `residual`."""

    values: Floats
    vectors: Floats
    residual: float


@dataclass(frozen=True, repr=False, eq=False)
class Differences(_Result):
    """What `compare` returns. It prints as a report in plain words. A figure that does not apply is None.

    Attributes
    ----------
    error, bound : float or None
        As from `measure`.
    degrees, group_totals, stationary : float or None
        The largest relative change of any one of them.
    overlap : float
        Of the slowest modes: 1 if they all survive.
    pagerank : float
        The L1 distance between the two rankings, which each sum to 1.
    lines : tuple of (topic, finding)
        The report.
    heaviest_kept : float or None
        The share of the first graph's 1,000 heaviest edges, or of all if it has fewer, that the second still has.
    growth : float or None
        The most that a kept weight has grown, as a factor. A kept weight stands for dropped edges too.
    """

    error: float | None
    bound: float | None
    degrees: float
    group_totals: float | None
    overlap: float
    pagerank: float
    stationary: float | None
    lines: tuple[tuple[str, str], ...]
    heaviest_kept: float | None = None
    growth: float | None = None

    def __repr__(self) -> str:
        return "\n".join(f"{topic:<12}  {finding}" for topic, finding in self.lines)

    def _summary(self) -> dict[str, Any]:
        return dict(self.lines)


@dataclass(frozen=True, repr=False, eq=False)
class Partition(_Result):
    """`part` numbers each vertex's part, from 0."""

    part: Integers


@dataclass(frozen=True, repr=False, eq=False)
class Expanders(Partition):
    """`conductance` is a certified lower bound for each part."""

    conductance: Floats

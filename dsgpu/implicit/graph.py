"""The public face of a graph that is never formed."""

from typing import Any, TypeAlias

from ..core.arrays import Array, Floats
from ..core.backend import cupy
from ..core.display import Summarised
from ..core.labels import Labelled
from ..core.matmul import Matmul
from ..errors import InputError, check_choice
from ..graph import GraphLike
from .matrix_free import MatrixFree


class ImplicitGraph(Labelled, Matmul, Summarised):
    """What `kernel`, `product`, `chunks` and `scan` return. It has `n`, `directed`, `device`, `labels` and `index`."""

    _never_formed = True

    def __init__(self, _source: MatrixFree, _labels: Array | None = None) -> None:
        if not isinstance(_source, MatrixFree):
            raise InputError("build an implicit graph with dsgpu.implicit.kernel, product, chunks or scan")
        self._source = _source
        self._labels = _labels

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self._source.n

    @property
    def directed(self) -> bool:
        return self._source.directed

    @property
    def device(self) -> str:
        """Where its pieces are worked on: "cpu" or "cuda"."""
        return self._source.device

    def to(self, device: str) -> "ImplicitGraph":
        """The same graph, swept on "cpu" or "cuda".

        Parameters
        ----------
        device : {"cpu", "cuda"}
            Where its arrays are to be.
        """
        check_choice("device", device, ("cpu", "cuda"))
        if device == "cuda":
            cupy()
        return self if device == self.device else ImplicitGraph(self._source.to(device), self._labels)

    @property
    def _anchor(self) -> Floats:
        return self._source.anchor

    def _times(self, block: Floats, transposed: bool) -> Floats:
        return self._source.adjacency_product(block, transposed=transposed)

    def _summary(self) -> dict[str, Any]:
        return {"kind": self._source.kind, "n": self.n, "directed": self.directed, "device": self.device}

    def __reduce__(self) -> Any:
        raise InputError("an implicit graph is not stored: pickle what it was built from, or its sparsifier")


AnyGraph: TypeAlias = GraphLike | ImplicitGraph


def matrix_free_of(value: Any) -> MatrixFree | None:
    return value._source if isinstance(value, ImplicitGraph) else None

"""The types of public arguments. Other packages' classes are described by what they offer, so none is imported."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt


class DeviceArray(Protocol):
    """A CuPy array, or a tensor on a GPU."""

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]: ...


class SparseMatrix(Protocol):
    """From SciPy or CuPy."""

    def tocoo(self) -> Any: ...


class NetworkxGraph(Protocol):
    def is_multigraph(self) -> bool: ...
    def is_directed(self) -> bool: ...


class Igraph(Protocol):
    def get_edgelist(self) -> Any: ...
    def is_directed(self) -> bool: ...


class GeometricData(Protocol):
    """PyTorch Geometric's `Data`, or a batch."""

    def edge_attrs(self) -> Any: ...


class DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...


ArrayLike: TypeAlias = npt.ArrayLike | DeviceArray
MatrixLike: TypeAlias = ArrayLike | SparseMatrix
ForeignGraph: TypeAlias = (
    npt.NDArray[Any] | DeviceArray | SparseMatrix | NetworkxGraph | Igraph | GeometricData | DataFrame
)
Chunk: TypeAlias = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, ArrayLike | None]
Seed: TypeAlias = int | np.integer[Any] | Sequence[int] | np.random.Generator | np.random.SeedSequence | None
Reporter: TypeAlias = bool | Callable[[str], object] | None
Vertex: TypeAlias = Hashable  # an integer is an index, and anything else a label
Vertices: TypeAlias = Vertex | Collection[Any] | ArrayLike
Groups: TypeAlias = ArrayLike | Sequence[Hashable] | Mapping[Any, Any]
# On a GPU these are CuPy arrays, which have the same methods.
Floats: TypeAlias = npt.NDArray[np.float64]
Integers: TypeAlias = npt.NDArray[np.integer[Any]]
Mask: TypeAlias = npt.NDArray[np.bool_]

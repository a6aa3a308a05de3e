"""`g @ x` and `x @ g`, for both kinds of graph."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..hints import ArrayLike, Floats
from .arrays import Array
from .backend import like, namespace
from .by_label import by_label, rows_by_label
from .placement import on_own_device
from .validation import real_array


class Matmul:
    __array_ufunc__ = None  # so that an array on the left leaves the product to the graph

    _labels: Array | None

    @property
    def n(self) -> int:
        raise NotImplementedError

    @property
    def _anchor(self) -> Array:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, int]:
        """That of the adjacency matrix."""
        return self.n, self.n

    @property
    def dtype(self) -> np.dtype:
        """That of the weights, float64."""
        return np.dtype(np.float64)

    def matvec(self, x: ArrayLike) -> Floats:
        """`g @ x`, under the name by which SciPy's `aslinearoperator` asks for it.

        Parameters
        ----------
        x : array of shape (n,) or (n, columns)
            A value for each vertex.
        """
        return self @ x

    def rmatvec(self, x: Any) -> Floats:
        """The same for the transpose.

        Parameters
        ----------
        x : array of shape (n,) or (n, columns)
            A value for each vertex.
        """
        return self.__rmatmul__(x.T if hasattr(x, "T") else x).T

    def _times(self, block: Floats, transposed: bool) -> Floats:
        raise NotImplementedError

    def _product(self, x: Any, *, transposed: bool) -> Floats:
        x = (rows_by_label if transposed else by_label)(x, self.n, self._labels, "x")
        given = like(real_array(x, "x"), self._anchor)
        columns = given.T if transposed else given
        if given.ndim not in (1, 2) or len(columns) != self.n:
            shape = f"(count, {self.n})" if transposed else f"({self.n}, count)"
            raise InputError(f"x must have shape ({self.n},) or {shape}, not {given.shape}")
        if given.size == 0:
            return given
        block = namespace(given).ascontiguousarray(columns.reshape(self.n, -1))
        product = self._times(block, transposed).reshape(columns.shape)
        return product.T if transposed else product

    @on_own_device
    def __matmul__(self, x: ArrayLike) -> Floats:
        """The adjacency matrix, self-loops included, times a vector or a block of columns."""
        return self._product(x, transposed=False)

    @on_own_device
    def __rmatmul__(self, x: ArrayLike) -> Floats:
        """A vector or a block of rows, times the adjacency matrix."""
        return self._product(x, transposed=True)

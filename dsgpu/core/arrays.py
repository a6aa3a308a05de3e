"""The types of arrays. CuPy's have NumPy's methods, so one set serves both devices."""

from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]  # of any dtype, for code that only moves values about
Floats: TypeAlias = npt.NDArray[np.float64]  # weights, degrees, vectors and blocks
Scores: TypeAlias = npt.NDArray[np.float32]  # one for each edge; they only set chances, so half the bytes will do
Indices: TypeAlias = npt.NDArray[np.signedinteger[Any]]  # of vertices, edges or groups
Mask: TypeAlias = npt.NDArray[np.bool_]

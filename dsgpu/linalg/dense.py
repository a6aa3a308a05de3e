"""Eigenpairs of small symmetric matrices, on the host."""

import numpy as np
import scipy  # its subpackages load on first use

from ..core.arrays import Floats


def eigh(matrices: Floats) -> tuple[Floats, Floats]:
    """As NumPy's. Its divide and conquer can fail on tight clusters of eigenvalues, where the slower QR does not."""
    try:
        values, vectors = np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        values = np.empty(matrices.shape[:-1])
        vectors = np.empty(matrices.shape)
        for place in np.ndindex(matrices.shape[:-2]):
            values[place], vectors[place] = scipy.linalg.eigh(matrices[place], driver="ev")
    return values, vectors

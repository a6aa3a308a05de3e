"""A two-level preconditioner for a dense graph whose vertices come in cliques of about equal weights.

Within a clique the diagonal alone is nearly exact, and between cliques a sample's noise averages out. So this is far
closer to the graph than any cycle on the sample can be, and it never reads the sample again.
"""

import numpy as np

from ...core.arrays import Floats, Indices
from ...core.rows import Csr, row_factors
from . import chebyshev
from .multigrid import Level, SparseLaplacian, multigrid


class _CliqueLevel(Level):
    equivalence = 1.0  # it adds a positive map to the inverse of the diagonal

    def __init__(self, operator: SparseLaplacian, cliques: Indices) -> None:
        xp = operator.rows.xp
        distinct, label = xp.unique(cliques, return_inverse=True)
        self._label, count = label.astype(np.int32), len(distinct)
        self._members = Csr.grouping(self._label, count)
        self._coarse_operator = SparseLaplacian(operator.rows.relabelled(self._label, count), symmetric=True)
        self._coarse = multigrid(self._coarse_operator)
        ones = xp.ones(operator.rows.height)
        self._spread = Csr(xp.arange(len(ones) + 1), self._label, ones, count)
        self._factors = row_factors(operator.inverse_diagonal, 0.0, ones)

    def relax(self, b: Floats) -> Floats:
        correction = chebyshev.accelerated(self._coarse.relax, self._coarse_operator.product, self._members.apply(b))
        return self._spread.apply(correction, base=b, factors=self._factors)

    def null_vector(self) -> Floats:
        return self._coarse.null_vector()[self._label]


def cycle_for(operator: SparseLaplacian, cliques: Indices | None) -> Level:
    """For a symmetric sample. `cliques` labels the vertices, if the graph knows of such."""
    return multigrid(operator) if cliques is None else _CliqueLevel(operator, cliques)

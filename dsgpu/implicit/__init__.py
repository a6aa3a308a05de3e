"""Graphs that are read or computed piece by piece, and never held.

`sparsify`, `measure`, `compare`, `spectral_embedding`, `cut_value`, the solves and the walks take them, and sweep them
as often as they need to. Nothing is computed until then.
"""

from .edge_chunks import chunks
from .factors import product
from .graph import ImplicitGraph
from .memberships import projection
from .similarity import kernel
from .spilled import scan

__all__ = ["ImplicitGraph", "chunks", "kernel", "product", "projection", "scan"]

"""Graphs that are read or computed piece by piece, and never held.

`sparsify`, `measure`, `compare`, `spectral_embedding`, `cut_value` and `pagerank` take them, and sweep them as often
as they need to. Nothing is computed until then.
"""

from .edge_chunks import chunks
from .factors import product
from .graph import ImplicitGraph
from .points import kernel
from .spilled import scan

__all__ = ["ImplicitGraph", "chunks", "kernel", "product", "scan"]

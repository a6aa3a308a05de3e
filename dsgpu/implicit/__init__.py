"""Graphs that are read or computed piece by piece, and never held.

`sparsify`, `measure`, `compare`, `spectral_embedding`, `cut_value`, the solves and the walks take them, and sweep them
as often as they need to. Nothing is computed until then.
"""

from .graph import ImplicitGraph
from .kinds.chunks import chunks
from .kinds.gravity import gravity
from .kinds.kernel import kernel
from .kinds.pairwise import pairwise
from .kinds.product import product
from .kinds.projection import projection
from .kinds.scan import scan

__all__ = ["ImplicitGraph", "chunks", "gravity", "kernel", "pairwise", "product", "projection", "scan"]

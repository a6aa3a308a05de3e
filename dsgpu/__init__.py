"""Shrink dense graphs, directed ones above all, while keeping their cuts, spectrum and random walks.

Only the names in `__all__`, and the modules `implicit`, `decompositions`, `generators`, `plot` and `distributed`, are
public. They load on first use, because Numba takes most of a second to import.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._pickles import install_aliases as _install_aliases

if TYPE_CHECKING:
    from . import decompositions as decompositions
    from . import distributed as distributed
    from . import generators as generators
    from . import implicit as implicit
    from . import plot as plot
    from ._api import *  # noqa: F403

__version__ = "0.4.0"
_install_aliases()

_MODULES = ("decompositions", "distributed", "generators", "implicit", "plot")
__all__ = [
    "Attempt",
    "Balance",
    "ConvergenceError",
    "Cut",
    "CutSketch",
    "Differences",
    "DsgpuWarning",
    "Eigenpair",
    "Embedding",
    "Expanders",
    "Flow",
    "Graph",
    "ImplicitGraph",
    "InputError",
    "LaplacianSolver",
    "Measurement",
    "Partition",
    "Sparsifier",
    "Verdict",
    "balance",
    "commute_time",
    "compare",
    "cut_value",
    "edge_strengths",
    "effective_resistances",
    "expected_visits",
    "hitting_probabilities",
    "hitting_times",
    "interpolate",
    "kron_reduction",
    "laplacian",
    "max_flow",
    "measure",
    "min_cut",
    "pagerank",
    "perron",
    "read",
    "sketch",
    "solve",
    "sparsify",
    "sparsify_chunks",
    "sparsify_series",
    "spectral_embedding",
    "stationary_distribution",
    "write",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}._api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", *_MODULES]

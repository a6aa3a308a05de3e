"""Shrink dense graphs, directed ones above all, while keeping their cuts, spectrum and random walks.

Only the names in `__all__`, and the modules `generators`, `plot` and `distributed`, are public. They load on first
use, because Numba takes most of a second to import.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._pickles import install_aliases as _install_aliases

if TYPE_CHECKING:
    from ._api import *  # noqa: F403

__version__ = "0.1.0"
_install_aliases()

__all__ = [
    "ConvergenceError",
    "CutSketch",
    "Graph",
    "InputError",
    "LaplacianSolver",
    "balance",
    "commute_time",
    "cut_value",
    "edge_strengths",
    "effective_resistances",
    "hitting_probabilities",
    "hitting_times",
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
    "stationary_distribution",
    "write",
]


def __getattr__(name: str) -> Any:
    if name in ("generators", "plot", "distributed"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}._api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "distributed", "generators", "plot"]

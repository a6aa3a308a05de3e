"""Shrink dense graphs, directed ones above all, while keeping their cuts, spectrum and random walks.

Only the names in `__all__`, and the modules `generators`, `plot` and `distributed`, are public.
"""

import importlib
from types import ModuleType

from .cuts.balance import balance
from .cuts.flow import max_flow
from .cuts.minimum import min_cut
from .cuts.sketch import CutSketch, sketch
from .cuts.values import cut_value
from .decompose.strengths import edge_strengths
from .errors import ConvergenceError, InputError
from .graph import Graph
from .io.api import read, write
from .linalg.certificate import measure
from .linalg.resistance import effective_resistances
from .sparsifiers.chunks import sparsify_chunks
from .sparsifiers.driver import sparsify
from .walks.hitting import commute_time, hitting_times
from .walks.pagerank import pagerank
from .walks.perron import perron
from .walks.solver import LaplacianSolver, solve
from .walks.stationary import stationary_distribution

__version__ = "0.1.0"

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


def __getattr__(name: str) -> ModuleType:
    if name in ("generators", "plot", "distributed"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

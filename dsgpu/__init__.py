"""Shrink dense graphs, directed ones above all, while keeping their cuts, spectrum and random walks."""

from .errors import ConvergenceError, InputError
from .graph import Graph
from .io.api import read, write
from .linalg.certificate import measure
from .linalg.resistance import effective_resistances
from .sparsifiers.driver import sparsify

__version__ = "0.1.0"

__all__ = ["ConvergenceError", "Graph", "InputError", "effective_resistances", "measure", "sparsify"]

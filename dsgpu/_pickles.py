"""Keep importable the modules that a pickled `LaplacianSolver` of version 0.1 names."""

import importlib
import sys
import types
from typing import Any

_MOVED = {"adjacency": "core.adjacency", "components": "core.components", "sparse": "core.rows"}


class _Alias(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools that inspect every module must not set off an import of Numba
            raise AttributeError(name)
        return getattr(importlib.import_module(f"dsgpu.{_MOVED[self.__name__.removeprefix('dsgpu.')]}"), name)


class _Discarded:
    """A part of a stored multigrid. The solver builds its own again from the graph."""


def install_aliases() -> None:
    for old in _MOVED:
        sys.modules[f"dsgpu.{old}"] = _Alias(f"dsgpu.{old}")
    multigrid = sys.modules["dsgpu.linalg.multigrid"] = types.ModuleType("dsgpu.linalg.multigrid")
    vars(multigrid).update(dict.fromkeys(("Operator", "_Aggregation", "_Dense", "_Elimination"), _Discarded))

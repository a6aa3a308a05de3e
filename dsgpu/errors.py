"""The exceptions and warnings of dsgpu, and the checks of scalar arguments."""

import importlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection
from types import FrameType, ModuleType
from typing import Any


class InputError(ValueError):
    """A graph, a file or an argument cannot be used. The message names the cause."""


class ConvergenceError(RuntimeError):
    """An iteration stopped short of its tolerance. The message gives the accuracy reached."""


class DsgpuWarning(UserWarning):
    """Every warning that dsgpu gives is one of these."""


def warn(message: str) -> None:
    """Point at the line that called into dsgpu, however deep this call is."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, DsgpuWarning, stacklevel=level)


def check_fraction(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}")
    return float(value)


def check_count(name: str, value: Any, least: int = 0) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def check_beta(beta: Any) -> float:
    if isinstance(beta, bool) or not isinstance(beta, numbers.Real) or not 1 <= float(beta) < math.inf:
        raise InputError(f"beta must be a finite number, at least 1, not {beta!r}")
    return float(beta)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import an optional package, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        remedy = f"dsgpu's `{extra}` extra (pip install '.[{extra}]' in a checkout)" if extra else package
        raise ImportError(f"this needs {package}: install {remedy}") from error

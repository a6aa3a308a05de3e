"""Run a public call on the GPU that holds its data, and carry device arrays through a pickle."""

import contextlib
import functools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

from ..errors import InputError
from . import backend

P = ParamSpec("P")
R = TypeVar("R")

_OUT_OF_MEMORY = (
    "the GPU ran out of memory ({}): free other arrays, allow a larger eps, stay on the CPU, or sweep the graph in "
    "pieces with dsgpu.implicit.chunks (--max-memory)"
)


def _card(value: Any, cupy: Any) -> Any:
    """dsgpu's own objects name one of their arrays `_anchor`. A sparse matrix has `data`."""
    value = getattr(value, "_anchor", value)
    if type(value).__module__.startswith("cupyx."):
        value = value.data
    return value.device if isinstance(value, cupy.ndarray) else None


def on_own_device(function: Callable[P, R]) -> Callable[P, R]:
    """Make current the GPU of the first argument that is on one, and explain running out of its memory."""

    @functools.wraps(function)
    def placed(*args: P.args, **kwargs: P.kwargs) -> R:
        if (cupy := sys.modules.get("cupy")) is None:
            return function(*args, **kwargs)
        cards = (_card(value, cupy) for value in (*args, *kwargs.values()))
        try:
            with next((card for card in cards if card is not None), contextlib.nullcontext()):
                return function(*args, **kwargs)
        except cupy.cuda.memory.OutOfMemoryError as error:
            if "dsgpu" not in str(error):  # it keeps its type, for callers that catch it
                error.args = (_OUT_OF_MEMORY.format(error),)
            raise

    return placed


class _FromDevice(NamedTuple):
    """Pickles as a host array, and opens on the current GPU if there is one."""

    array: backend.Array

    def __reduce__(self) -> tuple[Any, ...]:
        return reopened, (backend.to_host(self.array),)


def reopened(array: backend.Array) -> backend.Array:
    """Pickles name this function, so its name and this module's stay."""
    try:
        return backend.to_device(array, "cuda")
    except InputError:
        return array


def portable(state: dict[str, Any]) -> dict[str, Any]:
    """A state to pickle, whose device arrays open on a machine without a GPU too."""
    return {
        key: _FromDevice(value) if hasattr(value, "__cuda_array_interface__") else value for key, value in state.items()
    }

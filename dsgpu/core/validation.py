"""Check the arrays that users pass, and turn edge arrays into an `Adjacency`."""

import contextlib
import numbers
from collections.abc import Callable, Iterable, Iterator, Sized
from contextvars import ContextVar
from decimal import Decimal
from enum import Enum, auto
from typing import Any

import numpy as np

from ..errors import InputError, check_count
from .adjacency import Adjacency
from .arrays import Array
from .backend import as_array, like, namespace, on_host

MAX_VERTICES = 2**30 - 1  # the bipartite lift doubles the vertices, and its ids are int32


class Purpose(Enum):
    """What a graph is read for, where that decides which numbers are its weights."""

    FLOW = auto()  # capacities come first, and may be infinite
    CUTS = auto()  # capacities serve where there are no weights


_purpose: ContextVar[Purpose | None] = ContextVar("purpose", default=None)
purpose = _purpose.get


@contextlib.contextmanager
def reading_for(wanted: Purpose) -> Iterator[None]:
    """It holds for every reader. The graphs that come out for a flow are fit only for `max_flow`."""
    token = _purpose.set(wanted)
    try:
        with np.errstate(invalid="ignore"):
            yield
    finally:
        _purpose.reset(token)


def check_vertex_count(n: Any) -> int:
    n = check_count("n", n)
    if n > MAX_VERTICES:
        raise InputError(f"{n:,} vertices is above the limit of {MAX_VERTICES:,}: number the vertices from 0, no gaps")
    return n


def check_direction(directed: Any, *, optional: bool = False) -> None:
    if not isinstance(directed, bool | np.bool_) and not (optional and directed is None):
        raise InputError(f"directed must be True or False{', or None' if optional else ''}, not {directed!r}")


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def numbers_in(value: Any, name: str) -> Array:
    """Decimals and fractions come as objects, and become floats."""
    array = as_array(value.toarray() if hasattr(value, "tocoo") else value, name)
    return array.astype(np.float64) if array.dtype == object and all(map(is_real, array.flat)) else array


def real_array(value: Any, name: str) -> Array:
    """A float64 copy of finite numbers."""
    array = numbers_in(value, name)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if not bool(namespace(array).isfinite(array).all()):
        raise InputError(f"{name} holds NaN or infinite values")
    return array.astype(np.float64)


def vertex_ids(value: Any, name: str, n: int | None, *, copy: bool = True) -> Array:
    """Whole numbers from 0 to n - 1, of any shape, as int32."""
    ids = as_array(value, name)
    if ids.size:
        if ids.dtype.kind not in "iuf":
            raise InputError(
                f"{name} must hold vertex indices, not {ids.dtype}: g.index(labels) maps labels to indices, and "
                "Graph.from_pandas builds a graph from labels"
            )
        xp = namespace(ids)
        if ids.dtype.kind == "f" and not bool((xp.isfinite(ids) & (ids == xp.floor(ids))).all()):
            raise InputError(f"{name} must hold whole numbers")
        low, high = int(ids.min()), int(ids.max())
        if low < 0 or (n is not None and high >= n):
            allowed = "0 or more" if n is None else f"from 0 to n - 1, and n is {n}"
            raise InputError(f"{name} holds vertex {low if low < 0 else high}, which is out of range: ids go {allowed}")
        check_vertex_count(high + 1)
    return ids.astype(np.int32, copy=copy)


def vertex_id(value: Any, name: str, n: int) -> int:
    ids = vertex_ids(value, name, n)
    if ids.ndim:
        raise InputError(f"{name} must be one vertex index, not an array of shape {ids.shape}")
    return int(ids)


def check_weights(weight: Array, place: Callable[[int], str] = "edge {}".format) -> None:
    """Name the first weight that is negative, NaN or infinite."""
    is_unlimited = purpose() is Purpose.FLOW
    if weight.size == 0 or (float(weight.min()) >= 0 and (is_unlimited or float(weight.max()) < np.inf)):
        return
    position = int((~((weight >= 0) & ((weight < np.inf) | is_unlimited))).argmax())
    value = float(weight[position])
    fault = "a NaN weight" if value != value else f"{'an infinite' if value > 0 else 'a negative'} weight, {value:g}"
    remedy = "drop or replace it"
    if value != value:
        remedy += "; drop_nan=True (--drop-nan) leaves such rows and bins out of a file"
    elif value < 0:
        remedy += "; if it is the diagonal of a generator, the others are rates, and a walk needs rates=True (--rates)"
    raise InputError(f"{place(position)} has {fault}: weights must be finite and not negative; {remedy}")


def weight_array(value: Any, name: str, *, copy: bool = True) -> Array:
    weight = numbers_in(value, name)
    if weight.size and weight.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {weight.dtype}")
    return weight.astype(np.float64, copy=copy)


def edge_arrays(src: Any, dst: Any, weight: Any, n: int | None) -> tuple[Array, Array, Array]:
    """Checked copies, on the GPU if any of them is there."""
    src, dst = vertex_ids(src, "src", n), vertex_ids(dst, "dst", n)
    weight = namespace(src).ones(src.shape) if weight is None else weight_array(weight, "weight")
    if src.ndim != 1 or dst.ndim != 1 or weight.ndim != 1:
        raise InputError(f"src, dst and weight must be one-dimensional, not {src.shape}, {dst.shape}, {weight.shape}")
    if not len(src) == len(dst) == len(weight):
        raise InputError(f"src, dst and weight must have the same length, not {len(src)}, {len(dst)}, {len(weight)}")
    check_weights(weight)
    model = next((array for array in (src, dst, weight) if not on_host(array)), src)
    return like(src, model), like(dst, model), like(weight, model)


def checked_chunks(chunks: Iterable[Any], n: int) -> Iterator[tuple[Array, Array, Array]]:
    for number, chunk in enumerate(chunks):
        if not isinstance(chunk, tuple | list) or len(chunk) not in (2, 3):
            raise InputError(f"chunk {number} must be a tuple (src, dst, weight)")
        try:
            arrays = edge_arrays(chunk[0], chunk[1], chunk[2] if len(chunk) == 3 else None, n)
        except InputError as error:
            raise InputError(f"chunk {number}: {error}") from None
        yield arrays


def from_edges(src: Any, dst: Any, weight: Any, n: int | None, directed: bool) -> Adjacency:
    n = None if n is None else check_vertex_count(n)
    src, dst, weight = edge_arrays(src, dst, weight, n)
    if n is None:
        n = max(int(src.max()), int(dst.max())) + 1 if len(src) else 0
    graph = Adjacency.from_edges(src, dst, weight, n, bool(directed))
    if graph.m < len(src):
        check_weights(graph.weight, lambda _: "a sum of parallel edges")
    return graph


def vertex_sets(sets: Any, n: int, model: Array, name: str = "sets") -> tuple[Array, bool]:
    """Masks of shape (queries, n) on the device of `model`, and whether a single set was given."""
    if isinstance(sets, set | frozenset | range):
        sets = list(sets)
    if (
        isinstance(sets, list | tuple)
        and sets
        and all(isinstance(item, Sized) and getattr(item, "ndim", 1) for item in sets)
    ):
        rows = [vertex_sets(item, n, model, name) for item in sets]
        if not all(single for _, single in rows):
            raise InputError(f"{name} must be one set or a list of sets, with no deeper nesting")
        return namespace(model).concatenate([mask for mask, _ in rows]), False
    array = as_array(sets, name)
    if array.dtype == bool:
        if array.ndim not in (1, 2) or array.shape[-1] != n:
            raise InputError(
                f"a mask must have length {n}, one entry for each vertex, but {name} has shape {array.shape}"
            )
        return like(array if array.ndim == 2 else array[None], model), array.ndim == 1
    if array.ndim > 2:
        raise InputError(f"{name} must be masks or lists of vertices, not an array of shape {array.shape}")
    ids = like(vertex_ids(array, name, n), model)
    if ids.ndim and ids.shape[-1] == n > 2 and ids.size and int(ids.max()) <= 1:
        raise InputError(f"{name} looks like a mask of 0s and 1s: give it dtype bool, or list each vertex once")
    xp, ids = namespace(model), ids if ids.ndim == 2 else ids.reshape(1, -1)
    masks = xp.zeros((len(ids), n), bool)
    masks[xp.arange(len(ids))[:, None], ids] = True
    return masks, array.ndim < 2

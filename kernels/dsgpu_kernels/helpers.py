"""Inlined helpers that kernels share: row traversal and counter-based random numbers."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from .launch import Array, inline


@inline
def entries(indptr: Array, row: int, lane: int, lanes: int) -> range:
    """This lane's positions in a row. Unsigned, which spares the test for negative indices."""
    return range(np.uint64(indptr[row] + lane), np.uint64(indptr[row + 1]), np.uint64(lanes))


@inline
def lane_sum(value: float, lanes: int) -> float:
    """The sum over a row's lanes, all of which must call it. The host has one lane; `gpu` has the other form."""
    return value


@inline
def lane_max(value: float, lanes: int) -> float:
    return value


@inline
def barrier() -> None:
    """Wait for the other lanes of a row that has a whole block of threads."""


@inline
def tile_of(row: int) -> int:
    """Where in a body's argument `tiles` such a row's lanes find the `gpu.TILE` numbers that they share. On a GPU, that
    argument only gives their type."""
    return row


def _atomic(operation: str, relation: str | None = None) -> Any:
    """On one element of a flat array. `gpu` has the other form."""

    def typed(_: Any, array: Any, place: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            pointer = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
            if relation is None:
                builder.atomic_rmw(operation, pointer, args[2], "monotonic")
                return
            present = builder.load_atomic(pointer, "monotonic", array.dtype.bitwidth // 8, typ=args[2].type)
            with builder.if_then(builder.icmp_signed(relation, args[2], present)):  # locking is dear, and seldom needed
                builder.atomic_rmw(operation, pointer, args[2], "monotonic")

        return numba.void(array, numba.int64, array.dtype), emit

    return intrinsic(typed)


atomic_add = _atomic("fadd")
atomic_max = _atomic("max", ">")
atomic_min = _atomic("min", "<")


@inline
def random_bits(seed: int, counter: int) -> np.uint64:
    """Output number `counter` of SplitMix64, so a draw depends on no other draw."""
    bits = np.uint64(seed) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(seed: int, counter: int) -> float:
    """Uniform in the open interval (0, 1)."""
    return (float(np.int64(random_bits(seed, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def find_root(parent: Array, vertex: int) -> int:
    """Union-find lookup with path halving, for host routines."""
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex

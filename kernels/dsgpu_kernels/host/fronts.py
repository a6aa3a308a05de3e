"""Multifrontal elimination of a directed Laplacian without subtraction, and what is done with its factor.

Vertices are numbered in the order of elimination. A front is a dense matrix of the weights among its `members`, of
which the first are its pivots. The factor is packed by pivot: the entries of pivot k are those from `offsets[k]`, and
their vertices are the members from `columns[k]`.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..launch import Array, inline, sequential

LEAST_PIVOT = 1e-300  # of a row's total, so that its inverse is finite
_PANEL = 32  # pivots between two calls of BLAS: more would leave too much of the work to plain loops


@intrinsic
def _add_product(_: Any, dgemm: Any, front: Any, size: Any, first: Any, last: Any) -> Any:
    """front[last:, last:] += front[last:, first:last] @ front[first:last, last:], by the dgemm at that address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(front)(context, builder, args[1]).data
        size, first, last = args[2:]

        def at(row: Any, column: Any) -> Any:
            return builder.gep(data, [builder.add(builder.mul(row, size), column)])

        values = ir.IntType(8)(ord("N")), builder.sub(size, last), builder.sub(last, first), size, ir.DoubleType()(1)
        plain, rest, depth, stride, one = (cgutils.alloca_once_value(builder, value) for value in values)
        # BLAS goes by columns, so it sees the transposes. It reads the low half of each integer.
        given = [plain, plain, rest, rest, depth, one, at(first, last), stride, at(last, first), stride, one]
        given += [at(last, last), stride]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)

    return numba.void(numba.int64, front, numba.int64, numba.int64, numba.int64), emit


@inline
def _add_multiple(values: Array, to: int, factor: float, source: int, count: int) -> None:
    for k in range(np.uint64(count)):
        values[np.uint64(to) + k] += factor * values[np.uint64(source) + k]


@inline
def _eliminate_panel(
    front: Array, size: int, first: int, last: int, members: Array, leak: Array, pivots: Array
) -> None:
    """A pivot is the sum of what leaves its vertex (Grassmann, Taksar and Heyman, 1985). Its row and its leak become
    shares of that sum. What returns to a vertex gathers on the diagonal, and is never subtracted."""
    for row in range(first, size):
        stop = size if row < last else last
        at = row * size
        for k in range(first, min(row, last)):
            weight = front[at + k]
            if weight > 0:
                _add_multiple(front, at + k + 1, weight, k * size + k + 1, stop - k - 1)
                leak[members[row]] += weight * leak[members[k]]
        if row < last:
            pivot = leak[members[row]]
            for k in range(at + row + 1, at + size):
                pivot += front[k]
            pivots[members[row]] = pivot
            scale = 1 / max(pivot, LEAST_PIVOT)
            leak[members[row]] *= scale
            for k in range(at + row + 1, at + size):
                front[k] *= scale


@sequential
def factor_fronts(begin: int, end: int, tree: Any, arcs: Any, leak: Array, factor: Any, work: Any, dgemm: int) -> None:
    """Fronts in postorder. Each takes its children's updates off a stack, and leaves its own there."""
    starts, all_members, first_pivots, children, offsets = tree
    order, position, inverse_total, out_ptr, heads, out_weight, in_ptr, tails, in_weight = arcs
    pivots, onward, inward = factor
    front, stack, waiting, tops, place = work
    for number in range(begin, end):
        members = all_members[starts[number] : starts[number + 1]]
        size = len(members)
        base = first_pivots[number]
        count = first_pivots[number + 1] - base
        for k in range(size):
            place[members[k]] = k
        for k in range(size * size):
            front[k] = 0
        for k in range(count):
            vertex = order[base + k]
            for entry in range(out_ptr[vertex], out_ptr[vertex + 1]):
                if position[heads[entry]] >= base:
                    front[k * size + place[position[heads[entry]]]] += out_weight[entry] * inverse_total[vertex]
            for entry in range(in_ptr[vertex], in_ptr[vertex + 1]):
                if position[tails[entry]] >= base + count:
                    front[place[position[tails[entry]]] * size + k] += in_weight[entry] * inverse_total[tails[entry]]
        for _ in range(children[number]):
            tops[0] -= 1
            child = waiting[tops[0]]
            updated = all_members[starts[child] + first_pivots[child + 1] - first_pivots[child] : starts[child + 1]]
            width = len(updated)
            tops[1] -= width * width
            for i in range(width):
                to = np.uint64(place[updated[i]] * size)
                source = np.uint64(tops[1] + i * width)
                for j in range(np.uint64(width)):
                    front[to + np.uint64(place[np.uint32(updated[j])])] += stack[source + j]

        for first in range(0, count, _PANEL):
            last = min(first + _PANEL, count)
            _eliminate_panel(front, size, first, last, members, leak, pivots)
            if last < size:
                _add_product(dgemm, front, size, first, last)

        for k in range(count):
            at = offsets[base + k] - k - 1
            scale = 1 / max(pivots[base + k], LEAST_PIVOT)
            for j in range(k + 1, size):
                onward[np.uint64(at + j)] = front[np.uint64(k * size + j)]
                inward[np.uint64(at + j)] = front[np.uint64(j * size + k)] * scale
        waiting[tops[0]] = number
        tops[0] += 1
        for i in range(count, size):
            to = np.uint64(tops[1])
            for j in range(np.uint64(size - count)):
                stack[to + j] = front[np.uint64(i * size + count) + j]
            tops[1] += size - count


@sequential
def push_forward(offsets: Array, columns: Array, members: Array, values: Array, x: Array) -> None:
    for k in range(len(columns)):
        own = x[k]
        if own != 0:
            at, column = np.uint64(offsets[k]), np.uint64(columns[k])
            for j in range(np.uint64(offsets[k + 1] - offsets[k])):
                x[np.uint32(members[column + j])] += values[at + j] * own


@sequential
def pull_back(offsets: Array, columns: Array, members: Array, values: Array, x: Array) -> None:
    for k in range(len(columns) - 1, -1, -1):
        total = x[k]
        at, column = np.uint64(offsets[k]), np.uint64(columns[k])
        for j in range(np.uint64(offsets[k + 1] - offsets[k])):
            total += values[at + j] * x[np.uint32(members[column + j])]
        x[k] = total


@sequential
def pull_back_logarithms(offsets: Array, columns: Array, members: Array, values: Array, x: Array) -> None:
    """As `pull_back`, for logarithms, and with the largest term in place of the sum."""
    for k in range(len(columns) - 1, -1, -1):
        for j in range(offsets[k + 1] - offsets[k]):
            if values[offsets[k] + j] > 0:
                x[k] = max(x[k], math.log(values[offsets[k] + j]) + x[members[columns[k] + j]])


@sequential
def select_resistances(tree: Any, columns: Array, pivots: Array, onward: Array, front: Array, found: Array) -> None:
    """The resistance at each entry of the factor of an undirected graph: Takahashi's recurrence, in resistances.

    With the shares s of pivot k, R(k, j) = 1 / pivot + s . R(j) - s^T R s / 2. No term exceeds the front's size times
    the result, so weak cuts cost no accuracy.
    """
    starts, all_members, first_pivots, _, offsets = tree
    for number in range(len(starts) - 2, -1, -1):
        members = all_members[starts[number] : starts[number + 1]]
        size = len(members)
        base = first_pivots[number]
        count = first_pivots[number + 1] - base
        for i in range(count, size):
            front[i * size + i] = 0
            entry = 0
            for j in range(i + 1, size):
                while all_members[columns[members[i]] + entry] != members[j]:
                    entry += 1
                front[i * size + j] = front[j * size + i] = found[offsets[members[i]] + entry]
        for k in range(count - 1, -1, -1):
            at = offsets[base + k] - k - 1
            for j in range(k, size):
                front[k * size + j] = 0
            for i in range(k + 1, size):
                _add_multiple(front, k * size + k + 1, onward[at + i], i * size + k + 1, size - k - 1)
            own = 1 / pivots[base + k] if pivots[base + k] > 0 else 0.0
            for j in range(k + 1, size):
                own -= onward[at + j] * front[k * size + j] / 2
            for j in range(k + 1, size):
                found[at + j] = front[j * size + k] = front[k * size + j] = front[k * size + j] + own


@sequential
def find_entries(offsets: Array, columns: Array, members: Array, early: Array, late: Array, out: Array) -> None:
    """Where the factor has each pair, by bisection."""
    for pair in range(len(out)):
        k = early[pair]
        low, high = 0, offsets[k + 1] - offsets[k]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if members[columns[k] + middle] <= late[pair] else (low, middle)
        out[pair] = offsets[k] + low

"""Run a per-element body on the CPU's threads.

They run serial, GIL-free Numba loops. That compiles twice as fast as `prange`, and is safe under `fork` and when
several Python threads launch at once. Threads claim chunks as they go, which evens out rows of different lengths and a
core that wakes late.
"""

import ast
import contextlib
import functools
import inspect
import os
import queue
import textwrap
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

_CHUNKS_PER_THREAD = 32
_SPINS = 20_000  # about 0.2 ms: the last chunk usually ends sooner than a sleeping thread would wake

# Every kernel compiles this afresh, so it has few statements and branches, and the rest is in intrinsics.
# _tally has the elements claimed, those done, the size of a chunk, and the count.
_LOOP = """
def loop(_tally, _args, _spins):
    _size = 0
    while True:
        _index, _stop, _size = _claim(_tally, _size)
        if _size == 0:
            return _wait(_tally, _spins)
        while _index < _stop:
            {element} = _index, {lane}
            {arguments}, = _args
            _index += 1
"""


def _places(context: Any, builder: Any, kind: Any, tally: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, tally).data
    return [builder.gep(data, [context.get_constant(numba.int64, place)]) for place in range(4)]


@intrinsic
def _claim(_: Any, tally: Any, finished: Any) -> Any:
    """Report some elements as done, and take the next chunk: its start, its stop, and its size, which ends at 0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        claimed, done, chunk, count = _places(context, builder, tally, args[0])
        chunk, count = builder.load(chunk), builder.load(count)

        def within(place: Any) -> Any:
            place = builder.select(builder.icmp_signed("<", place, count), place, count)
            return builder.and_(place, place.type(2**62 - 1))  # shows the compiler that no index is negative

        builder.atomic_rmw("add", done, args[1], "acq_rel")
        start = within(builder.atomic_rmw("add", claimed, chunk, "acq_rel"))
        stop = within(builder.add(start, chunk))
        return context.make_tuple(builder, signature.return_type, [start, stop, builder.sub(stop, start)])

    return numba.types.UniTuple(numba.int64, 3)(tally, numba.int64), emit


@intrinsic
def _wait(_: Any, tally: Any, spins: Any) -> Any:
    """Whether every element is done, after looking up to `spins` times."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, done, _, count = _places(context, builder, tally, args[0])
        count = builder.load(count)

        def is_done() -> Any:
            return builder.icmp_signed("==", builder.atomic_rmw("add", done, count.type(0), "acq_rel"), count)

        with cgutils.for_range(builder, args[1]) as looking, builder.if_then(is_done()):
            looking.do_break()
        return is_done()

    return numba.boolean(tally, numba.int64), emit


def loop_around(body: Callable[..., None], by_rows: bool) -> Callable[..., bool]:
    """The body's statements inside `_LOOP`, so a body may not `return`. Calling it would compile it twice."""
    lines, first_line = inspect.getsourcelines(body)
    source: Any = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first_line - 1).body[0]
    if any(isinstance(node, ast.Return) for node in ast.walk(source)):
        raise TypeError(f"the kernel {body.__name__} has a return statement")
    names, own = [argument.arg for argument in source.args.args], 3 if by_rows else 1
    element, arguments = ", ".join(names[:own]) + ",", ", ".join(names[own:])
    module: Any = ast.parse(_LOOP.format(element=element, lane="0, 1" * by_rows, arguments=arguments))
    elements = module.body[0].body[-1].body[-1]
    elements.body += source.body
    scope = body.__globals__ | {"_claim": _claim, "_wait": _wait}
    exec(compile(module, inspect.getfile(body), "exec"), scope)
    return scope["loop"]


def _help(jobs: queue.SimpleQueue) -> None:
    while True:
        _take_part(*jobs.get())


def _take_part(turn: threading.Lock, task: list[Any]) -> None:
    with turn:
        if held := task[:]:
            with contextlib.suppress(Exception):  # only compiling can fail, and then it does for the launcher too
                held[0](*held[1:], 0)


@functools.cache
def _jobs(process_id: int) -> queue.SimpleQueue:
    """One pool a process, because threads do not survive a fork. Futures would cost as much as a short kernel."""
    jobs: queue.SimpleQueue = queue.SimpleQueue()
    for _ in range(numba.config.NUMBA_NUM_THREADS):
        threading.Thread(target=_help, args=(jobs,), name="dsgpu", daemon=True).start()
    return jobs


def run(loop: Callable[..., bool], count: int, args: tuple[Any, ...], threads: int) -> None:
    if threads == 1:
        loop(np.array([0, 0, count, count], np.int64), args, 0)
        return
    chunk = -(-count // (threads * _CHUNKS_PER_THREAD))
    task, done = [loop, np.array([0, 0, chunk, count], np.int64), args], False
    turns = [threading.Lock() for _ in range(1, threads)]
    for turn in turns:
        _jobs(os.getpid()).put((turn, task))
    try:
        done = loop(*task[1:], _SPINS)
    finally:
        task.clear()  # a helper that wakes late has nothing to do, and keeps no array alive
        for turn in () if done else turns:
            with turn:
                pass

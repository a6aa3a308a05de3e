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
from numba.extending import intrinsic

_CHUNKS_PER_THREAD = 32
_SPINS = 20_000  # about 0.2 ms: the last chunk usually ends sooner than a sleeping thread would wake

# _tally counts the elements claimed and the elements done. max() shows the compiler that an index is not negative.
_LOOP = """
def loop(_tally, _chunk, _count, _args, _spins):
    for _ in range(_count):
        _start = _add(_tally, 0, _chunk)
        if _start >= _count:
            break
        _stop = min(_start + _chunk, _count)
        for _index in range(max(_start, 0), _stop):
            {element} = _index, {lane}
            {arguments}, = _args
        _add(_tally, 1, _stop - _start)
    while _spins > 0 and _add(_tally, 1, 0) < _count:
        _spins -= 1
    return _spins > 0
"""


@intrinsic
def _add(typing_context: Any, tally: Any, place: Any, amount: Any) -> Any:
    """Add to tally[place] atomically, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.gep(context.make_array(tally)(context, builder, args[0]).data, [args[1]])
        return builder.atomic_rmw("add", pointer, args[2], "acq_rel")

    return numba.int64(tally, numba.int64, numba.int64), emit


def loop_around(body: Callable[..., None], by_rows: bool) -> Callable[..., bool]:
    """The body's statements inside `_LOOP`, so a body may not `return`. Calling it would compile it twice."""
    lines, first_line = inspect.getsourcelines(body)
    source: Any = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first_line - 1).body[0]
    if any(isinstance(node, ast.Return) for node in ast.walk(source)):
        raise TypeError(f"the kernel {body.__name__} has a return statement")
    names, own = [argument.arg for argument in source.args.args], 3 if by_rows else 1
    element, arguments = ", ".join(names[:own]) + ",", ", ".join(names[own:])
    module: Any = ast.parse(_LOOP.format(element=element, lane="0, 1" * by_rows, arguments=arguments))
    elements = next(node for node in module.body[0].body[0].body if isinstance(node, ast.For))
    elements.body += source.body
    scope = body.__globals__ | {"_add": _add}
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
    tally = np.zeros(2, np.int64)
    if threads == 1:
        loop(tally, count, count, args, 0)
        return
    task, done = [loop, tally, -(-count // (threads * _CHUNKS_PER_THREAD)), count, args], False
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

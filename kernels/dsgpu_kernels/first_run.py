"""Compile side by side on the first run after installing.

Numba compiles one function at a time in a process. So the first process to find the cache empty starts helpers, which
put the kernels of a usual call there, from the last that it needs to the first. They end by themselves within seconds,
and nothing depends on them. `first_run.txt` lists those kernels, and tests/kernels/test_cache.py keeps it true.
"""

import contextlib
import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from numba import types

from .cache import cpu_folders, source_digest, write_checked

LIST = Path(__file__).with_suffix(".txt")
_MOST_HELPERS = 3  # each takes a second to start, and 200 MB


def describe(kind: Any) -> str:
    """A type as a Python expression in the names of `numba.types`."""
    if isinstance(kind, types.Array):
        return f"Array({kind.dtype}, {kind.ndim}, {kind.layout!r}{'' if kind.mutable else ', True'})"
    if isinstance(kind, tuple | types.BaseTuple):
        return "Tuple([" + ", ".join(map(describe, kind)) + "])"
    return "boolean" if kind == types.boolean else str(kind)


def start_helpers(threads: int) -> None:
    marker = f"first-run-{source_digest(start_helpers)}"
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if threads < 2 or not is_python or any(os.path.exists(folder / marker) for folder in cpu_folders()):
        return
    if not any(write_checked(folder / marker, b"") for folder in cpu_folders()):
        return
    count = min(threads - 1, _MOST_HELPERS)
    for number in range(count):
        with contextlib.suppress(OSError):
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            command = [sys.executable, "-m", __name__, str(number), str(count)]
            helper = subprocess.Popen(command, cwd=LIST.parent.parent, **quiet)
            threading.Thread(target=helper.wait, name="dsgpu-compile", daemon=True).start()


def compile_listed(number: int, count: int) -> None:
    for line in LIST.read_text("ascii").splitlines()[::-1][number::count]:
        path, signature = line.split(" ", 1)
        module, name = path.rsplit(".", 1)
        kernel = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        getattr(kernel, "_host_loop", kernel).compile(tuple(eval(signature, vars(types).copy())))


if __name__ == "__main__":
    compile_listed(*map(int, sys.argv[1:]))

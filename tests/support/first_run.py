"""Print the kernels of a usual first run: `PYTHONPATH=tests python -m support.first_run`."""

import contextlib
import io

from dsgpu.cli import main
from dsgpu_kernels import cache, first_run, launch

if __name__ == "__main__":
    lines, load = [], cache.CpuCache.load_overload

    def noted(self, signature, context):
        ((dispatcher, name),) = ((key, name) for key, name in launch._ours.items() if key._cache is self)
        module = dispatcher.py_func.__module__.removeprefix("dsgpu_kernels.")
        lines.append(f"{module}.{name} {first_run.describe(signature)}")
        return load(self, signature, context)

    cache.CpuCache.load_overload = noted
    with contextlib.redirect_stdout(io.StringIO()):
        main(["demo", "--seed", "0"])
    print("\n".join(lines))

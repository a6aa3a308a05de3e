"""Run the real CuPy and the real compiled kernels without a GPU. Needs a CUDA extra, and gcc on x86-64 Linux.

The PTX that NVRTC and NVVM emit is translated to C, and run one thread at a time. What is replaced:

- the driver and the runtime, by two pretend cards whose memory is the host's (`driver.c`, `cuda_api.py`);
- Thrust's sort and cuBLAS, by NumPy (`libraries.py`). CUB is switched off, so CuPy reduces with its own kernels.

It is as hostile as a card where it can be. Fresh memory is poisoned. A kernel fails if it touches memory outside an
allocation, or another card's. Blocks and threads run in reverse order unless told otherwise. An instruction that the
translator does not know is refused. It finds races when asked to (`races.h`), and shows nothing about speed.

`pytest --emulate` runs the tests marked `gpu` on it, and `python -m support.emulator ARGS` runs the command.
"""

import functools
import os
import sys


@functools.cache
def install():
    """Call before CuPy is imported. Returns the `Machine`."""
    if "cupy" in sys.modules:
        raise RuntimeError("the emulator must be installed before CuPy is imported")
    from . import build, cuda_api, libraries, machine

    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(build.FOLDER / "kernels"))
    emulated = machine.Machine()
    cuda_api.replace_driver(emulated)
    cuda_api.replace_runtime(emulated)
    libraries.replace(emulated)
    emulated.watch_pool()
    return emulated

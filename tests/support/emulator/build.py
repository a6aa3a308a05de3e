"""Compile the driver and translated kernels with gcc, and keep them between runs."""

import getpass
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

from . import ptx

HERE = Path(__file__).parent
_SOURCES = b"".join(
    (HERE / name).read_bytes() for name in ("device.h", "driver.c", "races.h", "traffic.h", "ptx.py", "instructions.py")
)
_ROOT = Path(
    os.environ.get("DSGPU_EMULATOR_CACHE") or Path(tempfile.gettempdir(), f"dsgpu-emulator-{getpass.getuser()}")
)
FOLDER = _ROOT / hashlib.sha256(_SOURCES).hexdigest()[:12]
_FLAGS = ["-w", "-shared", "-fPIC", "-mfma", "-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing"]


def _compiled(name, source, *flags):
    path = FOLDER / name
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # parallel workers build the same things
        command = ["gcc", *_FLAGS, *flags, "-I", HERE, "-x", "c", "-", "-o", draft, "-lm", "-ldl"]
        subprocess.run(command, input=source(), text=True, check=True)
        draft.replace(path)
    return path


def driver():
    return _compiled(
        "libcuda.so.1", (HERE / "driver.c").read_text, "-O2", "-U_FORTIFY_SOURCE", "-Wl,-soname,libcuda.so.1"
    )


def module(text):
    return _compiled(f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.so", lambda: ptx.translate(text), "-O1")

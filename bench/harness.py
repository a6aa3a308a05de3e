"""One way to time everything: a child process, a warm-up, the median of several runs, and the peak memory."""

import contextlib
import ctypes
import gc
import json
import multiprocessing
import os
import pickle
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import dsgpu
from dsgpu.core import backend

Row = dict[str, Any]

sys.path.append(str(Path(__file__).parent.parent / "tests"))  # for its oracles and its chains

_LONG_RUN = 1.5  # seconds; slower cases get one run after the warm-up


def _resident(name: str) -> int:
    return 1024 * int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def peak_bytes() -> int:
    return _resident("VmHWM")


def reset_peak() -> int:
    """Give freed memory back, restart the high-water mark, and return the resident size. Needs Linux."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return _resident("VmRSS")


@dataclass
class Bench:
    device: str = "cpu"
    small: bool = False
    release: str | None = None  # the Python of an environment with an earlier dsgpu
    stag: str | None = None  # the Python of one with STAG, which needs NumPy 1
    rows: list[Row] = field(default_factory=list)
    suite: str = ""
    only: str = ""  # a pattern for the names of the cases to run
    cores: int = os.cpu_count() or 1

    def pick(self, full: Any, small: Any) -> Any:
        return small if self.small else full

    def fresh(self, g: dsgpu.Graph) -> Callable[[], dsgpu.Graph]:
        """Makes copies on the device with nothing cached, so that each run pays for its degrees and its transpose."""
        return lambda: pickle.loads(pickle.dumps(g)).to(self.device)

    def time(self, work: Callable[..., Any], setup: Callable[[], Any] | None = None, runs: int = 3) -> tuple[Any, Row]:
        """The last result, with the median seconds and the peak extra host memory of the warm runs."""
        seconds, extra = [], 0
        while len(seconds) <= (1 if self.small or max(seconds[1:], default=0) > _LONG_RUN else runs):
            result, args = None, () if setup is None else (setup(),)
            before, start = reset_peak(), time.perf_counter()
            result = work(*args)
            if self.device == "cuda":
                backend.cupy().cuda.runtime.deviceSynchronize()
            seconds.append(time.perf_counter() - start)
            extra = peak_bytes() - before
        return result, {"seconds": statistics.median(seconds[1:]), "extra_mb": extra / 1e6}

    def once(self, work: Callable[[], Any]) -> tuple[Any, Row]:
        """For long cases, whose kernels are loaded already."""
        before, start = reset_peak(), time.perf_counter()
        result = work()
        seconds, peak = time.perf_counter() - start, peak_bytes()
        return result, {"seconds": seconds, "peak_mb": peak / 1e6, "extra_mb": (peak - before) / 1e6}

    def apart(
        self, kind: str, given: Any, rounds: int, *, earlier: bool = False, threads: int = 0, **options: Any
    ) -> Row:
        """One of the jobs of timed.py in a new process, with this dsgpu or the earlier one."""
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "job").open("wb") as file:
                pickle.dump((kind, given, self.device, rounds, options), file)
            command = [self.release if earlier else sys.executable, Path(__file__).with_name("timed.py")]
            environment = os.environ | ({"NUMBA_NUM_THREADS": str(threads)} if threads else {})
            return json.loads(
                subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout
            )

    def with_release(self, kind: str, given: Any, rounds: int, *, turns: int = 1, **options: Any) -> Row:
        """`apart`, and the same with the earlier dsgpu, if there is one. Turns even out a shared machine's load."""
        runs = []
        for _ in range(turns):
            row = self.apart(kind, given, rounds, **options)
            earlier = self.apart(kind, given, rounds, earlier=True, **options) if self.release else {}
            runs.append(row | {f"release_{key}": value for key, value in earlier.items()})
        return {key: statistics.median(row[key] for row in runs) for key in runs[0]}

    def one_pass(self, g: dsgpu.Graph) -> float:
        """The time of one SciPy product with the full adjacency matrix."""
        matrix, x = g.to_scipy(), np.ones(g.n)
        return self.time(lambda: matrix @ x, runs=15)[1]["seconds"]

    def in_passes(self, g: dsgpu.Graph, work: Callable[[dsgpu.Graph], Any], runs: int = 3) -> tuple[Any, Row]:
        before = self.one_pass(g)
        result, row = self.time(work, self.fresh(g), runs)
        passes = 2 * row["seconds"] / (before + self.one_pass(g))
        return result, row | {"passes": passes, "extra_bytes_per_edge": 1e6 * row["extra_mb"] / g.m}

    def case(self, name: str, work: Callable[[], Row], timeout: float = 300) -> Row:
        """Run in a child, so that a peer that crashes or hangs is reported and the rest go on."""
        if not re.search(self.only, name):
            return {"failed": "left out"}
        receiver, sender = multiprocessing.Pipe(duplex=False)

        def child() -> None:
            os.setpgid(0, 0)  # so that a timeout also ends the processes that it starts
            try:
                sender.send(work())
            except Exception as error:
                sender.send({"failed": f"{type(error).__name__}: {error}"[:200]})
            os._exit(0)

        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        sender.close()
        try:
            row = receiver.recv() if receiver.poll(timeout) else {"failed": f"no answer in {timeout:g} s"}
        except EOFError:
            row = {"failed": "the process crashed"}
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.join()
        shown = "  ".join(
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}" for key, value in row.items()
        )
        print(f"{self.suite}: {name}: {shown}", flush=True)
        self.rows.append({"suite": self.suite, "case": name, **row})
        return row

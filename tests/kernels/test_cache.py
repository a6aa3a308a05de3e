"""A kernel cache that is damaged, full or read-only never stops a call."""

import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from dsgpu_kernels import cache, first_run, launch, sampling


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(first_run, "start_helpers", lambda threads: None)

    def run():
        kernel = launch.Kernel(sampling.toss.body)
        heads = np.zeros(3, bool)
        kernel(3, 0, 1.0, np.array([1, 0, 1], np.float32), heads)
        assert heads.tolist() == [True, False, True]
        return bool(kernel._host_loop.stats.cache_misses)

    return run


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:999] + b"?" + data[1000:]]
)
def test_a_damaged_cache_is_mended(damage, compiled, tmp_path):
    assert compiled() and not compiled()
    (stored,) = tmp_path.rglob("*.kernel")
    stored.write_bytes(damage(stored.read_bytes()))
    assert compiled() and not compiled()


@pytest.mark.parametrize("is_warm", [False, True])
def test_a_cache_that_cannot_be_written_is_still_read(is_warm, compiled, tmp_path, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    assert not is_warm or compiled()
    monkeypatch.setattr(cache.Path, "write_bytes", full)
    assert compiled() != is_warm and not list(tmp_path.rglob("*.part"))


def test_the_list_for_the_first_run_has_the_kernels_of_the_demo_and_they_compile():
    """`support/first_run.py` prints the right list."""
    tests = str(Path(__file__).parent.parent)
    found = subprocess.run(
        [sys.executable, "-m", "support.first_run"], cwd=tests, capture_output=True, text=True, check=True
    )
    needed, listed = set(found.stdout.splitlines()), set(first_run.LIST.read_text().splitlines())
    assert len(needed & listed) >= 0.8 * len(needed | listed)
    first_run.compile_listed(0, 1)

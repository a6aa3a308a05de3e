"""`max_memory` is kept or the call is refused, and no call leaves its settings on a shared graph."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import dsgpu
from dsgpu import InputError, implicit
from dsgpu.sparsifiers.out_of_core import memory

pytestmark = pytest.mark.filterwarnings("ignore:the graph has faint clusters")
rng = np.random.default_rng


def few_edges_of(n):
    src, dst = np.triu_indices(50, 1)
    return implicit.chunks(lambda: [(src, dst)], n, directed=False)


@pytest.mark.parametrize(
    ("graph", "options", "need"),
    [
        (lambda: few_edges_of(1_000_000), {}, "vertices"),
        (lambda: dsgpu.Graph.from_edges([0], [1], n=1_000_000), {}, "vertices"),
        (lambda: implicit.kernel(rng(0).normal(size=(5000, 3))), {"pin": 5_000_000}, "pinned edges"),
        (lambda: implicit.kernel(rng(0).normal(size=(4000, 3))), {"groups": np.arange(4000) % 2000}, "groups"),
        (lambda: implicit.kernel(rng(0).random((100, 20000)), gamma=1e-4), {}, "own data"),
        (lambda: np.ones((3000, 3000)), {}, "own data"),
    ],
)
def test_a_call_that_would_not_fit_is_refused_before_any_sweep(graph, options, need):
    messages = []
    with pytest.raises(InputError, match=f"at least .* bytes, of which .* {need}"):
        dsgpu.sparsify(graph(), 0.7, max_memory="500MB", progress=messages.append, **options)
    assert messages == []


def test_each_thread_is_counted(monkeypatch):
    monkeypatch.setattr(memory, "thread_count", lambda: 64)
    with pytest.raises(InputError, match="for the threads"):
        dsgpu.sparsify(few_edges_of(50), 0.7, max_memory="1GB")


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("shape", "options", "limit"),
    [
        ((12000, 5), "", 540),
        ((4000, 5), "pin=150_000", 580),
        ((4000, 5), "groups=np.arange(4000) % 100", 540),
        ((500, 5000), "", 630),
    ],
)
def test_a_call_that_is_accepted_keeps_within_its_limit(shape, options, limit):
    code = f"""import dsgpu, numpy as np
g = dsgpu.implicit.kernel(np.random.default_rng(0).normal(size={shape}), gamma="median")
assert dsgpu.sparsify(g, 0.7, rng=0, max_memory="{limit}MB", {options}).bound <= 0.7
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))"""
    peak = int(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) * 1024
    assert peak <= limit * 10**6


def test_calls_that_overlap_keep_their_own_limit_and_progress():
    g = implicit.kernel(rng(0).normal(size=(1200, 3)))
    dsgpu.laplacian(g)  # one call would wait for the other while that finds the degrees
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))
    listeners = {"first": set(), "second": set()}

    def listener(name, arrived, awaited):
        def progress(message):
            listeners[name].add(threading.current_thread())
            arrived.set()
            awaited.wait(20)

        return progress

    def first():
        try:
            dsgpu.sparsify(g, 0.8, rng=0, max_memory="480MB", progress=listener("first", first_is_in, second_is_in))
        finally:
            first_is_out.set()

    (thread := threading.Thread(target=first)).start()
    first_is_in.wait(60)
    assert first_is_in.is_set()
    dsgpu.sparsify(g, 0.8, rng=0, progress=listener("second", second_is_in, first_is_out))
    thread.join()
    assert listeners == {"first": {thread}, "second": {threading.current_thread()}}
    assert dsgpu.sparsify(g, 0.15, rng=0, certify=False).graph.m > 100_000

"""The GPU path: what it costs the host, where it runs, and what it leaves behind. Most of it reads the emulator."""

import inspect
import json
import os
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.cli.workloads import device_kernels, workloads
from dsgpu.core import backend
from dsgpu.core.components import Components
from dsgpu.graph import DEVICE_BYTES_PER_EDGE, DEVICE_BYTES_PER_VERTEX, adjacency_of
from dsgpu_kernels import gpu
from dsgpu_kernels.launch import Kernel
from support import oracle

on_gpu = pytest.mark.gpu


def emulated(test):
    return pytest.mark.gpu(pytest.mark.emulator(test))


def python(code):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)


def test_the_doctor_runs_every_public_function():
    functions = [name for name in dsgpu.__all__ if inspect.isfunction(getattr(dsgpu, name))]
    assert [name for name in functions if not any(name in run for run in workloads())] == []


@on_gpu
def test_the_doctor_passes_and_every_kernel_that_it_ran_assembles_without_spills(capsys):
    assert main(["doctor", "--json"]) == 0, capsys.readouterr().out
    assert json.loads(capsys.readouterr().out)["kernel_products"].startswith("ok")
    for name, kernel in device_kernels().items():
        assert kernel._launcher.kinds or name in ("add_slopes", "add_earlier_runs"), name  # other tests run these
        for kinds in kernel._launcher.kinds:
            ptx = gpu.to_ptx(kernel.body, kernel.by_rows, kinds, 80)
            for architecture in (80, 90):
                cubin, log = gpu.assemble(ptx, architecture)
                assert cubin.startswith(b"\x7fELF") and set(re.findall(r"(\d+) bytes spill stores", log)) == {"0"}, name


@on_gpu
def test_the_doctor_notices_a_wrong_kernel(capsys, monkeypatch):
    only = {"cut_value": workloads()["cut_value"]}
    for module in ("doctor", "workloads"):
        monkeypatch.setattr(f"dsgpu.cli.{module}.workloads", lambda: only)
    monkeypatch.setattr(device_kernels()["cut_weights"], "run_on_cuda", lambda count, args: None, raising=False)
    assert main(["doctor", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["kernel_cut_weights"].startswith("FAILED")


N = 400
SETS, B = np.eye(20, N, dtype=bool), np.arange(N) - (N - 1) / 2


def slightly_heavier(g):
    return Graph.from_edges(g.src, g.dst, g.weight * (1 + 1e-9))


# The most launches and syncs that each may take, and whether an edge-sized array may cross.
BUDGETS = {
    "sparsify": (lambda g: dsgpu.sparsify(g, 0.5, rng=0), 1500, 120, False),
    "uncertified": (lambda g: dsgpu.sparsify(g, edges=9000, certify=False, rng=0), 900, 100, False),
    "walk sparsifier": (lambda g: dsgpu.sparsify(g, edges=9000, preserve="walk", rng=0), 3500, 250, False),
    "measure": (lambda g: dsgpu.measure(g, slightly_heavier(g), rng=0), 3000, 200, False),
    "effective_resistances": (dsgpu.effective_resistances, 200, 40, True),
    "cut_value": (lambda g: dsgpu.cut_value(g, SETS), 10, 0, False),
    "solve": (lambda g: dsgpu.solve(g, B), 3000, 180, False),
    "stationary_distribution": (dsgpu.stationary_distribution, 1500, 90, False),
    "pagerank": (dsgpu.pagerank, 800, 50, False),
    "perron": (dsgpu.perron, 4000, 800, False),
    "hitting_times": (lambda g: dsgpu.hitting_times(g, 0), 3000, 250, False),
    "commute_time": (lambda g: dsgpu.commute_time(g, 0, 1), 6000, 500, False),
    "balance": (dsgpu.balance, 200, 30, True),
    "edge_strengths": (dsgpu.edge_strengths, 200, 20, True),
    "min_cut": (dsgpu.min_cut, 200, 40, True),
    "max_flow": (lambda g: dsgpu.max_flow(g, 0, 1), 50, 10, True),
    "sketch": (lambda g: dsgpu.sketch(g, 0.2, beta=2, rng=0).query(SETS), 1200, 100, True),
    "sparsify_chunks": (lambda g: dsgpu.sparsify_chunks([(g.src, g.dst, g.weight)], N, 0.5, rng=0), 3000, 250, False),
}


# These hold a second graph as large as the first: the other one, a copy, or the chain without its targets.
TWO_GRAPHS = ("measure", "sparsify_chunks", "hitting_times", "commute_time")


@emulated
@pytest.mark.parametrize("name", BUDGETS)
def test_launches_syncs_transfers_and_memory_stay_within_budget(name, machine):
    call, launches, syncs, edge_sized = BUDGETS[name]
    before, g = machine.used, gen.gravity(N, rng=0).to("cuda")
    machine.reset()
    call(g)
    found = machine.launches, machine.counts["sync"]
    assert found[0] <= launches and found[1] <= syncs, found
    assert edge_sized or max(machine.transfers, default=0) <= 8 * g.m / 6
    held = DEVICE_BYTES_PER_EDGE * g.m * (1 + (name in TWO_GRAPHS))
    assert edge_sized or machine.peak - before <= held + DEVICE_BYTES_PER_VERTEX * g.n


@emulated
def test_every_launch_goes_to_the_current_stream(machine):
    g = gen.gravity(100, rng=0).to("cuda")
    with backend.cupy().cuda.Stream(non_blocking=True) as stream, warnings.catch_warnings():
        warnings.simplefilter("error")
        machine.reset()
        machine.expected_stream = stream.ptr
        dsgpu.sparsify(g, edges=2000, rng=0)
        assert machine.launches > 100 and machine.stray_launches == 0


@emulated
def test_no_result_depends_on_the_order_of_threads(machine):
    found = []
    for machine.reversed in (0, 1):
        g = gen.gravity(180, rng=0).to("cuda")
        found.append([dsgpu.sparsify(g, edges=3000, rng=0).graph.weight.get(), dsgpu.pagerank(g).get()])
    assert all(np.array_equal(*pair) for pair in zip(*found, strict=True))


@emulated
def test_a_second_process_compiles_nothing():
    code = """from support import emulator; emulator.install()
import sys, dsgpu
dsgpu.pagerank(dsgpu.generators.gravity(30, rng=0).to("cuda"))
print("numba.cuda.compiler" in sys.modules)"""
    python(code)
    assert python(code).stdout.strip() == "False"


@emulated
def test_a_graph_on_another_gpu_works_there(machine):
    cupy, g = backend.cupy(), gen.gravity(60, rng=0)
    with cupy.cuda.Device(1):
        there = g.to("cuda")
    ranks, result = dsgpu.pagerank(there), dsgpu.sparsify(there, edges=900, rng=0)
    assert ranks.device.id == result.kept.device.id == 1 and cupy.cuda.runtime.getDevice() == 0
    assert np.allclose(ranks.get(), dsgpu.pagerank(g), 1e-5)
    assert oracle.spectral_error(g, result.graph) <= result.bound


@on_gpu
def test_device_pickles_open_without_a_gpu(tmp_path):
    g = gen.gravity(40, rng=0).to("cuda")
    stored = pickle.dumps([g, dsgpu.sparsify(g, edges=600, rng=0), dsgpu.max_flow(g, 0, 1), dsgpu.sketch(g, 0.3)])
    (tmp_path / "stored").write_bytes(stored)
    code = f"""import os, pickle; os.environ["CUDA_VISIBLE_DEVICES"] = ""
g, result, flow, sketch = pickle.load(open({str(tmp_path / "stored")!r}, "rb"))
print(g.device, g.m, result.graph.m, type(flow.flow).__module__, sketch.query([0]) > 0)"""
    assert python(code).stdout.split() == ["cpu", str(g.m), "600", "numpy", "True"]
    assert pickle.loads(stored)[0].device == "cuda"


@emulated
def test_foreign_device_arrays_never_touch_the_host(machine):
    class Foreign:
        def __init__(self, values):
            self.array = backend.cupy().array(values)
            self.__cuda_array_interface__ = self.array.__cuda_array_interface__

    arrays = Foreign([1, 0, 2] * 9), Foreign([0, 1, 0] * 9), Foreign([2.0, 3.0, 1.0] * 9)
    machine.reset()
    g = Graph.from_edges(*arrays)
    assert g.device == "cuda" and max(machine.transfers) <= 8 and g.weight.tolist() == [27, 18, 9]
    assert g.index(Foreign([2, 0])).tolist() == [2, 0]


@emulated
def test_running_out_of_gpu_memory_says_what_to_do(machine):
    pool, g = backend.cupy().get_default_memory_pool(), gen.complete(300).to("cuda")
    pool.free_all_blocks()
    machine.capacity = 0
    with pytest.raises(InputError, match=r"needs [\d,]+ bytes on the GPU, and [\d,]+ bytes are free"):
        gen.complete(3000).to("cuda")
    pool.set_limit(size=pool.total_bytes())
    try:
        with pytest.raises(MemoryError, match="stay on the CPU"):
            [dsgpu.effective_resistances(g) for _ in range(10_000)]
    finally:
        pool.set_limit(size=0)


@on_gpu
def test_a_hub_and_a_giant_component_are_shared_among_many_threads(monkeypatch):
    n, xp = 20_000, backend.cupy()
    star = adjacency_of(Graph.from_edges(np.zeros(n - 1, int), np.arange(1, n)).to("cuda"))
    assert star.rows.lanes.hubs.tolist() == [0] and star.out_degree[:2].tolist() == [n - 1, 0]
    longest = []

    def observe(kernel, count, args):
        if kernel.by_rows:
            lanes, lengths = args[0], np.diff(args[1].get())
            threads = np.full(count, lanes.each)
            threads[[] if lanes.hubs is None else lanes.hubs.get()] = gpu.BLOCK
            longest.append((lengths / threads).max())

    monkeypatch.setattr(Kernel, "observer", observe)
    label = np.maximum(np.arange(n, dtype=np.int32) - n // 2, 0)
    totals = Components(xp.asarray(label), n // 2, xp.ones(n)).totals(xp.ones(n))
    assert totals.get().tolist() == np.bincount(label)[label].tolist() and 0 < max(longest) <= 1024


@on_gpu
@pytest.mark.parametrize("weights", [(0.7, 0.3), (0.1, 0.05), (1 + 1e-12, 1.0)])
def test_perron_keeps_double_precision(weights):
    g = Graph.from_edges([0, 2], [1, 3], weights, directed=False).to("cuda")
    assert dsgpu.perron(g).value == pytest.approx(weights[0], rel=1e-11)


@on_gpu
def test_one_right_hand_side_goes_through_cupyx(monkeypatch):
    linalg, calls = backend.cupyx("scipy.sparse.linalg"), []
    real = linalg.cg
    monkeypatch.setattr(linalg, "cg", lambda *args, **options: calls.append(1) or real(*args, **options))
    x = dsgpu.solve(gen.grid(N).to("cuda"), B).get()
    assert calls and np.allclose(oracle.laplacian(oracle.matrix(gen.grid(N))) @ x, B, atol=1e-3)


@emulated
def test_the_emulator_poisons_fresh_memory_and_refuses_stray_access_and_unknown_instructions():
    cupy = backend.cupy()
    assert np.isnan(cupy.empty(5).get()).all()
    for body in ("x[5] = 1;", "x[0] = x[-1];"):
        with pytest.raises(cupy.cuda.driver.CUDADriverError, match="ILLEGAL_ADDRESS"):
            cupy.RawKernel(f'extern "C" __global__ void k(double* x) {{ {body} }}', "k")((1,), (1,), (cupy.zeros(5),))
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="INVALID_PTX"):
        cupy.RawKernel('extern "C" __global__ void k() { asm volatile("nanosleep.u32 1;"); }', "k")((1,), (1,), ())

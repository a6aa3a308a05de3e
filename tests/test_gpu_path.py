"""What can be checked of the GPU path without a GPU. The `device` fixture runs other tests on the stand-in too."""

import copy
import json
import os
import pickle
import re
import subprocess
import sys
import types
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.cli.workloads import device_kernels, record_launches
from dsgpu_kernels.launch import WARP, RowKernel

pytestmark = pytest.mark.gpu_check

NAMES = {kernel: name for name, kernel in device_kernels().items()}


@pytest.fixture(scope="module")
def fake():
    from support import fake_cuda

    return fake_cuda


@pytest.fixture(scope="module")
def launches(fake):
    """Every kernel's launches on the stand-in, one for each combination of types."""
    with pytest.MonkeyPatch.context() as patch:
        fake.install(patch)
        recorded = [
            (NAMES[kernel], *launch) for (kernel, _), launch in record_launches("cuda").items() if kernel in NAMES
        ]
    assert {name for name, *_ in recorded} == set(NAMES.values())
    count, args = next((count, args) for name, count, args in recorded if name == "sketched_cuts")
    wide = tuple(arg.astype(np.int32) if getattr(arg, "dtype", None) == np.uint16 else copy.copy(arg) for arg in args)
    return [*recorded, ("sketched_cuts", count, wide)]  # as a graph of over 65,536 vertices has


def test_the_simulator_computes_what_the_cpu_does(launches, fake, stand_in, tmp_path):
    tiny = [(name, min(count, 1 if name == "hook" else 3), args) for name, count, args in launches]
    (tmp_path / "launches").write_bytes(pickle.dumps(tiny))
    script = Path(__file__).parent / "support" / "simulate.py"
    subprocess.run(
        [sys.executable, script, tmp_path / "launches"], env={**os.environ, "NUMBA_ENABLE_CUDASIM": "1"}, check=True
    )
    for (name, count, args), (*_, simulated) in zip(
        tiny, pickle.loads((tmp_path / "launches").read_bytes()), strict=True
    ):
        compiled = [arg.copy() if isinstance(arg, np.ndarray) else arg for arg in args]
        device_kernels()[name](
            count, *(fake.DeviceArray(arg) if isinstance(arg, np.ndarray) else arg for arg in compiled)
        )
        for expected, found in zip(compiled, simulated, strict=True):
            np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=1e-6, err_msg=name)


def assemble(ptx, architecture):
    """The cubin and the assembler's log, from the nvJitLink that matches the compiler."""
    from cuda.bindings import nvjitlink

    options, source = [f"-arch=sm_{architecture}", "-Xptxas=-v", "-verbose", "-no-cache"], ptx.encode() + b"\0"
    handle = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
        nvjitlink.complete(handle)
        cubin, log = bytearray(nvjitlink.get_linked_cubin_size(handle)), bytearray(nvjitlink.get_info_log_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
        nvjitlink.get_info_log(handle, log)
    finally:
        nvjitlink.destroy(handle)
    return bytes(cubin), log.decode()


def test_every_kernel_and_dtype_compiles_to_a_cubin_without_spills(launches):
    from numba import cuda

    card = types.SimpleNamespace(compute_capability=(8, 0))
    with mock.patch("numba.cuda.dispatcher.get_current_device", lambda: card):
        for name, count, args in launches:
            signature = tuple(numba.typeof(arg) for arg in (count, *args))
            ptx, _ = cuda.compile_ptx(device_kernels()[name].cuda_function(cuda), signature, cc=(8, 0))
            for architecture in (80, 90):
                cubin, log = assemble(ptx, architecture)
                assert cubin.startswith(b"\x7fELF"), name
                assert set(re.findall(r"(\d+) bytes spill stores", log)) == {"0"}, (name, log)


class Watched:
    """An array that notes the first position read."""

    def __init__(self, array):
        self.array, self.first, self.shape = array, None, array.shape

    def __getitem__(self, index):
        self.first = index if self.first is None else self.first
        return self.array[index]


def test_the_lanes_of_a_warp_read_adjacent_entries(launches):
    for name, _, args in launches:
        kernel = device_kernels()[name]
        if not isinstance(kernel, RowKernel) or name in ("cut_weights", "sketched_cuts"):  # their lanes share an entry
            continue
        lengths = np.diff(args[1])
        row, lanes, firsts = int(lengths.argmax()), min(args[0], int(lengths.max())), []
        for lane in range(lanes):
            watched, rest = Watched(args[2]), [arg.copy() if isinstance(arg, np.ndarray) else arg for arg in args[3:]]
            with np.errstate(all="ignore"):
                kernel.body(row, lane, args[0], args[1], watched, *rest)
            firsts.append(watched.first)
        assert firsts == list(range(args[1][row], args[1][row] + lanes)), name
    assert max(args[0] for name, _, args in launches if isinstance(device_kernels()[name], RowKernel)) == WARP


SETS, B = np.eye(20, 600, dtype=bool), np.arange(600) - 299.5

# The most transfers and syncs that each may take, and whether an edge-sized array may cross.
BUDGETS = {
    "sparsify": (lambda g: dsgpu.sparsify(g, 0.5, rng=0), 250, 900, False),
    "uncertified": (lambda g: dsgpu.sparsify(g, edges=9000, certify=False, rng=0), 40, 300, False),
    "walk sparsifier": (lambda g: dsgpu.sparsify(g, edges=9000, preserve="walk", rng=0), 250, 600, False),
    "measure": (
        lambda g: dsgpu.measure(g, Graph.from_edges(g.src, g.dst, g.weight * (1 + 1e-9)), rng=0),
        250,
        600,
        False,
    ),
    "effective_resistances": (lambda g: dsgpu.effective_resistances(g), 10, 40, True),
    "cut_value": (lambda g: dsgpu.cut_value(g, SETS), 1, 0, False),
    "solve": (lambda g: dsgpu.solve(g, B), 100, 80, False),
    "stationary_distribution": (dsgpu.stationary_distribution, 50, 40, False),
    "pagerank": (dsgpu.pagerank, 30, 20, False),
    "perron": (dsgpu.perron, 10, 800, False),
    "hitting_times": (lambda g: dsgpu.hitting_times(g, 0), 100, 150, False),
    "commute_time": (lambda g: dsgpu.commute_time(g, 0, 1), 200, 300, False),
    "balance": (dsgpu.balance, 10, 20, True),
    "edge_strengths": (dsgpu.edge_strengths, 6, 10, True),
    "min_cut": (dsgpu.min_cut, 10, 30, True),
    "max_flow": (lambda g: dsgpu.max_flow(g, 0, 1), 6, 0, True),
    "sketch": (lambda g: dsgpu.sketch(g, 0.2, beta=2, rng=0).query(SETS), 40, 60, True),
    "sparsify_chunks": (lambda g: dsgpu.sparsify_chunks([(g.src, g.dst, g.weight)], g.n, 0.5, rng=0), 250, 900, False),
}


@pytest.mark.parametrize("name", BUDGETS)
def test_transfers_and_syncs_stay_within_budget(name, stand_in, fake):
    call, transfers, syncs, edge_sized = BUDGETS[name]
    g = gen.gravity(600, rng=0).to("cuda")
    fake.reset()
    call(g)
    assert fake.counts["to host"] + fake.counts["to device"] <= transfers and fake.counts["sync"] <= syncs, fake.counts
    assert edge_sized or max(fake.transfer_sizes, default=0) <= g.m / 10


def test_one_right_hand_side_goes_through_cupyx(stand_in, fake):
    dsgpu.solve(gen.grid(600).to("cuda"), B)
    assert fake.counts["cupyx cg"] >= 1


@pytest.mark.parametrize("protocol", ["__cuda_array_interface__", "__dlpack_device__"])
def test_foreign_device_arrays_never_touch_the_host(stand_in, fake, protocol):
    def tensor(values):
        offered = {} if protocol == "__cuda_array_interface__" else lambda: (2, 0)
        return types.SimpleNamespace(device_array=fake.DeviceArray(np.array(values)), **{protocol: offered})

    g = Graph.from_edges(tensor([1, 0]), tensor([0, 1]), tensor([2.0, 3.0]))
    assert g.device == "cuda" and not fake.transfer_sizes and g.weight.tolist() == [3, 2]


def test_a_graph_too_large_for_the_gpu_is_refused_before_any_transfer(stand_in, fake):
    stand_in.free_bytes = 1000
    with pytest.raises(InputError, match=r"needs [\d,]+ bytes on the GPU, and 1,000 bytes are free"):
        gen.complete(50).to("cuda")
    assert not fake.transfer_sizes


def test_doctor_compares_every_kernel_and_notices_a_wrong_one(stand_in, fake, capsys, monkeypatch):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert all(report[key].startswith("ok") for key in ["sparsify", *(f"kernel_{name}" for name in NAMES.values())])
    monkeypatch.setattr(device_kernels()["cut_weights"], "run_on_cuda", lambda count, args: None, raising=False)
    assert main(["doctor", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["kernel_cut_weights"].startswith("FAILED")

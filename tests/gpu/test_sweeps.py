"""What a sweep costs on the GPU path, and that no kernel has a race. All on the emulator."""

import collections
import re

import numpy as np
import pytest

import dsgpu
from dsgpu import generators as gen
from dsgpu import implicit
from dsgpu.cli.workloads import device_kernels, workloads
from dsgpu.core import backend
from dsgpu_kernels import gpu, lattice, rows
from dsgpu_kernels.launch import Kernel
from support import unformed

pytestmark = [pytest.mark.gpu, pytest.mark.emulator]


def test_a_product_with_points_takes_few_launches_and_holds_no_tile(machine):
    g, a = unformed.of_points(np.random.default_rng(0).random((1500, 3)), 2.0)
    g, x = g.to("cuda"), backend.cupy().arange(1500.0)
    before = machine.used
    machine.reset()
    found = g @ x
    assert machine.launches <= 13 and machine.peak - before <= 500 * g.n
    assert np.allclose(found.get(), a @ np.arange(1500), 1e-12, 0)


def test_the_certificate_of_points_runs_in_float32(monkeypatch):
    kinds = set()
    monkeypatch.setattr(
        Kernel,
        "observer",
        lambda kernel, count, args: kinds.add((kernel.body.__name__, str(getattr(args[-1], "dtype", "")))),
    )
    assert dsgpu.sparsify(implicit.kernel(np.random.default_rng(0).random((300, 3))).to("cuda"), 0.9, rng=0).bound
    assert ("cloud_products", "float32") in kinds


@pytest.mark.parametrize("kind", ["scan", "chunks"])
def test_a_sweep_of_listed_edges_sorts_nothing(kind, machine, tmp_path):
    held = gen.gravity(100, rng=0)
    dsgpu.write(held, tmp_path / "g.parquet")
    chunks = implicit.chunks(lambda: [(held.src, held.dst, held.weight)], held.n)
    source = (implicit.scan(tmp_path / "g.parquet") if kind == "scan" else chunks).to("cuda")._source
    x = backend.cupy().asarray(np.random.default_rng(0).random((held.n, 8)))
    source.laplacian_products(x)
    machine.reset()
    found = source.laplacian_products(x)[0]
    assert machine.launches <= 10 and machine.counts["sync"] <= 1
    assert np.allclose(found.get(), dsgpu.laplacian(held).T @ x.get())


def test_the_products_kernels_fit_64_registers_without_spills():
    dsgpu.solve(gen.grid(300).to("cuda"), np.arange(300) - 149.5)
    for kinds in rows.products._launcher.kinds:
        for architecture in (80, 90):
            log = gpu.assemble(gpu.to_ptx(rows.products.body, True, kinds, 80), architecture)[1]
            assert max(map(int, re.findall(r"[Uu]sed (\d+) registers", log))) <= 64 and "0 bytes spill stores" in log


@pytest.mark.parametrize(
    ("body", "is_race"),
    [
        ("x[0] = t;", True),
        ("x[64 + t] = x[64 + (t ^ 1)];", True),
        ("atomicAdd(x, 1.0); x[1 + t] = x[0];", True),
        ("__shared__ double s[32]; s[t % 32] = 1; x[t] = s[(t + 1) % 32];", True),
        ("x[t] = 1; __syncthreads(); x[64 + t] = x[t ^ 32];", True),  # a barrier does not hold between blocks
        ("x[t] = x[64];", False),
        ("atomicAdd(x, 1.0);", False),
        ("x[t] = 1; __syncthreads(); x[64 + t] = x[t ^ 1];", False),
        ("__shared__ double s[32]; s[t % 32] = t; __syncthreads(); x[t] = s[(t + 1) % 32];", False),
    ],
)
def test_the_emulator_finds_a_planted_race_in_either_order(body, is_race, machine):
    code = f'extern "C" __global__ void k(double* x) {{ int t = 32 * blockIdx.x + threadIdx.x; {body} }}'
    kernel, x = backend.cupy().RawKernel(code, "k"), backend.cupy().zeros(128)
    machine.watch_races = 1
    for machine.reversed in (0, 1):
        machine.reset()
        kernel((2,), (32,), (x,))
        assert (machine.races > 0) == is_race


def test_no_kernel_of_ours_has_a_race(machine, monkeypatch):
    """CuPy's own are not watched: assigning through repeated indices is a race by design."""
    races, launch = collections.Counter(), gpu.Launcher.__call__

    def watched(self, *args):
        machine.watch_races, machine.races = 1, 0
        launch(self, *args)
        machine.watch_races = 0
        races[self._body.__name__] += machine.races

    monkeypatch.setattr(gpu.Launcher, "__call__", watched)
    for work, _ in workloads().values():
        work("cuda")
    dsgpu.core.segments.running_sums(backend.cupy().ones(1000))
    lattice.own_sums(64, backend.cupy().zeros((64, 3)), backend.cupy().full(3, 4), 0.5, backend.cupy().empty(64))
    assert +races == {} and set(device_kernels()) - set(races) <= {"add_slopes"}

"""The memory traffic of the hot kernels, and the length of their launches, as counted on the emulator."""

import collections
import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from dsgpu import generators as gen
from dsgpu import implicit
from dsgpu.core import backend
from dsgpu.graph import adjacency_of
from dsgpu.implicit.kinds.cloud import CloudPart, fused_products
from dsgpu_kernels import gpu, points
from support import unformed

pytestmark = [pytest.mark.gpu, pytest.mark.emulator]
Traffic = collections.namedtuple("Traffic", "lines sectors shared launches")


@pytest.fixture
def traffic(machine, monkeypatch):
    """Runs a call, and gives the totals for each of our kernels."""
    totals, launch = collections.defaultdict(lambda: np.zeros(4, int)), gpu.Launcher.__call__

    def watched(self, *args):
        machine.reset()
        machine.watch_traffic = 1
        launch(self, *args)
        machine.watch_traffic = 0
        totals[self._body.__name__] += machine.lines, machine.sectors, machine.shared_requests, 1

    def of(call):
        totals.clear()
        with monkeypatch.context() as patched:
            patched.setattr(gpu.Launcher, "__call__", watched)
            call()
        return {name: Traffic(*counts.tolist()) for name, counts in totals.items()}

    return of


@pytest.mark.parametrize(
    ("index", "lines", "sectors"), [("t", 2, 8), ("0", 1, 1), ("4 * t", 8, 32), ("16 * t", 32, 32), ("t + 1", 3, 9)]
)
def test_the_emulator_counts_the_lines_and_sectors_of_a_warp(index, lines, sectors, machine):
    code = f'extern "C" __global__ void k(double* x) {{ int t = threadIdx.x; x[{index}] = 1; }}'
    kernel, x = backend.cupy().RawKernel(code, "k"), backend.cupy().zeros(512)
    machine.reset()
    machine.watch_traffic = 1
    kernel((3,), (32,), (x,))
    assert (machine.requests, machine.lines, machine.sectors) == (3, 3 * lines, 3 * sectors)


def cloud_and_block(n, dimensions, precision=np.float64):
    rng = np.random.default_rng(0)
    source = implicit.kernel(rng.normal(size=(n, dimensions)))._source
    x = source._in_blocks(rng.normal(size=(n, 8))).astype(precision)
    return source.cloud, x, backend.to_device(x, "cuda")


@pytest.mark.parametrize(("precision", "most_lines"), [(np.float32, 3), (np.float64, 6)])
def test_the_point_kernel_touches_few_lines_for_32_pairs_in_16_dimensions(precision, most_lines, traffic):
    cloud, _, x = cloud_and_block(512, 16, precision)
    found = traffic(lambda: fused_products(CloudPart(cloud.to("cuda"), 0, 1), 0, x, True, False))["cloud_products"]
    warps = 512**2 / 32
    assert 0 < found.lines <= most_lines * warps and found.shared <= 20 * warps
    for kinds in points.cloud_products._launcher.kinds:
        log = gpu.assemble(gpu.to_ptx(points.cloud_products.body, True, kinds, 80), 80)[1]
        registers = max(map(int, re.findall(r"[Uu]sed (\d+) registers", log)))
        assert set(re.findall(r"(\d+) bytes spill stores", log)) == {"0"}
        assert registers <= (128 if ("float32", 2) in kinds else 192)  # so that two blocks share a multiprocessor


@pytest.mark.parametrize("dimensions", [3, 300])
def test_a_sweep_goes_in_short_launches_and_a_part_visits_only_its_own_blocks(dimensions, traffic, monkeypatch):
    monkeypatch.setattr("dsgpu.implicit.kinds.tiled._tiles_per_launch", lambda axes: 2)
    cloud, x, on_device = cloud_and_block(600, dimensions)
    sums = []
    part = CloudPart(cloud.to("cuda"), 1, 3)
    found = traffic(lambda: sums.extend(fused_products(part, 1, on_device, True, False)))["cloud_products"]
    assert found.launches == 2  # for the tiles (1, 1), (1, 2) and (2, 1), of nine
    assert np.allclose(sums[0].get(), fused_products(CloudPart(cloud, 1, 3), 1, x, True, False)[0], 0, 1e-11)


def test_neighbours_are_found_on_the_device_in_short_launches(traffic, monkeypatch):
    monkeypatch.setattr("dsgpu.implicit.kinds.tiled._tiles_per_launch", lambda axes: 2)
    cloud, graphs = np.random.default_rng(0).normal(size=(520, 16)) + 1e6, []
    found = traffic(lambda: graphs.append(implicit.kernel(backend.cupy().asarray(cloud), neighbors=7)))["keep_nearest"]
    squares = cdist(cloud, cloud, "sqeuclidean")
    width = np.sqrt(np.sort(squares, axis=1)[:, 7])
    assert np.allclose(
        (graphs[0] @ np.ones(520)).get(), np.exp(-squares / np.outer(width, width)).sum(axis=1) - 1, 1e-12
    )
    assert found.launches == 6


def test_a_sparse_product_reads_each_arc_about_once(traffic):
    graph = adjacency_of(gen.gravity(200, rng=0).to("cuda")).loopless
    x = backend.cupy().ones((200, 4))
    found = traffic(lambda: graph.rows.apply(x))["products"]
    assert 0 < found.sectors <= 5.5 * graph.m and found.lines <= 1.5 * graph.m


def test_the_sums_of_places_and_of_a_lattice_keep_to_their_caps_in_any_ranges(traffic, monkeypatch):
    monkeypatch.setattr("dsgpu_kernels.launch.LAUNCH_OPERATIONS", 1e7)
    for make, caps in ((unformed.towns, {"block_sums": 2500}), (unformed.patch, {"spread": 2500, "gather": 300})):
        with unformed.fast_at_any_size():
            g, a = make(600, np.random.default_rng(0))
        g, x, sums = g.to("cuda"), np.random.default_rng(1).random((600, 4)), []
        assert g._source.m
        found = traffic(lambda g=g, x=x, sums=sums: sums.append(g @ backend.cupy().asarray(x)))
        assert np.allclose(sums[0].get(), a @ x, 1e-8, 0)
        for name, cap in caps.items():
            assert found[name].launches > 1 and 0 < found[name].lines <= cap * 600

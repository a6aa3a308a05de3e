"""A true bound at any range of weights, and the faults of the host process that came to light beside it."""

import multiprocessing
import subprocess
import sys
import threading
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from sklearn import datasets
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_info, threadpool_limits

import dsgpu
from dsgpu import Graph, implicit
from dsgpu import generators as gen
from dsgpu.core import backend
from dsgpu.core.blas import one_blas_thread
from support import exact, oracle, unformed

pytestmark = pytest.mark.filterwarnings("ignore::dsgpu.DsgpuWarning")
rng = np.random.default_rng

POINTS = {
    "wine": lambda: (datasets.load_wine().data, 1 / 13),
    "two outliers": lambda: (np.vstack([rng(0).normal(size=(200, 2)), [[16, 0], [16.5, 0]]]), 0.5),
    "narrow digits": lambda: (scale(datasets.load_digits().data)[:250], 0.3),
    "cauchy": lambda: (rng(0).standard_cauchy((250, 3)), 1 / 3),
}


def assert_true_bound(a, result, eps, shrunk_to=0.5):
    b = oracle.matrix(result.graph)
    assert result.error - 1e-6 <= exact.Spectrum(a).error(b) <= result.bound <= eps
    assert np.count_nonzero(b) <= shrunk_to * np.count_nonzero(a)


@pytest.mark.parametrize("formed", [True, False])
@pytest.mark.parametrize("name", POINTS)
def test_a_kernel_of_unscaled_points_is_certified_and_small(name, formed):
    g, a = unformed.of_points(*POINTS[name]())
    result = dsgpu.sparsify(a if formed else g, 0.5, rng=0)
    assert_true_bound(a, result, 0.5)
    assert oracle.density(result, 0.5) <= 4.5 and np.allclose(oracle.matrix(result.graph).sum(0), a.sum(0), 1e-9, 0)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("coupling", [1e-20, 1e-60, 1e-320])
def test_clusters_joined_by_next_to_nothing(coupling, directed, device):
    g = gen.weak_clusters(2, 100, coupling=coupling, directed=directed, rng=0)
    stays_whole = directed and coupling < 1e-308  # subnormal arcs have too few bits to be balanced
    assert_true_bound(oracle.matrix(g), dsgpu.sparsify(g.to(device), 0.7, rng=0), 0.7, 0.7 if stays_whole else 0.5)


def test_outliers_of_an_implicit_kernel_on_either_device(device):
    g, a = unformed.of_points(*POINTS["two outliers"]())
    assert_true_bound(a, dsgpu.sparsify(g.to(device), 0.8, rng=0), 0.8)


@pytest.mark.parametrize("faint", [1e-3, 1e-5, 1e-7, 1e-9, 1e-12, 1e-80])
def test_a_faint_club_that_ties_a_projection_together(faint):
    members = np.column_stack([np.arange(202)[:, None] // 100 == np.arange(3), np.full(202, faint)])
    g, a = unformed.of_factors(members)
    assert_true_bound(a, dsgpu.sparsify(g, 0.5, rng=5), 0.5)


@pytest.mark.parametrize("weight", [1e-305, 1e-310, 5e-324])
def test_a_vertex_of_subnormal_degree(weight):
    a = scipy.linalg.block_diag(0, 1 - np.eye(150))
    a[0, 1] = a[1, 0] = weight
    assert_true_bound(a, dsgpu.sparsify(scipy.sparse.csr_array(a), 0.5, rng=0), 0.5)


def test_edges_too_faint_for_any_one_unit_are_kept_whole_and_the_note_says_so():
    a = scipy.linalg.block_diag(1e300 * (1 - np.eye(120)), 1e-320 * (1 - np.eye(5)))
    result = dsgpu.sparsify(a, 0.6, rng=0)
    assert_true_bound(a, result, 0.6)
    assert "kept whole" in result.note


@pytest.mark.parametrize(
    "options", [{"edges": 2500}, {"groups": np.arange(202) % 3}, {"modes": 3}, {"preserve": "walk"}]
)
@pytest.mark.parametrize("formed", [True, False])
def test_every_option_works_on_a_wide_graph(options, formed):
    g, a = unformed.of_points(*POINTS["two outliers"]())
    goal = options if "edges" in options else options | {"eps": 0.6}
    result = dsgpu.sparsify(a if formed or "preserve" in options else g, rng=0, **goal)
    assert_true_bound(a, result, 0.8)
    if "groups" in options:
        totals = (oracle.group_totals(x, options["groups"]) for x in (a, oracle.matrix(result.graph)))
        assert np.allclose(*totals, 1e-8, 0)


@pytest.mark.parametrize("formed", [True, False])
def test_measure_and_compare_bracket_the_error_of_a_wide_graph(formed):
    g, a = unformed.of_points(*POINTS["wine"]())
    noise = np.triu(rng(0).uniform(0.5, 1.7, a.shape))
    b = a * (noise + noise.T)
    true = exact.Spectrum(a).error(b)
    for found in (check(a if formed else g, b, rng=0) for check in (dsgpu.measure, dsgpu.compare)):
        assert 0.95 * true <= found.error <= true * (1 + 1e-6) and true <= found.bound <= 1.2 * true


@pytest.mark.parametrize("spread", [1, 1e-2, 1e-4])
def test_nearly_equal_eigenvalues_do_not_lower_a_graphs_overlap_with_itself(spread):
    a = unformed.of_points(spread * datasets.load_diabetes().data, 0.1)[1]
    assert dsgpu.compare(a, a, rng=0).overlap == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [3e-2, 3e-3])
def test_the_modes_of_a_wide_kernel_are_found(size):
    points = rng(0).normal(size=(600, 2)) * size / 8 + np.repeat(rng(1).normal(size=(3, 2)) * size, 200, axis=0)
    g, a = unformed.of_points(points + np.array([51.5, -0.1]), 0.5)
    assert np.linalg.norm(oracle.modes(a, 3)[1].T @ dsgpu.spectral_embedding(g, 3).vectors) ** 2 / 3 > 0.999


@pytest.mark.parametrize("n", [10, 30])
def test_few_edges_repeated_often_come_back_without_noise(n):
    src, dst = rng(0).integers(0, n, (2, 400_000))
    result = dsgpu.sparsify(implicit.chunks(lambda: [(src, dst)], n), 0.3, rng=0)
    assert result.error == 0 and np.array_equal(result.graph.to_numpy(), Graph.from_edges(src, dst).to_numpy())


@pytest.mark.parametrize("bridge", [1e-20, 1e-200])
def test_a_single_pass_keeps_a_bridge(bridge):
    g = gen.barbell(500, bridge=bridge)
    chunks = zip(*(np.array_split(column, 20) for column in (g.src, g.dst, g.weight)), strict=True)
    h = dsgpu.sparsify_chunks(chunks, g.n, 0.8, directed=False, rng=0).graph
    # Fitting the degrees rescales the bridge with its ends, by up to a tenth over ten seeds.
    assert h.m < g.m / 10 and dsgpu.cut_value(h, range(500)) == pytest.approx(bridge, rel=0.2, abs=0)


def _cut(k):
    return dsgpu.cut_value(_cut.graph, list(range(k)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_forked_workers_share_a_scanned_file(tmp_path):
    dsgpu.write(gen.gravity(500, rng=0), tmp_path / "g.csv")
    _cut.graph = implicit.scan(tmp_path / "g.csv")
    with multiprocessing.get_context("fork").Pool(3) as pool:
        assert pool.map_async(_cut, range(1, 60), 1).get(120) == [_cut(k) for k in range(1, 60)]
        pool.close()
        pool.join()


def test_a_call_leaves_the_start_method_open():
    program = "import dsgpu, multiprocessing as m; dsgpu.sparsify(dsgpu.generators.gravity(900, rng=0), 0.5); "
    assert subprocess.run([sys.executable, "-c", program + "m.set_start_method('spawn')"], check=False).returncode == 0


def test_sweeps_that_overlap_give_blas_its_threads_back():
    inside, may_leave = threading.Event(), threading.Event()

    def later():
        with one_blas_thread():
            inside.set()
            may_leave.wait()

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with one_blas_thread():
            (thread := threading.Thread(target=later)).start()
            inside.wait()
        may_leave.set()
        thread.join()
        assert threadpool_info() == before


def test_a_cache_that_cupy_cannot_write_is_not_taken_for_a_missing_gpu(monkeypatch):
    def refuse(name):
        raise PermissionError(13, "Permission denied", "/.cupy")

    monkeypatch.setattr(backend, "cupy", backend.cupy.__wrapped__)
    monkeypatch.setattr(backend, "importlib", mock.Mock(import_module=refuse))
    with pytest.raises(dsgpu.InputError, match="CUPY_CACHE_DIR"):
        backend.cupy()
    with pytest.warns(dsgpu.DsgpuWarning, match="the CPU is used.*cache"):
        assert backend.any_device() == "cpu"

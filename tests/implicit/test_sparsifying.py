"""Graphs that are never formed, against their dense matrices."""

import errno
import itertools
import shutil
import tempfile
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel

import dsgpu
from dsgpu import Graph, InputError, implicit
from dsgpu import generators as gen
from dsgpu.implicit.streaming.spill import Spill
from support import exact, oracle, unformed
from support.families import labelled_edges

long = pytest.mark.long


def assert_certified(a, result, eps, *, weak=False):
    b, loopless = oracle.matrix(result.graph, loops=True), a * ~np.eye(len(a), dtype=bool)
    true = (exact if weak else oracle).Spectrum(loopless).error(oracle.matrix(result.graph))
    assert true <= result.bound <= eps and result.error == pytest.approx(true, rel=0.05)
    assert not b[a == 0].any() and np.count_nonzero(b) < np.count_nonzero(a) / 4
    assert all(np.allclose(b.sum(k), a.sum(k), 1e-8, 0) for k in (0, 1)) and np.array_equal(b.diagonal(), a.diagonal())


@pytest.mark.parametrize(("n", "eps"), [(600, 0.8), pytest.param(1500, 0.5, marks=long)])
@pytest.mark.parametrize("kind", unformed.KINDS)
def test_every_kind_is_certified_against_the_whole_graph(kind, n, eps):
    g, a = unformed.KINDS[kind](n, np.random.default_rng(0))
    result = dsgpu.sparsify(g, eps, rng=0)
    assert_certified(a, result, eps, weak=kind in ("separated kernel", "kernel with outliers", "weak chunks"))
    assert result.kept is None and result.graph.directed == g.directed
    held = np.median([dsgpu.sparsify(Graph.from_numpy(a), eps, rng=seed).graph.m for seed in range(5)])
    sizes = [result.graph.m] + [
        dsgpu.sparsify(g, eps, rng=seed).graph.m for seed in (1, 2) if result.graph.m > 1.3 * held
    ]
    assert np.median(sizes) <= 1.3 * held
    assert dsgpu.measure(g, result.graph, rng=0).error == pytest.approx(result.error, rel=0.05)


@pytest.mark.parametrize("kind", ["kernel", "projection", "two steps", "chunks"])
def test_both_devices_sweep_alike(kind, device):
    g, a = unformed.KINDS[kind](240, np.random.default_rng(1))
    result, sets = dsgpu.sparsify(g.to(device), edges=1400 * (1 + g.directed), rng=0), np.eye(3, 240, 5, bool)
    assert result.graph.device == device and result.graph.m <= 1400 * (1 + g.directed)
    assert_certified(a, result, 1.5)
    assert np.allclose(oracle.host(dsgpu.cut_value(g.to(device), sets)), oracle.cuts(a, sets))


@pytest.mark.parametrize("kind", unformed.KINDS)
def test_cuts_pagerank_and_modes_are_those_of_the_dense_graph(kind):
    g, a = unformed.KINDS[kind](480, rng := np.random.default_rng(2))
    sets = np.vstack([rng.random((5, 480)) < 0.3, np.arange(480) % 4 == 0, np.arange(480) < 160, np.arange(480) == 5])
    assert np.allclose(dsgpu.cut_value(g, sets), oracle.cuts(a, sets), 1e-8, 0)
    assert abs(dsgpu.pagerank(g) - dsgpu.pagerank(a)).sum() <= 2e-7
    assert np.allclose(dsgpu.spectral_embedding(g, 8).values, oracle.modes(a, 8)[0], 0, 1e-6)


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 6), st.booleans())
def test_a_product_of_any_small_factors_has_the_right_cuts(seed, n, k, directed):
    rng = np.random.default_rng(seed)
    a, b = (rng.lognormal(0, 6, (2, n, k)) * (rng.random((2, n, k)) < 0.6))[[0, int(directed)]]
    g, dense = unformed.of_factors(a, b.T if directed else None)
    sets = rng.random((8, n)) < 0.5
    assert np.allclose(dsgpu.cut_value(g, sets), oracle.cuts(dense, sets), 1e-10, 0)
    whole = dsgpu.sparsify(g, edges=100)
    assert np.allclose(whole.graph.to_numpy(), dense, 1e-10, 0) and whole.bound == 0


@pytest.mark.parametrize(("name", "reference"), [("rbf", rbf_kernel), ("laplacian", laplacian_kernel)])
def test_kernels_are_scikit_learns_even_far_from_the_origin(name, reference):
    points = np.random.default_rng(0).normal(size=(300, 4))
    far = np.vstack([points, points[:2] + 2.0**30])
    whole = dsgpu.sparsify(implicit.kernel(far, kernel=name), edges=10**5).graph.to_numpy()
    assert np.allclose(whole[:300, :300] + np.eye(300), reference(points), 1e-10, 0)
    assert whole[300, 301] == pytest.approx(reference(points[:2])[0, 1], rel=1e-5)


@pytest.mark.parametrize("form", ["float32", "mapped", "directed with gaps", "undirected with gaps", "columns"])
def test_a_dense_array_is_swept_where_it_lies(form, tmp_path):
    rng = np.random.default_rng(0)
    a = rbf_kernel(unformed.blobs(1100, 2, rng), gamma=0.1)
    if "gaps" in form:
        gaps = rng.random(a.shape) < 0.1
        a[gaps if form.startswith("directed") else gaps | gaps.T] = 0
    given = a.astype(np.float32) if form == "float32" else np.asfortranarray(a) if form == "columns" else a
    if form == "mapped":
        np.save(tmp_path / "a.npy", a)
        given = np.load(tmp_path / "a.npy", mmap_mode="r")
    result, g = dsgpu.sparsify(given, 0.9, rng=0), Graph.from_numpy(given)
    assert g.directed == form.startswith("directed")
    oracle.assert_subgraph(g, result)
    assert_certified(g.to_numpy(), result, 0.9)
    assert np.allclose(result.apply(given), result.graph.to_numpy())


@pytest.mark.gpu
def test_a_dense_array_on_the_gpu_stays_there():
    a = rbf_kernel(unformed.blobs(1024, 2, np.random.default_rng(0)), gamma=0.1).astype(np.float32)
    result = dsgpu.sparsify(dsgpu.core.backend.cupy().asarray(a), edges=6000, certify=False, rng=0)
    oracle.assert_subgraph(Graph.from_numpy(a).to("cuda"), result)
    assert result.graph.m <= 6000 and oracle.spectral_error(Graph.from_numpy(a), result.graph) < 0.8


def test_a_dense_array_costs_less_than_its_own_size_again():
    a = rbf_kernel(unformed.blobs(3000, 2, np.random.default_rng(0)), gamma=0.1).astype(np.float32)
    dsgpu.sparsify(a[:1100, :1100], 0.9, rng=0)
    tracemalloc.start()
    result = dsgpu.sparsify(a, 0.9, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes and result.bound <= 0.9


def test_a_scanned_file_is_the_graph_that_read_gives_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    frame = gen.kernel(400, rng=0).to_pandas().sample(frac=1, random_state=0)
    frame[["source", "target"]] = "v" + frame[["source", "target"]].astype(str)
    frame.to_csv(path := tmp_path / "g.csv", index=False)
    g, held = implicit.scan(path, directed=False), dsgpu.read(path, directed=False)
    assert [entry.name for entry in tmp_path.iterdir()] == ["g.csv"] and np.array_equal(g.labels, held.labels)
    result = dsgpu.sparsify(g, 0.9, rng=0)
    assert_certified(held.to_numpy(), result, 0.9)
    assert labelled_edges(Graph.from_pandas(result.apply(frame), directed=False))[2] == pytest.approx(
        labelled_edges(result.graph)[2]
    )


def test_a_full_disk_is_named_before_or_while_writing(tmp_path, monkeypatch):
    dsgpu.write(gen.complete(30), path := tmp_path / "g.csv")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(1, 1, 100))
        with pytest.raises(InputError, match="no room.*TMPDIR"):
            implicit.scan(path)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    spill = Spill(0)
    monkeypatch.setattr(spill._file, "write", full)
    with pytest.raises(InputError, match="No space left"):
        spill.append(*np.ones((3, 5)))


@pytest.mark.parametrize("when", [5, 7, 12])
@pytest.mark.parametrize("change", ["a last bit", "a missing edge", "two heads swapped", "a self-loop"])
def test_a_source_that_changes_never_gets_a_bound(change, when):
    g, calls = gen.gravity(300, rng=0), itertools.count()

    def make():
        src, dst, weight = np.r_[g.src, 0], np.r_[g.dst, 0], np.r_[g.weight, 1]
        if next(calls) == when:
            weight[7] = {"a last bit": np.nextafter(weight[7], 0), "a missing edge": 0}.get(change, weight[7])
            dst[[3, 4]] = dst[[4, 3] if change == "two heads swapped" else [3, 4]]
            weight[-1] += change == "a self-loop"
        return [(src, dst, weight)]

    with pytest.raises(InputError, match="differs from one sweep to the next"):
        dsgpu.sparsify(implicit.chunks(make, 300), 0.9, rng=0)


def test_chunks_may_come_in_any_order_and_runs_repeat():
    g, rng = gen.gravity(300, rng=0), np.random.default_rng(0)

    def shuffled():
        return [(g.src[k], g.dst[k], g.weight[k]) for k in np.array_split(rng.permutation(g.m), rng.integers(1, 5))]

    assert_certified(g.to_numpy(), dsgpu.sparsify(implicit.chunks(shuffled, 300), 0.9, rng=0), 0.9)
    points, messages = implicit.kernel(unformed.blobs(600, 2, rng)), []
    first, second = (dsgpu.sparsify(points, 0.8, rng=0, progress=messages.append).graph for _ in range(2))
    assert labelled_edges(first) == labelled_edges(second)
    assert any(message.startswith("sweep 2 of about") and "[" in message and "left" in message for message in messages)


ONCE = iter([([0], [1], [1.0])] * 9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: implicit.kernel([[0.0], [np.nan]]), "NaN or infinite"),
        (lambda: implicit.kernel([[0.0], [np.inf]]), "NaN or infinite"),
        (lambda: implicit.kernel([0.0, 1.0]), "shape"),
        (lambda: implicit.kernel([[0.0]], gamma=-1), "gamma"),
        (lambda: dsgpu.sparsify(implicit.kernel([[0.0], [9.0]], gamma=1e4), 0.5), "every weight underflows"),
        (lambda: implicit.product([[1, -1]]), r"entry \(0, 1\) of a has a negative"),
        (lambda: implicit.product(np.ones((3, 2)), scipy.sparse.eye_array(2)), "must be square"),
        (lambda: implicit.chunks(ONCE, 2), "afresh"),
        (lambda: implicit.chunks(lambda: ONCE, 2), "afresh"),
        (lambda: dsgpu.cut_value(implicit.chunks(lambda: [([0], [5])], 2), [0]), "chunk 0.*out of range"),
        (lambda: dsgpu.min_cut(implicit.kernel([[0.0], [1.0]])), "sparsify it first"),
        (lambda: dsgpu.sparsify(implicit.kernel([[0.0], [1.0]]), 0.5, preserve="cuts"), "sparsify it first"),
        (lambda: dsgpu.sparsify(1 - 2 * np.eye(1100, k=-1090), 0.5), r"entry \(1090, 0\) has a negative"),
    ],
)
def test_bad_input_gets_one_clear_error(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("n", [0, 1, 2])
def test_the_smallest_graphs_work(n):
    for g in (implicit.kernel(np.zeros((n, 2))), implicit.product(np.ones((n, 2))), implicit.chunks(list, n)):
        result = dsgpu.sparsify(g, 0.5)
        assert (result.graph.n, result.bound) == (n, 0) and result.graph.m <= n // 2

import io
import os
import subprocess
import sys
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pytest
import scipy.sparse
from distributed import Client, LocalCluster

import dsgpu
from dsgpu import InputError
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.cli.cluster import merge_stream
from dsgpu.core import backend
from dsgpu.implicit import ImplicitGraph
from dsgpu.implicit.kinds.scan import Spilled
from dsgpu.implicit.streaming.cluster import SpillOnCluster
from dsgpu.implicit.streaming.spill import Spill
from dsgpu.io.batched import EdgeStream
from dsgpu.io.options import Options
from dsgpu.sparsifiers.out_of_core.merging import Compressed, Job
from support import oracle, unformed
from support.families import labelled_edges


@pytest.fixture(scope="module")
def gravity():
    g = gen.gravity(1500, rng=0)
    return g, oracle.Spectrum(oracle.matrix(g))


CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.fixture
def client():
    """A cluster for each test. Tests kill workers and abandon tasks, and Dask does not restart a worker that it has
    closed itself, so what one test leaves behind could leave the next with none."""
    with LocalCluster(n_workers=2, **CLUSTER) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture
def client_of_threads():
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **CLUSTER) as cluster, Client(cluster) as connected:
        yield connected


def assert_sparsifies(gravity, result):
    g, spectrum = gravity
    assert spectrum.error(oracle.matrix(result.graph)) <= 0.5 and oracle.density(result, 0.5) <= 9
    assert oracle.degree_drift(g, result.graph) <= 1e-8
    assert result.bound is None and result.error is None and "no bound" in result.note


def assert_certified(gravity, result):
    g, spectrum = gravity
    assert spectrum.error(oracle.matrix(result.graph)) <= result.bound <= 0.5 and oracle.density(result, 0.5) <= 5
    assert oracle.degree_drift(g, result.graph) <= 1e-8


def chunks_of(g, count, order=None):
    return (
        (g.src[part], g.dst[part], g.weight[part])
        for part in np.array_split(np.arange(g.m) if order is None else order, count)
    )


@pytest.mark.parametrize("order", ["by source", "shuffled", "by weight"])
def test_chunks_in_any_order(gravity, order):
    g = gravity[0]
    positions = {
        "by source": None,
        "shuffled": np.random.default_rng(0).permutation(g.m),
        "by weight": g.weight.argsort(),
    }
    assert_sparsifies(gravity, dsgpu.sparsify_chunks(chunks_of(g, 40, positions[order]), g.n, 0.5, rng=0))


@pytest.mark.parametrize("directed", [True, False])
def test_a_weak_cut_that_arrives_late_is_kept(directed):
    g = gen.weak_clusters(2, 500, coupling=1e-7, directed=directed, rng=0)
    result = dsgpu.sparsify_chunks(chunks_of(g, 30, (-g.weight).argsort()), g.n, 0.9, directed=directed, rng=0)
    assert result.bound is None and result.graph.m < g.m / 20
    assert oracle.spectral_error(g, result.graph) <= 0.9 and oracle.degree_drift(g, result.graph) <= 1e-8


def test_a_stream_that_fits_gets_a_real_bound(device):
    g = gen.kernel(200, rng=0)
    result = dsgpu.sparsify_chunks([([], [], []), *chunks_of(g, 3)], g.n, 0.5, directed=False, device=device, rng=0)
    assert result.graph.device == device and result.graph.m < g.m / 4
    assert oracle.spectral_error(g, result.graph) <= result.bound <= 0.5


def test_a_long_stream_on_every_device(device):
    g = gen.gravity(600, rng=0)
    chunks = ([backend.to_device(array, device) for array in chunk] for chunk in chunks_of(g, 7))
    result = dsgpu.sparsify_chunks(chunks, g.n, 0.9, rng=0)
    assert result.graph.device == device and result.bound is None and result.graph.m < g.m / 20
    assert oracle.spectral_error(g, result.graph) <= 0.9


def test_memory_does_not_grow_with_the_stream():
    def peak(count):
        rng = np.random.default_rng(0)
        chunks = ((*rng.integers(0, 1500, (2, 100_000)), rng.random(100_000)) for _ in range(count))
        tracemalloc.start()
        dsgpu.sparsify_chunks(chunks, 1500, 0.95, rng=0)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(32) < 1.2 * peak(8)


def test_empty_and_bad_chunks():
    assert dsgpu.sparsify_chunks([], 4, 0.5).graph.n == 4
    for chunks, message in (
        ([([0], [1], [1]), ([0], [4], [1])], "chunk 1: dst holds vertex 4"),
        ([7], "chunk 0 must be"),
    ):
        with pytest.raises(InputError, match=message):
            dsgpu.sparsify_chunks(chunks, 4, 0.5)


@pytest.mark.filterwarnings("ignore:Sending large graph")
@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.long
def test_dask_gives_the_same_result_when_a_worker_dies(gravity, client, tmp_path, certify):
    frame = dd.from_pandas(gravity[0].to_pandas(), npartitions=8)
    calm = dsgpu.distributed.sparsify(frame, 0.5, certify=certify, rng=0)
    (assert_certified if certify else assert_sparsifies)(gravity, calm)
    marker = tmp_path / "died"

    def fragile(partition, partition_info=None):  # nested, so that it is pickled by value
        if partition_info["number"] == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return partition

    stormy = dsgpu.distributed.sparsify(
        frame.map_partitions(fragile, meta=frame._meta), 0.5, n=1500, certify=certify, rng=0
    )
    assert marker.exists() and labelled_edges(stormy.graph) == labelled_edges(calm.graph)


@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_sweeps_of_a_spill_survive_killed_workers_and_workers_that_cannot_see_it(client, monkeypatch):
    g, spill = gen.gravity(500, rng=0), Spill(0)
    monkeypatch.setattr("dsgpu.implicit.streaming.spill.PIECE_EDGES", 30_000)
    spill.append(g.src, g.dst, g.weight)
    local = Spilled(spill, g.n, True, np.zeros(0))

    def kill(message):
        for worker in client.cluster.workers.values() if message.startswith("sweep 4 ") and not killed else ():
            killed.append(psutil.Process(worker.pid).kill())

    here, killed = dsgpu.sparsify(ImplicitGraph(local), 0.8, rng=0), []
    assert here.graph.m < g.m / 20 and oracle.spectral_error(g, here.graph) <= here.bound <= 0.8
    stormy = dsgpu.sparsify(ImplicitGraph(SpillOnCluster(client, local, "cpu")), 0.8, rng=0, progress=kill)
    spill._token = b"another machine's"
    remote = dsgpu.sparsify(ImplicitGraph(SpillOnCluster(client, local, "cpu")), 0.8, rng=0)
    assert killed and labelled_edges(here.graph) == labelled_edges(stormy.graph) == labelled_edges(remote.graph)


@pytest.mark.long
def test_a_frame_is_certified_to_a_budget_without_a_client():
    g = gen.gravity(300, rng=0)
    code = """import dask.dataframe as dd, dsgpu
frame = dd.from_pandas(dsgpu.generators.gravity(300, rng=0).to_pandas(), npartitions=3)
dsgpu.write(dsgpu.distributed.sparsify(frame, keep=4000, rng=0).graph, "-", format="npz")"""
    h = scipy.sparse.load_npz(
        io.BytesIO(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    )
    assert h.nnz == 4000 and oracle.Spectrum(oracle.matrix(g)).error(h.toarray()) <= 0.6


@pytest.mark.long
def test_the_commands_stream_is_never_held_whole_and_survives_its_workers(gravity, client):
    g, job, tasks_held = gravity[0], Job(0.9, True, "cpu", 0), []

    def chunks(kill_at=None):
        for number, edges in enumerate(chunks_of(g, 40)):
            if number == kill_at:
                for worker in client.cluster.workers.values():
                    psutil.Process(worker.pid).kill()
            tasks_held.append(len(client.futures))
            yield Compressed(edges, g.n)

    calm = merge_stream(client, job, chunks())
    assert calm.graph.m < g.m / 50 and gravity[1].error(oracle.matrix(calm.graph)) <= 0.9
    assert oracle.degree_drift(g, calm.graph) <= 1e-8
    assert 0 < max(tasks_held) <= 6  # of 10 partitions: two run, and Dask forgets finished ones a moment late
    client.wait_for_workers(2)
    before = {worker.pid for worker in client.cluster.workers.values()}
    assert labelled_edges(merge_stream(client, job, chunks(kill_at=21)).graph) == labelled_edges(calm.graph)
    assert before != {worker.pid for worker in client.cluster.workers.values()}


def test_dask_takes_labels_other_columns_and_empty_partitions(client_of_threads):
    frame = dd.from_pandas(pd.DataFrame({"a": list("xyzw"), "b": list("yzxx"), "w": [1.0, 2, 3, 4]}), npartitions=4)
    result = dsgpu.distributed.sparsify(frame[frame.w != 2], 0.5, source="a", target="b", weight="w")
    assert labelled_edges(result.graph)[2] == {("x", "y"): 1, ("z", "x"): 3, ("w", "x"): 4} and result.bound == 0
    with pytest.raises(InputError, match="no column"):
        dsgpu.distributed.sparsify(frame, 0.5)


@pytest.mark.parametrize("row", [(1, 2, -1.0), (1, 2, np.nan), (np.nan, 2, 1.0)])
def test_a_bad_row_names_its_partition(client_of_threads, row):
    frame = pd.DataFrame([(0, 1, 1.0), (1, 0, 1.0), row], columns=["source", "target", "weight"])
    with pytest.raises(InputError, match="partition 2"):
        dsgpu.distributed.sparsify(dd.from_pandas(frame, npartitions=3), 0.5)


def test_points_on_workers_give_what_one_machine_gives_though_they_are_killed(client):
    g, a = unformed.of_points(unformed.blobs(1200, 3, np.random.default_rng(0)), 0.1)
    killed = []

    def kill(message):
        for worker in client.cluster.workers.values() if message.startswith("sweep 5 ") and not killed else ():
            killed.append(psutil.Process(worker.pid).kill())

    client.wait_for_workers(2)
    here, there = dsgpu.sparsify(g, 0.7, rng=0), dsgpu.distributed.sparsify(g, 0.7, device="cpu", rng=0, progress=kill)
    assert oracle.Spectrum(a).error(oracle.matrix(there.graph)) <= there.bound <= 0.7 and there.graph.m < 8000
    assert killed and labelled_edges(here.graph) == labelled_edges(there.graph)
    shared = dsgpu.distributed.on_workers(g)
    assert np.allclose(dsgpu.interpolate(shared, [0, 1], [0, 1]), dsgpu.interpolate(a, [0, 1], [0, 1]), 0, 2e-6)


@pytest.mark.parametrize("job", ["points", "labels", "indices", "one pass"])
def test_a_cluster_without_workers_is_named_and_not_waited_for(job, monkeypatch):
    monkeypatch.setattr("dsgpu.implicit.streaming.waiting.PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr("dsgpu.implicit.streaming.waiting._LOOK_SECONDS", 0.05)
    frame = dd.from_pandas(gen.gravity(30, rng=0).to_pandas(), npartitions=2)
    edges = dsgpu.implicit.kernel(np.eye(5)) if job == "points" else frame
    with (
        LocalCluster(n_workers=0, **CLUSTER) as cluster,
        Client(cluster),
        pytest.raises(TimeoutError, match="no workers"),
    ):
        dsgpu.distributed.sparsify(edges, 0.5, n=None if job == "labels" else 30, certify=job != "one pass")


@pytest.mark.long
def test_the_command_sweeps_points_on_workers(tmp_path):
    np.save(tmp_path / "p.npy", points := np.random.default_rng(0).random((700, 3)))
    paths = str(tmp_path / "p.npy"), str(tmp_path / "out.npz")
    assert main(["sparsify", paths[0], "-o", paths[1], "--points", "--workers", "2", "--eps", "0.6"]) == 0
    h = dsgpu.read(paths[1])
    assert h.m < 6000 and oracle.Spectrum(unformed.of_points(points, 1 / 3)[1]).error(oracle.matrix(h)) <= 0.6


def test_a_memory_limit_is_kept_or_refused_with_what_is_needed(gravity):
    g = gravity[0]
    result = dsgpu.sparsify(g, 0.5, max_memory="560MB", rng=0)
    assert_certified(gravity, result)
    oracle.assert_subgraph(g, result)
    points = dsgpu.implicit.kernel(np.random.default_rng(0).random((9000, 2)))
    for graph, limit in ((g, 10**6), (g, "480MB"), (points, "500MB")):
        with pytest.raises(InputError, match=r"\d,\d{3},\d{3} bytes"):
            dsgpu.sparsify(graph, 0.3, max_memory=limit)


def test_a_parquet_file_of_one_row_group_is_read_a_little_at_a_time(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"source": rng.integers(0, 999, 6 * 10**6), "target": 0, "weight": rng.random(6 * 10**6)})
    frame.to_parquet(tmp_path / "g.parquet", row_group_size=len(frame))
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() for _ in EdgeStream(tmp_path / "g.parquet", None, Options())]
    assert max(held) - before < frame.weight.nbytes * 0.75

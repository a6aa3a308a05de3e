import hashlib
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import CutSketch, Graph, InputError
from dsgpu import generators as gen
from support import oracle
from support.families import assert_sketch_is_accurate, decoding_queries, eulerian, in_haze, reweighted, small_graphs

VERSION_1 = Path(__file__).parent.parent / "data" / "complete-v1.sketch"

FAMILIES = {
    "beta 1": (lambda: gen.complete(600, directed=True), 1),
    "beta 8": (lambda: gen.complete(600, directed=True, beta=8), 8),
    "beta 64": (lambda: gen.complete(600, directed=True, beta=64), 64),
    "undirected kernel": (lambda: gen.kernel(800, clusters=4, rng=0), 1),
    "Eulerian gravity": (lambda: eulerian(gen.gravity(600, rng=0)), 1),
    "weak clusters": (lambda: eulerian(gen.weak_clusters(4, 200, coupling=1e-4, directed=True, rng=0)), 1),
    "20 orders": (lambda: gen.wide_weights(700, rng=0), 1),
    "200 orders": (lambda: gen.wide_weights(700, orders=200, rng=0), 1),
    "heavy tails": (lambda: reweighted(gen.complete(700), 8), 1),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_nine_in_ten_answers_are_close_and_the_sketch_is_small(family, tmp_path):
    make, beta = FAMILIES[family]
    g = make()
    summary = dsgpu.sketch(g, 0.05, beta=beta, rng=0)
    assert_sketch_is_accurate(g, summary, 0.05)
    summary.save(tmp_path / "s")
    assert summary.nbytes < (tmp_path / "s").stat().st_size <= min(64 * g.n * math.sqrt(beta) / 0.05, 6 * g.m)


@pytest.mark.parametrize("directed", [True, False])
def test_sketches_are_built_saved_and_queried_on_every_device(device, directed, tmp_path):
    g = gen.weak_clusters(2, 150, coupling=1e-3, directed=directed, rng=0)
    summary = dsgpu.sketch(g.to(device), 0.1, rng=0)
    assert summary.device == device and summary.nbytes < 4 * g.m
    assert_sketch_is_accurate(g, summary, 0.1)
    summary.save(tmp_path / "s")
    for target in {"cpu", device}:
        assert CutSketch.load(tmp_path / "s", device=target).query([1, 2, 3]) == pytest.approx(summary.query([1, 2, 3]))


@pytest.mark.parametrize(
    "g", [reweighted(gen.complete(120, directed=True, beta=3), 0.5), reweighted(gen.complete(120), 6)], ids=repr
)
@pytest.mark.long
def test_the_mean_over_seeds_is_unbiased_and_the_standard_error_honest(g):
    sets = np.random.default_rng(0).random((12, g.n)) < np.linspace(0.1, 0.9, 12)[:, None]
    answers, errors = np.array(
        [dsgpu.sketch(g, 0.4, rng=seed).query(sets, stderr=True) for seed in range(60)]
    ).swapaxes(0, 1)
    spread = answers.std(axis=0)
    assert (spread > 0).all()
    assert (abs(answers.mean(axis=0) - oracle.cuts(oracle.matrix(g), sets)) <= 4 * spread / math.sqrt(60)).all()
    assert (np.sqrt((errors**2).mean(axis=0)) >= 0.7 * spread).all()


def test_a_smaller_delta_buys_accuracy():
    g = gen.complete(400, directed=True)
    sets = np.random.default_rng(0).random((200, 400)) < 0.3
    loose, tight = (
        dsgpu.sketch(g, 0.2, delta=delta, rng=0).query(sets) / oracle.cuts(oracle.matrix(g), sets)
        for delta in (1 / 3, 0.005)
    )
    assert tight.std() < 0.6 * loose.std()


@given(small_graphs(min_n=0))
def test_a_small_graph_is_stored_exactly_and_no_larger(g):
    summary = dsgpu.sketch(g, 0.1, beta=2, rng=0)
    sets = np.concatenate([oracle.proper_subsets(g.n), np.zeros((1, g.n), bool), np.ones((1, g.n), bool)])
    assert np.allclose(summary.query(sets), oracle.cuts(oracle.matrix(g), sets), rtol=1e-12, atol=0)
    assert summary.nbytes <= 12 * g.m + 8 * (g.n + 1)


def test_the_bits_of_theorem_24_decode():
    bits = np.random.default_rng(0).integers(0, 2, (60, 6, 6))
    g, (sets, baseline) = in_haze(gen.for_each_lower_bound(bits, eps=0.5)), decoding_queries(bits.shape, eps=0.5)
    summary = dsgpu.sketch(g, 0.05, rng=0)
    assert summary.nbytes < g.m
    assert np.array_equal(np.round(summary.query(sets) - baseline), bits.ravel())


def test_labels_are_saved(tmp_path):
    dsgpu.sketch(Graph.from_networkx(nx.path_graph(["a", (1, 2), 7])), 0.5).save(tmp_path / "s")
    summary = CutSketch.load(tmp_path / "s")
    assert summary.query(summary.index([(1, 2)])) == 2
    with pytest.raises(InputError, match="unknown label"):
        summary.index(["b"])
    with pytest.raises(InputError, match="length 3"):
        summary.query(np.ones(4, bool))


def test_infinite_balance_needs_beta():
    with pytest.raises(InputError, match="Give beta"):
        dsgpu.sketch(gen.one_way_bipartite(3), 0.1)


def test_a_version_1_file_opens():
    summary = CutSketch.load(VERSION_1)
    assert summary.labels.tolist() == [f"v{k}" for k in range(40)]
    assert summary.query([[], [3], range(40)]).tolist() == pytest.approx([0, 39, 0])
    assert summary.query(range(20)) == pytest.approx(400, rel=0.3)


@given(st.floats(0, 0.9999))
def test_truncation_and_damage_are_told_apart(tmp_path, place):
    content = bytearray(VERSION_1.read_bytes())
    (tmp_path / "s").write_bytes(content[: int(place * len(content))])
    with pytest.raises(InputError, match="truncated"):
        CutSketch.load(tmp_path / "s")
    content[28 + int(place * (len(content) - 28))] ^= 1
    (tmp_path / "s").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        CutSketch.load(tmp_path / "s")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"CUT\x01", b"CUT\x02", "newer"),
        (b"DSGPU", b"OTHER", "not a dsgpu sketch"),
        (b'"n":40', b'"n":20', "do not fit"),
    ],
)
def test_other_files_are_refused_even_with_a_right_checksum(tmp_path, old, new, message):
    content = VERSION_1.read_bytes()[:-32].replace(old, new)
    (tmp_path / "s").write_bytes(content + hashlib.sha256(content).digest())
    with pytest.raises(InputError, match=message):
        CutSketch.load(tmp_path / "s")

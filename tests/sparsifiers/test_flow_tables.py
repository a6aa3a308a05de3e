"""Pinned edges, whole numbers, rectangular tables, and what the user is told of them."""

import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError, implicit
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.core.sampling import Sample
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.fit.degrees import fit_degrees
from dsgpu.sparsifiers.fit.whole_numbers import to_whole_numbers
from support import oracle, unformed

rng = np.random.default_rng


def counts(n, directed, scale=30, seed=0):
    a = np.ceil(scale * rng(seed).lognormal(0, 1.2, (n, n)) * rng(seed).lognormal(0, 0.5, n))
    return a if directed else np.triu(a) + np.triu(a, 1).T


def heaviest(a, count):
    """A mask of the matrix, without ties at its edge."""
    off = a * ~np.eye(len(a), dtype=bool)
    return off > np.sort(off.ravel())[-count * (1 if (a != a.T).any() else 2)]


def assert_sound(a, result, eps):
    b = oracle.matrix(result.graph, loops=True)
    off = ~np.eye(len(a), dtype=bool)
    assert oracle.Spectrum(a * off).error(b * off) <= result.bound <= eps
    assert np.count_nonzero(b) <= 0.5 * np.count_nonzero(a)
    assert all(np.allclose(a.sum(k), b.sum(k), 1e-9, 0) for k in (0, 1))
    return b


@pytest.mark.parametrize("directed", [False, True])
def test_pinned_edges_keep_their_weight_and_cost_little_more_than_themselves(directed, device):
    a = counts(200, directed)
    g = Graph.from_numpy(a).to(device)
    result = dsgpu.sparsify(g, 0.5, pin=500, rng=0)
    b = assert_sound(a, result, 0.5)
    assert np.array_equal(b[heaviest(a, 500)], a[heaviest(a, 500)])
    assert result.graph.m <= 1.1 * (dsgpu.sparsify(g, 0.5, rng=0).graph.m + 500)


@pytest.mark.filterwarnings("ignore:in whole numbers")
@pytest.mark.parametrize("goal", [{"eps": 0.6}, {"edges": 4000}])
@pytest.mark.parametrize("groups", [None, np.arange(250) % 4], ids=["plain", "groups"])
@pytest.mark.parametrize("formed", [True, False])
@pytest.mark.parametrize("directed", [False, True])
def test_pins_whole_numbers_groups_and_budgets_work_together(directed, formed, groups, goal):
    a = counts(250, directed)
    result = dsgpu.sparsify(
        a if formed else unformed.of_chunks(a, directed)[0], pin=300, integer=True, groups=groups, rng=0, **goal
    )
    b = assert_sound(a, result, goal.get("eps", 1.0))
    assert np.array_equal(b[heaviest(a, 300)], a[heaviest(a, 300)]) and result.graph.m <= goal.get("edges", np.inf)
    assert (b % 1 == 0).all() and np.array_equal(a.sum(0), b.sum(0)) and np.array_equal(a.sum(1), b.sum(1))
    if groups is not None:
        miss = abs(oracle.group_totals(a - b, groups) / (1 if directed else 1 + np.eye(4))).max()
        assert f"off by up to {miss:.0f}," in result.note and miss <= 40


@pytest.mark.parametrize("directed", [False, True])
def test_whole_numbers_on_either_device(directed, device):
    a = np.ones((150, 150)) + directed * np.tri(150)
    b = assert_sound(a, dsgpu.sparsify(Graph.from_numpy(a).to(device), 0.6, integer=True, rng=0), 0.6)
    assert (b % 1 == 0).all() and np.array_equal(a.sum(1), b.sum(1))


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([2, 30, 1e6, 1e12]), st.integers(1, 3))
def test_controlled_rounding_keeps_every_degree_and_moves_little(seed, directed, scale, parts):
    blocks = [counts(9, directed, scale, seed + k) + 2 for k in range(parts)]
    graph = adjacency_of(Graph.from_scipy(scipy.sparse.block_diag(blocks), directed=directed)).loopless
    noisy = graph.with_weight(graph.weight * rng(seed).uniform(0.8, 1.25, graph.m))
    fitted = fit_degrees(noisy, graph.out_degree, graph.in_degree).graph
    found = to_whole_numbers(graph)(Sample(np.arange(graph.m), fitted))
    assert np.array_equal(found.graph.out_degree, graph.out_degree) and np.array_equal(
        found.graph.in_degree, graph.in_degree
    )
    assert (
        abs(found.graph.weight - fitted.weight[found.edges]) <= (1 if directed else 3) + 2e-8 * found.graph.weight
    ).all()


@pytest.mark.parametrize("kind", ["kernel", "projection", "two steps", "repeats"])
def test_a_count_pins_the_heaviest_edges_of_an_implicit_graph(kind, monkeypatch):
    if kind == "repeats":
        monkeypatch.setattr("dsgpu.implicit.streaming.streamed._BAND_EDGES", 100_000)
        src, dst = rng(0).integers(0, 300, (2, 400_000))
        g, a = implicit.chunks(lambda: [(src, dst)], 300), Graph.from_edges(src, dst).to_numpy()
    else:
        g, a = unformed.KINDS[kind](400, rng(0))
    result = dsgpu.sparsify(g, 0.7, pin=200, rng=0)
    pinned = heaviest(a, 200)
    assert np.allclose(oracle.matrix(result.graph)[pinned], a[pinned], 1e-12, 0) and pinned.sum() > 50
    assert dsgpu.measure(a, result.graph, rng=0).error <= 0.7 and result.graph.m < np.count_nonzero(a) / 4
    assert dsgpu.compare(g, result, rng=0).growth == pytest.approx(np.max(oracle.matrix(result.graph) / (a + (a == 0))))


def test_a_mask_pins_any_edges():
    g = gen.gravity(200, rng=0)
    mask = (g.src == 3) | (rng(0).random(g.m) < 0.01)
    result = dsgpu.sparsify(g, 0.5, pin=mask, rng=0)
    assert np.array_equal(assert_sound(g.to_numpy(), result, 0.5)[g.src[mask], g.dst[mask]], g.weight[mask])
    assert dsgpu.sparsify(g, 0.5, pin=np.ones(g.m, bool)).bound == 0


def test_parallel_rows_share_a_whole_number_out():
    src, dst = rng(0).integers(0, 80, (2, 30_000))
    frame = pd.DataFrame({"origin": src, "destination": dst, "trips": rng(1).integers(1, 9, len(src))})
    small = dsgpu.sparsify(frame, 0.6, integer=True, rng=0).apply(frame)
    assert small.trips.dtype == np.int64 and len(small) < len(frame) / 2
    assert all(
        small.groupby(end).trips.sum().equals(frame.groupby(end).trips.sum()) for end in ("origin", "destination")
    )


def rectangle():
    return pd.DataFrame(counts(160, True)[:90], range(1, 91), range(1, 161)).astype(int).rename_axis("origin")


@pytest.mark.parametrize("form", ["pandas", "polars", "numpy", "scipy"])
def test_a_rectangular_table_comes_back_with_its_labels_and_sums(form, device):
    frame = rectangle()
    values = frame.to_numpy()
    table = {
        "pandas": frame,
        "polars": pl.DataFrame({"name": [f"o{k}" for k in frame.index]} | {f"d{k}": frame[k] for k in frame}),
        "numpy": values,
        "scipy": scipy.sparse.csr_array(values),
    }[form]
    g = Graph.from_biadjacency(table).to(device)
    assert (g.n, g.directed) == (250, False)
    result = dsgpu.sparsify(g, 0.6, pin=100, integer=True, rng=0)
    assert_sound(g.to_numpy(), result, 0.6)
    small = result.apply(table)
    assert type(small) is type(table) and small.shape == table.shape
    found = small.toarray() if form == "scipy" else np.asarray(small[:, 1:] if form == "polars" else small)
    assert found.dtype == np.int64 and all(np.array_equal(found.sum(k), values.sum(k)) for k in (0, 1))
    if form == "pandas":
        assert small.index.equals(frame.index) and small.columns.equals(frame.columns) and small.index.name == "origin"


@pytest.mark.parametrize("listed", [False, True])
def test_the_command_gives_the_same_table_back(listed, tmp_path, capsys):
    frame = rectangle()
    (frame.stack().rename_axis(["origin", "destination"]).rename("trips") if listed else frame).to_csv(
        tmp_path / "in.csv"
    )
    paths = [str(tmp_path / name) for name in ("in.csv", "out.csv")]
    assert main(["sparsify", paths[0], "-o", paths[1], "--bipartite", "--integer", "--pin", "50", "--eps", "0.6"]) == 0
    assert "." not in (tmp_path / "out.csv").read_text()
    small = pd.read_csv(paths[1], index_col=[0, 1] if listed else 0)
    small = small.weight.unstack(fill_value=0) if listed else small.rename(columns=int)
    assert small.sum(axis=0).tolist() == frame.sum(axis=0).tolist() and small.index.tolist() == frame.index.tolist()
    assert small.sum(axis=1).tolist() == frame.sum(axis=1).tolist() and (small > 0).sum().sum() < frame.size / 3
    capsys.readouterr()
    assert main(["compare", *paths, "--bipartite", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error"] <= 0.6
    assert listed or (main(["info", paths[0]]) == 2 and "--bipartite" in capsys.readouterr().err)


def planted(n, blocks, mode, density, seed=0):
    """Its slowest modes have about this eigenvalue."""
    block = np.arange(n) % blocks
    chance = density * (1 - mode + mode * blocks * (block[:, None] == block))
    a = np.triu(rng(seed).random((n, n)) < chance, 1)
    return (a + a.T) * 1.0


@pytest.mark.parametrize(
    ("make", "is_at_risk"),
    [
        (lambda: planted(1000, 2, 0.3, 0.4), True),
        (lambda: planted(1500, 6, 0.25, 0.2), True),
        (lambda: planted(600, 3, 0.4, 0.3), True),
        (lambda: planted(1000, 4, 0.85, 0.2), False),
        (lambda: planted(1000, 4, 0.0, 0.2), False),
        (lambda: gen.complete(500), False),
        (lambda: counts(500, True), False),
        (lambda: unformed.of_points(rng(0).normal(size=(800, 3)), 1 / 3)[0], False),
        (lambda: unformed.of_chunks(planted(1000, 2, 0.35, 0.4), False)[0], True),
    ],
)
def test_a_note_names_modes_only_where_clusters_are_faint(make, is_at_risk):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        note = dsgpu.sparsify(make(), 0.5, rng=0).note
    assert ("modes=" in (note or "")) == is_at_risk == bool(caught)


def test_compare_counts_the_heaviest_edges_and_the_growth():
    a = rng(0).lognormal(size=(120, 120)) * (1 - np.eye(120))
    h = dsgpu.sparsify(a, 0.6, rng=0).graph
    found, b = dsgpu.compare(a, h, rng=0), h.to_numpy()
    assert found.heaviest_kept == (b.ravel()[np.argsort(a.ravel())[-1000:]] > 0).mean() < 1
    assert found.growth == pytest.approx((b / (a + np.eye(120))).max()) and "pin=" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": 0.5, "pin": np.ones(5, bool)}, "must have length 380"),
        ({"eps": 0.5, "pin": [0, 1, 2]}, "dtype bool"),
        ({"eps": 0.5, "pin": -1}, "whole number"),
        ({"edges": 100, "pin": 101}, "more than the budget"),
        ({"edges": 100, "pin": 99}, "pin fewer"),
        ({"eps": 0.5, "integer": True}, "fractions"),
        ({"eps": 0.5, "pin": 3, "preserve": "walk"}, "default method"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        dsgpu.sparsify(gen.gravity(20, rng=0), **options)

"""Gravity models and pairwise graphs, against their dense matrices."""

import json

import numpy as np
import pandas as pd
import pytest

import dsgpu
from dsgpu import InputError, implicit
from dsgpu.cli import main
from support import oracle, unformed
from support.soundness import paths_taken

pytestmark = pytest.mark.filterwarnings("ignore:the graph has faint")
rng = np.random.default_rng
MODELS = {
    "the globe": lambda n, r: unformed.towns(n, r),
    "directed": lambda n, r: unformed.towns(n, r, True),
    "ten orders of mass": lambda n, r: unformed.of_places(r.random((n, 2)) ** 3, 10 ** r.uniform(0, 10, n), exponent=3),
    "a line": lambda n, r: unformed.of_places(r.random((n, 1)) + 1e6, np.ones(n), exponent=1, scale=1e-3),
    "exponential": lambda n, r: unformed.of_places(r.random((n, 2)), r.random(n), decay="exponential", scale=0.3),
    "a function": lambda n, r: unformed.of_places(r.random((n, 2)), r.random(n), decay=lambda d: 1 / (1 + 30 * d) ** 2),
    "twins and empty places": lambda n, r: unformed.of_places(
        np.tile(r.random((n // 2, 2)), (2, 1)), r.random(n) * (r.random(n) < 0.8), scale=0.01
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_entry_is_right_to_the_stated_accuracy_through_far_blocks(name):
    with paths_taken() as taken:
        g, a = MODELS[name](4000, rng(0))
    x = np.hstack([np.eye(4000)[:, ::400], rng(1).random((4000, 2))])
    assert "tree of blocks" in taken and g._source._summation._multipole.far.entries
    assert np.allclose(g @ x, a @ x, 2e-8, 0) and np.allclose(x.T @ g, x.T @ a, 2e-8, 0)


def test_the_cpu_form_of_the_block_sums_is_the_shared_kernel():
    blocks = MODELS["the globe"](4000, rng(0))[0]._source._summation._multipole.far
    rows, nodes = len(blocks._rows.owner), len(blocks._rows.spans)
    for is_direct in (False, True):
        given = rng(0).random(rows), rng(1).random((nodes, 4)) * (not is_direct), rng(2).random((rows, 4))
        found, shared = np.zeros((2, rows, 4))
        blocks.add_sums(is_direct, *given, found)
        blocks.gather(is_direct, *given, shared)
        assert np.allclose(found, shared, 0, 1e-12 * abs(shared).max())


@pytest.mark.parametrize("kind", ["towns", "directed towns", "lattice", "pairwise"])
def test_groups_pins_modes_and_a_memory_limit(kind):
    g, a = unformed.KINDS[kind](600, rng(0))
    groups = np.arange(600) % 3
    result = dsgpu.sparsify(g, 0.7, groups=groups, pin=40, max_memory="1GB", rng=0)
    b = result.graph.to_numpy()
    assert oracle.Spectrum(a).error(b) <= result.bound <= 0.7 and np.count_nonzero(b) < np.count_nonzero(a) / 4
    assert np.allclose(oracle.group_totals(b, groups), oracle.group_totals(a, groups), 1e-7, 0)
    is_pinned = a >= np.sort(a if g.directed else np.triu(a), axis=None)[-40]
    assert np.allclose(b[is_pinned], a[is_pinned], 1e-9, 0) and np.allclose(b.sum(0), a.sum(0), 1e-7, 0)
    assert np.allclose(dsgpu.spectral_embedding(g, 4).values, oracle.modes(a, 4)[0], 1e-3, 1e-7)
    assert dsgpu.sparsify(g, 0.8, modes=3, rng=0).overlap >= 0.97


def test_a_draw_is_unbiased():
    g, a = unformed.KINDS["directed towns"](300, rng(0))
    rule = dsgpu.sparsifiers.out_of_core.summary._by_degrees(g._source)
    rule = rule._replace(points=rng(1).normal(size=(600, 2)) * np.sqrt(np.median(rule.degree_term)) / 2)
    mean = (
        sum(g._source.draw(rule, 20.0, seed).graph(g._source).outgoing.to_scipy().toarray() for seed in range(60)) / 60
    )
    regions = (g._source._place // 60).tolist()
    found, true = (oracle.group_totals(x, regions) for x in (mean, a))
    chance = np.minimum(
        20 * a * rule.resistances(*np.indices(a.shape).reshape(2, -1).astype(np.int32)).reshape(a.shape), 1
    )
    spread = np.sqrt(oracle.group_totals(a * a * (1 / chance.clip(1e-300) - 1), regions) / 60)
    assert (abs(found - true) <= 6 * spread + 1e-8 * true).all()


def test_what_the_tree_cannot_vouch_for_goes_by_all_pairs_with_a_note():
    for points, decay in ((rng(0).random((300, 3)), "power"), (rng(0).random((300, 2)), lambda d: 1.0 + (d < 0.3))):
        with unformed.fast_at_any_size():
            g, a = unformed.of_places(points, np.ones(300), decay=decay)
        with pytest.warns(dsgpu.DsgpuWarning, match="visits all pairs"):
            result = dsgpu.sparsify(g, 0.8, rng=0)
        assert oracle.Spectrum(a).error(result.graph.to_numpy()) <= result.bound and result.graph.m < 4000


PLACES = pd.DataFrame({"longitude": [0, 90, 0], "latitude": [0.0, 0, 90], "pop": [1, 2, 0]}, ["a", "b", "pole"])


def test_a_frame_gives_labels_and_the_globe_by_name_and_masses_go_by_label():
    g = implicit.gravity(PLACES[["longitude", "latitude"]], PLACES["pop"][::-1], geographic=True)
    assert g.labels.tolist() == ["a", "b", "pole"] and dsgpu.cut_value(g, ["pole"]) == 0
    assert dsgpu.cut_value(g, ["a"]) == pytest.approx(2 / (np.pi / 2 * 6371) ** 2)


@pytest.mark.parametrize(
    ("points", "masses", "options", "cause"),
    [
        ([[0, 0], [0, 0]], None, {}, "one spot"),
        ([[90, 0], [90, 50]], None, {"geographic": True}, "one spot"),
        ([[91, 0], [0, 0]], None, {"geographic": True}, "latitude"),
        ([[0, 0], [1, 1]], [1, -1], {}, "negative"),
        ([[0, 0], [1, 1]], [1, np.nan], {}, "missing"),
        ([[0, 0], [1, 1]], [1, 2, 3], {}, "shape"),
        ([[0, 0], [1, 1]], None, {"decay": lambda d: -d}, "negative"),
        ([[0, 0], [1, 1]], None, {"decay": lambda d: d * np.inf}, "finite"),
        ([[0, 0], [1, 1]], None, {"decay": "exponential"}, "scale"),
        ([[0, 0], [1, 1]], None, {"exponent": -1}, "exponent"),
    ],
)
def test_bad_places_name_their_cause(points, masses, options, cause):
    with pytest.raises(InputError, match=cause):
        implicit.gravity(points, masses, **options)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (lambda i, j: np.add.outer(i, 2 * j) + 1.0, "symmetric"),
        (lambda i, j: np.ones(3), "shape"),
        (lambda i, j: -np.ones((len(i), len(j))), "negative"),
    ],
)
def test_a_bad_function_names_its_cause(block, cause):
    with pytest.raises(InputError, match=cause):
        implicit.pairwise(block, 20) @ np.ones(20)


def test_a_function_is_swept_on_workers():
    from distributed import Client

    g, a = unformed.KINDS["pairwise"](300, rng(0))
    with Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None):
        result = dsgpu.distributed.sparsify(g, 0.8, rng=0)
    assert oracle.Spectrum(a).error(result.graph.to_numpy()) <= result.bound and result.graph.m < a.size / 8


@pytest.mark.parametrize("masses", [["pop"], ["pop", "jobs"]])
def test_the_command_takes_places(masses, tmp_path, capsys):
    points, sizes = unformed.awkward_globe(200, rng(0)), rng(1).lognormal(size=(200, 2))
    table = pd.DataFrame(np.hstack([points, sizes]), columns=["latitude", "longitude", "pop", "jobs"])
    table.rename(index="t{:03}".format).to_csv(path := tmp_path / "places.csv", index_label="id")
    a = unformed.of_places(points, sizes[:, : len(masses)].squeeze(), exponent=1.5, scale=3, geographic=True)[1]

    def run(command, *more):
        model = ["--gravity", "--exponent", "1.5", "--scale", "3", *(f"--mass={name}" for name in masses)]
        assert main([command, str(path), *model, "--json", *map(str, more)]) == 0
        return json.loads(capsys.readouterr().out)

    assert run("info")["total_weight"] == pytest.approx(a.sum() * len(masses) / 2)
    assert np.allclose(run("walk")["stationary"], oracle.stationary(a), 1e-6, 0)
    assert run("sparsify", "--eps", 0.7, "-o", tmp_path / "small.csv")["edges_after"] < a.size / 4
    assert oracle.Spectrum(a).error(dsgpu.read(tmp_path / "small.csv").to_numpy()) <= 0.7

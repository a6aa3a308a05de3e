"""What a release accepted and stored still works."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import dsgpu
from dsgpu import generators as gen
from support import interface, oracle
from support.families import labelled_edges

DATA = Path(__file__).parent / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface-*.json"))]
FOLDERS = sorted(path for path in DATA.iterdir() if path.is_dir())


def stored(name):
    return pickle.loads((DATA / name).read_bytes())


@pytest.mark.parametrize("released", RELEASES)
def test_signatures_fields_and_flags_only_grow(released):
    now = interface.describe()
    for name, before in released["calls"].items():
        after = now["calls"][name]
        in_order = [p for p in before if p[1] != "KEYWORD_ONLY"]
        assert [p[:2] for p in after[: len(in_order)]] == [p[:2] for p in in_order], name
        assert all(p in after or (p[2] == "required" and p[:2] in [q[:2] for q in after]) for p in before), name
        assert all(p[2] != "required" for p in after if p not in before), name
    for name, fields in released["fields"].items():
        assert now["fields"][name][: len(fields)] == fields, name
    for flag, before in released["flags"].items():
        after = now["flags"][flag]
        assert not after["choices"] or set(before["choices"]) <= set(after["choices"]), flag
        assert after["required"] <= before["required"], flag
    commands = {flag.split()[0] for flag in released["flags"]}
    added = [now["flags"][flag] for flag in now["flags"].keys() - released["flags"] if flag.split()[0] in commands]
    assert not any(flag["required"] for flag in added)


def test_released_results_open_whole():
    results = stored("results-v1.pickle")
    sparse, g = results["sparsify"], gen.complete(24)
    oracle.assert_subgraph(g, sparse)
    assert sparse.graph.m == 120 and sparse.graph.labels[0] == "v0" and sparse.method == "balanced"
    assert sparse.error <= oracle.spectral_error(g, sparse.graph) * (1 + 1e-9) <= sparse.bound
    assert results["measure"].note is None and results["measure"].error <= results["measure"].bound
    assert results["max_flow"].value == dsgpu.max_flow(gen.complete(4, directed=True, beta=2), 0, 3).value
    for result in results.values():
        again = pickle.loads(pickle.dumps(result))
        assert repr(again) == repr(result) and vars(again).keys() >= vars(result).keys()


def test_a_released_sketch_and_solvers_open_and_answer():
    assert stored("sketch-v1.pickle").query(list(range(12))) == pytest.approx(144, rel=0.3)
    graphs = gen.complete(4, directed=True, beta=2), gen.grid(15, 14)
    for solver, g in zip(stored("solvers-v1.pickle"), graphs, strict=True):
        b = np.arange(g.n) - (g.n - 1) / 2
        assert np.allclose(oracle.laplacian(oracle.matrix(g)) @ solver(b), b, atol=1e-3)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_result_of_a_release_opens_whole(folder):
    found, g = stored(folder / "results.pickle"), gen.complete(24)
    sparse = found["sparsify"]
    assert folder.name != "0.2" or sparse.attempts == ()
    oracle.assert_certified(g, sparse, sparse.bound, shrunk_to=0.5)
    assert np.array_equal(sparse.apply(g.to_numpy()), sparse.graph.to_numpy())
    assert found["modes"].overlap >= 0.97 and found["modes"].kept is None
    assert found["measure"].error <= oracle.spectral_error(g, sparse.graph) * (1 + 1e-9) <= found["measure"].bound
    assert found["compare"].group_totals > 0 and "degrees       kept" in repr(found["compare"])
    assert (found["balance"].beta, found["min_cut"].value, found["max_flow"].value) == pytest.approx((2, 3, 6))
    assert found["perron"].value == pytest.approx(23) and np.allclose(found["embedding"].values, [0, 1, 2])
    assert len(set(found["expanders"].part)) == len(found["expanders"].conductance) == 2
    assert len(found["balls"].part) == 24 and min(map(len, found["cycles"])) >= 3
    for sketch in (found["sketch"], dsgpu.CutSketch.load(folder / "complete.sketch")):
        assert sketch.query(list(range(12))) == pytest.approx(144, rel=0.3)
    b, lopsided = np.arange(4) - 1.5, gen.complete(4, directed=True, beta=2)
    assert np.allclose(oracle.laplacian(oracle.matrix(lopsided)) @ found["solver"](b), b)
    assert all(repr(pickle.loads(pickle.dumps(found[name]))) == repr(found[name]) for name in ("sparsify", "compare"))


@pytest.mark.parametrize("path", sorted(DATA.glob("*/written.*")), ids=lambda path: f"{path.parent.name}{path.suffix}")
def test_every_graph_file_of_a_release_opens_whole(path):
    expected = {frozenset(["=a", "b c"]): 0.1, frozenset(["b c"]): 2.0}
    assert labelled_edges(dsgpu.read(path)) == (False, {"=a", "b c", "alone"}, expected)


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_released_solver_keeps_its_shift_and_its_scale(folder):
    found = stored(folder / "results.pickle")
    lopsided = oracle.laplacian(oracle.matrix(gen.complete(4, directed=True, beta=2)))
    assert np.allclose((lopsided + np.diag(np.arange(4.0))) @ found["shifted solver"](np.ones(4)), 1)
    grid, b = oracle.laplacian(oracle.matrix(gen.grid(15, 14))), np.arange(210.0)
    assert np.allclose((grid + 0.1 * np.eye(210)) @ (found["scaled solver"](b) * 1e200), b, atol=1e-4)

"""What a release accepted and stored still works."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import dsgpu
from dsgpu import generators as gen
from support import interface, oracle

DATA = Path(__file__).parent / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface-*.json"))]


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

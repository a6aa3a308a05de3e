"""Several tables keep the same arcs, and each its own sums and its own bound."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from dsgpu.cli import main
from support import exact, oracle

pytestmark = pytest.mark.filterwarnings("ignore::dsgpu.DsgpuWarning")
N = 130
GROUPS = {f"p{k}": k % 4 for k in range(N)}


def years(count=3, seed=0, directed=True, missing=0.1):
    """Frames of whole numbers, in which places and arcs come and go."""
    rng = np.random.default_rng(seed)
    base = gen.gravity(N, rng=seed).to_numpy()
    frames = {}
    for year in range(2020, 2020 + count):
        a = np.ceil(base / base.mean() * 1000 * rng.lognormal(0, 0.1, base.shape)) * (rng.random(base.shape) >= missing)
        a[year % N] = a[:, year % N] = 0
        src, dst = np.nonzero(a if directed else np.triu(a))
        names = np.array(list(GROUPS))
        frames[year] = pd.DataFrame({"source": names[src], "target": names[dst], "value": a[src, dst].astype(int)})
    return frames


def arcs(g):
    ends = zip(g.labels[oracle.host(g.src)], g.labels[oracle.host(g.dst)], strict=True)
    return dict(zip(ends if g.directed else map(frozenset, ends), oracle.host(g.weight), strict=True))


def assert_series(graphs, results, eps, shrunk_to=0.6, may_drop=False):
    kept = set().union(*(arcs(result.graph) for result in results))
    for g, result in zip(graphs, results, strict=True):
        oracle.assert_subgraph(g, result)
        assert oracle.spectral_error(g, result.graph) <= result.bound + 1e-12 and result.bound <= eps
        assert result.graph.m <= shrunk_to * g.m and oracle.degree_drift(g, result.graph) <= 1e-9
        dropped = kept & arcs(g).keys() - arcs(result.graph).keys()
        assert not dropped or (may_drop and "round to 0" in result.note)


@settings(max_examples=6)
@given(seed=st.integers(0, 99), directed=st.booleans(), count=st.integers(1, 4))
def test_each_table_is_certified_and_all_keep_the_same_arcs(seed, directed, count):
    graphs = [Graph.from_pandas(frame, directed=directed) for frame in years(count, seed, directed).values()]
    assert_series(graphs, dsgpu.sparsify_series(graphs, 0.6, rng=seed), 0.6)


def test_on_either_device_the_changes_survive_far_better_than_one_by_one(device):
    graphs = [Graph.from_pandas(frame).to(device) for frame in years(2, missing=0).values()]

    def growth(pair):
        old, new = (oracle.group_totals(oracle.matrix(g), [int(x[1:]) % 12 for x in g.labels]) for g in pair)
        return new / old

    together = dsgpu.sparsify_series(graphs, 0.6, rng=0)
    assert_series(graphs, together, 0.6)
    alone = [dsgpu.sparsify(g, 0.6, rng=0) for g in graphs]
    shared, apart = (np.median(abs(growth([r.graph for r in found]) - growth(graphs))) for found in (together, alone))
    assert shared < apart / 2 and together[0].graph.m < 1.4 * alone[0].graph.m


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "options", [{"groups": GROUPS}, {"pin": 30}, {"integer": True}, {"pin": 9, "groups": GROUPS}], ids=str
)
@pytest.mark.parametrize("goal", [{"eps": 0.6}, {"edges": 2000}], ids=str)
def test_groups_pins_whole_numbers_and_budgets(goal, options, directed):
    graphs = [Graph.from_pandas(frame, directed=directed) for frame in years(directed=directed).values()]
    results = dsgpu.sparsify_series(graphs, **goal, **options, rng=0)
    assert_series(graphs, results, goal.get("eps", 1), may_drop="integer" in options)
    pinned = (
        {arc for g in graphs for arc in sorted(arcs(g), key=arcs(g).get)[::-1][: options.get("pin", 0)]}
        if "pin" in options
        else set()
    )
    for g, result in zip(graphs, results, strict=True):
        assert 0.85 * goal.get("edges", 0) <= result.graph.m <= goal.get("edges", g.m)
        before, after = arcs(g), arcs(result.graph)
        assert all(after[arc] == before[arc] for arc in pinned & before.keys())
        assert "integer" not in options or not (result.graph.weight % 1).any()
        totals = [oracle.group_totals(h.to_numpy(), [GROUPS[x] for x in g.labels]) for h in (g, result.graph)]
        assert "groups" not in options or np.allclose(*totals, 1e-9, 0)


@pytest.mark.parametrize("odd", ["unrelated", "tiny", "sparse", "weak cut", "deep cut"])
def test_a_table_that_is_unlike_the_others_costs_edges_and_never_the_bound(odd):
    rng = np.random.default_rng(0)
    side = np.arange(N) < N // 2
    other = {
        "unrelated": rng.lognormal(0, 2, (N, N)),
        "tiny": np.pad(np.ones((4, 4)), (0, N - 4)),
        "sparse": np.roll(np.eye(N), 1, axis=1),
        "weak cut": rng.random((N, N)) * np.where(side[:, None] == side, 1, 1e-7),
        "deep cut": rng.random((N, N)) * np.where(side[:, None] == side, 1, 1e-25),
    }[odd]
    tables = [gen.gravity(N, rng=0).to_numpy(), other * ~np.eye(N, dtype=bool), 3 * gen.gravity(N, rng=0).to_numpy()]
    results = dsgpu.sparsify_series([Graph.from_numpy(a, directed=True) for a in tables], 0.7, rng=0)
    is_kept = sum(result.graph.to_numpy() for result in results) > 0
    for a, result in zip(tables, results, strict=True):
        b = result.graph.to_numpy()
        assert np.array_equal(b > 0, is_kept & (a > 0))
        assert np.array_equal(a, b) or exact.Spectrum(a).error(b) <= result.bound <= 0.7
    assert odd == "deep cut" or is_kept.mean() < 0.5


def test_the_container_is_kept_and_bad_input_names_its_cause():
    frames = years(2)
    assert list(dsgpu.sparsify_series(frames, 0.8, rng=0)) == [2020, 2021]
    first, second = (Graph.from_pandas(frame) for frame in frames.values())
    masks = [np.arange(first.m) == 5, None]
    assert 5 in dsgpu.sparsify_series((first, second), 0.8, pin=masks, rng=0)[0].kept
    for graphs, options, cause in [
        ([], {}, "empty"),
        (frames[2020], {}, "list or a dict"),
        ([first, Graph.from_pandas(frames[2021], directed=False)], {}, "table 0 is directed and table 1 is undirected"),
        ([first, gen.gravity(9, rng=0)], {}, "no place in common"),
        ([first, second], {"groups": np.zeros(first.n)}, "mapping from labels"),
        ([first, second], {"pin": [1, 2, 3]}, "each of the 2 tables"),
        ({"a": dsgpu.implicit.kernel(np.eye(3))}, {}, "table 'a'.*implicit"),
    ]:
        with pytest.raises(InputError, match=cause):
            dsgpu.sparsify_series(graphs, 0.5, **options)
    with pytest.raises(InputError, match="too small"):
        dsgpu.sparsify_series([first, second], edges=50)


@pytest.mark.parametrize(
    ("suffix", "saving"), [("csv", {}), ("parquet", {}), ("csv", {"sep": ";", "encoding": "utf-16"})]
)
def test_the_command_gives_a_long_table_back_in_its_own_layout(suffix, saving, tmp_path, capsys):
    table = pd.concat([frame.assign(year=year, note="x") for year, frame in years().items()])
    table = table[["year", "source", "target", "value", "note"]]
    path, out = tmp_path / f"long.{suffix}", tmp_path / f"small.{suffix}"
    getattr(table, f"to_{suffix}")(path, index=False, **saving)
    assert main(f"sparsify {path} --by year --eps 0.6 --integer --seed 0 --report --json -o {out}".split()) == 0
    facts = json.loads(capsys.readouterr().out)
    small = getattr(pd, f"read_{suffix}")(out)
    assert list(small.columns) == list(table.columns) and len(small) < len(table) / 2
    assert small.groupby(["year", "target"]).value.sum().equals(table.groupby(["year", "target"]).value.sum())
    assert list(facts["tables"]) == ["2020", "2021", "2022"] and facts["changes"]["same_sign"] > 0.6
    assert main(["info", str(path)]) == 0 and "--by year" in capsys.readouterr().err


def test_the_command_takes_several_files_and_never_replaces_one(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, new = years(2, missing=0).values()
    old.to_csv("old.csv", index=False)
    new.pivot(index="source", columns="target", values="value").to_csv("new.csv")
    pd.Series(GROUPS, name="group").to_csv("groups.csv")
    line = "sparsify old.csv new.csv --eps 0.6 --seed 0 --groups groups.csv --report -o"
    assert main([*line.split(), "small"]) == 0 and "points, at the median" in capsys.readouterr().out
    assert pd.read_csv("small/new.csv", index_col=0).shape == (N - 1, N - 1)
    assert oracle.spectral_error(dsgpu.read("old.csv"), dsgpu.read("small/old.csv")) <= 0.6
    for ending, cause in ((".", "would replace"), ("one.csv", "names a folder"), ("x --modes 3", "cannot go with")):
        assert main(f"{line} {ending}".split()) == 2 and cause in capsys.readouterr().err

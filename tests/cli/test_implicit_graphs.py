"""The command's options for groups, modes, reports, own columns, and graphs that are never formed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsgpu
from dsgpu import generators as gen
from dsgpu.cli import main
from support import oracle, unformed


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, code=0):
        assert main([*line.split(), "--json"]) == code
        output = capsys.readouterr()
        return output.err if code else json.loads(output.out)

    return command


def assert_written(a, report, eps):
    h = dsgpu.read("small.csv")
    assert (
        oracle.Spectrum(a).error(oracle.matrix(h)) <= report["bound"] <= eps
        and h.m == report["edges_after"] < a.size / 6
    )
    return h


@pytest.mark.parametrize("mode", ["", "--max-memory 1GB"])
def test_groups_own_columns_and_the_report(run, mode):
    g = gen.gravity(200, rng=0)
    frame = g.to_pandas().rename(columns={"source": "origin_zone", "target": "destination_zone", "weight": "trips"})
    frame.assign(mode="bus, or tram").iloc[::-1, ::-1].to_csv("flows.csv", index=False)
    Path("groups.csv").write_text("zone;region\n" + "".join(f"{k};r{k % 3}\n" for k in range(210)))
    report = run(
        f"sparsify flows.csv -o small.csv --eps 0.8 --groups groups.csv --keep-columns --report --seed 0 {mode}"
    )
    h, kept = assert_written(oracle.matrix(g), report, 0.8), pd.read_csv("small.csv")
    assert np.allclose(*(oracle.group_totals(oracle.matrix(x), np.arange(200) % 3) for x in (g, h)), 1e-8, 0)
    assert list(kept) == ["mode", "trips", "trips_original", "destination_zone", "origin_zone"]
    assert np.allclose(kept.trips_original, g.to_numpy()[kept.origin_zone, kept.destination_zone])
    assert "'origin_zone' to 'destination_zone'" in report["read_as"] and report["comparison"]["group_totals"] < 1e-8
    assert run("compare flows.csv small.csv --groups groups.csv")["report"]["group totals"] == "kept"


@pytest.mark.parametrize("name", ["points.npy", "points.csv", "labelled.csv"])
def test_points(run, name):
    points = unformed.blobs(300, 4, np.random.default_rng(0))
    np.save("points.npy", points)
    pd.DataFrame(points).to_csv("points.csv", index=False)
    pd.DataFrame(points, [f"p{k:03}" for k in range(300)], list("vwxyz")).to_csv("labelled.csv")
    report = run(f"sparsify {name} --points --gamma 0.1 -o small.csv --eps 0.8 --modes 4 --seed 0")
    h = assert_written(a := unformed.of_points(points, 0.1)[1], report, 0.8)
    assert report["overlap"] >= 0.97 and oracle.overlap(a, h.to_numpy(), 4) >= 0.965
    assert run(f"measure {name} small.csv --points --gamma 0.1")["error"] == pytest.approx(report["error"], rel=0.05)


def test_a_membership_list(run):
    members = unformed.members(300, 40, np.random.default_rng(0))[3:] > 0
    Path("members.csv").write_text("club,person\n" + "".join(f"c{k},p{u:03}\n" for u, k in np.argwhere(members)))
    report = run("sparsify members.csv --project -o small.csv --edges 3000 --seed 0")
    assert_written(unformed.of_factors(members[members.any(axis=1)] * 1.0)[1], report, 0.6)


def test_flows_with_sets_and_infinite_capacities_and_hitting_probabilities(run):
    Path("roads.csv").write_text("source,target,capacity\na,m,inf\nb,m,2\nm,x,3\nm,y,4\n")
    assert run("flow roads.csv --source a b --sink x y")["value"] == 7
    assert run("flow --source b --sink x roads.csv")["value"] == 2
    assert "unbounded" in run("flow roads.csv --source a --sink m", 2) and "infinite" in run("info roads.csv", 2)
    dsgpu.write(gen.grid(5), "path.csv")
    assert run("walk path.csv --probability 4 --avoid 0")["probability"] == pytest.approx([0, 0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sparsify g.csv --eps 0.5 --gamma 2", "--points"),
        ("sparsify g.csv --eps 0.5 --keep-columns -o small.mtx", "CSV, TSV or Parquet"),
        ("sparsify g.csv --eps 0.5 --groups few.csv", "have no group"),
        ("sparsify nan.csv --eps 0.5 --points", "line 2"),
        ("sparsify g.csv --eps 0.5 --project --workers 2", "this process"),
        ("walk g.csv --avoid 1", "--probability"),
    ],
)
def test_bad_options_are_named(run, line, message):
    dsgpu.write(gen.complete(9), "g.csv")
    Path("few.csv").write_text("0,a\n1,b\n")
    Path("nan.csv").write_text("0.5,1\nnan,2\n3,4\n")
    assert message in run(line, 2)

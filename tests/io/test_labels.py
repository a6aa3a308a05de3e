"""What dsgpu writes reads back with the same labels, and no spreadsheet runs any of it."""

import csv

import pandas as pd
import pytest

import dsgpu
from dsgpu.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::dsgpu.DsgpuWarning")


def ring_of(labels):
    frame = pd.DataFrame({"source": labels, "target": [*labels[1:], labels[0]], "weight": 1.5})
    return dsgpu.Graph.from_pandas(frame)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt", "konect", "table", "graphml", "gexf", "mtx", "npz", "parquet"])
@pytest.mark.parametrize(
    "labels",
    [
        ["250", "250.0", "401"],
        ["250.0", "401.0", "-7.00"],
        ["1", "01", "1.0"],
        ["'3.0", "'4.0", "5.0"],
        ["0", "0.0", "-0"],
    ],
    ids=" ".join,
)
def test_labels_that_look_like_numbers_come_back_as_they_were(suffix, labels, tmp_path):
    g = ring_of(labels)
    dsgpu.write(g, path := tmp_path / f"g.{suffix}")
    assert sorted(dsgpu.read(path).labels.tolist()) == sorted(labels)


def test_two_spellings_of_a_number_stay_apart_with_a_warning(tmp_path):
    (path := tmp_path / "g.csv").write_text("source,target\n250,401\n401,250.0\n")
    for opened in (dsgpu.read, dsgpu.implicit.scan):
        with pytest.warns(dsgpu.DsgpuWarning, match="two spellings"):
            assert opened(path).n == 3


def test_kept_columns_are_no_formulas(tmp_path):
    rows = {"source": ["=SUM(A1)", "b"], "target": ["b", "@c"], "weight": [1.0, 2.0], "+note": ["-x", "-1.5"]}
    pd.DataFrame(rows).to_parquet(tmp_path / "in.parquet")
    assert (
        main(["sparsify", f"{tmp_path}/in.parquet", "-o", f"{tmp_path}/out.csv", "--eps", "0.5", "--keep-columns"]) == 0
    )
    head, first, second = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert (head[-1], first[0], first[-1], second[1], second[-1]) == ("'+note", "'=SUM(A1)", "'-x", "'@c", "-1.5")
    assert dsgpu.read(tmp_path / "out.csv").labels.tolist() == ["=SUM(A1)", "@c", "b"]

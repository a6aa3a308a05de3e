"""Files are taken by what they mean, and no advice in a message leads to a false graph."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsgpu
from dsgpu.cli import main

TABLES = Path(__file__).parent.parent / "tables" / "meaning"


@pytest.fixture
def run(capsys, monkeypatch):
    """From a command line, its JSON and its messages."""
    monkeypatch.chdir(TABLES)

    def command(line, code=0):
        assert main([*line.split(), "--json"]) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return json.loads(out or "{}"), err

    return command


@pytest.mark.parametrize(
    ("line", "vertices", "edges", "weight", "warning"),
    [
        ("members-committee-first.csv --project --header", 4, None, 4, ""),
        ("members-committee-first.csv --project", 4, None, 4, ""),
        ("members-joined-number.csv --project", 4, None, 4, ""),
        ("members-joined-dots.csv --project", 4, None, 4, ""),
        ("chain-probability-first.csv", 3, 4, 3, ""),
        ("hic-two-column-ends.bg2", 6, 15, 364, "Hi-C"),
        ("hic-two-column-ends.bg2 --weight-column 6", 6, 15, 364, "Hi-C"),
        ("od-one-sided-zones.csv", 4, 7, 28, "union"),
        ("io-with-margins.csv", 7, 18, 765, "union"),
        ("io-three-label-columns.tsv", 4, 12, 255, ""),
        ("connectome-three-label-levels.xlsx", 3, 5, 17, "'Post'"),
        ("chain-size-line.tra", 3, 5, 3, "PRISM"),
        ("visits-with-remarks.csv --bipartite", 7, 12, 915, "Remarks"),
        ("visits-two-row-header.csv --bipartite", 7, 12, 915, "heading"),
        ("hic-nan-bins.txt --undirected --drop-nan", 2, 1, 67.75, ""),
        ("connectome-pre-post.tsv", 3, 4, 14, ""),
    ],
)
def test_a_file_gives_the_graph_that_it_means(line, vertices, edges, weight, warning, run):
    facts, messages = run(f"info {line}")
    assert (facts["vertices"], facts["edges"]) == (vertices, edges) and facts["total_weight"] == pytest.approx(weight)
    assert warning in messages and bool(messages) == bool(warning)


@pytest.mark.parametrize(
    ("line", "column", "values"),
    [
        ("chain-percent.csv --hitting lost", "hitting_time", [70 / 3, 50 / 3, 0]),
        ("chain-percent-named-corner.csv --hitting lost", "hitting_time", [70 / 3, 50 / 3, 0]),
        ("chain-entry-row.csv --hitting paid", "hitting_time", [4.074, 2.593, 0, 4.926]),
        ("generator-rounded.csv --hitting lost", "hitting_time", [28.135, 21.331, 8.811, 0]),
    ],
)
def test_a_chain_is_walked_as_it_is_written(line, column, values, run):
    assert run(f"walk {line}")[0][column] == pytest.approx(values, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "doubt", "advice", "label", "share"),
    [
        ("chain-by-columns.csv", "columns sum to 1", "--transpose", "sun", 0.567),
        ("chain-rates.csv", "jump chain", "--rates", "up", 0.988),
        ("triangle-connectome.csv", "one triangle", "--undirected", 0, 0.211),
        ("chain-empty-row.csv", "row of 'd' is empty", "--largest-component", "a", 0.331),
    ],
)
def test_a_chains_convention_is_questioned_and_the_advice_settles_it(name, doubt, advice, label, share, run):
    warning = run(f"walk {name}")[1]
    assert doubt in warning and advice in warning
    facts, messages = run(f"walk {name} {advice}")
    assert facts["stationary"][facts["label"].index(label)] == pytest.approx(share, abs=2e-3) and not messages


def test_the_advice_on_bad_weights_leads_to_the_right_graph(run, tmp_path):
    assert "--drop-nan" in run("info hic-nan-bins.txt", 2)[1]
    (path := tmp_path / "q.csv").write_text("from,to,w\na,a,-2\na,b,2\nb,a,1\nb,b,-1\n")
    assert "--rates" in run(f"walk {path}", 2)[1]
    path.write_text("from,to,w\na,b,2\nb,a,1\n")
    assert run(f"walk {path} --rates")[0]["stationary"] == pytest.approx([1 / 3, 2 / 3])
    assert "--by-position" not in run("info od-one-sided-zones.csv")[1]


@pytest.mark.parametrize(("name", "classes"), [("known-minus-one.csv", [0, 1]), ("known-na.csv", ["oak", "ash"])])
def test_unknown_is_no_class(name, classes, run):
    facts, messages = run(f"walk known-points.csv --points --interpolate {name}")
    assert facts["class"] == np.repeat(classes, 3).tolist() and "unknown" in messages


@pytest.mark.parametrize("mark", ["?", "nan", "NaN", "N/A", ""])
def test_unknown_is_no_value_and_minus_one_stays_a_class_beside_one(mark, run, tmp_path):
    (path := tmp_path / "known.csv").write_text(f"id,label\np1,-1\np2,{mark}\np4,1\n")
    assert run(f"walk known-points.csv --points --interpolate {path}")[0]["class"] == [-1] * 3 + [1] * 3
    path.write_text(f"id,value\np1,-1.5\np2,{mark}\np4,2.5\n")
    assert run(f"walk known-points.csv --points --interpolate {path}")[0]["value"][1] == pytest.approx(-1.5, abs=0.01)


def test_capacity_beats_weight_for_a_flow_and_for_nothing_else(run):
    assert run("flow flow-capacity-and-cost.csv --source s --sink t")[0]["value"] == 15
    assert run("cut flow-capacity-and-cost.csv --set s")[0]["value"] == 3


def test_arff_keeps_its_declared_kinds_and_its_line_numbers(run, tmp_path):
    assert "6 points in 2 dimensions" in run("info points.arff --points")[0]["read_as"]
    text = (TABLES / "points.arff").read_text().replace("class", "'my kind'")
    (path := tmp_path / "a.arff").write_text(text)
    assert "6 points in 2 dimensions" in run(f"info {path} --points")[0]["read_as"]
    path.write_text(text.replace("3,3,2", "?,3,2"))
    assert "line 12" in run(f"info {path} --points", 2)[1]
    path.write_text("@relation r\n@attribute from string\n@attribute to string\n@data\n'a, b',c\nc,'it\\'s'\n")
    assert dsgpu.read(path).labels.tolist() == ["a, b", "c", "it's"]


def test_an_old_workbook_is_read_unless_it_is_damaged_or_holds_an_error(run, tmp_path):
    import xlwt

    assert "workbook is truncated or damaged" in run("info old-workbook.xls", 2)[1]
    sheet = (book := xlwt.Workbook()).add_sheet("flows")
    for row, cells in enumerate([["", "a", "b"], ["a", 0, 2], ["b", 3]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path := tmp_path / "old.xls")
    assert dsgpu.read(path).to_numpy().tolist() == [[0, 2], [3, 0]]
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    book.save(path)
    assert "row 3: column 3 holds an error" in run(f"info {path}", 2)[1]


def test_a_sheets_empty_cells_and_hidden_neighbours_do_not_count_and_its_rows_keep_their_numbers(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["source", "target", "weight"], *([f"u{k}", f"v{k}", 1] for k in range(300))]:
        book.active.append(row)
    book.active["XFD1"].font = openpyxl.styles.Font(bold=True)
    hidden = book.create_sheet("settings")
    hidden["A1"], hidden.sheet_state = 1, "veryHidden"
    book.save(path := tmp_path / "book.xlsx")
    assert dsgpu.read(path).n == 600
    del book.active["XFD1"]
    book.active["C3"] = -2
    book.active.insert_rows(1, 5)
    book.save(path)
    with pytest.raises(dsgpu.InputError, match="row 8 has a negative"):
        dsgpu.read(path)


@pytest.mark.parametrize(
    ("mark", "decimal", "space"), [(",", ".", ""), (";", ",", " "), ("\t", ".", ""), (";", ",", "\u00a0")]
)
def test_percentages_are_numbers_in_any_dialect(mark, decimal, space, tmp_path):
    text = (TABLES / "chain-percent.csv").read_text().replace(",", mark).replace(".", decimal)
    (path := tmp_path / "p.csv").write_text(text.replace("%", f"{space}%"), "utf-8")
    assert dsgpu.read(path).to_numpy().tolist() == [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]]


@pytest.mark.parametrize("form", ["csv", "parquet", "pandas", "polars"])
def test_an_end_in_two_columns_is_one_vertex(form, tmp_path):
    import polars

    names = ["chrom1", "start1", "end1", "chrom2", "start2", "end2", "count"]
    contacts = pd.read_csv(TABLES / "hic-two-column-ends.bg2", sep="\t", names=names)
    trade = contacts.drop(columns=["end1", "end2"])
    trade.columns = ["origin_country", "origin_sector", "dest_country", "dest_sector", "value"]

    def opened(frame, **options):
        if form in ("pandas", "polars"):
            return dsgpu.Graph.from_pandas(frame if form == "pandas" else polars.from_pandas(frame), **options)
        getattr(frame, f"to_{form}")(path := tmp_path / f"t.{form}", index=False)
        return dsgpu.read(path, **options)

    with pytest.warns(dsgpu.DsgpuWarning, match="several columns"):
        guessed = opened(trade)
    chosen = opened(trade, source=list(trade.columns[:2]), target=list(trade.columns[2:4]))
    for g in (opened(contacts), guessed, chosen):
        assert (g.n, g.m, g.weight.sum()) == (6, 21, 364) and "chrB:5000" in g.labels
    with pytest.warns(dsgpu.DsgpuWarning, match="may merge"):
        opened(contacts, source="start1", target="start2", weight="count")


@pytest.mark.parametrize("name", ["m.txt", "m.npy"])
def test_a_matrix_drops_the_bins_that_are_all_nan(name, tmp_path):
    a = np.add.outer(np.arange(5.0), np.arange(5.0)) + 0.5
    a[2] = a[:, 2] = np.nan
    (np.save if name.endswith("npy") else np.savetxt)(tmp_path / name, a)
    g = dsgpu.read(tmp_path / name, drop_nan=True)
    assert g.labels.tolist() == [0, 1, 3, 4] and g.to_numpy().sum() == np.nansum(a)


def test_output_that_a_pipe_cannot_encode_does_not_crash(tmp_path, monkeypatch):
    (path := tmp_path / "polish.csv").write_text("Źródło,Cel,Liczba osób\nŁódź,Kraków,1\nKraków,Łódź,2\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["info", str(path)]) == 0 and b"\\u0179r" in pipe.buffer.getvalue()

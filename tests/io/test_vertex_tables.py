"""Points, memberships and groups in files, as people have them. The samples are in tests/tables."""

import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError
from dsgpu.cli import main
from dsgpu.core.labels import label_array
from dsgpu.graph import adjacency_of
from dsgpu.io.formats import WRITTEN
from support import oracle, unformed
from support.families import labelled_edges

SAMPLES = Path(__file__).parent.parent / "tables"
NUMBERS, NAMES = [1, 2, 3, 4, 5, 6], [f"p{k}" for k in range(1, 7)]


@pytest.fixture
def whole(tmp_path, capsys):
    """The graph that the command makes of a file, and all that it printed."""

    def run(path, *options):
        status = main(["sparsify", str(path), "--edges", "9999", "-o", str(tmp_path / "out.npz"), *options])
        printed = "".join(capsys.readouterr())
        return dsgpu.read(tmp_path / "out.npz") if status == 0 else None, printed

    return run


@pytest.mark.parametrize(
    ("name", "labels", "said"),
    [
        ("points-id-first.csv", NUMBERS, "labels from column 'specimen_id'"),
        ("points-id-last.csv", NUMBERS, "coordinates from columns ['x', 'y']"),
        ("points-numeric-class.csv", None, "columns ['class'] not used"),
        ("points-text-class.csv", None, "columns ['species'] not used"),
        ("points.xlsx", NAMES, "2 dimensions"),
        ("points.parquet", NAMES, "2 dimensions"),
    ],
)
def test_an_id_or_a_class_is_no_coordinate(name, labels, said, whole):
    g, printed = whole(SAMPLES / name, "--points", "--gamma", "0.5")
    assert g.weight.sum() == pytest.approx(5.812, abs=1e-3) and said in printed
    assert labels == (None if g.labels is None else g.labels.tolist())


def test_a_column_that_counts_the_rows_gets_a_warning_and_columns_chooses(whole):
    path = SAMPLES / "points-id-no-header.csv"
    assert "counts the rows" in whole(path, "--points")[1]
    g, printed = whole(path, "--points", "--gamma", "0.5", "--columns", "1,2")
    assert g.weight.sum() == pytest.approx(5.812, abs=1e-3) and "warning" not in printed
    assert whole(SAMPLES / "points-code-like-a-number.csv", "--points")[0].labels.tolist() == ["AAB", "1E3", "CCD"]


@pytest.mark.parametrize("cell", ["", "NA", "nan", "inf", "?", "oops"])
def test_a_missing_coordinate_names_its_row_and_column(cell, whole, tmp_path):
    (path := tmp_path / "points.csv").write_text(f"id,x,y\na,1.5,2\nb,2.5,{cell}\nc,0,1\nd,3,3\n")
    g, printed = whole(path, "--points")
    assert g is None and "line 3" in printed and "'y'" in printed


@pytest.mark.parametrize("form", ["\u2212{}", "({})", "{}-"])
def test_negative_coordinates_in_other_forms_are_read_or_named(form, whole, tmp_path):
    rows = [f"{name},{form.format(x)},{form.format(y)}\n" for name, x, y in (("a", 1.5, 2), ("b", 2.5, 2), ("c", 1, 1))]
    (path := tmp_path / "points.csv").write_text("name,x,y\n" + "".join(rows), "utf-8")
    g, printed = whole(path, "--points", "--gamma", "1")
    if form.startswith("\u2212"):
        assert g.labels.tolist() == list("abc") and g.to_numpy()[0, 1] == pytest.approx(np.exp(-1))
    else:
        assert g is None and "line 2" in printed and "'x'" in printed


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("option", ["--project", "--bipartite"])
def test_a_wide_tables_labels_may_be_in_any_column(option, place, tmp_path):
    table = pd.DataFrame([[1, 1, 0], [1, 1, 1], [0, 0, 1]], columns=["chess", "choir", "rowing"])
    table.insert(place, "who", ["ant", "bee", "cat"])
    table.to_csv(path := tmp_path / "wide.csv", index=False)
    assert main(["sparsify", str(path), option, "--edges", "99", "-o", str(tmp_path / "out.csv")]) == 0
    found = pd.read_csv(tmp_path / "out.csv").to_numpy().tolist()
    projected = [["ant", "bee", 2, "Undirected"], ["bee", "cat", 1, "Undirected"]]
    assert found == (projected if option == "--project" else [["ant", 1, 1, 0], ["bee", 1, 1, 1], ["cat", 0, 0, 1]])


@pytest.mark.parametrize("name", ["empty.gmt", "empty.csv", "empty.net"])
def test_an_empty_file_of_memberships_is_refused(name, whole, tmp_path):
    (tmp_path / name).write_text("")
    g, printed = whole(tmp_path / name, "--project")
    assert g is None and "no rows" in printed


@pytest.mark.parametrize(
    ("name", "m", "weight"),
    [
        ("members-repeated-rows.csv", 4, 5),
        ("members-incidence-narrow.csv", 5, 6),
        ("members-incidence-wide.csv", 4, 5),
        ("members-group-first.parquet", 4, 5),
        ("members.xlsx", 4, 5),
        ("gene-sets.gmt", 4, 5),
        ("two-mode.net", 4, 5),
    ],
)
def test_memberships_in_any_shape_give_the_members_graph(name, m, weight, whole):
    g, _ = whole(SAMPLES / name, "--project")
    assert (g.n, g.m, g.weight.sum()) == (4, m, weight) and g.labels[0].lower().startswith("ant")


def test_a_first_row_that_may_be_a_header_gets_a_warning(whole):
    assert "may be a header" in whole(SAMPLES / "members-unknown-header.csv", "--project")[1]
    assert whole(SAMPLES / "members-unknown-header.csv", "--project", "--header")[0].n == 4


@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "mat"])
def test_matrix_formats_hold_points_and_memberships(suffix, whole, tmp_path):
    a = np.random.default_rng(0).integers(0, 3, (7, 3)) * 1.0
    save = {"npy": np.save, "npz": scipy.sparse.save_npz, "mtx": scipy.io.mmwrite, "mat": scipy.io.savemat}[suffix]
    save(path := tmp_path / f"a.{suffix}", {"npy": a, "mat": {"a": a}}.get(suffix, scipy.sparse.csr_array(a)))
    assert np.allclose(whole(path, "--points", "--gamma", "1")[0].to_numpy(), unformed.of_points(a, 1)[1])
    assert np.allclose(whole(path, "--project")[0].to_numpy(), unformed.of_factors(a)[1])


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("cytoscape-suid.csv", (4, 4, 4)),
        ("cytoscape-wide.csv", (4, 4, 4)),
        ("two-header-rows.xlsx", (4, 12, 34)),
        ("two-header-rows-merged.xlsx", (6, 30, 92)),
        ("gexf-1.1draft-no-www.gexf", (3, 3, 11)),
        ("gexf-1.2draft-no-www.gexf", (3, 3, 11)),
        ("gexf-1.3-www.gexf", (3, 3, 11)),
        ("semicolons-in-labels.csv", (3, 2, 5)),
        ("chair-on-every-panel.csv", (5, 9, 12)),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_graphs_that_are_easily_misread(name, size):
    g = dsgpu.read(SAMPLES / name)
    assert (g.n, g.m, g.weight.sum()) == size


@pytest.mark.parametrize("cell", ["#DIV/0!", "#REF!", "#VALUE!", "=C2*3"])
def test_a_cell_without_a_value_is_named(cell, tmp_path):
    book = openpyxl.load_workbook(SAMPLES / "matrix-error-cell.xlsx")
    book.active["D3"] = cell
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="cell D3"):
        dsgpu.read(tmp_path / "a.xlsx")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("format", WRITTEN)
@given(
    st.lists(st.text(";,\t| \"'#%=ab1.\n", min_size=1, max_size=5), min_size=3, max_size=5, unique=True), st.booleans()
)
def test_every_format_gives_back_any_labels(tmp_path_factory, format, labels, directed):
    labels = [*labels, "z"]  # or all might be numbers
    ring = Graph.from_edges(
        np.arange(len(labels) - 1),
        np.arange(1, len(labels)),
        np.arange(1.0, len(labels)),
        directed=directed and format != "metis",
    )
    g, path = Graph(adjacency_of(ring), label_array(labels)), tmp_path_factory.getbasetemp() / f"labels-{format}"
    dsgpu.write(g, path, format=format)
    assert labelled_edges(dsgpu.read(path)) == labelled_edges(g)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_groups_and_known_values_come_in_any_format(suffix, tmp_path, capsys):
    def saved(frame):
        getattr(frame, {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet"}[suffix])(path, index=False)
        return str(path)

    flows, path = str(SAMPLES / "groups-flows.csv"), tmp_path / f"table.{suffix}"
    groups = saved(pd.read_csv(SAMPLES / "groups-three-columns.csv"))
    assert main(["compare", flows, flows, "--groups", groups, "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["group_totals"] == 0 and "column 'group'" in printed.err
    true = dsgpu.interpolate(dsgpu.read(flows), ["ant", "dog"], [0.0, 1.0])
    for column, values, found in (("level", [0.0, 1.0], "level"), ("class", [7, 9], "p_9"), ("a", ["x", "y"], "p_y")):
        known = saved(pd.DataFrame({"name": ["ant", "dog"], column: values}))
        assert main(["walk", flows, "--interpolate", known, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)[found] == pytest.approx(true.tolist())
    remarked = saved(pd.DataFrame({"name": ["ant", "dog"], "value": [0.0, 1.0], "note": ["checked", "guessed"]}))
    assert main(["walk", flows, "--interpolate", remarked, "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["value"] == pytest.approx(true.tolist()) and "['note'] left out" in printed.err


@pytest.mark.parametrize(
    "options", [["--kernel", "cosine"], ["--gamma", "median"], ["--neighbors", "7"], ["--max-memory", "1GB"]]
)
def test_walk_and_info_take_points(options, tmp_path, capsys):
    points = np.random.default_rng(0).random((300, 3))
    np.savetxt(path := str(tmp_path / "points.txt"), points)
    (tmp_path / "known.csv").write_text("0,1.5\n7,3\n")
    assert main(["walk", path, "--points", *options, "--interpolate", str(tmp_path / "known.csv"), "--json"]) == 0
    settings = {options[0][2:]: 7 if options[1] == "7" else options[1]} if "max" not in options[0] else {}
    with warnings.catch_warnings(action="ignore"):
        a = oracle.matrix(dsgpu.sparsify(dsgpu.implicit.kernel(points, **settings), edges=10**6).graph)
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(
        dsgpu.interpolate(a, [0, 7], [1.5, 3]), abs=2e-6
    )
    assert main(["info", path, "--points", *(options if settings else []), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["total_weight"] == pytest.approx(a.sum() / 2)

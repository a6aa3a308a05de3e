"""Tables and formats as people publish them."""

import gzip
import io
import sys
import tracemalloc
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import dsgpu
from dsgpu import InputError
from support.families import labelled_edges

A = np.array([[0, 6, 0, 2], [1, 0, 3, 9], [4, 8, 0, 0], [7, 0, 5, 0]])
NAMES = ["oak", "elm", "ash", "yew"]


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "graph").write_bytes(content if isinstance(content, bytes) else content.encode())
        return dsgpu.read(tmp_path / "graph", **options)

    return from_content


def rows(a=A, labels=NAMES, zero="0", delimiter=","):
    cells = [[str(value or zero) for value in row] for row in a]
    return "".join(delimiter.join(([labels[k]] if labels else []) + row) + "\n" for k, row in enumerate(cells))


def saved(save, *args, **options):
    save(buffer := io.BytesIO(), *args, **options)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    return saved(book.save)


def network(write, **attributes):
    graph = nx.DiGraph()
    graph.add_nodes_from(NAMES)
    for u, v in np.argwhere(A):
        graph.add_edge(NAMES[u], NAMES[v], **{key: float(A[u, v] * factor) for key, factor in attributes.items()})
    return saved(lambda buffer: write(graph, buffer))


HEAD, SHEET = (
    ",oak,elm,ash,yew\n",
    [[None, *NAMES], *([name, *row] for name, row in zip(NAMES, A.tolist(), strict=True))],
)
ARCS = "".join(f"{u + 1} {v + 1} {A[u, v]}\n" for u, v in np.argwhere(A))
PAJEK = '% trees\n*Network trees\n*Vertices 4\n1 "oak" 0.1 0.2\n2 elm\n3 "ash"\n4 "yew"\n'
TRIPS = "".join(
    f"Origin {u + 1}\n" + "".join(f" {v + 1} : {w}.0;" for v, w in enumerate(A[u])) + "\n" for u in range(4)
)
TWO_LEVELS = ["n,oak", "n,elm", "s,oak", "s,elm"]
READABLE = {
    **{
        f"empty as {zero!r}": (HEAD + rows(zero=zero), NAMES)
        for zero in ("NA", "N/A", "n/a", "#N/A", "---", "\u2014", "")
    },
    "header of numbers": ("0,1,2,3\n" + rows(labels=None), [0, 1, 2, 3]),
    "header of numbers, and delimiters at the ends": (
        ("0,1,2,3\n" + rows(labels=None)).replace("\n", ",\n"),
        [0, 1, 2, 3],
    ),
    "header of floats": ("0.0,1.0,2.0,3.0\n" + rows(labels=None), [0, 1, 2, 3]),
    "codes across and down": (",11,12,15,19\n" + rows(labels=["11", "12", "15", "19"]), [11, 12, 15, 19]),
    "labels down only": (rows(), NAMES),
    "labels down, by tabs": (rows(delimiter="\t", zero="NA"), NAMES),
    "numbers down only": (rows(labels=list("1234")), [1, 2, 3, 4]),
    "two header rows": ("Origin,Destination,,,\nzone" + HEAD + rows(), NAMES),
    "codes under the names": (HEAD + "code,c1,c2,c3,c4\n" + rows(), NAMES),
    "a pandas crosstab": ("to" + HEAD + "from,,,,\n" + rows(), NAMES),
    "two levels": (
        ",,n,,s,\n,,oak,elm,oak,elm\n" + rows(labels=TWO_LEVELS),
        [x.replace(",", " / ") for x in TWO_LEVELS],
    ),
    "bare commas and a footnote": (HEAD + rows() + ",,,,\nSource: a survey,,,,\n,,,,\n", NAMES),
    "npy": (saved(np.save, np.asfortranarray(A.astype(">f4"))), None),
    "mat": (saved(scipy.io.savemat, {"W": A, "n": 4, "xyz": np.ones((4, 3))}), None),
    "sparse mat": (saved(scipy.io.savemat, {"W": scipy.sparse.csc_array(A * 1.0)}, do_compression=True), None),
    "xlsx table": (workbook(flows=SHEET), NAMES),
    "xlsx list": (
        workbook(flows=[["to", "from", "count"], *([v + 1, u + 1, A[u, v]] for u, v in np.argwhere(A))]),
        [1, 2, 3, 4],
    ),
    "graphml": (network(nx.write_graphml_xml, passengers=1), NAMES),
    "gexf": (network(nx.write_gexf, weight=1, distance=3), NAMES),
    "gml": (b'Creator "a tool"\n' + network(nx.write_gml, value=1), NAMES),
    "pajek": (PAJEK + "*Edges\n*Arcs\n" + ARCS, NAMES),
    "pajek matrix": (PAJEK + "*Matrix\n" + rows(labels=None, delimiter=" "), NAMES),
    "tntp trips": ("<NUMBER OF ZONES> 4\n<TOTAL OD FLOW> 45\n<END OF METADATA>\n" + TRIPS, [1, 2, 3, 4]),
    "tntp links": (
        "<NUMBER OF NODES> 4\n<END OF METADATA>\n~ Init node Term node\n" + ARCS.replace("\n", " 2 ;\n"),
        [1, 2, 3, 4],
    ),
    "ucinet": (
        "DL N=4\nFORMAT = FULLMATRIX\nLABELS:\noak,elm,ash,yew\nDATA:\n" + rows(labels=None, delimiter=" "),
        NAMES,
    ),
    "ucinet embedded": ("dl n=4\nlabels embedded\ndata:\n oak elm ash yew\n" + rows(delimiter=" "), NAMES),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", READABLE)
def test_each_kind_reads_as_the_same_graph(read, name):
    content, labels = READABLE[name]
    g = read(content)
    assert (
        g.directed and np.array_equal(g.to_numpy(), A) and labels == (None if g.labels is None else g.labels.tolist())
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in READABLE if not name.startswith("empty")])
@settings(max_examples=15)
@given(place=st.floats(0, 1), junk=st.binary(max_size=2), cut=st.booleans())
def test_a_damaged_file_reads_or_raises_an_input_error(read, name, place, junk, cut):
    content = READABLE[name][0]
    content = content if isinstance(content, bytes) else content.encode()
    at = int(place * len(content))
    try:
        assert read(content[:at] + junk + (b"" if cut else content[at + len(junk) :])).n <= 300
    except InputError as error:
        assert "graph" in str(error)


@pytest.mark.parametrize("name", ["Total", "All", "everywhere"])
@pytest.mark.parametrize("first", [False, True])
def test_totals_are_known_by_their_sums(read, name, first):
    a = np.block([[A, A.sum(axis=1)[:, None]], [A.sum(axis=0), A.sum()]])
    a, labels = (np.roll(a, 1, (0, 1)), [name, *NAMES]) if first else (a, [*NAMES, name])
    with pytest.warns(UserWarning, match="totals were left out"):
        g = read(",".join(["", *labels]) + "\n" + rows(a, labels))
    assert np.array_equal(g.to_numpy(), A) and g.labels.tolist() == NAMES


def test_a_second_row_of_totals_goes_too(read):
    a = np.block([[A, A.sum(axis=1)[:, None]], [A.sum(axis=0), A.sum()]])
    with pytest.warns(UserWarning, match="totals were left out"):
        g = read(",oak,elm,ash,yew,Total\n" + rows(np.vstack([a, a.sum(axis=0)]), [*NAMES, "Total", "Sum"]))
    assert np.array_equal(g.to_numpy(), A)


def test_what_dsgpu_wrote_is_never_second_guessed(tmp_path):
    g = dsgpu.Graph.from_numpy(np.array([[0, 1, 1], [1, 0, 1], [1, 1, 2]]), directed=True)
    for name in ("g.table", "g.npy", "g.graphml", "g.gexf"):
        dsgpu.write(g, tmp_path / name)
        assert labelled_edges(dsgpu.read(tmp_path / name)) == labelled_edges(g)
    assert np.array_equal(np.load(tmp_path / "g.npy"), g.to_numpy())


@pytest.mark.parametrize(
    "header",
    [
        "destination_zone,origin_zone,trips",
        "ToStation,FromStation,n",
        "dest county,home county,workers",
        "end_id,start_id,x",
        "destinationzone,originzone,trips",
    ],
)
def test_the_words_within_a_name_give_the_direction(read, header):
    assert labelled_edges(read(f"{header}\nb,a,5\n"))[2] == {("a", "b"): 5}


CONTACTS = "".join(f"chr2\t{u}000\tchr2\t{v}000\t{u + v}\n" for u in range(1, 5) for v in range(u + 1, 5))
BOMB = '<?xml version="1.0"?><!DOCTYPE graphml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (",w,x,y,z\n" + rows(), "across and down differ.*by_position", {"by_position": True}),
        ("0,1,2\n0,6,2\n1,0,3\n4,8,0\n", "edges or a small matrix", {"format": "table"}),
        (workbook(a=SHEET, b=SHEET), r"sheet=.*\['a', 'b'\]", {"sheet": "b"}),
        (saved(scipy.io.savemat, {"P": A, "Q": A}), "variable=.*P.*Q", {"variable": "Q"}),
        (network(nx.write_graphml_xml, cost=1, seats=2), r"\['cost', 'seats'\].*weight=", {"weight": "cost"}),
        ("zone" + HEAD, "labels, but no rows", None),
        (",w,x,y,z\n" + rows(A[:3]), "not square", None),
        (rows(A[:3]), "not square", None),
        (PAJEK + "*Arcs\n1 2 many\n", "line 9", None),
        ("<NUMBER OF ZONES> 4\n<TOTAL OD FLOW> 50\n<END OF METADATA>\n" + TRIPS, "counts 50 trips", None),
        ("dl n=2 format=edgelist1\ndata:\n1 2 3 4\n", "full matrix", None),
        (saved(np.save, np.array([[{}]], object)), "pickled", None),
        (BOMB, "entities", None),
        (BOMB.replace('"aaaa"', 'SYSTEM "graph"').encode("utf-16"), "entities", None),
        (",a,b,c\na,1,-0.2,-0.3\nb,-0.2,1,0.4\nc,-0.3,0.4,1\n", "line 2: entry .* negative weight", None),
        (",a,b\na,-2,2\nb,1,-1\n", "generator", None),
    ],
)
def test_an_unclear_file_names_what_settles_it(read, content, message, remedy):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert ("weight=" in str(caught.value)) == ("weight" in (remedy or {})) and "Laplacian" not in str(caught.value)
    assert remedy is None or read(content, **remedy).m >= 6


def test_one_triangle_gets_a_hint_and_mixed_sections_keep_their_directions(read):
    with pytest.warns(UserWarning, match="one triangle"):
        assert read(CONTACTS, source=1, target=3, weight=4).directed
    assert not read(PAJEK + "*Arcs\n*Edges\n1 2 3\n").directed
    mixed = labelled_edges(read(PAJEK + "*Arcs\n1 2 3\n*Edges\n3 4 c Red\n"))[2]
    assert mixed == {("oak", "elm"): 3, ("ash", "yew"): 1, ("yew", "ash"): 1}


def test_a_small_file_that_expands_hugely_is_refused_under_a_cap(read):
    def with_sheet(change):
        with zipfile.ZipFile(io.BytesIO(workbook(a=SHEET))) as old, zipfile.ZipFile(out := io.BytesIO(), "w", 8) as new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name)) if "sheet2" in name else old.read(name))
        return out.getvalue()

    bombs = [with_sheet(lambda xml: xml + b" " * 10**8), with_sheet(lambda xml: xml.replace(b'"E5"', b'"XFD1048576"'))]
    bombs.append(gzip.compress(b"1 2\n" * 10**6) * 500)
    tracemalloc.start()
    try:
        for bomb in bombs:
            with pytest.raises(InputError, match="expand"):
                read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "package"), [("xlsx table", "python_calamine"), ("gml", "networkx")])
def test_a_missing_package_is_named(read, name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"{package}.*formats"):
        read(READABLE[name][0])

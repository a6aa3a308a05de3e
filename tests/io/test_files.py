import bz2
import contextlib
import gzip
import lzma
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import dsgpu
from dsgpu import Graph, InputError
from dsgpu.io import edge_list, streams
from dsgpu.io.formats import WRITTEN
from support.families import labelled_edges, small_graphs

EDGES = {("Köln", "São Paulo"): 1.5, ("São Paulo", "NA"): 1200.25, ("NA", "Köln"): 3.0}
LIST = "source,target,weight\nKöln,São Paulo,1.5\nSão Paulo,NA,1200.25\nNA,Köln,3\n"
TABLE = ",Köln,São Paulo,NA\nKöln,0,1.5,0\nSão Paulo,0,0,1200.25\nNA,3,0,0\n"


@pytest.fixture
def read(tmp_path):
    def from_content(content, name="graph.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return dsgpu.read(tmp_path / name, **options)

    return from_content


@pytest.mark.parametrize("format", WRITTEN)
@settings(max_examples=25)
@given(g=small_graphs(min_n=0))
def test_every_format_round_trips_by_content(tmp_path, format, g):
    if format == "metis" and g.directed:
        with pytest.raises(InputError, match="only undirected"):
            dsgpu.write(g, tmp_path / "graph", format=format)
    elif g.n:
        dsgpu.write(g, tmp_path / "graph", format=format)
        assert labelled_edges(dsgpu.read(tmp_path / "graph")) == labelled_edges(g)


odd_labels = st.sampled_from(
    [
        "=1+1",
        "'=x",
        "-a",
        "@b",
        "#tag",
        "%",
        " pad ",
        'say "hi"',
        "a,b;c\td",
        "two\nlines",
        "01001",
        "NA",
        "source",
        "1e5",
        "é",
        "{}",
        "c",
    ]
)


@pytest.mark.filterwarnings("ignore:labels such as")
@pytest.mark.parametrize("format", WRITTEN)
@settings(max_examples=40)
@given(
    labels=st.lists(
        odd_labels | st.text("ab #,'\"\r\n1", min_size=1, max_size=4).filter(lambda s: not s.isdigit()),
        min_size=2,
        max_size=5,
        unique=True,
    )
)
def test_awkward_labels_round_trip(tmp_path, format, labels):
    g = Graph.from_networkx(nx.path_graph(labels))
    dsgpu.write(g, tmp_path / "graph", format=format)
    assert labelled_edges(dsgpu.read(tmp_path / "graph")) == labelled_edges(g)


@pytest.mark.parametrize("name", ["g.csv.gz", "g.tsv.bz2", "g.mtx.xz", "g.txt", "g.parquet", "g.npz", "g.max"])
def test_weights_and_large_ids_round_trip_exactly(tmp_path, name):
    weights = [0.1, 1 / 3, 5e-324, 1.7976931348623157e308, 2.0**53 + 2]
    g = Graph.from_pandas(pd.DataFrame({"source": [7] * 5, "target": 10**12 + np.arange(5), "weight": weights}))
    dsgpu.write(g, tmp_path / name)
    back = dsgpu.read(tmp_path / name)
    assert back.n == 6 and labelled_edges(back) == labelled_edges(g)


def test_written_files_suit_other_tools(tmp_path):
    g = Graph.from_networkx(nx.Graph([("=1+1", "b", {"weight": 2.5})]))
    for name in ("g.csv", "g.mtx", "g.npz"):
        dsgpu.write(g, tmp_path / name)
    assert pd.read_csv(tmp_path / "g.csv").values.tolist() == [["'=1+1", "b", 2.5, "Undirected"]]
    for matrix in (scipy.io.mmread(tmp_path / "g.mtx"), sp.load_npz(tmp_path / "g.npz")):
        assert np.array_equal(matrix.toarray(), g.to_numpy())


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent.parent / "data").glob("written-v1.*")), ids=lambda p: p.name
)
def test_version_1_files_open_whole(path):
    expected = {frozenset(["=a", "b c"]): 0.1, frozenset(["b c"]): 2.0}
    assert labelled_edges(dsgpu.read(path)) == (False, {"=a", "b c", "alone"}, expected)


SAVES = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").replace("1200", "1.200").encode(),
    "declared separator": lambda text: b"sep=|\n" + text.replace(",", "|").encode(),
    "grouped thousands": lambda text: text.replace("1200.25", '"1,200.25"').encode(),
    "titles": lambda text: ("Flows in 2011,,\nSource: a survey,,\n,,\n" + text).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "padding": lambda text: text.replace(",", " , ").rstrip().encode(),
    "trailing delimiters": lambda text: text.replace("\n", ",\n").encode(),
    "gzip under another name": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.filterwarnings("ignore:the file is not UTF-8")
@pytest.mark.parametrize("text", [LIST, TABLE], ids=["list", "table"])
@pytest.mark.parametrize("save", SAVES)
def test_a_table_reads_the_same_however_it_was_saved(read, text, save):
    assert labelled_edges(read(SAVES[save](text)))[2] == EDGES


@pytest.mark.parametrize(
    ("content", "options", "directed", "edges"),
    [
        ("Source,Target,Type,id,Weight\n1,2,Undirected,0,3\n", {}, False, {(1, 2): 3}),
        ("Source,Target,Type\n1,2,Undirected\n2,3,Directed\n", {}, True, {(1, 2): 1, (2, 1): 1, (2, 3): 1}),
        ("WEIGHT,to,from\n3,b,a\n", {}, True, {("a", "b"): 3}),
        ("origin,destination,2019\na,b,3\n", {}, True, {("a", "b"): 3}),
        ("donor,charity,euros\na,b,3\n", {}, True, {("a", "b"): 3}),
        ("voter,candidate,sentiment\na,b,3\n", {}, True, {("a", "b"): 3}),
        (",source,target,weight\n0,a,b,3\n", {}, True, {("a", "b"): 3}),
        ("source,target,timestamp\n1,2,1500000000\n", {}, True, {(1, 2): 1}),
        ("# SRC DST UNIXTS\n1 2 1500000000\n", {}, True, {(1, 2): 1}),
        ("% sym posweighted\n1 2 3 1500000000\n", {}, False, {(1, 2): 3}),
        ("% bip unweighted\n1 1\n", {}, False, {("L1", "R1"): 1}),
        ("# Undirected graph: x\n1\t2\n2\t1\n", {}, False, {(1, 2): 1}),
        ("1 2 1\n2 1 2\n", {"directed": False}, False, {(1, 2): 3}),
        ("01001 1001\n", {}, True, {("01001", "1001"): 1}),
        ("18446744073709551615 -1\n", {}, True, {(2**64 - 1, -1): 1}),
        ("1.0,2.0,0.5\n", {}, True, {(1, 2): 0.5}),
        ("  1   2\t 3 # a remark\n#4 5 6\n", {}, True, {(1, 2): 3}),
        ("source,target\n#cats,#dogs\nx,#cats\n", {}, True, {("#cats", "#dogs"): 1, ("x", "#cats"): 1}),
        ("0 1 {'weight': 2.5}\n1 2 {}\n", {}, True, {(0, 1): 2.5, (1, 2): 1}),
        ("a,b,c,d\nx,y,1,2\n", {"source": "b", "target": 0, "weight": "d"}, True, {("y", "x"): 2}),
        ("1 2 1500000000\n", {"weight": False}, True, {(1, 2): 1}),
        ('a,b,"1,234"\n', {"decimal": "."}, True, {("a", "b"): 1234}),
        ('"a" "b"\n"a" 0 2\n"b" 3 0\n', {}, True, {("a", "b"): 2, ("b", "a"): 3}),
        (",a,b,c\nb,1,,\nc,,,\na,,2,\n", {}, True, {("b", "a"): 1, ("a", "b"): 2}),
        ("0 1 0 0\n1 0 0 0\n0 0 0 2\n0 0 2 0\n", {}, False, {(0, 1): 1, (2, 3): 2}),
        ("4 2\n2 4\n1\n\n1\n", {}, False, {(1, 2): 1, (1, 4): 1}),
        ("%%MatrixMarket matrix coordinate integer symmetric\n2 2 1\n2 1 4294967301\n", {}, False, {(1, 2): 2**32 + 5}),
        ("c x\np max 2 2\nn 1 s\nn 2 t\na 1 2 3\nc y\na 1 2 4\n", {}, True, {(1, 2): 7}),
    ],
)
def test_conventions_are_understood(read, content, options, directed, edges):
    found = labelled_edges(read(content, **options))
    assert (found[0], found[2]) == (directed, {(pair if directed else frozenset(pair)): w for pair, w in edges.items()})


MTX = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("source,target,weight\na,b,1\n\nb,c,x\n", "g.csv", r"g.csv, line 4: 'x' is not a number"),
        ("1 2 x\n2 3 1\n3 1 1\n4 1 1\n", "g.txt", "line 1: 'x'"),
        ("1 2 3\n2 3\n3 1 1\n1 3 1\n", "g.txt", "line 2: a short row"),
        ("1 2\n2 3 1\n3 1 1\n1 3 1\n", "g.txt", "line 1: a short row"),
        ("a,b,1\nb,c,-1\n", "g.csv", "line 2 has a negative"),
        ("a,b,1\nb,c,nan\n", "g.csv", "line 2 has a NaN"),
        ("a,b,1\nb,c,\n", "g.csv", "line 2: '' is not"),
        ("a,b,1\n,c,1\n", "g.csv", "line 2: the source is empty"),
        ('a,b,1\n"b,c,1\n', "g.csv", "line 2: a quote"),
        ('a,b,"1,234"\n', "g.csv", "decimal="),
        ("source,target,cost,length\na,b,1,2\n", "g.csv", "'cost', 'length'.*weight="),
        ("p,q,r,s\n1,2,3,4\n", "g.csv", "source=, target="),
        ("1 2 1500000000\n", "g.txt", "timestamps"),
        ("0 1 1\n1 0 1\n1 1 0\n", "g.txt", "format="),
        ("a,b,c\n0,1.5,2\n0,0,1\n3,4,0\n", "g.csv", "format="),
        ("Köln,Malmö,1\nKöln,".encode() + b"\xe9,2\n", "g.csv", "line 2: this is not utf-8"),
        ("# Nodes: 3 Edges: 5\n1 2\n", "g.txt", "line 1: the header counts 5"),
        (",a,b,c\na,0,1,1\nb,1,0,1\n", "g.csv", "not square"),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,9,9,18\n", "g.csv", "totals"),
        (MTX + "2 2 1\n0 1 1\n", "g.mtx", "line 3: vertex 0"),
        (MTX + "2 2 3\n1 2 1\n", "g.mtx", "line 2: the header counts 3"),
        (MTX + "2 2 1\n1 2 1,5\n", "g.mtx", "line 3"),
        (MTX + "2 3 0\n", "g.mtx", "square"),
        *[(junk + MTX + "2 2 1\n1 2 1\n", "g.txt", "line 1: expected") for junk in ("\x1b[1m", "% saved\n", "```\n")],
        *[(lost + "9 9 2\n1 2\n2 3\n", "g.mtx", "line 1: expected") for lost in ("", "% a comment\n")],
        ("3 2\n2\n1 0\n2\n", "g.graph", "line 3: vertex 0"),
        ("3 5\n2\n1 3\n2\n", "g.graph", "line 1: the header counts 5"),
        ("2 1 1\n2 3\n1 4\n", "g.graph", "edge 1-2 has two different weights"),
        ("p max 2 2\na 1 2 3\n", "g.max", "the header counts 2"),
        ("p max 2 1\na 1 2\n", "g.max", "line 2: a short"),
        ("%dsgpu 2 labels\n1 0\n\n", "g.graph", "newer dsgpu"),
        ("<?xml version='1.0'?><svg/>", "g.xml", "NetworkX"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "g.csv", "binary data"),
        *[(pack(LIST.encode())[:-9], "g.csv", "truncated") for pack in (gzip.compress, bz2.compress, lzma.compress)],
    ],
)
def test_errors_name_the_place_and_the_cause(read, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


@pytest.mark.parametrize("size", [10**9, 2**31, 2**32 + 2, 10**25])
def test_a_tiny_file_cannot_claim_a_huge_size(read, tmp_path, size):
    np.savez(tmp_path / "claim.npz", format=b"coo", shape=np.array([size, size], float), row=[0], col=[1], data=[1.0])
    claims = [
        (f"{MTX}{size} {size} 1\n1 2 1\n", "g.mtx"),
        (f"{MTX}2 2 {size}\n1 2 1\n", "g.mtx"),
        (f"%%MatrixMarket matrix array real general\n{size // 10**4} {size // 10**4}\n1\n", "g.mtx"),
        (f"p max {size} 1\na 1 2 1\n", "g.max"),
        (f"{size} 1\n2\n1\n", "g.graph"),
        ((tmp_path / "claim.npz").read_bytes(), "g.npz"),
    ]
    read(MTX + "2 2 1\n1 2 1\n")  # load the compiled code first
    tracemalloc.start()
    try:
        for content, name in claims:
            with pytest.raises(InputError, match="limit|header counts"):
                read(content, name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:the file is", "ignore:labels such as")
@pytest.mark.parametrize("format", WRITTEN)
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 40),
            st.sampled_from(
                [b"", b"\n", b" ", b",", b'"', b"0", b"-", b"9" * 20, b"%", b"#", b"\xff", b"\r", b"e", b"\t"]
            ),
        ),
        max_size=4,
    )
)
def test_a_damaged_file_reads_or_raises_an_input_error(read, tmp_path, format, edits):
    dsgpu.write(Graph.from_networkx(nx.cycle_graph("abcde")), tmp_path / "whole", format=format)
    content = (tmp_path / "whole").read_bytes()
    for place, length, insert in edits:
        start = int(place * len(content))
        content = content[:start] + insert + content[start + length % 4 + (length > 35) * 10**6 :]
    with contextlib.suppress(InputError):
        g = read(content, f"graph.{format}")
        assert (g.weight > 0).all() and np.isfinite(g.weight).all() and (g.dst < g.n).all()


@pytest.mark.parametrize(
    "last", ["7,8,2.5", "007,8,2.5", "0x7,8,2.5", "-7,8,2.5", "x,8,2.5", "#7,8,2.5", " 7 , 8 ,2.5"]
)
def test_the_fast_path_for_large_files_agrees_with_the_careful_one(read, monkeypatch, last):
    content = "".join(f"{k},{k + 1},0.5\n" for k in range(300)) + last
    careful = labelled_edges(read(content))
    monkeypatch.setattr(edge_list, "LARGE_BYTES", 0)
    assert labelled_edges(read(content)) == careful


@pytest.mark.parametrize("twin", ["new köln", "New\u00a0Köln", "New Ko\u0308ln", "New Köln.", "\uff2eew Köln"])
def test_labels_that_look_alike_stay_apart_in_a_list_and_match_in_a_tables_header(read, twin):
    with pytest.warns(UserWarning, match="look alike"):
        assert read(f"source,target\nNew Köln,a\n{twin},a\n").n == 3
    assert labelled_edges(read(f",a,b,c,{twin}\na,0,0,0,2\nb,,,,\nc,,,,\nNew Köln,0,0,0,0\n"))[2] == {
        ("a", "New Köln"): 2
    }


def test_an_empty_file_is_an_empty_graph_with_a_warning(read):
    with pytest.warns(UserWarning, match="empty"):
        assert read("").n == 0


def test_parquet_from_pandas(tmp_path):
    frame = pd.DataFrame({"dst": pd.Categorical(["01", "b"]), "src": ["b", "c"], "count": [2, 3]}, index=[5, 9])
    frame.to_parquet(tmp_path / "g.bin")
    assert labelled_edges(dsgpu.read(tmp_path / "g.bin"))[2] == {("b", "01"): 2, ("c", "b"): 3}
    frame.assign(count=[1, np.nan]).to_parquet(tmp_path / "g.bin")
    with pytest.raises(InputError, match="row 2"):
        dsgpu.read(tmp_path / "g.bin")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "g.csv.gz"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), streams.writing(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]

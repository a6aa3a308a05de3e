import io
import json
import os
import signal
import subprocess
import sys
import time

import matplotlib.image
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dsgpu
from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.cli import main
from dsgpu.io import batched
from dsgpu.plot.subject import Subject
from support import oracle
from support.families import labelled_edges

COMMAND = [sys.executable, "-m", "dsgpu"]


@pytest.fixture
def flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    g = Graph.from_networkx(nx.relabel_nodes(gen.gravity(120, rng=0).to_networkx(), "{:04}".format))
    dsgpu.write(g, "flows.csv")
    return g


@pytest.fixture
def run(capsys, flows):
    def command(line):
        assert main([*line.split(), "--json"]) == 0
        output = capsys.readouterr()
        assert output.err == ""
        return json.loads(output.out)

    return command


def test_sparsify_writes_what_it_reports_and_measure_agrees(run, flows):
    report = run("sparsify flows.csv -o small.csv.gz --eps 0.5 --seed 1")
    small = dsgpu.read("small.csv.gz")
    true = oracle.spectral_error(flows, small)
    assert report["edges_after"] == small.m < flows.m / 4 and report["edges_before"] == flows.m
    assert true <= report["bound"] <= 0.5 and report["device"] == "cpu" and "directed" in report["read_as"]
    assert run("measure flows.csv small.csv.gz")["error"] == pytest.approx(true, rel=0.03)
    assert run("sparsify flows.csv --eps 0.5 --seed 1")["error"] == report["error"]
    assert run("sparsify flows.csv --eps 0.5 --preserve cuts --beta 1.5")["bound"] <= 0.5


def test_the_demo_prints_its_figures(capsys):
    assert main(["demo", "--eps", "0.6"]) == 0
    report = dict(line.split("  ", 1) for line in capsys.readouterr().out.splitlines())
    assert float(report["error"]) <= float(report["bound"]) <= 0.6 and report["edges before"].strip() == "999,000"


def test_the_plot_is_a_picture(run):
    run("sparsify flows.csv --eps 0.5 --plot out.png")
    assert matplotlib.image.imread("out.png")[..., :3].std() > 0.1


def test_plots_show_the_graphs_own_numbers():
    g = gen.kernel(80, rng=0)
    result, a = dsgpu.sparsify(g, 0.6, rng=0), oracle.matrix(g)
    before, after, threshold = (ax.images[0] for ax in dsgpu.plot.matrices(g, result).axes[:3])
    order = Subject(g, result).order
    assert np.allclose(after.get_array().filled(0), oracle.matrix(result.graph)[np.ix_(order, order)])
    assert before.norm is after.norm is threshold.norm and threshold.get_array().count() == 2 * result.graph.m
    assert abs(dsgpu.plot.cuts(g, result).axes[0].lines[0].get_ydata() - 1).max() <= result.bound
    exact = np.sort(np.linalg.eigvals(oracle.laplacian(a) / a.sum(1)).real)
    assert np.allclose(dsgpu.plot.spectra(g, result).axes[0].lines[0].get_ydata(), exact)
    assert (np.diff(dsgpu.plot.tradeoff(g, rng=0).axes[0].lines[0].get_ydata()) < 0).all()


def test_info_and_convert(run, flows):
    info = run("info flows.csv --balance --eps 0.5")
    assert (info["vertices"], info["components"], info["eulerian"]) == (120, 1, False)
    assert info["balance"] == dsgpu.balance(flows).beta and 0 < info["shrinks_to_about"] < flows.m / 4
    run("convert flows.csv flows.mtx.xz")
    assert labelled_edges(dsgpu.read("flows.mtx.xz")) == labelled_edges(flows)


def test_cut_flow_sketch_and_query(run, flows, tmp_path):
    (tmp_path / "sets.txt").write_bytes("# two sets\r\n0001 0002\r\n\r\n0003;0004;0005\r\n".encode("utf-16"))
    exact = dsgpu.cut_value(flows, [[1, 2], [3, 4, 5]]).tolist()
    assert run("cut flows.csv --sets sets.txt")["value"] == exact
    assert run("cut flows.csv --set 0001 0002")["value"] == pytest.approx(exact[0])
    assert run("cut flows.csv")["value"] == dsgpu.min_cut(flows).value
    assert run("flow flows.csv --source 0001 --sink 0002 -o f.csv")["value"] == dsgpu.max_flow(flows, 1, 2).value
    assert len(pd.read_csv("f.csv")) == flows.m
    run("sketch flows.csv -o s.bin --eps 0.2 --seed 0")
    assert run("query s.bin sets.txt")["value"] == pytest.approx(exact, rel=0.2)


def test_a_dimacs_file_keeps_its_terminals(run, tmp_path):
    (tmp_path / "a.max").write_text("p max 3 2\nn 3 s\nn 1 t\na 3 2 5\na 2 1 4\n")
    run("convert a.max b.max")
    assert run("flow b.max")["value"] == 4


def test_walk(run, flows, tmp_path, capsys):
    (tmp_path / "b.csv").write_text("label;value\n0001;1,5\n0002;-1,5\n")
    b = np.zeros(120)
    b[1:3] = 1.5, -1.5
    for options, name, expected in (
        ("", "stationary", dsgpu.stationary_distribution(flows)),
        (
            "--pagerank --restart 0003 --damping 0.5",
            "pagerank",
            dsgpu.pagerank(flows, damping=0.5, personalization={"0003": 1}),
        ),
        ("--hitting 0003 0004", "hitting_time", dsgpu.hitting_times(flows, [3, 4])),
        ("--perron", "perron", dsgpu.perron(flows).vector),
        ("--solve b.csv", "x", dsgpu.solve(flows, b)),
        ("--commute 0001 0002", "commute_time", dsgpu.commute_time(flows, 1, 2)),
    ):
        assert np.allclose(run(f"walk flows.csv {options}")[name], expected, atol=0)
    assert main(["walk", "flows.csv", "--top", "2"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"label": str})
    assert table.label.tolist() == flows.labels[np.argsort(-dsgpu.stationary_distribution(flows))[:2]].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Köln,1.5\nNew York,-1.5\n",
        "Loads in 2011,,\n,,\nlabel,value,\nKöln,1.5,\nNew York,-1.5,\n",
        "sep=;\r\nKöln;1,5\r\nNew York;-1,5",
        "value,label\n1.5,Köln\n-1.5,New York\n",
        '1.5 Ko\u0308ln\n-1.5 "New York"\n',
    ],
)
def test_a_file_of_values_reads_the_same_however_it_was_saved(run, tmp_path, text):
    dsgpu.write(Graph.from_networkx(nx.path_graph(["Köln", "New York"])), "g.csv")
    (tmp_path / "b.csv").write_bytes(text.encode())
    assert run("walk g.csv --solve b.csv")["x"] == pytest.approx([0.75, -0.75])


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("cut flows.csv --sets", "# nothing\n", "no sets"),
        ("walk flows.csv --solve", "", "no values"),
        ("walk flows.csv --solve", "label,value\n", "no values"),
        ("walk flows.csv --solve", "001,1\n0002,-1\n", "line 1: unknown label '001'"),
        ("walk flows.csv --solve", "0001,\n0002,-1\n", "line 1: the value in column '1' is missing"),
        ("walk flows.csv --solve", "0001,1\n0002,nan\n", "line 2: the value in column '1' is missing, NaN"),
    ],
)
def test_faulty_sets_and_values_are_refused(flows, tmp_path, capsys, command, text, message):
    (tmp_path / "given.csv").write_text(text)
    assert main([*command.split(), "given.csv"]) == 2 and message in capsys.readouterr().err


def test_chunks_in_a_legacy_code_page_are_read_with_a_warning(flows, tmp_path, capsys):
    (tmp_path / "g.csv").write_bytes("Köln,Malmö,2\n".encode("cp1252"))
    assert main(["sparsify", "g.csv", "--max-memory", "1GB", "--eps", "0.1", "-o", "h.csv"]) == 0
    assert dsgpu.read("h.csv").labels.tolist() == ["Köln", "Malmö"] and "not UTF-8" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", ["flows.csv --max-memory 1GB", "flows.parquet --max-memory 1GiB", "flows.csv --workers 2"]
)
def test_large_files_go_through_in_chunks(run, flows, monkeypatch, options):
    monkeypatch.setattr(batched, "_BLOCK_BYTES", 60_000)
    monkeypatch.setattr(batched, "_BATCH_ROWS", 3000)
    dsgpu.write(flows, "flows.parquet")
    report = run(f"sparsify {options} -o small.csv --eps 0.5")
    small = dsgpu.read("small.csv")
    assert small.labels.tolist() == flows.labels.tolist() and small.m < flows.m / 2
    assert oracle.spectral_error(flows, small) <= (report["bound"] or 0.5) <= 0.5


@pytest.mark.parametrize("text", ["1 2 3\n2 1 3\n007 1 2\n1 007 2\n1 1 5\n", "1 2 3\n2 1 4\n", "1\t2\r\n" * 9])
def test_chunked_reading_gives_the_graph_that_whole_reading_does(run, tmp_path, monkeypatch, text):
    monkeypatch.setattr(batched, "_BLOCK_BYTES", 30)
    (tmp_path / "g.txt").write_bytes(text.encode("utf-16"))
    run("sparsify g.txt --undirected --max-memory 1GB --eps 0.1 -o h.csv")
    assert labelled_edges(dsgpu.read("h.csv")) == labelled_edges(dsgpu.read("g.txt", directed=False))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sparsify flows.csv -o old.csv", "exactly one"),
        ("sparsify flows.csv -o old.csv --eps 2", "between 0 and 1"),
        ("sparsify flows.csv -o old.csv --edges 3", "at least"),
        ("sparsify missing.csv -o old.csv --eps 0.5", "No such file"),
        ("sparsify bad.csv -o old.csv --eps 0.5", "bad.csv, line 2"),
        ("sparsify bad.csv -o old.csv --eps 0.5 --max-memory 1GB", "bad.csv, line 2"),
        ("sparsify flows.csv -o nowhere/new.csv --eps 0.5", "does not exist"),
        ("sparsify flows.csv -o new.xyz --eps 0.5", "cannot tell a format"),
        ("sparsify flows.csv -o old.csv --eps 0.5 --seed -1", "rng must be"),
        ("sparsify flows.csv -o old.csv --eps 0.5 --max-memory 1MB", "at least"),
        ("sparsify flows.csv -o old.csv --eps 0.5 --max-memory lots", "like 2GB"),
        ("convert flows.csv old.csv --to metis", "only undirected"),
        ("flow flows.csv", "--source and --sink"),
        ("cut flows.csv --sets bad.csv", "line 1: unknown label"),
        ("query flows.csv bad.csv", "not a dsgpu sketch"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output_alone(flows, tmp_path, capsys, line, message):
    (tmp_path / "old.csv").write_text("old")
    (tmp_path / "bad.csv").write_text("a,b,1\nb,c,-1\n")
    assert main(line.split()) == 2
    output = capsys.readouterr()
    assert output.out == "" and output.err.count("\n") == 1 and message in output.err
    assert (tmp_path / "old.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 3


def test_pipes_carry_only_data():
    done = subprocess.run([*COMMAND, "convert", "-", "-"], input=b"a b 2\n", capture_output=True, check=True)
    assert done.stdout == b"source,target,weight\na,b,2\n" and b"read as" in done.stderr


def test_without_a_gpu_the_command_says_what_is_missing(flows):
    hidden = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [*COMMAND, "info", "flows.csv", "--device", "cuda"], capture_output=True, env=hidden, text=True
    )
    assert done.returncode == 2 and done.stderr.startswith("dsgpu: error: device 'cuda' needs")
    done = subprocess.run([*COMMAND, "doctor", "--json"], capture_output=True, env=hidden, check=True)
    assert "device 'cuda' needs" in json.loads(done.stdout)["gpu"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")
def test_an_interrupt_leaves_no_partial_file_and_progress_shows_on_a_terminal(tmp_path):
    dsgpu.write(gen.gravity(900, rng=0), tmp_path / "g.parquet")
    terminal, child_end = os.openpty()
    process = subprocess.Popen([*COMMAND, "convert", "g.parquet", "g.csv.xz"], cwd=tmp_path, stderr=child_end)
    while process.poll() is None and len(list(tmp_path.iterdir())) == 1:
        time.sleep(0.02)
    process.send_signal(signal.SIGTERM)
    assert process.wait() == 130 and [path.name for path in tmp_path.iterdir()] == ["g.parquet"]
    assert b"reading g.parquet" in os.read(terminal, 10_000)


@pytest.mark.parametrize("line", ["--version", "--help", "sparsify --help", "query --help"])
def test_help_and_version(capsys, line):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert (dsgpu.__version__ if line == "--version" else "example") in capsys.readouterr().out


def test_the_plots_show_an_implicit_graphs_clusters_without_forming_it(monkeypatch):
    side = np.random.default_rng(0).integers(0, 2, 900)
    g = dsgpu.implicit.kernel(np.random.default_rng(1).normal(size=(900, 2)) + 5 * side[:, None], gamma=0.2)
    result = dsgpu.sparsify(g, 0.5, rng=0)
    monkeypatch.setattr("dsgpu.implicit.matrix_free.MatrixFree.whole", None)
    monkeypatch.setattr("dsgpu.plot.subject._RATES", (4, 12))
    assert np.count_nonzero(np.diff(side[Subject(g, result).order])) <= 9
    assert all(ax.has_data() for ax in dsgpu.plot.overview(g, result, rng=0).axes)


@pytest.mark.parametrize("arguments", [["info", "missing.csv"], ["demo"]])
def test_a_command_leaves_no_signal_handler_behind(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = signal.getsignal(signal.SIGTERM)
    main(arguments)
    assert signal.getsignal(signal.SIGTERM) is before is not signal.default_int_handler

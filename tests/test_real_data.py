"""Third-party graphs and format samples, which are not shipped. DSGPU_DATA names their folder."""

import numpy as np
import pytest

import dsgpu
from dsgpu import InputError
from support import oracle
from support.families import assert_sketch_is_accurate, eulerian

pytestmark = pytest.mark.real_data

# directed, vertices, edges, self-loops
CONTENTS = {
    "graphs/wiod-2011.csv.gz": (True, 1393, 412_211, 1314),
    "graphs/london-bike-edges.txt": (True, 750, 187_713, 750),
    "graphs/london-commute-2011.csv.gz": (True, 983, 51_675, 788),
    "graphs/irs-county-migration-0506.csv.gz": (True, 3133, 85_300, 3132),
    "graphs/wiki-Vote.txt": (True, 7115, 103_689, 0),
    "graphs/mouse-dti-sub-54776.edgelist": (False, 332, 36_390, 0),
    "graphs/socfb-Northwestern25.edges.gz": (False, 10_567, 488_337, 0),
    "graphs/facebook_combined.txt": (False, 4039, 88_234, 0),
    "graphs/power.graph": (False, 4941, 6594, 0),
    "formats/GD01_b.mtx": (True, 18, 35, 2),
    "formats/chesapeake.mtx": (False, 39, 170, 0),
    "formats/kepner_gilbert_graph.mtx": (True, 7, 12, 0),
    "formats/array_symmetric.mtx": (False, 3, 3, 3),
    "formats/eye3_array.mtx": (True, 3, 0, 3),
    "formats/tiny_01.graph": (False, 7, 11, 0),
    "formats/tiny_03.graph": (False, 7, 11, 0),
    "formats/karate.graph": (False, 34, 78, 0),
    "formats/example.graph": (False, 4, 2, 0),
    "formats/email-Eu-core.txt": (True, 1005, 24_929, 642),
    "formats/comments.edgelist": (False, 10, 10, 0),
    "formats/alphabet.edgelist": (True, 5, 4, 0),
    "formats/foodweb-baydry.konect": (True, 128, 2137, 0),
    "formats/out.moreno_blogs_blogs": (True, 1224, 19_022, 3),
    "formats/13_AdjacencyDirectedWeighted.csv": (True, 10, 26, 9),
    "formats/mushroom-body-left_adjacency.csv": (True, 209, 7425, 0),
}
UNMARKED = ("mouse-dti", "facebook_combined", "comments")  # undirected, though the file does not say so


@pytest.fixture
def read(data):
    def by_prefix(prefix):
        (path,) = data.glob(f"*/{prefix}*")
        return dsgpu.read(path, directed=False if path.name.startswith(UNMARKED) else None)

    return by_prefix


@pytest.mark.parametrize("name", CONTENTS)
def test_samples_read_as_documented(read, name):
    g = read(name.partition("/")[2])
    loops = int((g.src == g.dst).sum())
    assert (g.directed, g.n, g.m - loops, loops) == CONTENTS[name]


def test_faulty_samples_are_refused_and_a_doubled_list_is_not_doubled(read):
    for name, message in (("Hamrle1", "negative"), ("jazz2double", "edge 3-5 has two different weights")):
        with pytest.raises(InputError, match=message):
            read(name)
    assert set(read("comments").weight) == {1}


@pytest.mark.parametrize(("name", "value"), [("ak-4102", 8207), ("boost-max_flow", 13)])
def test_dimacs_flows(read, name, value):
    g = read(name)
    assert dsgpu.max_flow(g, 0, 1 if name == "ak-4102" else g.n - 1).value == value


@pytest.mark.long
@pytest.mark.parametrize("name", ["wiod", "london-bike", "london-commute", "irs", "mouse", "facebook"])
def test_real_graphs_are_certified_and_small(read, name):
    g = read(name)
    spectrum = oracle.Spectrum(oracle.matrix(g))
    for eps in (0.5, 0.3):
        result = dsgpu.sparsify(g, eps, rng=0)
        true = spectrum.error(oracle.matrix(result.graph))
        oracle.assert_subgraph(g, result)
        assert true <= result.bound <= eps and result.error == pytest.approx(true, rel=0.03)
        assert oracle.degree_drift(g, result.graph) <= 1e-9
        assert result.graph.m <= 0.7 * g.m and oracle.density(result, eps) <= (4.6 if g.directed else 2.5)


def test_the_power_grid_cannot_shrink(read):
    assert "too sparse" in dsgpu.sparsify(read("power"), 0.5).note


@pytest.mark.parametrize("name", ["wiod", "irs"])
@pytest.mark.long
def test_stationary_distributions(read, name):
    g = read(name).largest_component()
    assert np.allclose(
        dsgpu.stationary_distribution(g), oracle.stationary(oracle.matrix(g, loops=True)), rtol=1e-6, atol=0
    )


@pytest.mark.parametrize(("method", "limit"), [("electrical", 12), ("cycles", 20), ("expander", 25)])
@pytest.mark.long
def test_the_papers_methods_on_the_bike_flows(read, method, limit):
    g = eulerian(read("london-bike"))
    result = dsgpu.sparsify(g, 0.5, method=method, rng=0)
    oracle.assert_certified(g, result, 0.5, shrunk_to=0.4)
    assert oracle.density(result, 0.5) <= limit


@pytest.mark.parametrize("name", ["wiod", "london-bike", "london-commute", "mouse"])
@pytest.mark.long
def test_sketches(read, name):
    g = eulerian(read(name).largest_component())
    summary = dsgpu.sketch(g, 0.05, rng=0)
    assert_sketch_is_accurate(g, summary, 0.05)
    assert summary.nbytes <= 64 * g.n / 0.05


@pytest.mark.filterwarnings("ignore:totals")
@pytest.mark.parametrize(
    ("names", "n", "m", "total"),
    [
        ("nearly-symmetric.csv", 3, 6, 4),
        ("margins-all.csv matrix.npy matrix.mat trips.tntp", 3, 6, 22),
        ("na-diagonal.csv row-labels-only.csv two-row-header.csv ucinet.dl", 4, 12, 49),
        ("Anaheim_trips.tntp", 38, 1406, 104_694.4),
        ("SiouxFalls_net.tntp", 24, 76, 778_787.68),
        ("aircraft_network.gexf", 98, 377, 119_508_986_735),
        ("sample_data.npy sample_data.mat", 138, 9453, 19_483.6935),
        ("funcMatrix_ctx.csv", 68, 2269, 710.7401),
        ("JLT.csv", 8, 48, 7.9996),
    ],
)
def test_published_files_read_as_their_authors_meant(data, names, n, m, total):
    for name in names.split():
        g = dsgpu.read(next(data.glob(f"*/{name}")))
        assert (g.n, g.m, g.weight.sum()) == (n, m, pytest.approx(total))

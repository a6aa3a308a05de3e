import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsgpu
from dsgpu import InputError
from dsgpu import generators as gen
from dsgpu.core import backend
from dsgpu.decompositions.balls import ball_radius
from dsgpu.decompositions.classes import geometric_classes
from dsgpu.decompositions.conductance import default_conductance, expander_parts
from dsgpu.decompositions.cycles import decompose_cycles
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.methods.electrical import low_diameter_pieces
from dsgpu_kernels.host.partition import approx_cut
from support import oracle
from support.families import AWKWARD, chain_of_cliques, eulerian, reweighted, small_graphs

LIMITS = {"resistance": 12, "electrical": 12, "cycles": 20, "expander": 25}
DENSE = {
    "kernel": lambda: gen.kernel(500, rng=0),
    "barbell": lambda: gen.barbell(250),
    "gravity": lambda: eulerian(gen.gravity(400, rng=0)),
}


@pytest.mark.parametrize(
    ("method", "family"), [(m, f) for m in LIMITS for f in DENSE if (m, f) != ("resistance", "gravity")]
)
def test_each_method_is_certified_and_small(method, family):
    g = DENSE[family]()
    result = dsgpu.sparsify(g, 0.5, method=method, rng=0)
    oracle.assert_certified(g, result, 0.5, shrunk_to=0.35)
    assert oracle.density(result, 0.5) <= LIMITS[method] and result.method == method


@pytest.mark.parametrize("family", ["weak directed clusters", "several components", "wide weights", "tiny weights"])
@pytest.mark.parametrize("method", ["electrical", "cycles", "expander"])
def test_each_method_handles_awkward_graphs(method, family):
    g = AWKWARD[family]()
    oracle.assert_certified(g, dsgpu.sparsify(g, 0.5, method=method, rng=0), 0.5)


@pytest.mark.parametrize("method", [*LIMITS, "colouring"])
def test_each_method_meets_a_budget_on_every_device(method, device):
    g = (gen.kernel(90, rng=0) if method == "resistance" else gen.gravity(70, rng=0)).to(device)
    result = dsgpu.sparsify(g, edges=2000, method=method, rng=0)
    assert 1940 <= result.graph.m <= 2000
    oracle.assert_certified(g, result, 1.0)


@pytest.mark.parametrize("g", [gen.kernel(150, rng=0), eulerian(gen.gravity(150, rng=0))], ids=repr)
def test_colouring_is_certified_and_small(g):
    result = dsgpu.sparsify(g, 0.5, method="colouring", rng=0)
    oracle.assert_certified(g, result, 0.5, shrunk_to=0.3)
    assert oracle.density(result, 0.5) <= 12


def test_colouring_beats_cycle_toggling_at_equal_size():
    g = eulerian(gen.gravity(80, rng=0))

    def mean_error(method):
        samples = [dsgpu.sparsify(g, edges=1500, method=method, certify=False, rng=seed).graph for seed in range(4)]
        return np.mean([oracle.spectral_error(g, h) for h in samples])

    assert mean_error("colouring") < 0.9 * mean_error("cycles")


def test_colouring_refuses_large_graphs():
    with pytest.raises(InputError, match="limit of 400 vertices"):
        dsgpu.sparsify(gen.grid(5000), 0.5, method="colouring")


@pytest.mark.parametrize("method", ["balanced", *LIMITS])
def test_the_chord_of_the_third_example_survives(method):
    g = gen.ring_with_chord(200, 6)
    h = dsgpu.sparsify(g, edges=g.m * 4 // 5, method=method, certify=False, rng=0).graph
    assert h.m < g.m and oracle.matrix(h)[0, 600] == pytest.approx(1, abs=0.4)


def test_expander_keeps_blow_up_below_two_and_pays_nothing_for_a_wide_range():
    sizes = []
    for orders in (10, 40, 160):
        g = gen.wide_weights(400, orders=orders, rng=0)
        result = dsgpu.sparsify(g, 0.5, method="expander", rng=0)
        oracle.assert_certified(g, result, 0.5, shrunk_to=0.6)
        a = oracle.matrix(g) + np.eye(g.n)
        assert (oracle.matrix(result.graph) / a).sum(axis=1).max() <= 2 * (g.n - 1)
        sizes.append(result.graph.m)
    assert max(sizes[1:]) <= 1.5 * sizes[0]


@given(st.integers(0, 2**32), st.integers(4, 400), st.floats(0.5, 12))
def test_cycles_are_disjoint_short_and_leave_little(seed, n, per_vertex):
    rng = np.random.default_rng(seed)
    tail = rng.integers(0, n, int(per_vertex * n), np.int32)
    head = ((tail + rng.integers(1, n, len(tail))) % n).astype(np.int32)
    starts, edges, signs = decompose_cycles(n, tail, head)
    assert len(set(edges)) == len(edges) >= len(tail) - 2 * n
    assert np.diff(starts).max(initial=0) <= 2 * math.log2(n)
    for cycle in map(slice, starts[:-1], starts[1:]):
        ends = tail[edges[cycle]], head[edges[cycle]]
        assert set(np.bincount(np.concatenate(ends))) <= {0, 2}
        assert np.array_equal(*(np.bincount(end, signs[cycle], n) for end in ends))


@given(small_graphs(max_n=11, directed=False))
def test_small_parts_have_the_conductance_claimed(g):
    a = oracle.matrix(g)
    label, claimed = expander_parts(adjacency_of(g).loopless, 0.25, 0, np.random.default_rng(0))
    for part, bound in enumerate(claimed):
        inner = a[np.ix_(label == part, label == part)]
        sets = oracle.proper_subsets(len(inner))
        assert 0 < bound <= (oracle.cuts(inner, sets) / np.minimum(sets @ inner.sum(1), ~sets @ inner.sum(1))).min()


@pytest.mark.parametrize(
    "g",
    [
        chain_of_cliques(25, 20),
        gen.grid(35, 35),
        gen.ring_with_chord(100, 6),
        gen.geometric(900, 0.1, rng=0),
        gen.barbell(150),
    ],
    ids=repr,
)
def test_large_parts_have_the_gap_claimed_and_hold_most_edges(g):
    graph, a = adjacency_of(g), oracle.matrix(g)
    phi = default_conductance(graph)
    label, claimed = expander_parts(graph, phi, 0, np.random.default_rng(0))
    assert len(claimed) > 1 and ((label[g.src] != label[g.dst]) | (label[g.src] < 0)).mean() <= 0.5
    for part, bound in enumerate(claimed):
        inner = a[np.ix_(label == part, label == part)]
        root = np.sqrt(inner.sum(1))
        assert phi**2 / 8 <= bound <= np.linalg.eigvalsh(oracle.laplacian(inner) / root / root[:, None])[1] / 2


def test_local_pagerank_cuts_off_whole_clusters():
    rows = adjacency_of(chain_of_cliques(40, 15)).outgoing
    piece = approx_cut(rows.indptr, rows.indices, rows.data, rows.row_sums(), 0.02, 30 * rows.nnz, 1).reshape(40, 15)
    assert (piece == piece[:, :1]).all() and (piece > 0).mean() >= 0.2


@pytest.mark.parametrize(
    "g", [gen.one_way_ring(200, 3), reweighted(gen.geometric(500, 0.1, rng=0), 2).largest_component()], ids=repr
)
def test_pieces_have_small_resistance_diameter(g):
    from scipy.sparse.csgraph import connected_components

    between = oracle.Spectrum(oracle.matrix(g)).resistances()
    resistance = between[g.src, g.dst]
    edges, pieces = low_diameter_pieces(adjacency_of(g), resistance, np.arange(g.m), np.random.default_rng(0))
    piece = connected_components(pieces.rows.to_scipy(), directed=False)[1][pieces.src]
    assert len(edges) >= g.m / 2 and len(set(piece)) > 1
    for members in (edges[piece == k] for k in set(piece)):
        vertices = np.r_[g.src[members], g.dst[members]]
        assert between[np.ix_(vertices, vertices)].max() <= 2 * ball_radius(pieces.n) * resistance[members].max()


def test_weights_are_bucketed_by_octave(device):
    values = backend.to_device(np.array([8.0, 4.1, 3.9, 1e-300]), device)
    assert oracle.host(geometric_classes(values)).tolist() == [0, 0, 1, 999]

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import dsgpu
from dsgpu import Graph, InputError
from dsgpu import generators as gen
from support import oracle
from support.families import drifting, reweighted, small_graphs, with_edges

CHAINS = {
    "gravity": lambda: gen.gravity(250, rng=0),
    "periodic": lambda: reweighted(gen.one_way_ring(60, 5)),
    "long ring": lambda: with_edges(gen.one_way_ring(400), [0, 5], [200, 0], [1.0, 2.0]),
    "clusters joined at 1e-9": lambda: reweighted(gen.weak_clusters(4, 70, coupling=1e-9, directed=True, rng=0)),
    "one light bridge": lambda: reweighted(gen.barbell(120, bridge=1e-5, directed=True)),
    "heavy self-loops": lambda: with_edges(gen.gravity(200, rng=1), *[np.arange(200)] * 2, np.geomspace(1, 1e12, 200)),
    "drifting path": lambda: drifting(gen.grid(400), 0.6),
    "drifting grid": lambda: drifting(gen.grid(18, 18), 0.7),
    "wild geometric": lambda: reweighted(gen.geometric(400, 0.11, directed=True, rng=0), 3).largest_component(),
    "tiny weights": lambda: reweighted(gen.gravity(200, rng=0), 0, 1e-200),
    "undirected": lambda: gen.kernel(200, rng=0),
}


@pytest.fixture(params=CHAINS, scope="module")
def chain(request):
    g = CHAINS[request.param]()
    return g, oracle.matrix(g, loops=True)


def test_every_stationary_entry_is_right(chain, device):
    g, a = chain
    assert np.allclose(
        oracle.host(dsgpu.stationary_distribution(g.to(device))), oracle.stationary(a), rtol=1e-6, atol=0
    )


@pytest.mark.parametrize("damping", [0.85, 0.999])
def test_pagerank_agrees_with_a_dense_solve(chain, damping):
    g, a = chain
    exact = np.linalg.solve(np.eye(g.n) - damping * (a / a.sum(1)[:, None]).T, np.full(g.n, (1 - damping) / g.n))
    found = dsgpu.pagerank(g, damping=damping)
    assert abs(found - exact).sum() <= 1e-6 and found.min() >= 0


def test_hitting_times_agree_with_a_dense_solve(chain, device):
    g, a = chain
    a, target = a / a.max(), int(oracle.stationary(a).argmax())
    free = np.arange(g.n) != target
    exact = np.linalg.solve(oracle.laplacian(oracle.matrix(g) / chain[1].max()).T[np.ix_(free, free)], a.sum(1)[free])
    found = oracle.host(dsgpu.hitting_times(g.to(device), [target]))
    assert found[target] == 0 and np.allclose(found[free], exact, rtol=1e-5, atol=0)


def test_solves_leave_a_small_residual_and_no_null_part(chain, device):
    g, a = chain
    laplacian = oracle.laplacian(oracle.matrix(g))
    b = laplacian @ np.random.default_rng(0).standard_normal((g.n, 3))
    x, null = oracle.host(dsgpu.solve(g.to(device), b)), oracle.stationary(a) / (a / a.max()).sum(1)
    assert (
        np.linalg.norm((laplacian @ x - b) / abs(b).max(), axis=0) <= 2e-8 * np.linalg.norm(b / abs(b).max(), axis=0)
    ).all()
    assert abs(null @ x).max() <= 1e-6 * np.linalg.norm(null) * np.linalg.norm(x)


def test_the_perron_pair_is_positive_and_an_eigenpair(chain):
    g, a = chain
    result = dsgpu.perron(g)
    assert result.vector.sum() == pytest.approx(1) and result.vector.min() > 0
    assert np.allclose(a / a.max() @ result.vector, result.value / a.max() * result.vector, rtol=1e-9, atol=0)


def test_perron_picks_the_leading_component(device):
    result = dsgpu.perron(gen.disjoint_union(gen.grid(200), gen.complete(1), gen.grid(15, 15)).to(device))
    assert result.value == pytest.approx(4 * math.cos(math.pi / 16)) and not oracle.host(result.vector)[:201].any()


@pytest.mark.parametrize(
    "g",
    [
        gen.grid(30_000),
        gen.grid(100, 100),
        reweighted(gen.grid(80, 80), 4),
        gen.ring_with_chord(500, 4),
        gen.weak_clusters(5, 60, coupling=1e-6, rng=0),
    ],
    ids=repr,
)
def test_conjugate_gradient_converges_on_slowly_mixing_graphs(g, device):
    b, a = np.random.default_rng(0).standard_normal(g.n), g.to_scipy()
    x = oracle.host(dsgpu.solve(g.to(device), b - b.mean(), rtol=1e-6))
    assert np.linalg.norm(a.sum(1) * x - a @ x - b + b.mean()) <= 1.1e-6 * np.linalg.norm(b)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("preconditioner", ["auto", "diagonal", "multigrid", "sparsifier"])
def test_a_solver_is_built_once_and_gives_the_least_norm_solution(preconditioner, directed, device):
    g = gen.disjoint_union(
        gen.geometric(300, 0.3, directed=directed, rng=0),
        gen.complete(1, directed=directed),
        gen.complete(4, directed=directed),
    )
    laplacian, solver = (
        oracle.laplacian(oracle.matrix(g)),
        dsgpu.LaplacianSolver(g.to(device), preconditioner=preconditioner),
    )
    for shape in ((g.n,), (g.n, 20)):
        b = laplacian @ np.random.default_rng(0).standard_normal(shape)
        assert np.allclose(oracle.host(solver(b, rtol=1e-10)), np.linalg.pinv(laplacian) @ b, atol=1e-6)
    assert not oracle.host(solver(np.zeros(g.n))).any()


def test_hitting_times_have_their_closed_forms():
    n, k = 3000, np.arange(3000)
    cycle = with_edges(gen.grid(n), [0], [n - 1], [1.0])
    assert np.allclose(dsgpu.hitting_times(gen.grid(n), 0), k * (2 * (n - 1) - k), rtol=1e-7)
    assert np.allclose(dsgpu.hitting_times(cycle, 0), k * (n - k), rtol=1e-7)
    assert np.allclose(dsgpu.hitting_times(gen.one_way_ring(n), 0), (n - k) % n, rtol=1e-7)
    assert dsgpu.commute_time(gen.grid(n), 10, 50) == pytest.approx(2 * (n - 1) * 40)


def test_a_hitting_time_is_infinite_where_the_walk_may_get_lost(device):
    g = Graph.from_edges([0, 0, 3, 1, 4], [1, 2, 1, 2, 0]).to(device)
    assert oracle.host(dsgpu.hitting_times(g, [1])).tolist() == pytest.approx([math.inf, 0, math.inf, 1, math.inf])
    assert dsgpu.commute_time(g, 3, 1) == math.inf and dsgpu.commute_time(g, 3, 3) == 0


@given(small_graphs())
def test_personalised_pagerank_agrees_with_networkx(device, g):
    restart = {0: 1, 1: 3}
    expected = nx.pagerank(g.to_networkx(), personalization=restart, tol=1e-12, max_iter=10_000)
    found = oracle.host(dsgpu.pagerank(g.to(device), personalization=restart))
    assert abs(found - list(expected.values())).sum() <= 1e-6 and found.min() >= 0


@pytest.mark.long
def test_pagerank_keeps_its_tolerance_on_a_long_cycle_and_in_batches():
    n, damping = 20_000, 0.999
    exact = damping ** np.arange(n) * (1 - damping) / (1 - damping**n)
    found = dsgpu.pagerank(gen.one_way_ring(n), damping=damping, personalization=np.eye(2, n))
    assert abs(found - [exact, np.roll(exact, 1)]).sum(axis=1).max() <= 1e-6


def test_transient_vertices_get_nothing(device):
    g = Graph.from_edges([0, 1, 2], [1, 2, 1]).to(device)
    assert oracle.host(dsgpu.stationary_distribution(g)).tolist() == [0, 0.5, 0.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dsgpu.stationary_distribution(gen.disjoint_union(gen.complete(2), gen.complete(3))),
            "sizes 3, 2.*largest_component",
        ),
        (lambda: dsgpu.solve(gen.complete(3), [1, 0, 0]), "sum to 0"),
        (lambda: dsgpu.solve(gen.complete(3), [1, -1]), "shape"),
        (lambda: dsgpu.solve(gen.complete(3), [1, -1, np.nan]), "NaN"),
        (lambda: dsgpu.solve(gen.one_way_bipartite(1), [1, -1]), "strongly connected"),
        (lambda: dsgpu.perron(gen.one_way_bipartite(1)), "strongly connected"),
        (lambda: dsgpu.pagerank(gen.complete(3), damping=1), "damping"),
        (lambda: dsgpu.pagerank(gen.complete(3), personalization=[1, -1, 1]), "negative"),
        (lambda: dsgpu.hitting_times(gen.complete(3), []), "at least one"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

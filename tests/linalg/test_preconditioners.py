"""What every preconditioner must do, and what each promises beyond that."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.core.rows import Csr
from dsgpu.graph import adjacency_of
from dsgpu.linalg.krylov.gmres import gmres
from dsgpu.linalg.preconditioners import chebyshev, symbolic
from dsgpu.linalg.preconditioners.approximate_lu import ApproximateLu, _sampled_paths
from dsgpu.linalg.preconditioners.elimination import Elimination
from dsgpu.linalg.preconditioners.multigrid import SparseLaplacian, multigrid
from support import chains, oracle
from support.families import reweighted, small_graphs


@pytest.mark.parametrize(
    ("g", "rate"),
    [
        (gen.grid(900), 1e-9),
        (gen.grid(30, 30), 0.85),
        (reweighted(gen.grid(30, 30), 3), 0.9),
        (gen.geometric(900, 0.1, rng=0), 0.7),
        (gen.weak_clusters(6, 100, coupling=1e-7, rng=0), 0.55),
    ],
    ids=["path", "grid", "uneven grid", "geometric", "weak clusters"],
)
def test_a_multigrid_cycle_is_symmetric_contracts_and_keeps_below_its_ceiling(g, rate):
    laplacian = oracle.laplacian(oracle.matrix(g))
    cycle, centre = multigrid(SparseLaplacian(adjacency_of(g).outgoing, symmetric=True)), np.eye(g.n) - 1 / g.n
    inverse = centre @ cycle.relax(centre)
    assert np.allclose(inverse, inverse.T, atol=1e-7 * abs(inverse).max())
    values = np.sort(np.linalg.eigvals(inverse @ laplacian).real)[1:]
    assert abs(1 - values).max() <= rate
    root = np.sqrt(laplacian.diagonal())
    currents = np.linalg.qr(np.column_stack([root, np.eye(g.n)[:, 1:]]))[0][:, 1:] * root[:, None]
    assert np.linalg.eigvalsh(currents.T @ inverse @ currents)[0] * cycle.equivalence >= 1 - 1e-6


BUILDERS = {"multigrid": multigrid, "approximate LU": ApproximateLu}
FLOWS = {
    "lattice": lambda: chains.driven(900),
    "three dimensions": lambda: chains.driven(1000, dimensions=3),
    "deep wells": lambda: chains.wells(900, barrier=12),
    "product": lambda: chains.product(1024),
}


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("name", BUILDERS)
def test_every_cycle_is_linear_keeps_the_null_vector_and_makes_gmres_quick(name, flow, device):
    chain = FLOWS[flow]()
    graph = adjacency_of(Graph.from_scipy(chain.rates * chain.known[:, None], directed=True).to(device))
    laplacian = SparseLaplacian(graph.incoming, symmetric=False)
    cycle = BUILDERS[name](laplacian)
    b = laplacian.product(graph.xp.asarray(np.random.default_rng(0).random((graph.n, 2))))
    both, mixed = oracle.host(cycle.relax(b)), oracle.host(cycle.relax((b[:, :1] + 3 * b[:, 1:]).copy()))
    assert np.allclose(mixed[:, 0], both @ [1, 3], atol=1e-6 * abs(both).max())
    null = oracle.host(cycle.null_vector())
    assert np.allclose(null / null[0], 1, 1e-6)
    assert gmres(laplacian.product, cycle.relax, b, 1e-6, 40).reduction <= 1e-6


@pytest.mark.parametrize("orders", [0, 30])
def test_a_sampled_biclique_keeps_every_sum_and_has_no_bias(orders):
    rng = np.random.default_rng(0)
    shares, weights = rng.dirichlet(np.full(12, 0.5)), 10 ** (-orders * rng.random(15)) * rng.random(15)
    copies = 4000
    row, column, data = _sampled_paths(*(Csr.from_dense(np.tile(side, (copies, 1))) for side in (shares, weights)), 1)
    mean = np.zeros((12, 15))
    np.add.at(mean, (row, column), data / copies)
    assert len(data) < copies * 12 * 15 / 3
    assert np.allclose(mean.sum(axis=0), weights, 1e-11, 0) and np.allclose(mean.sum(axis=1), shares * weights.sum())
    assert np.allclose(mean / weights, shares[:, None], atol=0.03)


@given(g=small_graphs(max_n=40), seed=st.integers(0, 99))
def test_elimination_solves_in_either_direction_whatever_the_pattern(g, seed):
    rng = np.random.default_rng(seed)
    a = oracle.matrix(g) * (rng.random((g.n, g.n)) < rng.choice([0.1, 1]))
    leak, b = rng.random(g.n) + 0.01, rng.random((g.n, 2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(symbolic, "_ONE_FRONT", 0)
        patch.setattr(symbolic, "_DENSE_SHARE", 1)
        patch.setattr(symbolic, "_HUB", rng.choice([1, 10]))
        found = Elimination(adjacency_of(Graph.from_numpy(a, directed=True)), leak, symbolic.Budget(1e9, 1e9))
    matrix = np.diag(a.sum(axis=1) + leak) - a
    assert np.allclose(found.solve(b), np.linalg.solve(matrix, b), 1e-7, 0)
    assert np.allclose(found.solve(b, transposed=True), np.linalg.solve(matrix.T, b), 1e-7, 0)


@pytest.mark.parametrize("shape", [(60, 60), (12, 12, 12)])
def test_the_order_fills_no_more_than_superlus(shape):
    g = gen.grid(*shape) if len(shape) == 2 else Graph.from_scipy(chains.driven(12**3, dimensions=3).rates)
    fronts = symbolic.plan_fronts(adjacency_of(g), np.zeros(g.n, bool), symbolic.Budget(1e12, 1e9))
    a = g.to_scipy()
    matrix = (scipy.sparse.diags_array(2 * (a + a.T).sum(axis=1)) - a - a.T).tocsc()
    theirs = scipy.sparse.linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).L.nnz
    assert fronts.offsets[-1] <= 1.15 * (theirs - g.n)


@pytest.mark.parametrize("budget", [(1e5, 1e9), (1e12, 1e4)])
def test_a_plan_is_given_up_beyond_its_budget(budget):
    with pytest.raises(symbolic.TooLarge, match="would take over"):
        symbolic.plan_fronts(adjacency_of(gen.grid(60, 60)), np.zeros(3600, bool), symbolic.Budget(*budget))


def test_three_cycles_in_one_stay_above_their_least_share_of_one():
    values = np.linspace(0, 3, 301)[:, None]
    found = chebyshev.accelerated(np.copy, lambda x: values * x, np.ones_like(values))
    assert found.min() == pytest.approx(chebyshev.LEAST, rel=1e-3) and abs(found * values - 1)[20:160].max() < 0.23

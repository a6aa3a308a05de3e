"""What every operator and every approach to a system must do."""

import contextlib

import numpy as np
import pytest

import dsgpu
from dsgpu import ConvergenceError, Graph
from dsgpu import generators as gen
from dsgpu.core.operator import padded_products
from dsgpu.implicit.opening import open_graph
from dsgpu.linalg.preconditioners.symbolic import Budget
from dsgpu.solvers.problem import Side
from dsgpu.solvers.stopping import Entrywise, MaxNorm, Residual
from dsgpu.solvers.strategy import Approach, Choice
from dsgpu.solvers.system import LaplacianSystem
from dsgpu.walks.supports import support_of
from support import exact, oracle, unformed
from support.soundness import paths_taken

rng = np.random.default_rng


def in_memory(directed):
    a = unformed.of_chunks(unformed.clustered(90, 0.1, rng(0)) * 1e120, directed)[1]
    return Graph.from_numpy(a), a


def dense_array():
    a = rng(0).random((1024, 1024), np.float32)
    return a, a.astype(float)


OPERATORS = {
    "graph": lambda: in_memory(False),
    "digraph": lambda: in_memory(True),
    "dense array": dense_array,
    **{name: lambda make=make: make(90, rng(0)) for name, make in unformed.KINDS.items()},
}


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_has_the_degrees_loops_products_and_edges_of_its_matrix(name):
    g, whole = OPERATORS[name]()
    opened = open_graph(g)
    graph, a = opened.operator, (whole - np.diag(whole.diagonal())) / opened.unit
    x, (tails, heads) = rng(1).random((len(a), 3)), rng(2).random((2, len(a)))
    out, into = a.sum(axis=1), a.sum(axis=0)

    def assert_close(found, true, size):
        assert (abs(found - true) <= 1e-8 * np.reshape(size, (-1, *[1] * (true.ndim - 1)))).all()

    assert graph.m >= np.count_nonzero(a) * graph.sides // 2 and graph.product_cost > 0
    assert np.allclose(opened.to_user(opened.loops), whole.diagonal(), 1e-12, 0)
    assert_close(graph.out_degree, out, out)
    assert_close(graph.in_degree, into, into)
    assert_close(graph.product(x, transposed=False), a @ x, out)
    assert_close(graph.product(x, transposed=True), a.T @ x, into)
    assert_close(graph.differences(x), out[:, None] * x - a @ x, out)
    assert_close(padded_products(graph, x)[1], into[:, None] * x - a.T @ x, into)
    assert np.allclose(graph.whole().outgoing.to_scipy().toarray(), a, 1e-8, 0)
    if graph.directed:
        assert_close(graph.scaled(tails, heads).out_degree, tails * (a @ heads), out)


def system_on(formed, directed, approach, side):
    a = unformed.of_chunks(unformed.clustered(450, 0.02, rng(0)), directed)
    g, a = Graph.from_numpy(a[1]) if formed else a[0], a[1] * ~np.eye(450, dtype=bool)
    fixed, shift = np.arange(450) % 150 == 7, 3.0 * (np.arange(450) % 100 == 0)
    system = LaplacianSystem(
        support_of(open_graph(g).operator), fixed=fixed, shift=shift, side=side, preconditioner=[Choice(approach)]
    )
    laplacian = {
        Side.IN: oracle.laplacian(a),
        Side.OUT: oracle.laplacian(a).T,
        Side.BOTH: oracle.laplacian((a + a.T) / 2),
    }
    return system, laplacian[side] + np.diag(shift), fixed


@pytest.mark.parametrize("approach", Approach)
@pytest.mark.parametrize("formed", [True, False])
@pytest.mark.parametrize(("directed", "side"), [(False, Side.OUT), *((True, side) for side in Side)])
def test_every_approach_meets_every_stop_and_reports_what_it_did(approach, formed, directed, side):
    system, matrix, fixed = system_on(formed, directed, approach, side)
    b, boundary = rng(1).random((2, 450, 2)) * np.array([1e-2, 1])[:, None, None]
    true = boundary.copy()
    true[~fixed] = np.linalg.solve(
        matrix[np.ix_(~fixed, ~fixed)], b[~fixed] - matrix[np.ix_(~fixed, fixed)] @ boundary[fixed]
    )
    for stop, size in ((MaxNorm(1e-6), 1), (Entrywise(1e-8), true)):
        found = system.solve(b, boundary, stop=stop)
        assert (abs(found.x - true) <= stop.tolerance * size).all() and 0 <= found.error <= stop.tolerance
        assert found.method == approach and 0 < found.products < 400
    x = system.solve(b, stop=Residual(1e-9)).x
    assert np.linalg.norm((matrix @ x - b)[~fixed]) <= 1e-9 * np.linalg.norm(b) and not x[fixed].any()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("coupling", [1e-7, 1e-12, 1e-20])
@pytest.mark.parametrize("stop", [MaxNorm(1e-6), Entrywise(1e-6), Residual(1e-8)], ids=lambda stop: type(stop).__name__)
def test_the_diagonal_is_right_or_gives_up_where_a_weak_cut_hides_the_error(directed, coupling, stop):
    g = gen.weak_clusters(2, 150, coupling=coupling, directed=directed, rng=0)
    a, fixed = oracle.matrix(g), np.arange(300) == 0
    b = np.eye(300)[:, 1:2]
    choices = [Choice(Approach.DIAGONAL, steps=80, is_trial=True)]
    system = LaplacianSystem(support_of(open_graph(g).operator), fixed=fixed, preconditioner=choices)
    true = exact.until_absorbed(a, fixed, b[:, 0])
    with contextlib.suppress(ConvergenceError):
        assert np.allclose(system.solve(b, stop=stop).x[:, 0], true, 1e-4, 1e-6 * true.max())
    system = LaplacianSystem(support_of(open_graph(g).operator), fixed=fixed)
    assert np.allclose(system.solve(b, stop=stop).x[:, 0], true, 1e-4, 1e-6 * true.max())


def test_a_sparsifier_is_drawn_only_where_it_pays():
    members = rng(0).random((3000, 60)) < 0.1
    with paths_taken() as taken:
        dsgpu.interpolate(dsgpu.implicit.product(members), [0, 1], [0.0, 1.0])
    assert taken == {"diagonal"}
    with paths_taken() as taken:
        dsgpu.interpolate(
            dsgpu.implicit.kernel(np.linspace(0, 200, 4000)[:, None] * np.ones(4), gamma=0.02), [0, 3999], [0.0, 1.0]
        )
    assert "sparsifier" in taken and "diagonal" not in taken


def test_failure_says_why_each_approach_failed():
    support = support_of(open_graph(gen.grid(500)).operator)
    choices = [Choice(Approach.DIAGONAL, steps=2), Choice(Approach.ELIMINATION, Budget(1, 1))]
    system = LaplacianSystem(support, fixed=np.arange(500) == 0, preconditioner=choices)
    with pytest.raises(ConvergenceError, match="reached a relative accuracy of .*; and exact elimination"):
        system.solve(np.ones((500, 1)), stop=Residual(1e-8))

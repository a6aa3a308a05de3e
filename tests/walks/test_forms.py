"""Every function gives the same answer for a dense array, a Graph and an implicit graph, across any cut."""

import tracemalloc

import numpy as np
import pytest

import dsgpu
from dsgpu import Graph, implicit
from support import exact

pytestmark = pytest.mark.filterwarnings("ignore:x may be far")
KINDS = 36  # of vertex


class Lumped:
    """A large graph whose vertices are of a few kinds, which a walk cannot tell apart. The small graph of the kinds
    then has exact answers for it. The first three kinds have one vertex each."""

    def __init__(self, n, coupling, directed):
        rng = np.random.default_rng(0)
        cluster = np.arange(KINDS) % 3
        table = rng.lognormal(0, 0.5, (KINDS, KINDS)) * np.where(cluster[:, None] == cluster, 1, coupling)
        table = table if directed else table + table.T
        self.kind = np.r_[0, 1, 2, 3 + np.arange(n - 3) % (KINDS - 3)]
        self.count = np.bincount(self.kind)
        self.a = table[np.ix_(self.kind, self.kind)]
        np.fill_diagonal(self.a, 0)
        self.small = table * (self.count - np.eye(KINDS))  # from one vertex, to all of each kind
        self.between = self.small * self.count[:, None]  # from all of a kind

    def form(self, name):
        if name == "implicit":
            src, dst = np.nonzero(self.a if (directed := not np.array_equal(self.a, self.a.T)) else np.triu(self.a))
            return implicit.chunks(lambda: [(src, dst, self.a[src, dst])], len(self.a), directed=directed)
        return Graph.from_numpy(self.a) if name == "graph" else self.a


SIZES = [1100, pytest.param(2700, marks=pytest.mark.long)]


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("form", ["array", "graph", "implicit"])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "coupling", [pytest.param(1e-3, marks=pytest.mark.long), pytest.param(1e-12, marks=pytest.mark.long), 1e-25]
)
def test_every_form_gives_the_exact_answers(n, form, directed, coupling):
    case = Lumped(n, coupling, directed)
    g, small, kind = case.form(form), case.small, case.kind
    first, second = np.arange(KINDS) == 0, np.arange(KINDS) == 1
    assert np.allclose(dsgpu.stationary_distribution(g), (exact.stationary(small) / case.count)[kind], 1e-6, 0)
    assert np.allclose(dsgpu.hitting_times(g, 0), exact.until_absorbed(small, first, small.sum(axis=1))[kind], 1e-6, 0)
    chances = (exact.until_absorbed(small, first | second, small @ first) + first)[kind]
    assert np.allclose(dsgpu.hitting_probabilities(g, 0, avoid=1), chances, 1e-6, 0)
    assert abs(dsgpu.interpolate(g, [0, 1], [1.0, 0.0]) - chances).max() <= 1e-6
    between = case.between * ~np.eye(KINDS, dtype=bool)
    true = exact.Spectrum(between).resistances(np.array([0, 1]), np.array([1, 2]))
    assert np.allclose(dsgpu.effective_resistances(g, [(0, 1), (1, 2)]), true, 1e-6, 0)
    walk = small / small.sum(axis=1, keepdims=True)
    ranks = np.linalg.solve(np.eye(KINDS) - 0.85 * walk.T, 0.15 * case.count / n) / case.count
    assert abs(dsgpu.pagerank(g) - ranks[kind]).sum() <= 1e-7
    x = dsgpu.solve(g, np.ones(n), shift=0.1)
    assert np.allclose((case.a.sum(axis=1) + 0.1) * x - x @ case.a, 1, 1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda a: dsgpu.hitting_probabilities(a, 0, avoid=1),
        lambda a: dsgpu.hitting_times(a, 0),
        lambda a: dsgpu.expected_visits(a, 1, 0),
        lambda a: dsgpu.kron_reduction(a, [0, 1]),
        lambda a: dsgpu.solve(a, np.ones(len(a)), shift=1.0),
        lambda a: dsgpu.effective_resistances(a, [(0, 1)]),
        lambda a: dsgpu.cut_value(a, [0]),
        dsgpu.stationary_distribution,
        dsgpu.pagerank,
        dsgpu.perron,
    ],
)
def test_a_dense_array_is_used_where_it_lies(call):
    a = np.random.default_rng(0).random((3000, 3000))
    a += a.T.copy()
    call(a[:1100, :1100])
    tracemalloc.start()
    try:
        call(a)
        assert tracemalloc.get_traced_memory()[1] < a.nbytes
    finally:
        tracemalloc.stop()


def test_what_outlives_a_call_does_not_follow_later_changes_to_the_array():
    a = np.ones((1030, 1030))
    solver, operator, b = dsgpu.LaplacianSolver(a), dsgpu.laplacian(a), np.arange(1030) - 514.5
    a[:] = 7
    assert np.allclose(solver(b), b / 1030) and np.allclose(operator @ b, 1030 * b)

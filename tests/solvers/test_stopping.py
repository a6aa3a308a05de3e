"""Each stopping rule, and each check that stands behind one, by itself."""

import numpy as np
import pytest

from dsgpu import ConvergenceError, Graph, implicit
from dsgpu import generators as gen
from dsgpu.implicit.opening import open_graph
from dsgpu.solvers.diagonal import Jacobi
from dsgpu.solvers.stopping import Entrywise, OneNorm, Standing
from dsgpu.solvers.strategy import Approach, Choice
from dsgpu.solvers.system import LaplacianSystem
from dsgpu.walks.supports import support_of
from support import unformed


@pytest.mark.parametrize("form", ["lattice", "graph"])
def test_entries_far_below_the_largest_are_right_by_their_own_size(form):
    points = np.random.default_rng(0).random((900, 2))
    a = np.exp(-60 * ((points[:, None] - points) ** 2).sum(axis=2)) * ~np.eye(900, dtype=bool)
    with unformed.fast_at_any_size():
        opened = open_graph(implicit.kernel(points, gamma=60) if form == "lattice" else Graph.from_numpy(a))
    assert opened.operator.loses_small_entries == (form == "lattice")
    shift, b, true = np.full(900, 1e5), np.eye(900)[:, [points.sum(axis=1).argmin()]], np.zeros((900, 1))
    for _ in range(40):  # Jacobi's iteration only adds, so every entry is right
        true = (b + a @ true) / (a.sum(axis=1) + shift)[:, None]
    system = LaplacianSystem(support_of(opened.operator), shift=opened.from_user(shift))
    found = system.solve(opened.from_user(b), stop=Entrywise(1e-7)).x
    assert true.min() < 1e-15 * true.max() and np.allclose(found, true, 1e-6, 0)


def test_an_entrywise_stop_measures_each_entry_against_itself():
    assert Entrywise(1e-7).size(np.array([[1.0], [-1e-200]])).ravel().tolist() == [1.0, 1e-200]


def test_the_one_norm_adds_up_the_residual():
    residual = np.resize([1e-9, -1e-9], (1000, 1))
    standing = Standing(residual, residual, residual, residual, np.inf, 1.0)
    assert OneNorm(1e-7).shortfall(standing) == pytest.approx(10)


def test_the_diagonal_gives_up_if_the_lengths_that_bound_its_error_are_wrong(monkeypatch):
    real = Jacobi._iterated

    def with_short_lengths(self, b, *rest):
        found = real(self, b, *rest)
        found.x[:, 1:] /= 100
        return found

    monkeypatch.setattr(Jacobi, "_iterated", with_short_lengths)
    support, fixed = support_of(open_graph(gen.kernel(300, rng=0)).operator), np.arange(300) < 5
    system = LaplacianSystem(support, fixed=fixed, preconditioner=[Choice(Approach.DIAGONAL)])
    with pytest.raises(ConvergenceError, match="slow mode"):
        system.solve(np.ones((300, 1)), stop=Entrywise(1e-7))

"""Fits of degrees, against answers found another way."""

import numpy as np
import pytest
import scipy.optimize

from dsgpu import Graph
from dsgpu import generators as gen
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.fit.degrees import fit_degrees
from dsgpu.sparsifiers.fit.marginals import Marginals
from support import oracle


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("coupling", [1, 1e-6])
def test_the_fits_recover_a_scaling_that_was_planted(directed, coupling):
    """Only one scaling has the given degrees. Newton's last steps are linear, which shows only across a weak cut."""
    g = gen.weak_clusters(3, 20, coupling=coupling, directed=directed, rng=0)
    graph, (tails, heads) = adjacency_of(g), np.random.default_rng(0).lognormal(0, 0.5, (2, g.n))
    scaled = graph.with_weight(graph.weight * tails[graph.src] * (heads if directed else tails)[graph.dst])
    weight, exact = Marginals(scaled, graph.out_degree, graph.in_degree).fitted(scaled.weight)
    for found in (weight, fit_degrees(scaled, graph.out_degree, graph.in_degree).graph.weight):
        assert exact and oracle.degree_drift(g, Graph.from_edges(g.src, g.dst, found, directed=directed)) <= 1e-10
        assert (abs(found / g.weight - 1) <= np.where(g.weight > 0.1, 1e-4, 0.2)).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_degree_fit_succeeds_just_where_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    a = ((rng.random((12, 12)) < 0.35) | (np.roll(np.eye(12), 1, 1) > 0)) & ~np.eye(12, dtype=bool)
    sample, wanted = adjacency_of(Graph.from_numpy(a * 1.0, directed=True)), rng.lognormal(0, 0.3, (2, 12))
    wanted /= wanted.sum(axis=1, keepdims=True)
    ends = np.vstack([sample.src == np.arange(12)[:, None], sample.dst == np.arange(12)[:, None]])
    is_feasible = scipy.optimize.linprog(
        np.zeros(sample.m), A_eq=ends, b_eq=wanted.ravel(), bounds=(1e-6, None)
    ).success
    fit = fit_degrees(sample.with_weight(sample.weight / sample.m), *wanted)
    assert (fit.graph is not None) == is_feasible
    assert np.allclose(ends @ fit.graph.weight, wanted.ravel(), 1e-10, 0) if is_feasible else fit.starved.any()

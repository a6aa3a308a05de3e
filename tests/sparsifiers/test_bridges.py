"""A bridge is all of its cut, and keeps its weight."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import dsgpu
from dsgpu import generators as gen
from dsgpu.graph import adjacency_of
from dsgpu.sparsifiers.fit import bridges
from support import exact, oracle, unformed
from support.families import small_graphs, wells_and_a_ridge

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(small_graphs(max_n=14))
def test_the_bridges_are_those_of_networkx(g):
    graph = adjacency_of(g).loopless
    label = bridges._sides(graph)
    found = {frozenset(edge) for edge in zip(graph.src, graph.dst, strict=True) if label[edge[0]] != label[edge[1]]}
    assert found == set(map(frozenset, nx.bridges(nx.Graph(zip(graph.src, graph.dst, strict=True)))))


@pytest.mark.parametrize("weight", [1e-12, 1e-3, 50.0])
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(1100) % 2}], ids=["plain", "groups"])
def test_none_of_many_bridges_is_rescaled(weight, options):
    a, ends = wells_and_a_ridge(100, 300, weight)
    h = dsgpu.sparsify(a, edges=5000, certify=False, rng=0, **options).graph
    assert h.m <= 5000 and (h.to_scipy()[ends] == weight).all()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weight", [1e-6, 1.0, 300.0])
@pytest.mark.parametrize("formed", [True, False])
def test_a_bridge_between_cliques_is_kept_as_it_is(directed, weight, formed):
    a = oracle.matrix(gen.barbell(130, bridge=weight, directed=directed))
    result = dsgpu.sparsify(a if formed else unformed.of_chunks(a, directed)[0], 0.9, rng=0)
    b = oracle.matrix(result.graph)
    assert np.array_equal(b[:130, 130:], a[:130, 130:]) and np.array_equal(b[130:, :130], a[130:, :130])
    assert exact.Spectrum(a).error(b) <= result.bound <= 0.9 and np.count_nonzero(b) < np.count_nonzero(a) / 4

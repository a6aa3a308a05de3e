"""The Gaussian kernel through lattices: its proved errors, its gaps and outliers, and its threads."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsgpu
from dsgpu import implicit
from dsgpu.implicit.fast.lattice import Lattice, Mesh
from support import exact, oracle, unformed
from support.soundness import paths_taken

rng = np.random.default_rng


def lattice_matrix(mesh, points, by_shared_kernels=False):
    n = len(points)
    lattice = Lattice(mesh, points, np.zeros(n, np.int32), points.max(axis=0)[None])
    out = np.empty((n // 4, n, 4))
    for units, sums in zip(np.split(np.eye(n), n // 4, axis=1), out, strict=True):
        form = lattice.by_shared_kernels if by_shared_kernels else lattice.put_sums
        form(units.copy(), np.zeros((1, 4)), sums, subtract=False)
    return np.hstack(out)


@settings(max_examples=15)
@given(st.integers(1, 3), st.sampled_from([1e-2, 1e-6]), st.floats(1.5, 3.5), st.integers(0, 99))
def test_every_pair_is_within_the_proved_error_in_both_forms(dimensions, error, reach, seed):
    points = rng(seed).random((24, dimensions)) * rng(seed).choice([0.3, 3, 8])
    mesh = Mesh.of(dimensions, error, reach)
    true = unformed.of_points(points, 1.0)[1]
    found = lattice_matrix(mesh, points)
    assert mesh.error <= error * (1 + 1e-9)
    assert (found <= true * (1 + error) + 1e-13).all() and (found >= true * (1 - error) - mesh.loss - 1e-13).all()
    assert np.allclose(found, lattice_matrix(mesh, points, True), 1e-11, 1e-13)


def gapped(n, gap, dimensions, seed=0):
    side = {1: 12, 2: 3, 3: 1.6}[dimensions]
    points = rng(seed).random((n, dimensions)) * side
    points[::2, 0] += side + gap
    return points


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("gap", [0, 2, 5, 12, 40])
def test_products_and_cuts_are_right_entry_by_entry_across_any_gap(gap, dimensions):
    points = gapped(400, gap, dimensions)
    points[:3] -= np.array([[3], [9], [1e12]])
    with unformed.fast_at_any_size(), paths_taken() as taken:
        g, a = unformed.of_points(points + 1e3, 1.0)
    x = np.column_stack([np.ones(400), np.arange(400) % 2, np.eye(400)[:, 7], rng(0).random(400)])
    assert "lattice" in taken and g._source._summation._plan.on_lattices > 380
    assert np.allclose(g @ x, a @ x, 1e-10, 0)
    assert dsgpu.cut_value(g, x[:, 1] > 0) == pytest.approx(oracle.cuts(a, x[:, 1] > 0)[0], rel=1e-9, abs=0)


@pytest.mark.parametrize("gap", [2, 5, 8, 20])
def test_answers_are_exact_across_a_gap_and_the_bound_is_true(gap):
    points = np.vstack([gapped(500, gap, 2), [[1, -6], [1.2, -6]]])
    with unformed.fast_at_any_size():
        g, a = unformed.of_points(points, 1.0)
    first, second = np.arange(502) == 0, np.arange(502) == 1
    chances = exact.until_absorbed(a, first | second, a @ first) + first
    with paths_taken() as taken:
        result = dsgpu.sparsify(g, 0.7, rng=0)
        assert abs(dsgpu.interpolate(g, [0, 1], [1.0, 0.0]) - chances).max() <= 1e-6
    assert "all pairs in place of fast sums" not in taken and result.graph.m < 10 * 502
    assert exact.Spectrum(a).error(result.graph.to_numpy()) <= result.bound <= 0.7
    assert np.allclose(result.graph @ np.ones(502), a.sum(axis=1), 2e-10, 0)
    assert np.allclose(dsgpu.hitting_probabilities(g, 0, avoid=1), chances, 1e-6, 0)
    assert np.allclose(dsgpu.hitting_times(g, 0), exact.until_absorbed(a, first, a.sum(axis=1)), 1e-6, 0)


def test_the_poincare_bound_and_the_charge_are_true():
    with unformed.fast_at_any_size():
        g, a = unformed.of_points(gapped(600, 1.5, 2), 1.0)
    source, spectrum = g._source, oracle.Spectrum(a)
    assert source._summation._plan.poincare.item() >= 1 / np.linalg.eigvalsh(oracle.laplacian(a))[1]
    coarse, charge = source.approximation(1e6, 0.003)
    change = coarse.differences(spectrum.whiten.T.copy()) - oracle.laplacian(a) @ spectrum.whiten.T
    assert coarse is not source and 1e-6 < np.linalg.norm(spectrum.whiten @ change, 2) <= charge <= 0.003


def test_cost_chooses_and_an_outlier_costs_only_its_own_pairs():
    points = rng(0).random((20_000, 2)) * 10
    with paths_taken() as taken:
        implicit.kernel(points[:1000], gamma=1), implicit.kernel(np.tile(points, 2), gamma=1)
    assert not taken
    plan = implicit.kernel(np.vstack([points, [[-15, 0], [1e9, 0]]]), gamma=1)._source._summation._plan
    assert plan.on_lattices == 20_000 and 0 < plan.blocks.entries <= 20_002


def test_the_bits_do_not_depend_on_the_threads(monkeypatch):
    points, x = np.vstack([gapped(29_999, 1, 2), [[-3, 0]]]), rng(1).random((30_000, 4))
    found = []
    for threads in (1, min(numba.config.NUMBA_NUM_THREADS, 2)):
        for module in ("dsgpu_kernels.launch", "dsgpu.implicit.fast.lattice", "dsgpu.implicit.fast.sampling"):
            monkeypatch.setattr(f"{module}.thread_count", lambda threads=threads: threads)
        g = implicit.kernel(points, gamma=4)
        found.append([g @ x, dsgpu.sparsify(g, 0.9, rng=0).graph.weight])
    assert all(np.array_equal(*pair) for pair in zip(*found, strict=True))


def test_in_more_dimensions_light_tiles_are_skipped_and_charged():
    points = rng(0).random((1500, 4)) * [40, 1, 1, 1]
    g, a = unformed.of_points(points, 1.0)
    with paths_taken() as taken:
        result = dsgpu.sparsify(g, 0.7, rng=0)
    assert "light tiles skipped" in taken and result.graph.m < 10 * 1500
    assert oracle.Spectrum(a).error(result.graph.to_numpy()) <= result.bound <= 0.7


def test_a_weak_cut_within_one_level_of_a_high_contrast_is_not_taken_for_rounding():
    side = np.arange(240) // 80
    ties = np.array([[1, 0, 1e-60], [0, 1, 0], [1e-60, 0, 1]])
    a = ties[np.ix_(side, side)] * ~np.eye(240, dtype=bool)
    a[0, 80] = a[80, 0] = 3e-7
    result = dsgpu.sparsify(a, 0.7, rng=0)
    assert exact.Spectrum(a).error(result.graph.to_numpy()) <= result.bound and result.graph.m < 3000
    assert dsgpu.measure(a, result.graph, rng=0).bound < 1.15 * result.error

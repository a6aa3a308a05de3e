"""Vertices of tiny degree get right answers, or the call says that they did not."""

import numpy as np
import pytest

import dsgpu
from support import exact, unformed


def blobs_and(outliers, size):
    rng = np.random.default_rng(0)
    return np.r_[rng.normal(size=(size, 2)) * 0.5, rng.normal(size=(size, 2)) * 0.5 + [4, 0], outliers]


@pytest.mark.parametrize("size", [60, 250], ids=["dense solver", "iteration"])
@pytest.mark.parametrize("formed", [False, True])
@pytest.mark.parametrize(
    "outliers", [[[-8.2, 0]], [[-5, 6], [11, -6]], [[-7, 0], [-15, 0], [-26, 0]]], ids=["one", "two", "a string"]
)
def test_each_row_of_an_embedding_obeys_its_own_equation(size, formed, outliers):
    g, a = unformed.of_points(blobs_and(outliers, size), 1.0)
    found = dsgpu.spectral_embedding(a if formed else g, 3)
    degree = a.sum(axis=1)
    u = found.vectors / np.sqrt(degree)[:, None]
    misfit = a / degree[:, None] @ u - (1 - found.values) * u
    assert degree.min() < 1e-15 and (abs(misfit).max(axis=1) <= 1e-4 * abs(u).max(axis=1)).all()
    assert np.allclose(found.vectors.T @ found.vectors, np.eye(3), atol=1e-5)


@pytest.mark.parametrize("formed", [False, True])
@pytest.mark.parametrize("distance", [7.5, 8.5, 11, 20])
def test_a_solve_is_right_or_warns_however_far_an_outlier_lies(formed, distance, recwarn):
    rng = np.random.default_rng(0)
    g, a = unformed.of_points(np.r_[rng.normal(size=(400, 2)), [[distance, 0]]], 1.0)
    b = rng.normal(size=401)
    b -= b.mean()
    x = dsgpu.solve(a if formed else g, b)
    residual = np.linalg.norm((a * (x[:, None] - x)).sum(axis=1) - b) / np.linalg.norm(b)
    assert residual <= 2e-6 or any("may be far" in str(warning.message) for warning in recwarn)


@pytest.mark.parametrize("distance", [12.0, 23.0])
def test_measure_reports_a_huge_error(distance):
    x = np.r_[np.random.default_rng(0).normal(size=(60, 1)), [[distance]]]
    a = unformed.of_points(x, 1.0)[1]
    nearest = a >= np.sort(a, axis=1)[:, [-5]]
    h = 1.0 * (nearest | nearest.T)
    found, true = dsgpu.measure(a, h, rng=0), exact.Spectrum(a).error(h)
    assert 0.97 * true <= found.error <= true * (1 + 1e-6) and true <= found.bound <= 1.1 * true

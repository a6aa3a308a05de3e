"""Krylov methods, each against an answer found another way."""

import numpy as np
import pytest

from dsgpu.linalg.krylov.conjugate_gradient import conjugate_gradient
from dsgpu.linalg.krylov.gmres import gmres
from dsgpu.linalg.krylov.lanczos import tridiagonal
from dsgpu.linalg.ritz import SearchSpace


def with_spectrum(values, rng):
    axes = np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]
    return axes * values @ axes.T


@pytest.mark.parametrize("width", [1, 3, 4, 8])
def test_conjugate_gradient_takes_one_step_for_each_distinct_eigenvalue(width):
    rng = np.random.default_rng(0)
    a, b = with_spectrum(np.resize([1.0, 3, 10, 50, 400], 60), rng), rng.normal(size=(60, width))
    early, done = (conjugate_gradient(lambda x: a @ x, np.copy, b, 1e-12, steps) for steps in (4, 5))
    assert np.allclose(done.x, np.linalg.solve(a, b), 1e-6, 1e-8) and done.reduction < 1e-6 < early.reduction


@pytest.mark.parametrize("steps", [3, 10, 200])
def test_gmres_finds_the_least_residual_in_its_krylov_space(steps):
    rng = np.random.default_rng(0)
    a, b = np.eye(150) + rng.normal(size=(150, 150)) / 14, rng.normal(size=(2, 150))
    found, reduction = gmres(lambda v: a @ v, np.copy, b.T, 1e-11, steps)
    x = found.T
    assert np.linalg.norm(b - x @ a.T, axis=1) == pytest.approx(reduction * np.linalg.norm(b, axis=1), rel=1, abs=1e-9)
    if steps == 200:
        assert np.allclose(x, np.linalg.solve(a, b.T).T)
    else:
        krylov = np.column_stack([np.linalg.matrix_power(a, k) @ b[0] for k in range(steps)])
        assert np.allclose(x[0], krylov @ np.linalg.lstsq(a @ krylov, b[0])[0], atol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_search_space_stays_orthonormal_and_takes_nothing_twice(weighted):
    rng = np.random.default_rng(0)
    a, block = with_spectrum(np.linspace(1, 50, 40), rng), rng.normal(size=(40, 5))
    space = SearchSpace(lambda x: [a @ x], np.copy, weighted=weighted)
    assert space.extend(block) and not space.extend(block @ rng.normal(size=(5, 3))) and space.extend(a @ block)
    space.restart(np.eye(10)[:, :4], np.eye(10)[:, :2])
    assert np.allclose(space.images[0], a @ space.basis)
    assert np.allclose(space.basis.T @ (a if weighted else np.eye(40)) @ space.basis, np.eye(4))


def test_lanczos_gives_the_projection_on_its_own_orthonormal_vectors():
    rng = np.random.default_rng(0)
    a = with_spectrum(np.linspace(0, 5, 40), rng)
    null = np.linalg.eigh(a)[1][:, 0]
    basis, diagonal, beside = map(
        np.array, zip(*tridiagonal(lambda x: a @ x, rng.normal(size=40), null, 8), strict=True)
    )
    assert np.allclose(basis @ basis.T, np.eye(8)) and np.allclose(basis @ null, 0)
    assert np.allclose(basis @ a @ basis.T, np.diag(diagonal) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1))

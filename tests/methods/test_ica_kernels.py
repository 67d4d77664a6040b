"""The compiled ICA methods and the refinement against their papers' formulas in plain NumPy."""

import numpy as np
import pytest

from bss_cli import load_recipe
from bss_cli.core.dsp.matrices import adjoint, unit_rows
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.stft import Framing
from bss_cli.methods import ica
from bss_cli.methods.refinement import refine
from tests.synthetic import complex_noise

BINS, FRAMES = 6, 45  # no multiple of the vectors' length


@pytest.fixture(params=[2, 3, 6])
def case(request):
    """A mixture, and matrices to start from."""
    random, size = np.random.default_rng(0), request.param
    z = complex_noise(random, BINS, size, FRAMES) * random.exponential(1, (size, FRAMES))
    eye = np.tile(np.eye(size), (BINS, 1, 1))
    mixture = Mixture(np.empty(0), 8000, Framing(10, 5), z.astype(np.complex64), eye, eye)
    return mixture, unit_rows(eye + 0.3 * complex_noise(random, BINS, size, size))


def estimate(case, **settings):
    return ica.separate_bins(case[0], load_recipe({"ica": settings}).ica, case[1]).demixing


def projected(rows, z, weights):
    rows, weights = rows.copy(), np.broadcast_to(weights, z.shape)
    for n in range(rows.shape[1]):
        covariance = z * weights[:, n, None] @ adjoint(z) / FRAMES
        w = np.linalg.inv(rows @ covariance)[:, :, n, None]
        rows[:, n] = (w / np.sqrt(adjoint(w) @ covariance @ w))[:, :, 0].conj()
    return rows


def orthonormal(rows):
    q, r = np.linalg.qr(adjoint(rows))
    return adjoint(q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None])


def test_fastica(case):
    z, rows = case[0].whitened, orthonormal(case[1])
    for _ in range(2):
        y = rows @ z
        s = np.sqrt(abs(y) ** 2 + 0.1)
        curvature = (1 / s + 0.1 / s**3).mean(axis=2, keepdims=True) / 2
        rows = orthonormal(y / s @ adjoint(z) / FRAMES - curvature * rows)
    np.testing.assert_allclose(estimate(case, method="fastica", iterations=2), rows, atol=1e-3)


def test_the_natural_gradient(case):
    z, rows = case[0].whitened, case[1]
    for _ in range(3):
        rows = rows / abs(rows @ z).mean(axis=2, keepdims=True)
        y = rows @ z
        rows = rows - 0.1 * (y / abs(y) @ adjoint(y) / FRAMES - np.eye(len(y[0]))) @ rows
    found = estimate(case, method="natural-gradient", iterations=3, step=0.1)
    np.testing.assert_allclose(found, rows, atol=1e-4)


@pytest.mark.parametrize(("model", "exponent"), [("laplace", -0.5), ("gauss", -1)])
def test_auxiva(case, model, exponent):
    z, rows = case[0].whitened, case[1]
    for _ in range(3):
        variances = (abs(rows @ z) ** 2).sum(axis=0)
        rows = projected(rows, z, (variances / variances.mean(axis=1, keepdims=True)) ** exponent)
    found = estimate(case, method="auxiva", iterations=3, model=model)
    np.testing.assert_allclose(found, unit_rows(rows), atol=2e-3)


@pytest.mark.parametrize("bases", [1, 2, 4])
def test_ilrma(case, bases):
    z, rows, random = case[0].whitened, case[1], np.random.default_rng(0)
    gains = random.uniform(0.1, 1, (z.shape[1], bases, FRAMES))
    shapes = random.uniform(0.1, 1, (*z.shape[:2], bases))
    for _ in range(3):
        powers, p = abs(rows @ z) ** 2, 1 / np.vecmat(shapes, gains)
        shapes *= np.sqrt(np.matvec(gains, p**2 * powers) / np.matvec(gains, p))
        p = 1 / np.vecmat(shapes, gains)
        rise, fall = np.einsum("fnk,sfnt->snkt", shapes, [p**2 * powers, p])
        gains *= np.sqrt(rise / fall)
        rows = projected(rows, z, 1 / np.vecmat(shapes, gains))
        shapes /= (abs(rows) ** 2).sum(axis=2, keepdims=True)
        rows = unit_rows(rows)
    found = estimate(case, method="ilrma", iterations=3, bases=bases)
    np.testing.assert_allclose(found, rows, atol=2e-3)


@pytest.mark.parametrize("reach", [0, 2, 9])
def test_the_refinement(case, reach):
    z, rows = case[0].whitened, case[1]
    near = abs(np.subtract.outer(range(BINS), range(BINS))) <= reach
    powers = abs(rows @ z) ** 2
    shared = np.tensordot(near, powers / powers.mean(axis=2, keepdims=True), 1) / (2 * reach + 1)
    found = refine.refine(*case, refine.Settings(iterations=1, neighbors=reach, floor=0.01))
    np.testing.assert_allclose(found, projected(rows, z, 1 / (shared + 0.01)), atol=2e-3)

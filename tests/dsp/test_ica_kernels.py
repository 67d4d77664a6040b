"""The compiled ICA passes against their formulas in plain NumPy, and the first run's notice."""

import os

import numpy as np
import pytest

from bss_cli.dsp import ica_kernels
from bss_cli.dsp.moments import pack, split_parts, unpack
from bss_cli.methods.ica.natural_gradient import from_moments
from tests import synthetic
from tests.synthetic import complex_noise

RANDOM = np.random.default_rng(0)
Z, W = (complex_noise(RANDOM, 5, 3, size).astype(np.complex64) for size in (64, 3))
POWERS = np.abs(W @ Z) ** 2


def covariances(weights):
    return np.einsum("fnt,fit,fjt->fnij", np.broadcast_to(weights, Z.shape), Z, Z.conj())


def test_the_gradient_equals_that_from_moments():
    ica_kernels.polar_correlations(split_parts(Z), W, found := np.empty_like(W))
    np.testing.assert_allclose(found / 64, from_moments(W, pack(Z)), atol=1e-3)


def test_the_passes_of_auxiva():
    np.testing.assert_allclose(
        ica_kernels.frame_powers(split_parts(Z), W), POWERS.sum(0), rtol=1e-4
    )
    weights, packed = RANDOM.random((3, 64), np.float32), np.empty((5, 3, 9), np.float32)
    ica_kernels.shared_covariances(split_parts(Z), weights, packed)
    np.testing.assert_allclose(unpack(packed), covariances(weights), atol=1e-3)


@pytest.mark.parametrize("bases", [1, 2, 4])
def test_the_passes_of_ilrma(bases):
    shapes, gains = (
        RANDOM.uniform(0.1, 1, size).astype("f") for size in ((5, 3, bases), (3, bases, 64))
    )
    p = 1 / np.vecmat(shapes, gains)
    expected = shapes * np.sqrt(np.matvec(gains, p**2 * POWERS) / np.matvec(gains, p))
    p = 1 / np.vecmat(expected, gains)

    sums, packed = np.zeros((2, *gains.shape), np.float32), np.empty((5, 3, 9), np.float32)
    ica_kernels.fit_shapes(split_parts(Z), W, shapes, gains, sums)
    ica_kernels.low_rank_covariances(split_parts(Z), shapes, gains, packed)
    np.testing.assert_allclose(shapes, expected, rtol=1e-4)
    np.testing.assert_allclose(
        sums, np.einsum("fnk,sfnt->snkt", expected, [p**2 * POWERS, p]), rtol=1e-3
    )
    np.testing.assert_allclose(unpack(packed), covariances(p), atol=1e-2)


def test_only_the_run_that_compiles_says_so(bss, tmp_path):
    bss.write("mix.wav", synthetic.mixed(synthetic.images()))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = ["separate", "mix.wav", "-c", "natural-gradient", "--overwrite"]
    first, second = (bss.start(*command, env=environment).communicate()[1] for _ in range(2))
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)

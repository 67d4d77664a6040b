"""Each step of the clustering paper, on a case that fails without it."""

import numpy as np
import pytest

from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.methods.ica import fastica, fastica_ml
from bss_cli.methods.permutation.matrices import Matrices
from bss_cli.methods.scaling.minimal_distortion import project_back
from tests import synthetic
from tests.papers.bins import BINS, FRAMES, bursts, drifting, everywhere, misaligned

FRAMING = Framing(256, 64)


@pytest.fixture
def mixture():
    return whiten(synthetic.mixed(synthetic.images(3)), 8000, FRAMING, 3)


def clustering(centroids=1, local="false", activity="envelope"):
    return f"{{method: clustering, activity: {activity}, centroids: {centroids}, local: {local}}}"


def test_fastica_equals_equation_15_with_gram_schmidt(mixture):
    z, alpha = mixture.whitened[40].astype(complex), 0.1
    columns = np.eye(3, dtype=complex)
    for _ in range(3):
        y = adjoint(columns) @ z
        smooth = np.abs(y) ** 2 + alpha
        first = -y.conj() / (2 * np.sqrt(smooth))
        second = -(1 - np.abs(y) ** 2 / (2 * smooth)) / (2 * np.sqrt(smooth))
        columns, _ = np.linalg.qr(columns * second.mean(axis=1) - z @ first.T / z.shape[1])
    found = fastica.estimate(mixture, fastica.Settings(iterations=3)).demixing[40]
    np.testing.assert_allclose(np.abs(found @ columns), np.eye(3), atol=1e-3)


def gradient_size(mixture, demixing):
    """The median over bins of the largest entry of I - E{Φ(y)·yᴴ}, at the best scale."""
    y = demixing @ mixture.whitened
    y /= np.abs(y).mean(axis=2, keepdims=True)
    gradient = np.eye(3) - y / np.abs(y) @ adjoint(y) / y.shape[2]
    return np.median(np.abs(gradient).max(axis=(1, 2)))


def test_the_third_step_reaches_the_maximum_that_a_unitary_matrix_cannot(mixture):
    unitary = fastica.estimate(mixture, fastica.Settings()).demixing
    free = fastica_ml.estimate(mixture, fastica_ml.Settings(iterations=100, tolerance=0)).demixing
    assert gradient_size(mixture, unitary) > 0.03
    assert gradient_size(mixture, free) < 0.003


def test_the_third_step_starts_from_fastica(mixture):
    unitary = fastica.estimate(mixture, fastica.Settings()).demixing
    nudged = fastica_ml.estimate(mixture, fastica_ml.Settings(iterations=1, step=1e-6)).demixing
    np.testing.assert_allclose(np.abs(nudged @ adjoint(unitary)) * (1 - np.eye(3)), 0, atol=1e-3)


def test_the_power_ratio_is_equation_19(mixture):
    demixing = synthetic.complex_noise(np.random.default_rng(0), 129, 3, 3)
    found = Matrices(mixture, demixing).activity.sequences("power-ratio")[40]
    basis = np.linalg.inv(demixing[40] @ mixture.whitening[40])
    powers = (np.abs(basis[:, :, None] * (demixing[40] @ mixture.whitened[40])) ** 2).sum(axis=0)
    expected = np.corrcoef(powers / powers.sum(axis=0), found)[:3, 3:]
    np.testing.assert_allclose(expected.diagonal(), 1, atol=1e-5)
    np.testing.assert_allclose(found @ found.T, np.corrcoef(found), atol=1e-5)  # equation 17


def test_power_ratios_see_through_levels_that_hide_the_envelopes():
    random = np.random.default_rng(0)
    envelopes = (0.1 + bursts(random)) * np.exp(6 * random.standard_normal((BINS, 1, FRAMES)))
    assert misaligned(clustering(activity="power-ratio"), envelopes) == []
    assert len(misaligned(clustering(activity="envelope"), envelopes)) > 10


def test_centroids_align_bins_that_are_too_noisy_to_be_compared_in_pairs():
    random = np.random.default_rng(0)
    assert misaligned(clustering(), bursts(random) + 5 * bursts(random, BINS)) == []


def test_several_centroids_keep_the_lows_from_outvoting_the_highs():
    random = np.random.default_rng(0)
    common, low, high = bursts(random, 3)
    envelopes = 0.5 * common + np.where(np.arange(BINS)[:, None, None] < 172, low, high)
    odd = [200, 220, 240]
    envelopes[odd] = high + 0.75 * low[::-1]
    assert misaligned(clustering(centroids=1), envelopes) == odd
    assert misaligned(clustering(centroids=3), envelopes) == []


def test_local_optimization_follows_adjacent_bins():
    random = np.random.default_rng(0)
    common, odd = bursts(random), [150, 190, 230]
    envelopes = common + 2 * drifting(random)
    envelopes[odd] += 0.5 * common[::-1] - common
    assert misaligned(clustering(), envelopes) == odd
    assert misaligned(clustering(local="true"), envelopes) == []


@pytest.mark.parametrize("harmonic", [50, 200])
def test_local_optimization_follows_harmonics(harmonic):
    random = np.random.default_rng(0)
    common, note = bursts(random, 2)
    envelopes = everywhere(common)
    envelopes[100] = note + 0.15 * common[::-1]
    envelopes[harmonic - 1 : harmonic + 2] += note
    assert misaligned(clustering(), envelopes) == [100]
    assert misaligned(clustering(local="true"), envelopes) == []


@pytest.mark.parametrize("reference", [0, 2])
def test_minimal_distortion_gives_the_images_whatever_the_scale(reference):
    random = np.random.default_rng(0)
    dry, mixing = random.standard_normal((4000, 2)), random.standard_normal((3, 2))
    mixture = whiten(dry @ mixing.T, 8000, FRAMING, 2)
    scaled = synthetic.complex_noise(random, 129, 2, 1) * np.linalg.pinv(mixing)
    demixing = project_back(mixture, scaled @ mixture.dewhitening, [reference] * 2)
    images = stft(dry * mixing[reference], FRAMING)
    assert synthetic.error_db(abs(demixing @ stft(mixture.audio, FRAMING)), abs(images)) < -80

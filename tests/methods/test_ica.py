import numpy as np
import pyroomacoustics as pra
import pytest

from bss_cli import load_recipe
from bss_cli.core.dsp.matrices import adjoint, identity
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.methods import ica
from bss_cli.methods.ica import interfrequency
from bss_cli.methods.ica.joint_diagonalization import diagonalize
from tests import synthetic
from tests.synthetic import complex_noise

VARIANTS = [
    *ica.METHODS,
    "{method: joint-diagonalization, estimator: periodogram}",
    "{method: joint-diagonalization, start: previous}",
    "{method: interfrequency-diagonalization, neighbors: 0, start: identity, segments: 16}",
    "{method: natural-gradient, step: 10}",
    "{method: auxiva, model: gauss}",
]


def demixing_by(method, mixture, start=None):
    settings = load_recipe({}, [f"ica={method}"]).ica
    return ica.separate_bins(mixture, settings, start).demixing @ mixture.whitening


def leakage(system):
    """Per bin, the mean share of an output's power that is not its strongest source's."""
    powers = np.abs(system) ** 2
    return (1 - powers.max(axis=2) / powers.sum(axis=2)).mean(axis=1)


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize(("sources", "microphones"), [(2, 2), (3, 3), (2, 3)])
def test_recovers_a_known_matrix(method, sources, microphones):
    random = np.random.default_rng(3)
    dry = synthetic.swelling_talkers(random, sources, 12)
    mixing = np.eye(microphones, sources) + random.uniform(-0.6, 0.6, (microphones, sources))
    mixture = whiten((mixing @ dry).T, 8000, Framing(128, 64), sources)
    system = demixing_by(method, mixture) @ mixing
    assert np.median(leakage(system)) < 0.01
    assert np.mean([len(set(rows)) == sources for rows in np.abs(system).argmax(axis=2)]) > 0.9


@pytest.mark.parametrize("method", VARIANTS)
def test_empty_and_singular_bins_leave_the_others_alone(method):
    mixture = whiten(synthetic.mixed(synthetic.images()), 8000, Framing(256, 64), 2)
    clean = demixing_by(method, mixture)
    mixture.whitened[120] = 0
    mixture.whitened[121, 1] = 0
    damaged = demixing_by(method, mixture)
    assert np.isfinite(damaged).all()
    assert np.median(leakage(damaged[:100] @ np.linalg.inv(clean[:100]))) < 1e-3


@pytest.mark.parametrize("size", [2, 3, 4])
def test_pham_diagonalizes_exact_sets(size):
    random = np.random.default_rng(0)
    mixing = complex_noise(random, 10, size, size)
    powers = random.uniform(0.1, 10, (10, 12, 1, size))
    matrices = (mixing[:, None] * powers) @ adjoint(mixing)[:, None]
    found = diagonalize(matrices, identity(10, size), sweeps=8, tolerance=0)
    assert leakage(found.demixing @ mixing).max() < 1e-10


def test_interfrequency_term_settles_what_one_segment_cannot():
    random = np.random.default_rng(0)
    mixing = np.eye(3) + 0.3 * complex_noise(random, 3, 3)
    within = np.array([mixing @ adjoint(mixing)] * 2)
    between = (mixing * [0.8, 0.7j, -0.9])[None]
    settings = interfrequency.Settings(iterations=50, tolerance=1e-9)
    found, _ = interfrequency.diagonalize(within, between, np.eye(3, dtype=complex), settings)
    system = np.abs(found @ mixing)
    np.testing.assert_allclose(system / system.max(axis=1, keepdims=True), np.eye(3), atol=1e-6)


@pytest.mark.parametrize("method", ica.METHODS)
def test_given_matrices_are_the_start(method):
    random = np.random.default_rng(3)
    dry = synthetic.swelling_talkers(random, 3, 12)
    mixing = np.eye(3) + random.uniform(-0.6, 0.6, (3, 3))
    mixture = whiten((mixing @ dry).T, 8000, Framing(128, 64), 3)
    rolled = np.roll(np.linalg.inv(mixing), 1, axis=0)
    start = mixture.on_whitened(np.tile(rolled, (65, 1, 1)))
    before = start.copy()
    system = demixing_by(f"{{method: {method}, iterations: 3}}", mixture, start) @ mixing
    assert np.median(leakage(system)) < 0.01
    assert (np.abs(system).argmax(axis=2) == [2, 0, 1]).mean() > 0.95
    np.testing.assert_array_equal(start, before)


def test_auxiva_equals_pyroomacoustics():
    audio, framing = synthetic.mixed(synthetic.images()), Framing(512, 128)
    frames = stft(audio, framing).transpose(2, 0, 1).astype(complex)
    _, theirs = pra.bss.auxiva(frames, n_iter=30, return_filters=True)
    ours = demixing_by("{method: auxiva, iterations: 30}", whiten(audio, 8000, framing, 2))
    assert np.median(leakage(ours @ np.linalg.inv(theirs))) < 1e-4

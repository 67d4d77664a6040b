"""Each step of the continuity and inter-frequency papers, on a case that fails without it."""

import numpy as np
import pytest

from bss_cli import load_recipe
from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.evaluation.leakage import bin_permutations, tarl
from bss_cli.methods import ica
from bss_cli.methods.ica import interfrequency
from bss_cli.methods.ica.spectral_matrices import smoothed_periodograms
from tests import synthetic
from tests.papers.bins import BINS, bursts, misaligned, plane_waves

FRAMING = Framing(512, 256, "blackman", 4)


def aligned_length(method, **settings):
    """The TARL of an ICA method alone, which must also separate the bins."""
    random = np.random.default_rng(0)
    dry = synthetic.swelling_talkers(random, 2, 20)
    # Random responses favour neither permutation, so a start from the identity cannot align.
    parts = [synthetic.heard(talker, random.standard_normal((48, 2))) for talker in dry]
    mixture = whiten(synthetic.mixed(parts), 8000, FRAMING, 2)
    chosen = load_recipe({"ica": {"method": method, **settings}}).ica
    rows = ica.separate_bins(mixture, chosen).demixing @ mixture.whitening
    energies = np.stack([(abs(rows @ stft(part, FRAMING)) ** 2).sum(axis=2) for part in parts], 1)
    assert np.median(energies.min(axis=1) / energies.max(axis=1)) < 0.03
    assert np.mean(np.diff(energies.argmax(axis=1)) != 0) > 0.8
    return tarl(bin_permutations(energies))


def test_spectral_matrices_are_block_periodograms_averaged_over_bins():
    audio = synthetic.mixed(synthetic.images())
    mixture = whiten(audio, 8000, Framing(256, 64), 2)
    z = mixture.whitening[40] @ np.fft.rfft(audio[3 * 256 : 4 * 256], axis=0)[38:43].T
    np.testing.assert_allclose(smoothed_periodograms(mixture, 2)[40, 3], z @ adjoint(z), rtol=1e-3)


def test_continuity_aligns_bins_whose_envelopes_are_unrelated():
    envelopes = bursts(np.random.default_rng(0), BINS)
    mixing = plane_waves([50, 120]) * [[1, 0.6], [0.7, 1]]
    assert misaligned("continuity", envelopes, mixing) == []


def test_joint_diagonalization_from_the_bin_below_keeps_its_permutation():
    method = "joint-diagonalization"
    assert aligned_length(method, start="previous") > 3 * aligned_length(method)


@pytest.mark.parametrize(("step", "factor"), [({"neighbors": 1}, 1.1), ({"start": "previous"}, 3)])
def test_each_interfrequency_link_lengthens_the_aligned_regions(step, factor):
    method, plain = "interfrequency-diagonalization", {"neighbors": 0, "start": "identity"}
    assert aligned_length(method, **plain | step) > factor * aligned_length(method, **plain)


def test_the_multiplicative_update_solves_equation_22_and_normalizes_the_rows():
    random = np.random.default_rng(0)
    mixing = np.eye(2) + 0.1 * synthetic.complex_noise(random, 2, 2)
    within = mixing * random.uniform(0.1, 1, (4, 1, 2)) @ adjoint(mixing)
    between = (mixing * [0.4, 0.3j])[None]
    d, e = np.einsum("kii->ki", within).real, within[:, 0, 1]
    links = np.diag([between[0, 1, 1], between[0, 0, 0].conj()])
    system = np.vstack([np.sqrt(2) * d[:, ::-1], links])
    errors = np.r_[np.sqrt(2) * e, between[0, 0, 1], between[0, 1, 0].conj()]
    upper, lower = np.linalg.lstsq(system, -errors)[0]
    expected = np.array([[1, upper], [lower.conj(), 1]])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)

    settings = interfrequency.Settings(iterations=1)
    found, _ = interfrequency.diagonalize(within, between, np.eye(2, dtype=complex), settings)
    np.testing.assert_allclose(found, expected, atol=1e-6)

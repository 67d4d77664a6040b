"""A high sample rate is learned at a lower one, and loses no band."""

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from bss_cli import evaluate, separate
from tests.synthetic import at_once, conversation, error_db, heard, mixed, response, si_sdr, talker

RATE = 48_000


def band(audio, low, high, rate=RATE):
    return sosfilt(butter(10, (low, high), "band", fs=rate, output="sos"), audio, axis=0)


def in_order(sources, parts):
    return sources[:, np.abs(np.asarray(parts)[:, :, 0] @ sources).argmax(axis=1)]


@pytest.mark.parametrize(("rate", "seed"), [(44_100, 0), (48_000, 1), (96_000, 2)])
def test_each_source_gets_its_own_treble_from_fixed_filters(rate, seed):
    random, parts = np.random.default_rng(seed), []
    for angle in (35, 85, 140):
        voice = talker(random, 5, rate)
        low, high = (
            x / x.std() for x in (band(voice, 50, 6000, rate), band(voice, 6000, 17_000, rate))
        )
        parts.append(heard(low + 0.2 * high, response(random, angle, 3, rate, 0.1)))
    sources = in_order(separate(mixed(parts, 70), rate, "auto").sources, parts)
    for edges in (100, 5000), (6000, 8000), (8000, 16_000):
        ours, true = (band(x, *edges, rate) for x in (sources, np.array(parts)[:, :, 0].T))
        assert error_db(ours, true) < -12


def with_sibilants(parts, rate):
    """Images at 48 kHz whose 4 to 8 kHz are repeated at 12 to 16 kHz, 20 dB below all else."""
    parts = resample_poly(parts, RATE, rate, axis=1)
    spectra, step = np.fft.rfft(parts, axis=1), 4000 * parts.shape[1] // RATE
    top = spectra[:, step : 2 * step]
    spectra[:, 3 * step : 4 * step] = 0.1 * top * np.linalg.norm(spectra) / np.linalg.norm(top)
    return np.fft.irfft(spectra, parts.shape[1], axis=1)


def test_a_crowd_s_treble_follows_who_speaks_and_the_separator_stays_linear():
    parts = with_sibilants(at_once(3, 2), 16_000)
    audio = mixed(parts, 50)
    result = separate(audio, RATE, "adaptive", sources=3)
    assert not result.filters_are_exact
    ours, true = (
        band(x, 12_000, 16_000) for x in (in_order(result.sources, parts), parts[:, :, 0].T)
    )
    assert error_db(ours, true) < -4  # equal parts would give -1.8
    assert error_db(band(result.rest, 12_000, 16_000), true.sum(axis=1)) > -1
    assert evaluate(result, parts, RATE, mixture=audio)["sir"]["mean_improvement_db"] > 8


def test_a_conversation_at_96_khz_is_as_clean_as_at_48():
    parts = conversation(rate=RATE)
    doubled = resample_poly(parts, 2, 1, axis=1)
    low, high = (
        si_sdr(separate(mixed(own, 50), rate, "adaptive").sources, own)
        for own, rate in ((parts, RATE), (doubled, 2 * RATE))
    )
    assert high > low - 1 > 15

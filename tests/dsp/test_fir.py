import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bss_cli.core.dsp import fir
from tests.synthetic import convolved, error_db


@given(taps=st.integers(1, 3000), sizes=st.lists(st.integers(1, 5000), min_size=1, max_size=6))
def test_streaming_equals_convolution_for_any_blocks(taps, sizes):
    random = np.random.default_rng(taps)
    filters = random.standard_normal((2, 3, taps)).astype(np.float32)
    audio = random.standard_normal((sum(sizes), 3)).astype(np.float32)
    streamed = np.concatenate(list(fir.stream(filters, np.split(audio, np.cumsum(sizes)[:-1]))))
    assert error_db(streamed, convolved(filters, audio)) < -100


def test_audio_longer_than_a_block():
    random = np.random.default_rng(0)
    filters = random.standard_normal((2, 2, 1000)).astype(np.float32)
    audio = random.standard_normal((700_001, 2)).astype(np.float32)
    assert error_db(fir.apply(filters, audio), convolved(filters, audio)) < -100


def test_the_hann_taper_halves_a_tap_that_the_tukey_taper_keeps():
    demixing = np.exp(-2j * np.pi * 16 * np.arange(33) / 64)[:, None, None]
    taps = [fir.design(demixing, taper)[0, 0, 32 + 16] for taper in ("tukey", "hann")]
    np.testing.assert_allclose(taps, [1, 0.5], atol=1e-6)


def test_a_pure_delay_becomes_one_tap_and_back():
    demixing = np.exp(-2j * np.pi * 3 * np.arange(33) / 64)[:, None, None]
    filters = fir.design(demixing)
    np.testing.assert_allclose(filters[0, 0], np.eye(64)[32 + 3], atol=1e-6)
    np.testing.assert_allclose(fir.response(filters, 64), demixing, atol=1e-5)
    np.testing.assert_allclose(fir.response(filters, 16), demixing[::4], atol=1e-5)

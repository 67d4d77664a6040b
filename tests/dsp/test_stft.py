import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import ShortTimeFFT, get_window

from bss_cli.dsp.stft import Framing, fast_length, moving_sum, stft


@given(
    half=st.integers(8, 64),
    hop=st.integers(1, 16),
    length=st.integers(130, 700),
    window=st.sampled_from(["hann", "hamming", "blackman", "rectangular"]),
    padding=st.integers(1, 3),
)
def test_equals_scipy(half, hop, length, window, padding):
    audio = np.random.default_rng(length).standard_normal((length, 2)).astype(np.float32)
    framing = Framing(2 * half, hop, window, padding)
    taper = get_window(window, framing.frame)
    theirs = ShortTimeFFT(taper, hop, 1, mfft=framing.size, phase_shift=None).stft(audio.T, p0=0)
    ours = stft(audio, framing)
    assert ours.shape == (half * padding + 1, 2, length // hop + 1)
    frames = min(ours.shape[2], theirs.shape[2])
    np.testing.assert_allclose(ours[..., :frames], theirs.swapaxes(0, 1)[..., :frames], atol=2e-4)


def test_fast_length_is_the_next_smooth_multiple_of_four():
    smooth = sorted(4 * 2**a * 3**b * 5**c for a in range(13) for b in range(6) for c in range(5))
    for wanted in [*range(1, 300), 4096, 5645, 11290, 12288]:
        assert fast_length(wanted) == next(size for size in smooth if size >= wanted)


@given(reach=st.integers(0, 30), count=st.integers(1, 40))
def test_moving_sum(reach, count):
    values = np.random.default_rng(0).random((2, count))
    expected = [values[:, max(0, k - reach) : k + reach + 1].sum(axis=1) for k in range(count)]
    np.testing.assert_allclose(moving_sum(values, reach, axis=1), np.transpose(expected))

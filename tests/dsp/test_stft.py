import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import ShortTimeFFT, get_window

from bss_cli.core.dsp.stft import Framing, fast_length, frame_quantiles, moving_sum, stft
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft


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


@given(
    framing=st.sampled_from(
        [Framing(64, 16), Framing(60, 22, "hamming"), Framing(32, 8, "hann", 2)]
    ),
    sizes=st.lists(st.integers(1, 300), min_size=1, max_size=5),
    frames=st.integers(1, 20),
)
def test_streams_equal_the_whole_transform_and_invert_it(framing, sizes, frames):
    audio = np.random.default_rng(0).standard_normal((sum(sizes), 2)).astype(np.float32)
    pieces = list(stream_stft(np.split(audio, np.cumsum(sizes)[:-1]), framing, frames))
    assert {piece.shape[2] for piece in pieces[:-1]} <= {frames}
    np.testing.assert_allclose(np.concatenate(pieces, axis=2), stft(audio, framing), atol=1e-5)
    again = np.concatenate(list(stream_istft(pieces, framing, len(audio))))
    np.testing.assert_allclose(again, audio, atol=1e-4)


def test_the_inverse_of_a_masked_spectrogram_equals_scipys():
    random, framing = np.random.default_rng(0), Framing(64, 16)
    masked = stft(random.standard_normal((1600, 1)), framing) * random.random((33, 1, 101))
    ours = np.concatenate(list(stream_istft(np.array_split(masked, 7, axis=2), framing, 1600)))
    transform = ShortTimeFFT(get_window("hann", 64), 16, 1, phase_shift=None)
    theirs = transform.istft(np.pad(masked[:, 0], ((0, 0), (1, 1))), k1=1600)
    np.testing.assert_allclose(ours[32:-32, 0], theirs[32:-32], atol=1e-5)


def test_fast_length_is_the_next_smooth_multiple_of_four():
    smooth = sorted(4 * 2**a * 3**b * 5**c for a in range(13) for b in range(6) for c in range(5))
    for wanted in [*range(1, 300), 4096, 5645, 11290, 12288]:
        assert fast_length(wanted) == next(size for size in smooth if size >= wanted)


@given(reach=st.integers(0, 30), count=st.integers(1, 40))
def test_moving_sum(reach, count):
    values = np.random.default_rng(0).random((2, count))
    expected = [values[:, max(0, k - reach) : k + reach + 1].sum(axis=1) for k in range(count)]
    np.testing.assert_allclose(moving_sum(values, reach, axis=1), np.transpose(expected))


@pytest.mark.parametrize("frames", [1, 2, 50])
def test_frame_quantiles_equal_numpy_s(frames):
    values = np.random.default_rng(0).random((3, frames))
    for share in 0, 0.1, 1:
        np.testing.assert_allclose(frame_quantiles(values, share), np.quantile(values, share, 1))

"""The short-time Fourier transform, and small tools for spectra. See also `streaming_stft`."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.threads import chunks, map_threads

WindowName: TypeAlias = Literal["hann", "hamming", "blackman", "rectangular"]

_WINDOWS = {"hann": np.hanning, "hamming": np.hamming, "blackman": np.blackman}
"""NumPy's windows are used because importing `scipy.signal` is slower than separating a short
file."""


@dataclass(frozen=True)
class Framing:
    """How audio is cut into frames. Lengths are in samples."""

    frame: int
    hop: int
    window: WindowName = "hann"
    zero_padding: int = 1

    @property
    def size(self) -> int:
        """The length of the DFT."""
        return self.frame * self.zero_padding

    def times(self, factor: int) -> "Framing":
        """The framing with the same durations at `factor` times the sample rate."""
        return replace(self, frame=factor * self.frame, hop=factor * self.hop)


def short_framing(rate: int) -> Framing:
    """Frames of 64 ms with 50% overlap. Speech and music are sparsest at about this length."""
    frame = fast_length(0.064 * rate)
    return Framing(frame, frame // 2)


@lru_cache(16)
def window(name: WindowName, length: int) -> Array:
    """A periodic window, float32. It is shared, and so read-only."""
    taper = np.asarray(_WINDOWS.get(name, np.ones)(length + 1)[:-1], np.float32)
    taper.flags.writeable = False
    return taper


def fast_length(at_least: float) -> int:
    """The next multiple of four with no prime factor above five: a quick FFT size."""
    odd_parts: list[int] = [3**a * 5**b for a in range(6) for b in range(5)]
    return min(
        odd << max(2, (int(-(-round(at_least) // odd)) - 1).bit_length()) for odd in odd_parts
    )


def stft(audio: Array, framing: Framing) -> Array:
    """Audio (sample, channel) -> spectrogram (bin, channel, frame), complex64.

    Frame t is centred on sample t * hop; beyond its ends the audio counts as zero.
    """
    length, channels = audio.shape
    padded = np.zeros((channels, length + framing.frame), np.float32)
    padded[:, framing.frame // 2 :][:, :length] = audio.T
    return transform_frames(padded, framing)


def transform_frames(signals: Array, framing: Framing) -> Array:
    """Signals (channel, sample) -> the spectra (bin, channel, frame) of all whole frames."""
    channels = len(signals)
    frames = sliding_window_view(signals, framing.frame, axis=1)[:, :: framing.hop]
    taper = window(framing.window, framing.frame)
    spectrogram = np.empty((framing.size // 2 + 1, channels, frames.shape[1]), np.complex64)

    def transform(piece: tuple[slice, slice]) -> None:
        spectra = rfft(frames[piece] * taper, framing.size)
        spectrogram[:, piece[0], piece[1]] = spectra.transpose(2, 0, 1)

    # Give each task few channels and many frames. Frames are the output's last axis, so each task
    # then writes long contiguous runs of memory.
    frame_bytes, count = 8 * framing.size, frames.shape[1]
    groups = chunks(channels, frame_bytes * count, multiple=1)
    map_threads(transform, product(groups, chunks(count, frame_bytes, multiple=1)))
    return spectrogram


def power(spectra: Array) -> Array:
    """The squared magnitude."""
    magnitude: Array = np.abs(spectra)
    magnitude *= magnitude
    return magnitude


def frame_means(values: Array) -> Array:
    """The mean over the last axis. A BLAS dot product is faster than `mean` for short rows."""
    frames = values.shape[-1]
    return np.asarray(np.vecdot(values, np.full(frames, 1 / frames, values.dtype)))


def frame_quantiles(values: Array, share: float) -> Array:
    """The quantile over the last axis, by sorting, which is vectorised unlike `np.quantile`."""
    ordered, position = np.sort(values), share * (values.shape[-1] - 1)
    below, above = ordered[..., int(position)], ordered[..., int(np.ceil(position))]
    return np.asarray(below + (above - below) * (position % 1))


def empty_level(spectrum: Array, rate: int) -> float:
    """The power below which a bin of the power spectrum `spectrum` counts as holding no signal.

    Upsampling and lossy coding leave such empty bins. The threshold is 50 dB below the mean power
    of the loudest 1 kHz band.
    """
    reach = int(500 / (rate / 2) * len(spectrum))
    return 1e-5 * float(moving_sum(spectrum, reach).max()) / (2 * reach + 1) + TINY


def moving_sum(values: Array, reach: int, axis: int = 0) -> Array:
    """A centred moving sum over 2 · `reach` + 1 values. The window is cut short at the ends."""
    if reach > 8:  # a cumulative sum is faster, but its differences need double precision
        running = np.insert(np.cumsum(values, axis, np.result_type(values, float)), 0, 0, axis)
        index = np.arange(values.shape[axis])
        stop, start = np.minimum(index + reach + 1, len(index)), np.maximum(index - reach, 0)
        return np.asarray(running.take(stop, axis) - running.take(start, axis), values.dtype)
    total = values.copy()
    source, target = np.moveaxis(values, axis, 0), np.moveaxis(total, axis, 0)
    for shift in range(1, reach + 1):
        target[shift:] += source[:-shift]
        target[:-shift] += source[shift:]
    return total

"""Synthesises the programme's room tone: a noise loop with the quietest microphone's spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, in_memory
from bss_cli.core.dsp.stft import Framing, fast_length, power, transform_frames
from bss_cli.mixdowns.loudness import weighted_powers

_LOOP_SECONDS, _FRAME_SECONDS = 12, 0.25
_QUANTILE = 0.3
_LINES_HZ = 40
"""A median filter of this width removes hum and whistles from the spectrum."""


def tone_loop(pieces: Array, rate: int) -> tuple[Array, float]:
    """Synthesise a noise loop with the spectrum of the quiet clips in `pieces` (clip, sample).

    Return the loop (sample,) and its K-weighted power. The noise is an inverse FFT with random
    phases, so it loops seamlessly.
    """
    frame = min(fast_length(_FRAME_SECONDS * rate), pieces.shape[1] // 2 * 2)
    density = noise_density(pieces, frame)
    density = median_filter(density, 2 * round(_LINES_HZ / 2 * frame / rate) + 1)
    if density.max() < TINY:  # a gated track or a call has no room tone, so use pink noise
        density = TINY / (20 + np.arange(len(density)))
    length = fast_length(_LOOP_SECONDS * rate)
    bins = np.linspace(0, len(density) - 1, length // 2 + 1)
    magnitudes = np.sqrt(length * np.interp(bins, range(len(density)), density)) * (bins > 0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    loop = np.fft.irfft(magnitudes * phases).astype(np.float32)
    return loop, float(weighted_powers(in_memory(loop[:, None], rate), length)[0, 0])


def noise_density(pieces: Array, frame: int) -> Array:
    """The power spectrum (bin,) of the steady noise in `pieces` (piece, sample).

    It is scaled so that white noise has its variance in every bin. A low quantile excludes voices.
    """
    powers = power(transform_frames(pieces, Framing(frame, frame // 2))).reshape(frame // 2 + 1, -1)
    # A bin's power is exponentially distributed, and a Hann window's mean square is 3/8.
    means = np.quantile(powers, _QUANTILE, axis=1) / -np.log1p(-_QUANTILE)
    return np.asarray(means / (0.375 * frame))


def looped(loop: Array, rate: int, length: int) -> Recording:
    """Repeat a loop (sample,) to `length` samples."""

    def blocks() -> Iterator[Array]:
        return (loop[: length - start, None] for start in range(0, length, len(loop)))

    return Recording(rate, 1, length, blocks)

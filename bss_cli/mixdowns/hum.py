"""Finds the harmonics of mains hum in a track's quiet passages, and removes them with notches."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import butter, sosfilt

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.stft import power, window

_MAINS_HZ = np.add.outer([50, 60], np.linspace(-0.5, 0.5, 201)).ravel()
_HIGHEST_HZ, _PADDING, _NEIGHBOURS_HZ = 4000, 4, 20
_SURE_DB, _LINE_DB, _LOW_HARMONICS = 11, 5, 10
"""A track has hum if a low harmonic exceeds the nearby spectrum by `_SURE_DB`. Every harmonic that
exceeds it by `_LINE_DB` is then removed. A high tone alone is a device's whine, not mains hum."""
_WIDTH_HZ, _WIDTH_PER_HARMONIC_HZ = 3.5, 0.3
"""The notch for harmonic k is `_WIDTH_HZ + k * _WIDTH_PER_HARMONIC_HZ` wide. The middle third of
the notch is 20 dB down, which covers a mains drift of 0.05 Hz."""
_RINGING_SECONDS = 1.0


@dataclass(frozen=True)
class Hum:
    """The mains frequency, and the harmonics that each track contains."""

    hz: float
    harmonics: list[list[int]]


def find_hum(pieces: Array, rate: int) -> Hum | None:
    """Find the hum, if any, in quiet one-second `pieces` (piece, track, sample)."""
    size, most = _PADDING * pieces.shape[2], int(min(_HIGHEST_HZ, 0.45 * rate) / 60.5)
    bins = (_MAINS_HZ[:, None] * np.arange(1, most + 1) * size / rate).round().astype(int)
    excess = np.array(
        [_prominence(own, size, rate, bins.max())[bins] for own in pieces.swapaxes(0, 1)]
    )
    excess *= excess[..., :_LOW_HARMONICS].max(axis=2, keepdims=True) > _SURE_DB
    best = int(np.maximum(excess - _LINE_DB, 0).sum(axis=(0, 2)).argmax())
    harmonics = [(np.flatnonzero(own > _LINE_DB) + 1).tolist() for own in excess[:, best]]
    return Hum(round(float(_MAINS_HZ[best]), 2), harmonics) if any(harmonics) else None


def _prominence(pieces: Array, size: int, rate: int, last_bin: int) -> Array:
    """Return how many dB each frequency bin rises above the median of nearby bins.

    Each bin's power is a low quantile over the audio clips in `pieces`, which excludes voices.
    """
    reach, pieces = round(_NEIGHBOURS_HZ * size / rate), pieces[pieces.any(axis=1)]
    if len(pieces) < 4:
        return np.zeros(last_bin + 1)
    spectra = rfft(pieces * window("hann", pieces.shape[1]), size)[:, : last_bin + reach]
    steady = np.quantile(power(spectra), 0.4, axis=0) + TINY
    return np.asarray(10 * np.log10(steady / median_filter(steady, 2 * reach + 1)))[: last_bin + 1]


def without_hum(track: Recording, hz: float, harmonics: list[int]) -> Recording:
    """Apply causal notch filters to a mono track.

    They are merged into one FIR filter, so the cost does not grow with the number of harmonics.
    """
    if not harmonics:
        return track
    impulse = np.zeros(2 * round(_RINGING_SECONDS * track.rate))
    impulse[len(impulse) // 2] = 1
    for k in harmonics:
        edges = k * hz + np.array([-0.5, 0.5]) * (_WIDTH_HZ + _WIDTH_PER_HARMONIC_HZ * k)
        impulse = sosfilt(butter(2, edges, "bandstop", fs=track.rate, output="sos"), impulse)
    taps = (impulse * fir.tukey(len(impulse))).astype(np.float32)[None, None]
    return replace(track, blocks=lambda: fir.stream(taps, track.blocks()))

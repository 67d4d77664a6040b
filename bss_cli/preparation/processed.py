"""Channels that an array's firmware has processed, with noise suppression or automatic gain.

What the other microphones fail to predict of a real one is as much phase as level. Processing
multiplies each moment by a gain, so it leaves the phase predictable and the level not.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import adjoint, diagonal
from bss_cli.dsp.stft import power, short_framing, stft

_BINS = slice(16, 256, 6)  # 250 to 4000 Hz
_PROCESSED, _RAW = 2.0, 1.5
"""The error in level against that in phase: more than the first, and less than the second."""
_ARRAY_SPREAD = 0.45  # in the logarithm of a power: 2 dB


def find_processed(audio: Array, rate: int) -> list[int]:
    """The processed channels of audio (sample, M) that is in step; two raw ones must remain."""
    if audio.shape[1] < 3:
        return []
    spectrogram = stft(audio, short_framing(rate))[_BINS]
    if not len(spectrogram):
        return []
    level, phase = prediction_errors(spectrogram)
    suspect = level > _PROCESSED * phase
    if not suspect.any() or np.sum(~suspect) < 2:
        return []
    raw_level, raw_phase = prediction_errors(spectrogram[:, ~suspect])
    levels = np.log(power(spectrogram).sum(axis=0) + TINY)
    spreads = (levels - levels[~suspect].mean(axis=0)).std(axis=1)
    # Close microphones differ in level from talker to talker, which looks like a gain too. So does
    # the error in the middle of a line array, but that microphone's level follows the others'.
    is_array = spreads[~suspect].max() < _ARRAY_SPREAD
    has_own_level = spreads[suspect].min() > max(_ARRAY_SPREAD, 1.5 * spreads[~suspect].max())
    is_clear = is_array and has_own_level and (raw_level < _RAW * raw_phase).all()
    return np.flatnonzero(suspect).tolist() if is_clear else []


def prediction_errors(spectrogram: Array) -> tuple[Array, Array]:
    """Each channel's median errors (M,) at its louder points: in nepers, and in radians."""
    spectrogram = spectrogram.astype(complex)
    covariances = spectrogram @ adjoint(spectrogram)
    diagonal(covariances)[...] *= 1 + 1e-6
    diagonal(covariances)[...] += TINY
    precisions = np.linalg.inv(covariances)
    predicted = spectrogram - precisions @ spectrogram / diagonal(precisions)[..., None]
    weights = power(spectrogram * predicted)
    loud = np.argsort(weights, axis=2)[..., -max(1, weights.shape[2] // 3) :]
    ratios = np.take_along_axis((spectrogram + TINY) / (predicted + TINY), loud, axis=2)
    levels = np.log(np.abs(ratios) + TINY)
    levels -= np.median(levels, axis=2, keepdims=True)
    return np.median(np.abs(levels), axis=(0, 2)), np.median(np.abs(np.angle(ratios)), axis=(0, 2))

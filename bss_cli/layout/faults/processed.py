"""Finds channels that an array's firmware has processed with noise suppression or automatic gain.

When a raw microphone is predicted from the others, the errors in phase and in level are similar.
Processing applies a time-varying gain, so the phase stays predictable but the level does not.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.layout.cross_spectra import Blocks
from bss_cli.mend.repair import Repair

_BINS = slice(16, 256, 6)  # 250 to 4000 Hz
_LEVEL_OVER_PHASE_ERROR = 1.5
"""A channel is suspect if its level error is this many times its phase error. The ratio is about 1
for raw channels, and 2 to 4 for processed ones."""
_ARRAY_SPREAD = 0.45
"""The log power of a raw array microphone follows that of the others with a standard deviation
below this (2 dB)."""
_SAMPLED_BLOCKS = 24
_LEAST_LEVEL_SPREAD = 0.15
"""No channel has a time-varying gain if each channel's log power stays close to the median over the
channels, with a standard deviation below this."""


def find_processed(blocks: Blocks, channels: list[int], rate: int) -> list[Repair]:
    """Find the processed channels, provided that at least two raw channels remain."""
    if len(channels) < 3:
        return []
    levels = np.log(np.concatenate(power(blocks.spectra).sum(axis=3), axis=1) + TINY)
    if (levels - np.median(levels, axis=0)).std(axis=1).max() < _LEAST_LEVEL_SPREAD:
        return []
    audio = np.concatenate(blocks.audio[:: len(blocks.audio) // _SAMPLED_BLOCKS + 1], axis=1).T
    # Remove the few milliseconds of processing latency, which would spoil the prediction.
    lags = np.array([0, *(phat.peak[0] for phat in blocks.phats)]) * rate
    for m, lag in enumerate(lags - np.median(lags)):
        audio[:, m] = np.roll(audio[:, m], -round(lag))
    return [Repair(channels[m], "processed", 0) for m in _processed(audio, rate)]


def _processed(audio: Array, rate: int) -> list[int]:
    spectrogram = stft(audio, short_framing(rate))[_BINS]
    if not len(spectrogram):
        return []
    level, phase = prediction_errors(spectrogram)
    suspect = level > _LEVEL_OVER_PHASE_ERROR * phase
    if not suspect.any() or np.sum(~suspect) < 2:
        return []
    raw_level, raw_phase = prediction_errors(spectrogram[:, ~suspect])
    levels = np.log(power(spectrogram).sum(axis=0) + TINY)
    spreads = (levels - levels[~suspect].mean(axis=0)).std(axis=1)
    # Rule out two false alarms. With close microphones, the levels depend on who is talking, which
    # looks like a varying gain. The middle microphone of a linear array also has a large level
    # error, but its level follows that of the other microphones.
    is_array = spreads[~suspect].max() < _ARRAY_SPREAD
    has_own_level = spreads[suspect].min() > max(_ARRAY_SPREAD, 1.5 * spreads[~suspect].max())
    is_clear = (
        is_array and has_own_level and (raw_level < _LEVEL_OVER_PHASE_ERROR * raw_phase).all()
    )
    return np.flatnonzero(suspect).tolist() if is_clear else []


def prediction_errors(spectrogram: Array) -> tuple[Array, Array]:
    """Predict each channel from the others, and return the median level and phase errors.

    Both are (M,), in nepers and radians. Only the louder time-frequency points count.
    """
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


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return "seems to be the array's processed output, and is left out"

"""Dereverberation, as one matrix of FIR filters.

Late reverberation is estimated as the part of each frame that can be linearly predicted from
earlier frames of all microphones, and is subtracted.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import power, stft
from bss_cli.methods.prediction import (
    FLOOR,
    as_filters,
    by_tap,
    delayed,
    prediction_framing,
    regress,
    shared_precisions,
    strongest_directions,
    wpe,
)

_TAPS = 12
_MOST_DIRECTIONS = 6
"""With more microphones than this, the reverberation in all of them is predicted from only this
many principal components."""
_FRAMES_PER_WEIGHT = 6
"""The prediction needs this many STFT frames of audio for each coefficient that it fits. With less
audio, it uses fewer taps."""
_ITERATIONS = 3
_MIN_LATE_CORRELATION = 0.12
"""If the prediction correlates less than this with held-out frames, the recording counts as dry."""
_MOST_REMOVED = 3
"""The share of power removed from a bin is limited to this many times the median bin's share.
Reverberation is similar in all bins, so a bin that is far more predictable holds a sustained
note."""


def learn_dereverberation(audio: Array, rate: int) -> tuple[Array | None, float]:
    """Learn dereverberation filters (M, M, tap) for audio (sample, M).

    Also return how well earlier frames predict the audio, from 0 to 1. For a dry recording the
    filters are None, since the prediction would remove parts of the sources themselves.
    """
    framing = prediction_framing(rate)
    spectrogram = stft(audio, framing)
    _, channels, frames = spectrogram.shape
    basis = strongest_directions(spectrogram, min(channels, _MOST_DIRECTIONS))
    inputs = basis @ spectrogram
    taps = int(np.clip(frames // (_FRAMES_PER_WEIGHT * inputs.shape[1]), 1, _TAPS))
    speech = slice(8, 256)  # 125 to 4000 Hz
    correlation = predictability(spectrogram[speech][::4], inputs[speech][::4], taps)
    if correlation < _MIN_LATE_CORRELATION:
        return None, correlation

    weights, late = wpe(spectrogram, inputs, taps, _ITERATIONS, shared_precisions)
    removed = power(late).sum(axis=(1, 2)) / (power(spectrogram).sum(axis=(1, 2)) + TINY)
    restraint = np.minimum(_MOST_REMOVED * np.median(removed[speech]) / (removed + TINY), 1)
    filters = -as_filters(
        by_tap(weights, taps) @ basis * np.sqrt(restraint)[:, None, None], framing
    )
    filters[..., filters.shape[2] // 2] += np.eye(channels)
    return filters, correlation


def predictability(spectrogram: Array, inputs: Array, taps: int) -> float:
    """The correlation of the signal with its cross-validated prediction, as a median over bins."""
    powers = power(spectrogram).mean(axis=1)
    precisions = 1 / (powers / (powers.mean(axis=1, keepdims=True) + TINY) + np.float32(FLOOR))
    quarters = 4 * np.arange(powers.shape[1]) // powers.shape[1]
    past, predicted = delayed(inputs, taps), np.empty_like(spectrogram)
    for quarter in range(4):
        held_out = quarters == quarter
        weights = regress(spectrogram, past, precisions * ~held_out)
        predicted[..., held_out] = weights @ past[..., held_out]
    agreement = (spectrogram * predicted.conj()).real.mean(axis=(1, 2))
    sizes = np.sqrt(power(predicted).mean(axis=(1, 2))) * np.sqrt(powers.mean(axis=1))
    return max(0.0, float(np.median(agreement / (sizes + TINY))))

"""Dereverberation by weighted prediction error (WPE), as one matrix of FIR filters.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech dereverberation based on variance-
normalized delayed linear prediction", IEEE Trans. ASLP, 2010. Late reverberation is what earlier
frames of all microphones predict of the present one, and it is subtracted.
"""

from collections.abc import Callable

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import adjoint, diagonal
from bss_cli.dsp.stft import Framing, fast_length, moving_sum, power, stft, window
from bss_cli.dsp.threads import chunks, map_threads

DELAY = 3
"""Frames between the present and the past that predicts it: 64 ms, which spares the first 50."""
_TAPS = 12
_MOST_DIRECTIONS = 6
"""Of a larger array, the strongest directions predict all microphones."""
_FRAMES_PER_WEIGHT = 6
_ITERATIONS = 3
_FLOOR = 1e-3
_DRY = 0.12
"""Predictions correlate less than this with held-out frames if there is no late reverberation."""
_MOST_REMOVED = 3
"""Times the median bin's share. A room treats all bins alike, and a held note does not."""


def learn_dereverberation(audio: Array, rate: int) -> tuple[Array | None, float]:
    """Filters (M, M, tap) for audio (sample, M), and how predictable it is, from 0 to 1.

    A dry recording gets None: prediction would only fit the sources themselves, and harm them.
    """
    frame = fast_length(0.064 * rate)
    framing = Framing(frame, frame // 3)
    spectrogram = stft(audio, framing)
    _, channels, frames = spectrogram.shape
    basis = _strongest_directions(spectrogram, min(channels, _MOST_DIRECTIONS))
    inputs = basis @ spectrogram
    taps = int(np.clip(frames // (_FRAMES_PER_WEIGHT * inputs.shape[1]), 1, _TAPS))
    speech = slice(8, 256)  # 125 to 4000 Hz
    likeness = predictability(spectrogram[speech][::4], inputs[speech][::4], taps)
    if likeness < _DRY:
        return None, likeness

    weights, late = wpe(spectrogram, inputs, taps, _ITERATIONS, _shared_precisions)
    removed = power(late).sum(axis=(1, 2)) / (power(spectrogram).sum(axis=(1, 2)) + TINY)
    restraint = np.minimum(_MOST_REMOVED * np.median(removed[speech]) / (removed + TINY), 1)
    by_tap = weights.reshape(len(weights), channels, taps, -1).transpose(2, 0, 1, 3) @ basis
    return _as_filters(by_tap * np.sqrt(restraint)[:, None, None], framing), likeness


def wpe(
    spectrogram: Array, inputs: Array, taps: int, iterations: int, weigh: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The weights (bin, M, tap · input), and the late reverberation (bin, M, frame) that they give.

    `inputs` (bin, input, frame) predict the spectrogram. `weigh` takes the powers (bin, frame) of
    what is left to each frame's weight in the fit.
    """
    late = np.zeros_like(spectrogram)
    weights = np.empty((*spectrogram.shape[:2], taps * inputs.shape[1]), spectrogram.dtype)

    def predict(part: slice) -> None:
        past = _past(inputs[part], taps)
        weights[part] = _regress(spectrogram[part], past, precisions[part])
        late[part] = weights[part] @ past

    for _ in range(iterations):
        precisions = weigh(power(spectrogram - late).mean(axis=1))
        map_threads(predict, chunks(len(inputs), taps * inputs[0].nbytes))
    return weights, late


def predictability(spectrogram: Array, inputs: Array, taps: int) -> float:
    """The median bin's correlation with a prediction whose weights never saw the same frames."""
    powers = power(spectrogram).mean(axis=1)
    precisions = 1 / (powers / (powers.mean(axis=1, keepdims=True) + TINY) + np.float32(_FLOOR))
    quarters = 4 * np.arange(powers.shape[1]) // powers.shape[1]
    past, predicted = _past(inputs, taps), np.empty_like(spectrogram)
    for quarter in range(4):
        held_out = quarters == quarter
        weights = _regress(spectrogram, past, precisions * ~held_out)
        predicted[..., held_out] = weights @ past[..., held_out]
    agreement = (spectrogram * predicted.conj()).real.mean(axis=(1, 2))
    sizes = np.sqrt(power(predicted).mean(axis=(1, 2))) * np.sqrt(powers.mean(axis=1))
    return max(0.0, float(np.median(agreement / (sizes + TINY))))


def _shared_precisions(powers: Array) -> Array:
    """One over a variance that five bins share, which is steadier than each one's own."""
    relative = powers / (powers.mean(axis=1, keepdims=True) + TINY)
    return np.asarray(1 / (moving_sum(relative, 2) / 5 + np.float32(_FLOOR)))


def _strongest_directions(spectrogram: Array, count: int) -> Array:
    """Whitening rows (bin, count, M), without which float32 could not fit close microphones."""
    precise = spectrogram.astype(np.complex128)
    variances, directions = np.linalg.eigh(precise @ adjoint(precise) / precise.shape[2])
    deviations = np.sqrt(np.abs(variances) + 1e-6 * variances[:, -1:] + TINY)
    return np.asarray(adjoint(directions) / deviations[:, :, None], np.complex64)[:, -count:]


def _past(inputs: Array, taps: int) -> Array:
    """The delayed inputs (bin, tap · input, frame)."""
    frames = inputs.shape[2]
    padded = np.pad(inputs, ((0, 0), (0, 0), (DELAY + taps, 0)))
    return np.concatenate([padded[..., taps - k :][..., :frames] for k in range(taps)], axis=1)


def _regress(targets: Array, past: Array, precisions: Array) -> Array:
    weighted = adjoint(past * precisions[:, None])
    covariances = past @ weighted
    diagonal(covariances)[...] += 1e-5 * diagonal(covariances).real.mean(1, keepdims=True) + 1e-9
    return adjoint(np.linalg.solve(covariances, adjoint(targets @ weighted)))


def _as_filters(weights: Array, framing: Framing) -> Array:
    """The filters that subtract the prediction with weights (tap, bin, M, M).

    Averaged over a signal's position in the frames, a gain per bin between the STFT and its inverse
    is a filter: the gain's inverse DFT, tapered by the window's autocorrelation.
    """
    frame, channels = framing.frame, weights.shape[2]
    lags = np.arange(1 - frame, frame)
    overlap = np.fft.irfft(power(np.fft.rfft(window("hann", frame), 2 * frame)))[lags]
    centre = (DELAY + len(weights)) * framing.hop + frame
    filters = np.zeros((2 * centre, channels, channels), np.float32)
    filters[centre] = np.eye(channels)
    for k, response in enumerate(np.fft.irfft(weights, axis=1)):
        tapered = response[lags] * (overlap / overlap.max())[:, None, None]
        filters[centre + (DELAY + k) * framing.hop + lags] -= tapered
    return np.ascontiguousarray(filters.transpose(1, 2, 0))

"""Predicting a spectrogram from earlier frames, bin by bin, by weighted prediction error (WPE).

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech dereverberation based on
variance-normalized delayed linear prediction", IEEE Trans. ASLP, 2010. Each frame is weighted by
the inverse variance of the prediction residual, so frames with only reverberation dominate the fit.
"""

from collections.abc import Callable

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, principal_axes
from bss_cli.core.dsp.stft import Framing, moving_sum, power, short_framing, window
from bss_cli.core.dsp.threads import chunks, map_threads

DELAY = 3
"""The prediction delay in frames. It equals 64 ms, which preserves the direct sound and the first
50 ms of reflections."""
FLOOR = 1e-3
"""The floor of the variance at a time-frequency point, as a fraction of the bin's mean. The fit
weights each frame by 1 / variance, so this limits the weights."""


def prediction_framing(rate: int) -> Framing:
    """The STFT framing for prediction. `DELAY` is counted in its hops."""
    frame = short_framing(rate).frame
    return Framing(frame, frame // 3)


def wpe(
    spectrogram: Array, inputs: Array, taps: int, iterations: int, weigh: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The weights (bin, M, tap · input), and the prediction (bin, M, frame) that they give.

    The spectrogram is predicted from past frames of `inputs` (bin, input, frame). `weigh` maps the
    residual power (bin, frame) to a weight for each point in the fit.
    """
    late = np.zeros_like(spectrogram)
    weights = np.empty((*spectrogram.shape[:2], taps * inputs.shape[1]), spectrogram.dtype)

    def predict(part: slice) -> None:
        past = delayed(inputs[part], taps)
        weights[part] = regress(spectrogram[part], past, precisions[part])
        late[part] = weights[part] @ past

    for _ in range(iterations):
        precisions = weigh(power(spectrogram - late).mean(axis=1))
        map_threads(predict, chunks(len(inputs), taps * inputs[0].nbytes))
    return weights, late


def shared_precisions(powers: Array) -> Array:
    """Inverse variances, averaged over five adjacent bins to make the estimate less noisy."""
    relative = powers / (powers.mean(axis=1, keepdims=True) + TINY)
    return np.asarray(1 / (moving_sum(relative, 2) / 5 + np.float32(FLOOR)))


def strongest_directions(spectrogram: Array, count: int) -> Array:
    """Whitening matrices (bin, count, M) onto the `count` strongest principal components.

    Without whitening, closely spaced microphones make the fit too ill-conditioned for float32.
    """
    precise = spectrogram.astype(np.complex128)
    axes, deviations = principal_axes(precise @ adjoint(precise) / precise.shape[2], 1e-6)
    return adjoint(axes / deviations)[:, :count].astype(np.complex64)


def delayed(inputs: Array, taps: int) -> Array:
    """Stack `taps` delayed copies of `inputs` (bin, input, frame) as (bin, tap · input, frame)."""
    frames = inputs.shape[2]
    padded = np.pad(inputs, ((0, 0), (0, 0), (DELAY + taps, 0)))
    return np.concatenate([padded[..., taps - k :][..., :frames] for k in range(taps)], axis=1)


def regress(targets: Array, past: Array, precisions: Array) -> Array:
    """Weighted least-squares coefficients (bin, M, row) for `past` (bin, row, frame)."""
    weighted = past.conj()
    weighted *= precisions[:, None]
    weighted = weighted.mT
    covariances = past @ weighted
    diagonal(covariances)[...] += 1e-5 * diagonal(covariances).real.mean(1, keepdims=True) + 1e-9
    return adjoint(np.linalg.solve(covariances, adjoint(targets @ weighted)))


def by_tap(weights: Array, taps: int) -> Array:
    """Rearrange the prediction weights from (bin, M, tap · input) to (tap, bin, M, input)."""
    return weights.reshape(*weights.shape[:2], taps, -1).transpose(2, 0, 1, 3)


def as_filters(weights: Array, framing: Framing) -> Array:
    """The filters (M, input, tap) that predict with weights (tap, bin, M, input).

    Applying a gain per bin in the STFT domain is, on average over time shifts, an FIR filter. Its
    taps are the gain's inverse DFT, tapered by the window's autocorrelation.
    """
    frame = framing.frame
    lags = np.arange(1 - frame, frame)
    overlap = np.fft.irfft(power(np.fft.rfft(window("hann", frame), 2 * frame)))[lags]
    centre = (DELAY + len(weights)) * framing.hop + frame
    filters = np.zeros((2 * centre, *weights.shape[2:]), np.float32)
    for k, response in enumerate(np.fft.irfft(weights, axis=1)):
        tapered = response[lags] * (overlap / overlap.max())[:, None, None]
        filters[centre + (DELAY + k) * framing.hop + lags] += tapered
    return np.ascontiguousarray(filters.transpose(1, 2, 0))

"""A recording's steady noise, from the quietest moments of each band."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.stft import frame_quantiles, moving_sum, power, short_framing, stft
from bss_cli.core.dsp.threads import map_bins
from bss_cli.methods.spatial.covariances import mean_diagonal, normalized, scatter

_MARGIN = 1.25
"""The noise's mean power is taken to be this many times that of the quietest short frames."""
_DIFFUSE_HZ = 47
_STATE_DB, _STATE_SECONDS, _STEADY_DB = 6, 21, 1.5
"""The background noise may change during a recording. A noise floor gets a separate model if it
differs from the other floors by `_STATE_DB`, and stays within `_STEADY_DB` for `_STATE_SECONDS`."""
_MOST_STATES = 4


def steady_noise(
    audio: Array, rate: int, spectrogram: Array, whitening: Array
) -> tuple[Array, Array]:
    """Estimate the steady noise's spatial covariance (bin, M, M) and variance (bin,).

    Both apply to the data after `whitening`. `spectrogram` is the STFT of `audio` (sample, M), with
    any frame length.
    """

    def measure(points: Array, matrices: Array, weights: Array, levels: Array) -> Array:
        """Return the scatter of the quiet frames, and set `levels` to each bin's mean power."""
        whitened = matrices @ points
        levels[:] = np.vecdot(whitened, whitened).real.mean(axis=1) / points.shape[2]
        return scatter(whitened, weights)

    powers, levels = _mean_powers(spectrogram), np.empty(len(spectrogram), np.float32)
    quiet = _quiet(powers)
    noise = map_bins(measure, spectrogram, whitening, quiet, levels)
    noise = noise * _correction(audio, rate, np.vecdot(powers, quiet))[:, None, None]
    # Raise the noise to at least -80 dB relative to the signal, the limit of float32's precision.
    least = 1e-8 * levels + 1e-12 * levels.mean() + TINY
    noise += least[:, None, None] * np.eye(noise.shape[1], dtype=np.float32)
    return normalized(noise, 1e-2), mean_diagonal(noise)


def diffuse_noise(
    audio: Array, rate: int, spectrogram: Array, whitening: Array
) -> tuple[Array, Array]:
    """Like `steady_noise`, but with the covariance smoothed over neighbouring bins.

    Constant talk leaves few quiet frames, and diffuse noise changes slowly with frequency.
    """
    noise, variance = steady_noise(audio, rate, spectrogram, whitening)
    dewhitening = np.linalg.inv(whitening.astype(complex))
    heard = dewhitening @ noise @ adjoint(dewhitening)
    levels = mean_diagonal(heard)[:, None, None]
    reach = round(_DIFFUSE_HZ * 2 * len(noise) / rate)
    smooth = moving_sum(heard / levels, reach) / moving_sum(np.ones_like(levels), reach) * levels
    blended = 0.85 * whitening @ smooth @ adjoint(whitening) + 0.15 * noise
    return normalized(blended, 1e-3), np.asarray(variance * mean_diagonal(blended), np.float32)


def noise_states(floors: Array) -> Array:
    """Label each second with a noise state, from noise floors (second, band). 0 is the quietest.

    States are chosen greedily. Each new one is the most common floor among the seconds that are not
    within `_STATE_DB` of an earlier state.
    """
    from scipy.ndimage import grey_opening  # slow to import

    edges = np.linspace(0, floors.shape[1], 5, endpoint=False).astype(int)
    heard = 10 * np.log10(np.add.reduceat(floors, edges, axis=1) + TINY)
    levels = grey_opening(heard, (_STATE_SECONDS, 1))
    # Only seconds with a steady floor can define a new background noise. Continuous speech also
    # raises the floor, but by a varying amount.
    is_left = np.asarray((heard - levels).mean(axis=1) < _STEADY_DB)
    proposals = levels[:: 1 + len(levels) // 200]
    distances = np.abs(levels - proposals[:, None]).mean(axis=2)
    chosen = [int(proposals.sum(axis=1).argsort()[len(proposals) // 10])]
    while len(chosen) < _MOST_STATES:
        is_left &= distances[chosen[-1]] > _STATE_DB
        supports = (distances < _STEADY_DB) @ is_left.astype(float)
        if supports.max() < _STATE_SECONDS:
            break
        chosen.append(int(supports.argmax()))
    chosen.sort(key=lambda k: proposals[k].sum())
    return np.unique(distances[chosen].argmin(axis=0), return_inverse=True)[1]


def snr_db(audio: Array, rate: int) -> float:
    """How far audio (sample, M) lies above its steady noise."""
    mean, floor = _short_spectra(audio, rate)
    return float(10 * np.log10(mean.sum() / (floor.sum() + TINY) + TINY))


def _short_spectra(audio: Array, rate: int) -> tuple[Array, Array]:
    """Return the mean power spectrum of all short frames, and of only the quietest; both (bin,)."""
    powers = _mean_powers(stft(audio, short_framing(rate)))
    return powers.mean(axis=1), np.vecdot(powers, _quiet(powers))


def _mean_powers(spectrogram: Array) -> Array:
    """(bin, M, frame) -> the microphones' mean power (bin, frame)."""
    return map_bins(lambda points: power(points).mean(axis=1), spectrogram)


def _quiet(powers: Array) -> Array:
    """Weights (bin, frame) that average over each band's quietest frames."""
    bands = moving_sum(powers, 8)
    quiet = (bands <= 2 * frame_quantiles(bands, 0.02)[:, None]).astype(np.float32)
    return np.asarray(quiet / quiet.sum(axis=1, keepdims=True))


def _correction(audio: Array, rate: int, floor: Array) -> Array:
    """Factors (bin,) that lower a noise `floor` (bin,) to the level measured in short frames.

    In lively talk no long frame is free of speech, but short ones fit between the words.
    """
    short = _short_spectra(audio, rate)[1]
    # The ratio of the long to the short frame length. Noise power per bin scales by the same ratio.
    ratio = (len(floor) - 1) / (len(short) - 1)
    short = np.interp(np.arange(len(floor)) / ratio, np.arange(len(short)), short * ratio)
    reach = round(4 * ratio)
    factors = _MARGIN * moving_sum(short, reach) / (moving_sum(floor, reach) + TINY)
    return np.asarray(np.minimum(factors, 1), np.float32)

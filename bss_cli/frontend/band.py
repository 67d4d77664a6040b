"""How much of a high sample rate the sound needs. Work at a lower rate is that much quicker."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.resampling import FLAT_SHARE, resampled
from bss_cli.core.dsp.stft import Framing, power, stft
from bss_cli.frontend.excerpt import Excerpt

MOSTLY_TREBLE = 0.2
"""With a larger share of the power in the treble, the band of speech cannot stand for the whole."""

_SPEECH_RATE = 16_000
_FRAME = 512


def speech_factor(rate: int, lowest: int = _SPEECH_RATE) -> int:
    """The largest whole factor that lowers a rate to about the `lowest`; 1 for low rates."""
    return next(k for k in range(max(round(rate / lowest), 1), 0, -1) if rate % k == 0)


def power_above(excerpt: Excerpt, edges: Array) -> list[float]:
    """The shares of the power above some frequencies, which are given against the highest."""
    spectrum = power(stft(excerpt.audio, Framing(_FRAME, 4 * _FRAME))).sum(axis=(1, 2))
    spectrum /= spectrum.sum() + TINY
    return [float(spectrum[round(edge * _FRAME / 2) + 1 :].sum()) for edge in edges]


def spare_factor(excerpt: Excerpt, lost: float) -> int:
    """The largest factor by which the rate can drop, if the share `lost` of the power may go."""
    factors = [k for k in range(2, speech_factor(excerpt.rate) + 1) if excerpt.rate % k == 0]
    shares = power_above(excerpt, FLAT_SHARE / np.array(factors)) if factors else []
    return max((k for k, share in zip(factors, shares, strict=True) if share <= lost), default=1)


def narrowed(excerpt: Excerpt, factor: int) -> Excerpt:
    """The excerpt at a rate that is lower by a whole factor."""
    audio, spans = decimated(excerpt.audio, factor), excerpt.spans // factor
    return Excerpt(audio, excerpt.rate // factor, spans, excerpt.deviations)


def decimated(audio: Array, factor: int) -> Array:
    """Audio (sample, channel) at a rate that is lower by a whole factor."""
    if factor == 1:
        return audio
    return np.asfortranarray(np.concatenate(list(resampled([audio], factor, 1, audio.shape[1]))))

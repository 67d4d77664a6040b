"""Chooses the microphone that picks up each source best."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, stft

_BAND_HZ = (150, 1000)
"""In this band a head or a recorder casts little acoustic shadow, so level indicates distance."""
CLOSE_DB = 6.5
"""The microphones count as close to their sources if `closeness_db` is at least this. That measure
is 8 dB or more with one microphone per talker, and at most 5 dB for a spaced array."""
_LOST_DB = 10
"""A source counts as too faint ("lost") at the reference microphone if it is this much louder at
another microphone."""
_SEPARATE_RATIO = 10 ** (15 / 10)


def levels_db(powers: Array, rate: int) -> Array:
    """Convert source powers (N, bin, M) to levels (N, M) in dB against the microphones' mean."""
    frequencies = np.linspace(0, rate / 2, powers.shape[1])
    band = powers[:, (frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1])]
    levels = 10 * np.log10(band / (band.mean(axis=2, keepdims=True) + TINY) + 1e-6)
    return np.asarray(levels.mean(axis=1))


def choose_microphones(
    levels: Array, reference: int, rule: int | str, at_one_point: bool = False
) -> tuple[list[int], bool]:
    """Choose a microphone for each source, and report whether the sources are close-miked.

    `rule` is the recipe's `microphone_rule`. `at_one_point` says that the microphones are
    coincident. They then count as close only if some source is much fainter at the reference
    microphone than at another, as in a panned mix.
    """
    advantages = levels - levels[:, reference, None]
    # If a microphone is louder for every source, that is due to its gain, so subtract it.
    advantages -= np.maximum(advantages.min(axis=0), 0)
    lost = advantages.max(axis=1) >= _LOST_DB
    may_be_close = bool(lost.any()) or not at_one_point or len(levels) == 1
    own = may_be_close and sure_closeness_db(levels) >= CLOSE_DB
    # With close microphones, subtract each one's mean level, so that its gain cannot affect which
    # microphone seems nearest to a source.
    nearest = (levels - levels.mean(axis=0) * (own and len(levels) > 1)).argmax(axis=1)
    if isinstance(rule, int):
        return [reference] * len(levels), False
    if rule == "unless lost" or (rule == "auto" and not own):
        nearest = np.where(lost, advantages.argmax(axis=1), reference)
    return nearest.tolist(), own


def separate_channels(audio: Array, rate: int) -> list[int]:
    """Find the channels with a source that the others barely pick up, as in a call.

    The channels of `audio` (sample, M) must be equally loud.
    """
    powers = moving_sum(power(stft(audio, short_framing(rate))[12:96]), 4)  # 200 to 1500 Hz
    second = np.sort(powers, axis=1)[:, -2:-1]
    loud = powers > powers.mean(axis=2, keepdims=True)
    alone = (powers > _SEPARATE_RATIO * second) & loud
    return np.flatnonzero(alone.sum(axis=(0, 2)) > 0.25 * loud.sum(axis=(0, 2))).tolist()


def closeness_db(levels: Array) -> float:
    """Return how much louder a source is at its own microphone than at another's, on average."""
    return float(_advantages_db(levels).mean())


def sure_closeness_db(levels: Array) -> float:
    """A cautious `closeness_db`, which takes the minimum over the sources instead of the mean.

    The mean would make sources at the two ends of a spaced pair seem close-miked. However, one
    person may sit between close microphones, so the result is at least the mean minus a margin. The
    same margin is subtracted for a single source, where gain and distance cannot be told apart.
    """
    if len(levels) == 1:
        return float(np.ptp(levels) - _LOST_DB + CLOSE_DB)
    return float(max(_advantages_db(levels).min(), closeness_db(levels) - _LOST_DB + CLOSE_DB))


def _advantages_db(levels: Array) -> Array:
    """How much louder each source is at its nearest microphone than another source is, in dB.

    For each pair of sources, the difference is averaged over their two microphones, so that the
    gains cancel. Each source gets the largest value among its pairs. The shape is (N,).
    """
    own = (levels - levels.mean(axis=0)).argmax(axis=1)
    advantages = levels[np.arange(len(own)), own][:, None] - levels[:, own]
    return np.asarray((advantages + advantages.T).max(axis=1) / 2)

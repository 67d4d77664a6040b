"""Which microphone each source is best heard at."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, stft

_BAND_HZ = (150, 1000)
"""Here a head or a recorder's body casts little shadow, so levels tell of distance."""
CLOSE_DB = 6.5
"""Talkers with a microphone each have 8 dB or more; around a spread array, 5 dB or less."""
_LOST_DB = 10
"""A source that the reference microphone hears this far below another is lost there."""
_SEPARATE_RATIO = 10 ** (15 / 10)


def levels_db(powers: Array, rate: int) -> Array:
    """The sources' powers (N, bin, M) -> their levels (N, M), against the microphones' mean."""
    frequencies = np.linspace(0, rate / 2, powers.shape[1])
    band = powers[:, (frequencies >= _BAND_HZ[0]) & (frequencies <= _BAND_HZ[1])]
    levels = 10 * np.log10(band / (band.mean(axis=2, keepdims=True) + TINY) + 1e-6)
    return np.asarray(levels.mean(axis=1))


def choose_microphones(
    levels: Array, reference: int, rule: int | str, at_one_point: bool = False
) -> tuple[list[int], bool]:
    """Each source's microphone by a recipe's `microphone_rule`, and whether they are close.

    Channels `at_one_point` count as close only if the reference loses a source, as in a panned mix.
    """
    advantages = levels - levels[:, reference, None]
    advantages -= np.maximum(advantages.min(axis=0), 0)  # an advantage that all share is a gain
    lost = advantages.max(axis=1) >= _LOST_DB
    may_be_close = bool(lost.any()) or not at_one_point or len(levels) == 1
    own = may_be_close and sure_closeness_db(levels) >= CLOSE_DB
    # A microphone's gain shows in all sources' levels, so it must not decide whose it is.
    nearest = (levels - levels.mean(axis=0) * (own and len(levels) > 1)).argmax(axis=1)
    if isinstance(rule, int):
        return [reference] * len(levels), False
    if rule == "unless lost" or (rule == "auto" and not own):
        nearest = np.where(lost, advantages.argmax(axis=1), reference)
    return nearest.tolist(), own


def separate_channels(audio: Array, rate: int) -> list[int]:
    """The channels of audio (sample, M) with a source that the others hardly hear, as in a call.

    The channels must be equally loud.
    """
    powers = moving_sum(power(stft(audio, short_framing(rate))[12:96]), 4)  # 200 to 1500 Hz
    second = np.sort(powers, axis=1)[:, -2:-1]
    loud = powers > powers.mean(axis=2, keepdims=True)
    alone = (powers > _SEPARATE_RATIO * second) & loud
    return np.flatnonzero(alone.sum(axis=(0, 2)) > 0.25 * loud.sum(axis=(0, 2))).tolist()


def closeness_db(levels: Array) -> float:
    """By how much the mean source is louder at its own microphone than at another's."""
    return float(_advantages_db(levels).mean())


def sure_closeness_db(levels: Array) -> float:
    """The same for the weakest source, since those at the ends of a spaced pair seem close too.

    A mean that is far higher overrules it: someone sits between close microphones. With one source,
    a microphone's gain cannot be told from its distance, so it needs as much.
    """
    if len(levels) == 1:
        return float(np.ptp(levels) - _LOST_DB + CLOSE_DB)
    return float(max(_advantages_db(levels).min(), closeness_db(levels) - _LOST_DB + CLOSE_DB))


def _advantages_db(levels: Array) -> Array:
    """Each source's (N,) against the source that is farthest from it, whatever the gains."""
    own = (levels - levels.mean(axis=0)).argmax(axis=1)
    advantages = levels[np.arange(len(own)), own][:, None] - levels[:, own]
    return np.asarray((advantages + advantages.T).max(axis=1) / 2)

"""Chooses the microphone that picks up each source best."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, stft

_BAND_HZ = (150, 1000)
"""In this band a head or a recorder casts little acoustic shadow, so level indicates distance."""
CLOSE_DB = 6.5
"""Microphones count as close microphones from this `closeness_db` on. It is 8 dB or more with a
microphone per talker, and at most 5 dB for a spaced array."""
_LOST_DB = 10
"""A source is lost at the reference microphone if it is this much louder at another microphone."""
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
    """Choose each source's microphone by `rule`, and report whether they are close microphones.

    `rule` is a recipe's `microphone_rule`. Coincident channels (`at_one_point`) count as close only
    if a source is lost at the reference, as in a panned mix.
    """
    advantages = levels - levels[:, reference, None]
    advantages -= np.maximum(advantages.min(axis=0), 0)  # remove what is only microphone gain
    lost = advantages.max(axis=1) >= _LOST_DB
    may_be_close = bool(lost.any()) or not at_one_point or len(levels) == 1
    own = may_be_close and sure_closeness_db(levels) >= CLOSE_DB
    # A microphone's gain raises all sources equally, so it must not affect the assignment.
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
    """Return a cautious estimate of `closeness_db`: the minimum over the sources.

    The mean alone misleads, because sources at the ends of a spaced pair seem close too. A much
    higher mean overrides the minimum, since one person may sit between close microphones. A single
    source needs the same higher margin, because gain and distance cannot be told apart.
    """
    if len(levels) == 1:
        return float(np.ptp(levels) - _LOST_DB + CLOSE_DB)
    return float(max(_advantages_db(levels).min(), closeness_db(levels) - _LOST_DB + CLOSE_DB))


def _advantages_db(levels: Array) -> Array:
    """Return each source's level advantage (N,) in dB at its own microphone.

    The advantage is over the most distant other source. It is averaged over both sources'
    microphones, so that their gains cancel.
    """
    own = (levels - levels.mean(axis=0)).argmax(axis=1)
    advantages = levels[np.arange(len(own)), own][:, None] - levels[:, own]
    return np.asarray((advantages + advantages.T).max(axis=1) / 2)

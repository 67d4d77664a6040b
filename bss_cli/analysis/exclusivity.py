"""Whether every output of a separation holds a source.

A source is the only one to sound at many time-frequency points. A spare output holds steady noise
and the other sources' reverberation, so it seldom is. Its level does not show this: a quiet talker
can be fainter than the noise in a spare output.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import frame_quantiles, moving_sum

_OVER_OTHERS, _OVER_NOISE = 4, 20
"""A point is exclusive to an output whose power exceeds the other outputs' and its own noise floor
by these factors. Any factor from 1 to 4 over the others gives the same counts."""
_DECAY, _DECAY_FRAMES = 0.7, 8
"""Reverberation is modelled as a power that falls by this factor per 32 ms, for this many frames."""


def exclusivity(magnitudes: Array, weights: Array) -> float:
    """How many exclusive points the weakest output has, relative to the mean of all outputs.

    It takes the outputs' `magnitudes` (bin, N, frame) and the `point_weights` (bin, frame). The
    weakest output is chosen in each bin, so permutation errors do not split a source in two.
    """
    powers = magnitudes**2
    others = powers.sum(axis=1, keepdims=True) - powers
    reverberation = np.zeros_like(others)
    for lag in range(min(_DECAY_FRAMES, others.shape[2])):
        reverberation[..., lag:] += (1 - _DECAY) * _DECAY**lag * others[..., : -lag or None]
    floors = frame_quantiles(moving_sum(powers, 2) / 5, 0.1)[..., None]
    is_exclusive = powers > _OVER_OTHERS * np.maximum(others, reverberation) + _OVER_NOISE * floors
    # The square root keeps the loud low frequencies from deciding alone.
    shares = np.vecdot(is_exclusive, np.sqrt(weights)[:, None])
    return float(shares.min(axis=1).sum() / (shares.mean(axis=1).sum() + TINY))

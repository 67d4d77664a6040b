"""Tests whether every output of a separation holds a real source.

A real source dominates many time-frequency points, which are called its exclusive points. A surplus
output holds only steady noise and the other sources' reverberation, so it has few. Level is no
guide, because a quiet talker can be fainter than the noise in a surplus output.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import frame_quantiles, moving_sum

_OVER_OTHERS, _OVER_NOISE = 4, 20
"""A time-frequency point is exclusive to an output if that output's power exceeds `_OVER_OTHERS`
times the other outputs' power plus `_OVER_NOISE` times its noise floor. Any `_OVER_OTHERS` from 1
to 4 gives the same source counts."""
_DECAY, _DECAY_FRAMES = 0.7, 8
"""Reverberation is modelled as power that falls by the factor `_DECAY` per frame, and lasts for
`_DECAY_FRAMES` frames."""
_WORD_FRAMES, _ACTIVE_SHARE = 8, 0.1
"""An output is active where its weighted count of exclusive points, summed over `_WORD_FRAMES` to
either side, exceeds `_ACTIVE_SHARE` of its 95th percentile."""


def exclusivity(is_exclusive: Array, weights: Array) -> float:
    """The weakest output's weighted count of exclusive points, divided by the outputs' mean count.

    An exclusive point is a time-frequency point that one output dominates. `is_exclusive` comes
    from `exclusive_points`, and `weights` (bin, frame) from `point_weights`. The weakest output is
    chosen separately in each bin, so the result does not depend on permutation errors.
    """
    # The square root of the weights keeps the loud low frequencies from dominating the count.
    shares = np.vecdot(is_exclusive, np.sqrt(weights)[:, None])
    return float(shares.min(axis=1).sum() / (shares.mean(axis=1).sum() + TINY))


def alone_share(is_exclusive: Array, weights: Array) -> float:
    """Of the time in which any output is active, the share in which only one is."""
    sound = moving_sum((is_exclusive * np.sqrt(weights)[:, None]).sum(axis=0), _WORD_FRAMES, axis=1)
    active = (sound > _ACTIVE_SHARE * frame_quantiles(sound, 0.95)[:, None]).sum(axis=0)
    return float(np.sum(active == 1) / max(np.count_nonzero(active), 1))


def exclusive_points(magnitudes: Array) -> Array:
    """Flag the time-frequency points where an output is well above the others and its noise floor.

    `magnitudes` is the outputs' STFT magnitude in frames of 64 ms. It and the result are
    (bin, N, frame).
    """
    powers = magnitudes**2
    others = powers.sum(axis=1, keepdims=True) - powers
    reverberation = np.zeros_like(others)
    for lag in range(min(_DECAY_FRAMES, others.shape[2])):
        reverberation[..., lag:] += (1 - _DECAY) * _DECAY**lag * others[..., : -lag or None]
    floors = frame_quantiles(moving_sum(powers, 2) / 5, 0.1)[..., None]
    limits = _OVER_OTHERS * np.maximum(others, reverberation) + _OVER_NOISE * floors
    return np.asarray(powers > limits)

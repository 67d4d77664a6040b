"""Computes a gain curve that keeps a track's speech at one level without raising other sound.

A person's level is modelled as constant between a few changes, as when they lean back. The gain
follows only those changes, so it cannot pump with the words. A step is the loudness meter's 0.1 s.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.grouping import best_path
from bss_cli.mixdowns.loudness import STEP_SECONDS, integrated_lufs, lufs

_OVER_FLOOR = 2.5
"""The power of steady noise in one step rarely exceeds its floor by this factor."""
_SPEECH_SHARE, _NEAR_SECONDS = 0.01, 2
"""A 0.1 s step counts as speech if it has at least `_SPEECH_SHARE` of the peak power within
`_NEAR_SECONDS` on either side. Breaths are quieter than that."""
_HOLD_SECONDS, _RAMP_SECONDS = 0.2, 0.1
_BLOCK_STEPS, _CHANGE_DB = 5, 40
"""Speech level is measured in blocks of `_BLOCK_STEPS` steps (0.5 s). A change of level is accepted
if it lowers the summed level error of the blocks by `_CHANGE_DB`. That takes 2 s of speech for a
change of 12 dB, and 10 s for a change of 4 dB."""
_LONG_PAUSE_SECONDS = 3
"""After a pause longer than this, a change in a person's level needs only half the usual evidence,
because people mostly move while others speak."""
_MOST_DB = 18
"""The gain stays within this range of a person's usual gain."""


def noise_floors(powers: Array) -> Array:
    """Estimate each track's noise floor (track,) from powers (step, track), ignoring silence."""
    return np.array(
        [np.quantile(own[own > TINY], 0.05) if own.max() > TINY else 0 for own in powers.T]
    )


def speaking(powers: Array, floor: float, in_turn: Array) -> Array:
    """Return a mask of the 0.1 s steps in which a person speaks, excluding pauses and breaths."""
    nearby = maximum_filter1d(powers, 2 * round(_NEAR_SECONDS / STEP_SECONDS) + 1)
    # Continuous sound must not count as its own noise floor.
    floor = min(floor, 0.03 * powers.max())
    return np.asarray(in_turn & (powers > _SPEECH_SHARE * nearby) & (powers > _OVER_FLOOR * floor))


def speech_levels(powers: Array, speaks: Array, in_turn: Array, follows: bool) -> Array:
    """Return one person's speech loudness over time (step,), or NaN if they never speak.

    With `follows`, the result tracks changes of level. Otherwise it is constant.
    """
    usual, steps = loudness_of(powers, in_turn), np.flatnonzero(speaks)
    blocks = steps[: len(steps) // _BLOCK_STEPS * _BLOCK_STEPS].reshape(-1, _BLOCK_STEPS)
    if not follows or len(blocks) < 2 or np.isnan(usual):
        return np.full(len(powers), usual)
    measured = lufs(powers[blocks].mean(axis=1))
    grid = np.median(measured) + np.arange(-_MOST_DB, _MOST_DB + 1)
    has_paused = np.diff(blocks[:, -1], prepend=0) * STEP_SECONDS > _LONG_PAUSE_SECONDS
    path = best_path(-np.abs(measured[:, None] - grid), _CHANGE_DB / (1 + has_paused))
    parts = split_at_jumps(blocks, path)
    borders = [_border(powers, a, b) for a, b in pairwise(parts)]
    spans = pairwise([0, *np.maximum.accumulate(borders).astype(int), len(powers)])
    levels = np.concatenate(
        [np.full(b - a, loudness_of(powers[a:b], in_turn[a:b])) for a, b in spans]
    )
    return np.asarray(np.clip(np.nan_to_num(levels, nan=usual), usual - _MOST_DB, usual + _MOST_DB))


def _border(powers: Array, before: Array, after: Array) -> int:
    """Return the time step at which to switch between two speech levels.

    `before` and `after` hold the indices (block, step) of the speech at each level. The switch lies
    in the longest pause near their junction or, without a pause, at the quietest step.
    """
    steps = np.r_[before[-1], after[0]]
    widest = int(np.diff(steps).argmax())
    is_pause = steps[widest + 1] - steps[widest] > 1
    return int(steps[widest : widest + 2].mean() if is_pause else steps[powers[steps].argmin()])


def loudness_of(powers: Array, counts: Array) -> float:
    """Measure the loudness of the steps that `counts` marks, or return NaN if there is none.

    The powers are normalised first, because a float recording may lie below the absolute gate.
    """
    scale = 1 / (powers.max(initial=0) + TINY)
    level = integrated_lufs(powers * scale, counts) if len(powers) > 3 else -np.inf
    return float(level - 10 * np.log10(scale)) if np.isfinite(level) else np.nan


def gain_curve(speech: Array, other: float, speaks: Array, is_open: Array) -> Array:
    """Return a track's smoothed gain for each 0.1 s step.

    Where the mask `speaks` is true, and just around it, the gain is `speech`. Elsewhere the gain is
    at most `other`, and it is zero where the noise gate's mask `is_open` is false.
    """
    reach, ramp = (2 * round(x / STEP_SECONDS) + 1 for x in (_HOLD_SECONDS, _RAMP_SECONDS))
    is_open = maximum_filter1d(is_open, reach)
    gains = np.where(maximum_filter1d(speaks, reach), speech, np.minimum(speech, other) * is_open)
    return np.asarray(np.maximum(uniform_filter1d(gains, ramp), 0).round(6))


def is_audible(powers: Array, floor: float) -> Array:
    """Mark the time steps well above the noise floor. They may hold words that no turn covers."""
    return np.asarray(powers > 2 * _OVER_FLOOR * floor)

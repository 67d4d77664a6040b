"""Each track's gain over time: its speech at one level, and the rest of it not raised.

A person's level is taken to be constant between a few changes, as when they sit back. The gain
follows those changes and nothing else, so it cannot pump with the words.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.grouping import best_path
from bss_cli.mixdowns.loudness import STEP_SECONDS, integrated_lufs, lufs

_OVER_FLOOR = 2.5
"""Steady noise seldom has this many times its floor's power over a step."""
_SPEECH_SHARE, _NEAR_SECONDS = 0.01, 2
"""Speech has this share of the loudest step's power within these seconds. A breath has less."""
_HOLD_SECONDS, _RAMP_SECONDS = 0.2, 0.1
_BLOCK_STEPS, _CHANGE_DB = 5, 40
"""A change of level must explain this many decibels, summed over blocks of half a second of
speech. That takes 2 s for a step of 12 dB, and 10 s for one of 4 dB."""
_LONG_PAUSE_SECONDS = 3
"""People mostly move while others speak, so after such a pause half of that will do."""
_MOST_DB = 18
"""How far the gain may leave a person's usual one."""


def noise_floors(powers: Array) -> Array:
    """Each track's (track,) from its powers (step, track). Digital silence is no floor."""
    return np.array(
        [np.quantile(own[own > TINY], 0.05) if own.max() > TINY else 0 for own in powers.T]
    )


def speaking(powers: Array, floor: float, in_turn: Array) -> Array:
    """Which steps (step,) of one track's turns are speech, and not pauses or breaths."""
    nearby = maximum_filter1d(powers, 2 * round(_NEAR_SECONDS / STEP_SECONDS) + 1)
    floor = min(floor, 0.03 * powers.max())  # sound that never pauses is not its own noise
    return np.asarray(in_turn & (powers > _SPEECH_SHARE * nearby) & (powers > _OVER_FLOOR * floor))


def speech_levels(powers: Array, speaks: Array, in_turn: Array, follows: bool) -> Array:
    """The loudness (step,) of one person's speech at each time; NaN if there is none."""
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
    """Where one part (block, step) gives way to the next: in the longest pause near their joint."""
    steps = np.r_[before[-1], after[0]]
    widest = int(np.diff(steps).argmax())
    is_pause = steps[widest + 1] - steps[widest] > 1
    return int(steps[widest : widest + 2].mean() if is_pause else steps[powers[steps].argmin()])


def loudness_of(powers: Array, counts: Array) -> float:
    """The absolute gate is for a finished programme, and a float recording may lie below it."""
    scale = 1 / (powers.max(initial=0) + TINY)
    level = integrated_lufs(powers * scale, counts) if len(powers) > 3 else -np.inf
    return float(level - 10 * np.log10(scale)) if np.isfinite(level) else np.nan


def gain_curve(speech: Array, other: float, speaks: Array, is_open: Array) -> Array:
    """The gain (step,): that for `speech` around it, at most `other` while open, and else none."""
    reach, ramp = (2 * round(x / STEP_SECONDS) + 1 for x in (_HOLD_SECONDS, _RAMP_SECONDS))
    is_open = maximum_filter1d(is_open, reach)
    gains = np.where(maximum_filter1d(speaks, reach), speech, np.minimum(speech, other) * is_open)
    return np.asarray(np.maximum(uniform_filter1d(gains, ramp), 0).round(6))


def is_audible(powers: Array, floor: float) -> Array:
    """Which steps (step,) hold more than a track's noise. A word may lie outside its turns."""
    return np.asarray(powers > 2 * _OVER_FLOOR * floor)

"""A mono mix in which everyone is equally loud, at the loudness and the peak of a podcast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, summed
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.spool import spooled
from bss_cli.core.turns import seconds_from_turns
from bss_cli.outputs.finishing.loudness import (
    STEP_SECONDS,
    integrated_lufs,
    true_peaks,
    weighted_powers,
)

TARGET_LUFS = -16
_CEILING_DB = -1.5
"""Half a decibel under the limit, since true-peak meters differ by nearly that much."""
_CELLS_PER_STEP = 20
_LIMITER_CELLS = 5
"""The limiter's gain falls over twice this many cells of 5 ms before a peak, and rises likewise."""
_IDLE_DB = 6
"""Between its turns a track gets at most this much more gain than the loudest person's, so that a
faint person's hiss and leakage are not raised throughout."""
_HOLD_SECONDS, _FADE_SECONDS = 0.3, 0.3
_ROUNDS = 8


@dataclass(frozen=True)
class Mixdown:
    """The mix, and the gain that each source has while it speaks."""

    audio: Recording
    gains_db: list[float]
    loudness_lufs: float | None  # None for silence


def mix_down(sources: Recording, spans: Sequence[Array] | None) -> Mixdown:
    """Mix sources, each of which is measured over its turns (turn, 2) if those are known."""
    cell = max(1, round(STEP_SECONDS * sources.rate / _CELLS_PER_STEP))
    step = cell * _CELLS_PER_STEP
    powers = weighted_powers(sources, step)
    middles = (np.arange(len(powers)) + 0.5) * step
    away = np.zeros(powers.shape)
    if spans is not None:
        away = seconds_from_turns(spans, middles / sources.rate)
    gains = _equalizing_gains(powers, away == 0)
    idle = np.minimum(gains, gains.min() * 10 ** (_IDLE_DB / 20))
    fades = np.clip((away - _HOLD_SECONDS) / _FADE_SECONDS, 0, 1)
    even = with_gains(sources, middles, gains * (idle / gains) ** fades)
    mix = spooled(summed(even))  # it is read three times

    drive, curve, loudness = _limiter(weighted_powers(mix, cell)[:, 0], true_peaks(mix, cell)[:, 0])
    limited = with_gains(mix, (np.arange(len(curve)) + 0.5) * cell, curve[:, None])
    gains_db = (20 * np.log10(gains * drive)).round(2).tolist()
    return Mixdown(limited, gains_db, round(loudness, 2) if np.isfinite(loudness) else None)


def _equalizing_gains(powers: Array, speaks: Array) -> Array:
    """Gains (source,) that bring each to the target, from powers and turns (step, source)."""
    # The absolute gate is meant for a finished programme, and a float recording may lie below it.
    scale = 1 / (powers.max() + TINY)
    levels = np.array(list(map(integrated_lufs, (powers * scale).T, speaks.T)))
    # A file that holds no one is not raised.
    levels[np.isinf(levels)] = levels.max() if np.isfinite(levels.max()) else TARGET_LUFS
    return np.asarray(np.sqrt(scale) * 10 ** ((TARGET_LUFS - levels) / 20))


def _limiter(powers: Array, peaks: Array) -> tuple[float, Array, float]:
    """The gain before the limiter, the whole gain (cell,), and the loudness that results.

    Limiting takes loudness away, which more gain makes up for, in rounds.
    """
    allowed = 10 ** (_CEILING_DB / 20) / (maximum_filter1d(peaks, 3).astype(float) + TINY)
    allowed, missing_db = minimum_filter1d(allowed, 2 * _LIMITER_CELLS + 1), 0.0
    drive, steps = 1.0, np.arange(0, len(powers), _CELLS_PER_STEP)
    for _ in range(_ROUNDS):
        drive *= 10 ** (missing_db / 20)
        # A mean over the reach of the minimum filter never exceeds what its middle allows.
        curve = uniform_filter1d(np.minimum(allowed, drive), 2 * _LIMITER_CELLS + 1)
        loudness = integrated_lufs(np.add.reduceat(powers * curve**2, steps) / _CELLS_PER_STEP)
        missing_db = TARGET_LUFS - loudness if np.isfinite(loudness) else 0
    return drive, curve, loudness

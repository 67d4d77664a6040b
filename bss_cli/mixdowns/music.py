"""Sets the gain of music: slightly below the speech level when alone, and ducked under speech."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, remixed
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.mixdowns.levelling import loudness_of
from bss_cli.mixdowns.loudness import STEP_SECONDS

_ALONE_LU, _UNDER_SPEECH_LU = -2, -18
_PAUSE_SECONDS = 2.0
"""The music stays ducked during pauses that are shorter than this."""
_ATTACK_SECONDS, _RELEASE_SECONDS = 0.4, 1.0


@dataclass(frozen=True)
class Ducked:
    """The gain curve for the music."""

    gains: Array  # (step,), as factors
    alone_db: float
    ducked_db: float  # the largest reduction under speech


def mid_and_side(music: Recording) -> Recording:
    """Convert music to mid and side. Stereo pairs are summed, and an odd channel is centred."""
    count = music.channels
    sides = np.r_[np.resize([0.5, -0.5], count // 2 * 2), np.zeros(count % 2)]
    matrix = np.c_[np.where(sides, 0.5, 1), sides].astype(np.float32)
    return remixed(music, 2, lambda block: block @ matrix)


def music_gains(powers: Array, times: Array, speech: Array, target: float) -> Ducked:
    """Compute the music's gain curve from its K-weighted `powers`, measured at `times` in seconds.

    The music is ducked during the time spans in `speech` (turn, 2). `target` is the speech's
    loudness in LUFS.
    """
    runs = merged(speech, _PAUSE_SECONDS)
    is_alone = seconds_from_turns([runs], times)[:, 0] > 0
    # Measure the music both where nobody speaks and overall, and use the louder value. Otherwise
    # quiet background music could lead to a gain that makes a jingle too loud.
    levels = loudness_of(powers, is_alone), loudness_of(powers, np.ones(len(powers), bool))
    gain = target + _ALONE_LU - float(np.nan_to_num(np.fmax(*levels), nan=target + _ALONE_LU))
    ducks = np.zeros(len(powers))
    for start, end in runs:
        own = slice(*np.searchsorted(times, [start - 2 * STEP_SECONDS, end + 2 * STEP_SECONDS]))
        level = loudness_of(powers[own], np.ones(len(powers[own]), bool))
        depth = np.nan_to_num(target + _UNDER_SPEECH_LU - level - gain)
        knots = start - _ATTACK_SECONDS, start, end, end + _RELEASE_SECONDS
        ducks = np.minimum(ducks, np.interp(times, knots, [0, depth, depth, 0]))
    return Ducked(10 ** ((gain + ducks) / 20), gain, abs(float(ducks.min())))

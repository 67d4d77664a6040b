"""Splits each position into stretches, one for each voice that speaks from it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.scene.activity import Activity
from bss_cli.scene.points import HOP_SECONDS
from bss_cli.scene.voices import (
    LOUDNESS,
    pooled_covariance,
    same_voice,
    two_voices,
    voice_gap,
    voice_of,
)

_SPLIT_LOG_ODDS = -6.5
"""A position is split between two talkers if the log odds of one voice are below this."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """One source position, during the time in which one person occupies it."""

    position: int
    when: Array  # (frame,), True while that person occupies the position
    alone: Array  # the indices of the frames in which the person speaks clearly and alone
    odds: float = np.inf  # the lowest log odds of the merges that assigned it to its person

    def within(self, when: Array) -> "Stretch":
        """The stretch restricted to the frames where `when` (frame,) is True."""
        return replace(self, when=self.when & when, alone=self.alone[when[self.alone]])


def find_stretches(
    activity: Activity, positions: list[int], features: Array
) -> tuple[list[Stretch], Array]:
    """Split the given positions into stretches. Also return their voices' `pooled_covariance`."""
    always = np.ones(len(features), bool)
    whole = [
        Stretch(k, always, voiced_frames(activity, [(k, always)], features)) for k in positions
    ]
    voices = [voice_of(features[turn]) for one in whole for turn in _turns(one.alone)]
    pooled = pooled_covariance(voices)
    if activity.powers.shape[1] == 1:  # left to `shared_line`, which requires stronger evidence
        return whole, pooled
    return [part for one in whole for part in _by_owner(one, features, pooled)], pooled


def voiced_frames(activity: Activity, stretches: list[tuple[int, Array]], features: Array) -> Array:
    """The indices of the frames in which the given (position, frame mask) pairs speak alone.

    The faintest quarter is dropped, because it is mostly reverberation.
    """
    shares = np.array([activity.shares[k] * when for k, when in stretches])
    total, speech = shares.sum(axis=0), activity.is_near_speech[[k for k, _ in stretches]]
    is_speech = (shares * speech).sum(axis=0) > total / 2
    frames = np.flatnonzero(activity.is_alone(total) & is_speech)
    louder = np.argsort(features[frames, LOUDNESS], kind="stable")[len(frames) // 4 :]
    return np.sort(frames[louder])


def _turns(frames: Array) -> list[Array]:
    """Split frame indices into runs that end at a pause, or after two seconds of speech."""
    runs = split_at_jumps(frames, frames, 0.4 / HOP_SECONDS)
    return [
        turn for run in runs for turn in np.array_split(run, 1 + int(len(run) * HOP_SECONDS / 2))
    ]


def _by_owner(stretch: Stretch, features: Array, pooled: Array) -> list[Stretch]:
    """Split a stretch recursively for as long as its turns fall into two different voices."""
    turns = _turns(stretch.alone)
    if len(turns) < 2:
        return [stretch]
    labels = two_voices([voice_of(features[turn]) for turn in turns], pooled)
    if labels.all() or not labels.any():
        return [stretch]
    # Put each boundary between turns in the middle of the pause.
    middles = [(one[-1] + following[0]) // 2 for one, following in pairwise(turns)]
    is_second = labels[np.searchsorted(middles, np.arange(len(features)))]
    parts = [stretch.within(~is_second), stretch.within(is_second)]
    first, second = (voice_of(features[part.alone], pooled) for part in parts)
    # Even one talker's turns can be split into two groups, by mood or by words. People seldom swap
    # seats, so each further change of talker needs more evidence.
    changes = max(1, int(np.diff(labels).sum()))
    if same_voice(voice_gap(first, second, pooled)) > _SPLIT_LOG_ODDS * (1 + np.log(changes) / 2):
        return [stretch]
    return [own for part in parts for own in _by_owner(part, features, pooled)]

"""Splits the speech from each position by voice, in case several people use it in turn."""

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
"""A position's speech is split in two if the log odds that both parts have the same voice are below
this."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """One source position, during the time in which one person occupies it."""

    position: int
    when: Array  # (frame,), True while that person occupies the position
    alone: Array  # the indices of the frames in which the person speaks clearly and alone
    # The log odds of the least certain merge by which this speech was assigned to its person.
    odds: float = np.inf

    def within(self, when: Array) -> "Stretch":
        """The stretch restricted to the frames where `when` (frame,) is True."""
        return replace(self, when=self.when & when, alone=self.alone[when[self.alone]])


def find_stretches(
    activity: Activity, positions: list[int], features: Array
) -> tuple[list[Stretch], Array]:
    """Split the speech from each position into one `Stretch` per voice.

    Also returns the within-voice covariance of the MFCCs.
    """
    always = np.ones(len(features), bool)
    whole = [
        Stretch(k, always, voiced_frames(activity, [(k, always)], features)) for k in positions
    ]
    voices = [voice_of(features[turn]) for one in whole for turn in _turns(one.alone)]
    pooled = pooled_covariance(voices)
    # A single channel is split later by `shared_line.py`, which requires stronger evidence.
    if activity.powers.shape[1] == 1:
        return whole, pooled
    return [part for one in whole for part in _by_owner(one, features, pooled)], pooled


def voiced_frames(activity: Activity, stretches: list[tuple[int, Array]], features: Array) -> Array:
    """The indices of the frames in which one person speaks alone.

    `stretches` describes the person as pairs of a position and a mask of the frames spent there.
    The faintest quarter of the frames is dropped, because it is mostly reverberation.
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
    """Split the speech from one position recursively, while its turns form two distinct voices."""
    turns = _turns(stretch.alone)
    if len(turns) < 2:
        return [stretch]
    labels = two_voices([voice_of(features[turn]) for turn in turns], pooled)
    if labels.all() or not labels.any():
        return [stretch]
    # Extend the turns' labels to all frames, switching in the middle of each pause.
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

"""Stretches: a position for as long as it has one owner, whose voice tells."""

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
"""A position is divided if the log odds of one voice are below this."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A position, for as long as it has one owner."""

    position: int
    when: Array  # (frame,), true while that owner has it
    alone: Array  # the numbers of the frames in which they speak clearly and alone
    odds: float = np.inf  # the log odds of the join that gave it to its person

    def within(self, when: Array) -> "Stretch":
        """Its part in some frames (frame,)."""
        return replace(self, when=self.when & when, alone=self.alone[when[self.alone]])


def find_stretches(
    activity: Activity, positions: list[int], features: Array
) -> tuple[list[Stretch], Array]:
    """The stretches at some positions, and the `pooled_covariance` of their voices."""
    always = np.ones(len(features), bool)
    whole = [
        Stretch(k, always, voiced_frames(activity, [(k, always)], features)) for k in positions
    ]
    voices = [voice_of(features[turn]) for one in whole for turn in _turns(one.alone)]
    pooled = pooled_covariance(voices)
    if activity.powers.shape[1] == 1:  # `shared_line` divides it, and needs stronger evidence
        return whole, pooled
    return [part for one in whole for part in _by_owner(one, features, pooled)], pooled


def voiced_frames(activity: Activity, stretches: list[tuple[int, Array]], features: Array) -> Array:
    """Where some positions speak alone, less the faintest quarter, which is mostly the room."""
    shares = np.array([activity.shares[k] * when for k, when in stretches])
    total, speech = shares.sum(axis=0), activity.is_near_speech[[k for k, _ in stretches]]
    is_speech = (shares * speech).sum(axis=0) > total / 2
    frames = np.flatnonzero(activity.is_alone(total) & is_speech)
    louder = np.argsort(features[frames, LOUDNESS], kind="stable")[len(frames) // 4 :]
    return np.sort(frames[louder])


def _turns(frames: Array) -> list[Array]:
    """Frames in runs of one voice: each ends at a pause, or after two seconds of speech."""
    runs = split_at_jumps(frames, frames, 0.4 / HOP_SECONDS)
    return [
        turn for run in runs for turn in np.array_split(run, 1 + int(len(run) * HOP_SECONDS / 2))
    ]


def _by_owner(stretch: Stretch, features: Array, pooled: Array) -> list[Stretch]:
    """The stretch, or its parts if its turns are in different voices."""
    turns = _turns(stretch.alone)
    if len(turns) < 2:
        return [stretch]
    labels = two_voices([voice_of(features[turn]) for turn in turns], pooled)
    if labels.all() or not labels.any():
        return [stretch]
    # Each turn reaches to the middle of the pauses beside it.
    middles = [(one[-1] + following[0]) // 2 for one, following in pairwise(turns)]
    is_second = labels[np.searchsorted(middles, np.arange(len(features)))]
    parts = [stretch.within(~is_second), stretch.within(is_second)]
    first, second = (voice_of(features[part.alone], pooled) for part in parts)
    # Many turns can always be divided by mood or by words. A seat seldom changes its owner, so each
    # further change needs more evidence.
    changes = max(1, int(np.diff(labels).sum()))
    if same_voice(voice_gap(first, second, pooled)) > _SPLIT_LOG_ODDS * (1 + np.log(changes) / 2):
        return [stretch]
    return [own for part in parts for own in _by_owner(part, features, pooled)]

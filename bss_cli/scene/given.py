"""Adapts the blind diarization to the turns or the source count that the user gave.

Given turns determine the speakers' identities. When each person speaks is still detected from the
audio, since an external diarizer misses interjections and overlaps, and those words belong in the
right track too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import runs
from bss_cli.core.turns import Turn, merged, seconds_from_turns, spans_by_speaker, turn_fault
from bss_cli.errors import InputError
from bss_cli.mend.cut import Cut
from bss_cli.scene.diarize import Diarization, diarize, heard_turns
from bss_cli.scene.points import CELL, HOP_SECONDS
from bss_cli.scene.stretches import Stretch

_OWN_SHARE = 0.2
"""A user-given turn counts as spoken from another position if less than this fraction of its speech
comes from the speaker's usual positions."""
_LEAST_FRAMES = CELL / 4
"""A user-given turn needs this many frames of non-overlapped sound to show from which position it
was spoken. Frames with only partial activity count as fractions."""
_EDGE_SECONDS = 0.25
"""Speech may start this long before a user-given turn, or end this long after it."""
_MISSED_SECONDS = 1.5
"""If no speech is detected for longer than this within a given turn, the speaker is marked as
active there anyway. A shorter gap may be a pause, and a brief word reaches the right track even if
it is not marked."""
_WITHIN = 0.8
"""If a user-given speaker matches no source position, they are assigned every position that has
more than this fraction of its sound within their turns."""
_NOBODY = -1


def as_requested(
    talk: Diarization, turns: Sequence[Turn] | None, count: int | None, cut: Cut
) -> Diarization:
    """Adapt the diarization to the user's turns or count, if either was given."""
    if turns is None:
        return diarize(talk.activity, talk.seats, count) if count else talk
    given = checked_turns(turns, count, cut.length / cut.rate)
    spans = {label: cut.shortened(own * cut.rate) / cut.rate for label, own in given.items()}
    return _with_given_turns(talk, spans)


def _with_given_turns(talk: Diarization, given: dict[str, Array]) -> Diarization:
    """Reassign the speech that the blind diarization found to the speakers in the user's turns."""
    times = np.arange(len(talk.activity.leaders)) * HOP_SECONDS
    distances = seconds_from_turns(list(map(merged, given.values())), times).T
    stretches = [*(one for own in talk.people for one in own), *talk.others]
    homes, owners = _owners(talk, stretches, list(given.values()), distances)

    def share_of(speaker: int) -> list[Stretch]:
        pairs = zip(stretches, owners == speaker, strict=True)
        return [_part(talk, one, when) for one, when in pairs if (one.when & when).any()]

    # Keep the order of the blind diarization, so that passing a result's own turns back in
    # reproduces that result.
    order, people, turns = sorted(range(len(given)), key=lambda k: [*homes, k].index(k)), [], []
    for k in order:
        own, in_turn = share_of(k), distances[k] == 0
        # If the speaker is never heard alone, give them the last position during their turns. That
        # position collects the sound that no other position explains.
        if not any(len(one.alone) for one in own):
            own.append(Stretch(len(talk.activity.shares) - 1, in_turn, np.flatnonzero(in_turn)))
        heard = heard_turns(talk.activity, [one for one in own if len(one.alone)] or own)
        is_missed = in_turn & (seconds_from_turns([heard], times)[:, 0] > 0)
        missed = (runs(is_missed) - 0.5) * HOP_SECONDS
        is_long = np.diff(missed)[:, 0] > _MISSED_SECONDS * bool(len(heard))
        people.append(own)
        turns.append(merged(np.r_[heard, missed[is_long]]))
    labels, others = [[*given][k] for k in order], share_of(_NOBODY)
    return replace(talk, people=people, others=others, turns=turns, decisions=[], labels=labels)


def _owners(
    talk: Diarization, stretches: list[Stretch], given: list[Array], distances: Array
) -> tuple[Array, Array]:
    """Match each stretch (one voice at one position) to the speakers in the user's turns.

    Returns the usual speaker of each stretch, with shape (stretch,), and its speaker in each frame,
    with shape (stretch, frame). In `stretches`, people must come before other sounds. `distances`
    is the time in seconds from each frame to each speaker's nearest turn: (speaker, frame).
    """
    groups = np.array([k for k, own in enumerate(talk.people) for _ in own], int)
    frames, spoken = distances.shape[1], slice(len(groups))
    speakers = np.repeat(np.arange(len(given)), list(map(len, given)))
    turns = np.searchsorted(np.arange(frames) * HOP_SECONDS, np.concatenate(given))
    shares = np.array(list(map(talk.shares, stretches)))
    totals = np.insert(np.cumsum(shares * (np.sum(distances == 0, axis=0) == 1), axis=1), 0, 0, 1)
    # (turn, stretch), outside overlaps.
    sounds = (totals[:, turns[:, 1]] - totals[:, turns[:, 0]]).T

    homes = _homes(sounds[:, spoken], groups, np.eye(len(given))[speakers])
    # A detected talker who speaks mostly outside the user's turns is none of the user's speakers.
    for k in np.unique(groups):
        own = (groups == k) @ shares[spoken]
        is_leading = (sounds[:, spoken] @ (groups == k) > sounds.sum(axis=1) / 2).any()
        if not is_leading and own @ (distances.min(axis=0) == 0) < own.sum() / 2:
            homes[groups == k] = _NOBODY
    # Handle the speakers who have no position yet, as happens if all their turns are overlapped.
    for speaker in np.setdiff1d(range(len(given)), homes):
        within = shares[spoken] @ (distances[speaker] <= _EDGE_SECONDS)
        homes[within > _WITHIN * shares[spoken].sum(axis=1)] = speaker
    homes = np.r_[homes, [_NOBODY] * len(talk.others)].astype(int)

    owners, edge = np.repeat(homes[:, None], frames, axis=1), round(_EDGE_SECONDS / HOP_SECONDS)
    for speaker, (first, stop), own in zip(speakers, turns, sounds, strict=True):
        least = max(_OWN_SHARE * own[spoken].sum(), _LEAST_FRAMES / 4)
        # If the speaker's usual positions are nearly silent in this turn, but other positions are
        # active, assign those positions to the speaker for this turn.
        if own[homes == speaker].sum() < least and own.sum() > _LEAST_FRAMES:
            near = np.arange(max(first - edge, 0), min(stop + edge, frames))
            near = near[distances[speaker, near] <= distances[:, near].min(axis=0)]
            owners[np.ix_(own > _OWN_SHARE * own.max(), near)] = speaker
    return homes, owners


def _homes(sounds: Array, groups: Array, speakers: Array) -> Array:
    """Choose a user-given speaker for each stretch (one voice at one position), by a vote.

    Each of the user's turns votes for its speaker. The vote is weighted by how much of the turn the
    stretch's blindly detected person fills, so interjections hardly count. A stretch with few votes
    follows that person's other stretches.

    `sounds` is the amount of sound, with shape (turn, stretch). `groups` is the blindly detected
    person of each stretch. `speakers` is one-hot, with shape (turn, speaker).
    """
    together = groups[:, None] == groups
    votes = speakers.T @ (sounds * (sounds @ together / (sounds.sum(axis=1)[:, None] + TINY)) ** 4)
    of_group = votes @ together
    return np.asarray((votes + CELL * of_group / (of_group.sum(axis=0) + TINY)).argmax(axis=0))


def _part(talk: Diarization, stretch: Stretch, when: Array) -> Stretch:
    """Restrict `stretch` to the frames in which `when` is True.

    If `stretch` had been classed as noise, the frames that it dominates now count as speech.
    """
    if when.all():
        return stretch
    if stretch in talk.others:
        stretch = replace(stretch, alone=np.flatnonzero(talk.activity.leaders == stretch.position))
    return stretch.within(when)


def checked_turns(turns: Sequence[Turn], sources: int | None, seconds: float) -> dict[str, Array]:
    """Each speaker's spans in a recording of this length, or an error if the turns do not fit."""
    for number, turn in enumerate(turns, start=1):
        if fault := turn_fault(turn, seconds):
            raise InputError(f"turn {number} {fault}. Give each as (speaker, start, end).")
    spans = spans_by_speaker(turns, seconds)
    if not 1 <= len(spans) <= limits.SOURCES:
        raise InputError(
            f"the turns have {len(spans)} speakers. Give turns for 1 to {limits.SOURCES} speakers."
        )
    if sources not in (None, len(spans)):
        raise InputError(
            f"the turns have {len(spans)} speakers, but {sources} sources were asked for. "
            "Leave out -n."
        )
    return spans

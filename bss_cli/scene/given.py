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
"""If a speaker's usual positions have a smaller share of the speech in one of their turns, they
spoke that turn from another position."""
_LEAST_FRAMES = CELL / 4
"""A turn needs this much non-overlapped sound, as a sum of per-frame shares, to show from which
position it was spoken."""
_EDGE_SECONDS = 0.25
"""The words of a turn may reach this far beyond its times."""
_MISSED_SECONDS = 1.5
"""If no speech is detected for longer than this within a given turn, the speaker is marked as
active there anyway. A shorter gap may be a pause, and a brief word reaches the right track even if
it is not marked."""
_WITHIN = 0.8
"""A speaker who has no position yet gets each position that has this share of its sound within the
speaker's turns."""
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
    """Assign the stretches of the blind diarization to the speakers of the user's turns."""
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
        if not any(len(one.alone) for one in own):  # never alone, so use the catch-all position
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
    """Find each stretch's usual speaker (stretch,), and its speaker in each frame (stretch, frame).

    `stretches` lists those of people before those of other sounds. `distances` (speaker, frame) are
    the seconds from each frame to the speaker's nearest `given` turn.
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
    for k in np.unique(groups):  # a talker who is mostly outside all turns is no given speaker
        own = (groups == k) @ shares[spoken]
        is_leading = (sounds[:, spoken] @ (groups == k) > sounds.sum(axis=1) / 2).any()
        if not is_leading and own @ (distances.min(axis=0) == 0) < own.sum() / 2:
            homes[groups == k] = _NOBODY
    for speaker in np.setdiff1d(range(len(given)), homes):  # speakers whose turns always overlap
        within = shares[spoken] @ (distances[speaker] <= _EDGE_SECONDS)
        homes[within > _WITHIN * shares[spoken].sum(axis=1)] = speaker
    homes = np.r_[homes, [_NOBODY] * len(talk.others)].astype(int)

    owners, edge = np.repeat(homes[:, None], frames, axis=1), round(_EDGE_SECONDS / HOP_SECONDS)
    for speaker, (first, stop), own in zip(speakers, turns, sounds, strict=True):
        least = max(_OWN_SHARE * own[spoken].sum(), _LEAST_FRAMES / 4)
        if own[homes == speaker].sum() < least and own.sum() > _LEAST_FRAMES:  # spoken elsewhere
            near = np.arange(max(first - edge, 0), min(stop + edge, frames))
            near = near[distances[speaker, near] <= distances[:, near].min(axis=0)]
            owners[np.ix_(own > _OWN_SHARE * own.max(), near)] = speaker
    return homes, owners


def _homes(sounds: Array, groups: Array, speakers: Array) -> Array:
    """Choose each stretch's speaker by a vote of the given turns.

    `sounds` (turn, stretch) is each stretch's sound in each turn, `groups` (stretch,) is its person
    in the blind diarization, and `speakers` (turn, speaker) is one-hot. A turn's vote is weighted
    by how much of the turn that person fills, so interjections hardly count. A stretch with few
    votes follows the rest of its group.
    """
    together = groups[:, None] == groups
    votes = speakers.T @ (sounds * (sounds @ together / (sounds.sum(axis=1)[:, None] + TINY)) ** 4)
    of_group = votes @ together
    return np.asarray((votes + CELL * of_group / (of_group.sum(axis=0) + TINY)).argmax(axis=0))


def _part(talk: Diarization, stretch: Stretch, when: Array) -> Stretch:
    """Restrict a stretch to the frames in `when`.

    A stretch that belonged to no person is treated as speech in the frames that it dominates.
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

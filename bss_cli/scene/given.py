"""A diarization under the user's turns or count.

Given turns say who is who. When each person speaks is still heard, since a diarizer misses
interjections and overlaps, and their words belong in the right track all the same.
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
"""A turn in which its speaker's positions have less of the speech was spoken elsewhere."""
_LEAST_FRAMES = CELL / 4
"""A turn with less sound to itself, counted in full frames, says nothing of where it was spoken."""
_EDGE_SECONDS = 0.25
"""The words of a turn may reach this far beyond its times."""
_MISSED_SECONDS = 1.5
"""Where nothing was heard of a given turn for longer, its speaker is expected anyway. Less may
be a pause, and a brief word finds its track without being expected."""
_WITHIN = 0.8
"""A position with this share of its sound in the turns of someone who has none is theirs."""
_NOBODY = -1


def as_requested(
    talk: Diarization, turns: Sequence[Turn] | None, count: int | None, cut: Cut
) -> Diarization:
    """The people under the user's turns or count."""
    if turns is None:
        return diarize(talk.activity, talk.seats, count) if count else talk
    given = checked_turns(turns, count, cut.length / cut.rate)
    spans = {label: cut.shortened(own * cut.rate) / cut.rate for label, own in given.items()}
    return _with_given_turns(talk, spans)


def _with_given_turns(talk: Diarization, given: dict[str, Array]) -> Diarization:
    """The user's speakers, with the stretches that were found blind shared out among them."""
    times = np.arange(len(talk.activity.leaders)) * HOP_SECONDS
    distances = seconds_from_turns(list(map(merged, given.values())), times).T
    stretches = [*(one for own in talk.people for one in own), *talk.others]
    homes, owners = _owners(talk, stretches, list(given.values()), distances)

    def share_of(speaker: int) -> list[Stretch]:
        pairs = zip(stretches, owners == speaker, strict=True)
        return [_part(talk, one, when) for one, when in pairs if (one.when & when).any()]

    # In the order in which they were found, so that a result's own turns give that result again.
    order, people, turns = sorted(range(len(given)), key=lambda k: [*homes, k].index(k)), [], []
    for k in order:
        own, in_turn = share_of(k), distances[k] == 0
        if not any(len(one.alone) for one in own):  # never alone, and so from anywhere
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
    """Each stretch's usual speaker (stretch,), and its speaker in each frame (stretch, frame).

    The people's stretches come first. `distances` (speaker, frame) are from the `given` turns.
    """
    groups = np.array([k for k, own in enumerate(talk.people) for _ in own], int)
    frames, spoken = distances.shape[1], slice(len(groups))
    speakers = np.repeat(np.arange(len(given)), list(map(len, given)))
    turns = np.searchsorted(np.arange(frames) * HOP_SECONDS, np.concatenate(given))
    shares = np.array(list(map(talk.shares, stretches)))
    totals = np.insert(np.cumsum(shares * (np.sum(distances == 0, axis=0) == 1), axis=1), 0, 0, 1)
    sounds = (totals[:, turns[:, 1]] - totals[:, turns[:, 0]]).T  # (turn, stretch), where alone

    homes = _homes(sounds[:, spoken], groups, np.eye(len(given))[speakers])
    for k in np.unique(groups):  # someone who mostly speaks outside all turns is none of them
        own = (groups == k) @ shares[spoken]
        is_leading = (sounds[:, spoken] @ (groups == k) > sounds.sum(axis=1) / 2).any()
        if not is_leading and own @ (distances.min(axis=0) == 0) < own.sum() / 2:
            homes[groups == k] = _NOBODY
    for speaker in np.setdiff1d(range(len(given)), homes):  # who is never alone in the turns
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
    """Each stretch's speaker, from its sound (turn, stretch) in the turns (turn, speaker).

    A turn counts for a stretch as far as it is filled by that stretch's one of the `groups`, which
    an interjection never does. A stretch without much of a turn goes with its group.
    """
    together = groups[:, None] == groups
    votes = speakers.T @ (sounds * (sounds @ together / (sounds.sum(axis=1)[:, None] + TINY)) ** 4)
    of_group = votes @ together
    return np.asarray((votes + CELL * of_group / (of_group.sum(axis=0) + TINY)).argmax(axis=0))


def _part(talk: Diarization, stretch: Stretch, when: Array) -> Stretch:
    """A stretch in some frames. One that was no one's is speech after all, where it leads."""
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
            f"the turns have {len(spans)} speakers. Give turns of 1 to {limits.SOURCES}."
        )
    if sources not in (None, len(spans)):
        raise InputError(
            f"the turns have {len(spans)} speakers, but {sources} sources were asked for. "
            "Leave out -n."
        )
    return spans

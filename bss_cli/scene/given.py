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
from bss_cli.frontend.silence import Cut
from bss_cli.recipe.request import Request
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


def as_requested(talk: Diarization, request: Request, cut: Cut) -> Diarization:
    """The people under the user's turns or count."""
    if request.turns is None:
        return diarize(talk.activity, talk.seats, request.count) if request.count else talk
    given = _checked(request.turns, request.count, cut.length / cut.rate)
    spans = {label: cut.shortened(own * cut.rate) / cut.rate for label, own in given.items()}
    return _with_given_turns(talk, spans)


def _with_given_turns(talk: Diarization, given: dict[str, Array]) -> Diarization:
    """The user's speakers, with the stretches that were found blind shared out among them."""
    activity, spans = talk.activity, list(map(merged, given.values()))
    times = np.arange(len(activity.leaders)) * HOP_SECONDS
    distances = seconds_from_turns(spans, times).T
    stretches = [*(one for own in talk.people for one in own), *talk.others]
    groups = np.array([k for k, own in enumerate(talk.people) for _ in own], int)
    speakers = np.repeat(np.arange(len(given)), list(map(len, given.values())))
    turns = np.searchsorted(times, np.concatenate(list(given.values())))
    shares = np.array(list(map(talk.shares, stretches)))
    totals = np.pad(np.cumsum(shares * (np.sum(distances == 0, axis=0) == 1), axis=1), (1, 0))[1:]
    sounds = (totals[:, turns[:, 1]] - totals[:, turns[:, 0]]).T

    homes = _homes(sounds[:, : len(groups)], groups, np.eye(len(given))[speakers])
    for k in np.unique(groups):  # someone who mostly speaks outside all turns is none of them
        own = shares[: len(groups)][groups == k].sum(axis=0)
        is_leading = (sounds[:, : len(groups)] @ (groups == k) > sounds.sum(axis=1) / 2).any()
        if not is_leading and own @ (distances.min(axis=0) == 0) < own.sum() / 2:
            homes[groups == k] = _NOBODY
    for speaker in np.setdiff1d(range(len(given)), homes):  # who is never alone in the turns
        own = shares[: len(groups)]
        homes[own @ (distances[speaker] <= _EDGE_SECONDS) > _WITHIN * own.sum(axis=1)] = speaker
    homes = np.r_[homes, [_NOBODY] * len(talk.others)].astype(int)
    owners = np.repeat(homes[:, None], len(times), axis=1)
    for speaker, (first, stop), own in zip(speakers, turns, sounds, strict=True):
        least = max(_OWN_SHARE * own[: len(groups)].sum(), _LEAST_FRAMES / 4)
        if own[homes == speaker].sum() < least and own.sum() > _LEAST_FRAMES:
            edge = round(_EDGE_SECONDS / HOP_SECONDS)
            near = np.arange(max(first - edge, 0), min(stop + edge, len(times)))
            near = near[distances[speaker, near] <= distances[:, near].min(axis=0)]
            owners[np.ix_(own > _OWN_SHARE * own.max(), near)] = speaker

    def share_of(speaker: int) -> list[Stretch]:
        pairs = zip(stretches, owners == speaker, strict=True)
        return [_part(talk, one, when) for one, when in pairs if (one.when & when).any()]

    # In the order in which they were found, so that a result's own turns give that result again.
    order = sorted(range(len(given)), key=lambda k: [*homes, k].index(k))
    people, heard = [share_of(k) for k in order], []
    for k, own_stretches in zip(order, people, strict=True):
        if not any(len(one.alone) for one in own_stretches):  # never alone, and so from anywhere
            when = distances[k] == 0
            own_stretches.append(Stretch(len(activity.shares) - 1, when, np.flatnonzero(when)))
        speaking = [one for one in own_stretches if len(one.alone)] or own_stretches
        own_turns = heard_turns(activity, speaking)
        is_missed = (distances[k] == 0) & (seconds_from_turns([own_turns], times)[:, 0] > 0)
        missed = (runs(is_missed) - 0.5) * HOP_SECONDS
        is_sure = np.diff(missed)[:, 0] > _MISSED_SECONDS * bool(len(own_turns))
        heard.append(merged(np.r_[own_turns, missed[is_sure]]))
    labels, others = [[*given][k] for k in order], share_of(_NOBODY)
    return replace(talk, people=people, others=others, turns=heard, decisions=[], labels=labels)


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


def _checked(turns: Sequence[Turn], sources: int | None, seconds: float) -> dict[str, Array]:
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

"""A diarization from the user's turns or count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.turns import Turn, merged, seconds_from_turns, turn_fault
from bss_cli.errors import InputError
from bss_cli.frontend.silence import Cut
from bss_cli.recipe.request import Request
from bss_cli.scene.diarize import Diarization, diarize
from bss_cli.scene.points import CELL, HOP_SECONDS
from bss_cli.scene.stretches import Stretch


def as_requested(talk: Diarization, request: Request, cut: Cut) -> Diarization:
    """The people under the user's turns or count."""
    if request.turns is not None:
        return _with_given_turns(talk, request.turns, request.count, cut)
    return diarize(talk.activity, talk.seats, request.count) if request.count else talk


def _with_given_turns(
    talk: Diarization, turns: Sequence[Turn], sources: int | None, cut: Cut
) -> Diarization:
    """The user's speakers, each with the positions that lead while they alone speak."""
    labels, spans = _by_speaker(turns, sources, cut.length / cut.rate)
    spans = [cut.shortened(own * cut.rate) / cut.rate for own in spans]
    leaders, anywhere = talk.activity.leaders, len(talk.activity.shares) - 1
    speaks = seconds_from_turns(spans, np.arange(len(leaders)) * HOP_SECONDS).T == 0
    speakers = speaks.sum(axis=0)
    # Other sound that keeps to someone's turns is theirs: the user knows better than the detector.
    others = [
        one
        for one in talk.others
        if np.count_nonzero(speakers[leaders == one.position])
        < 0.9 * (leaders == one.position).sum()
    ]
    free = sorted(set(range(anywhere + 1)) - {one.position for one in others})
    people = []
    for when in speaks:
        alone = when & (speakers == 1)
        own = [Stretch(k, when, np.flatnonzero(alone & (leaders == k))) for k in free]
        never_alone = Stretch(anywhere, when, np.flatnonzero(alone if alone.any() else when))
        people.append([one for one in own if len(one.alone) >= CELL] or [never_alone])
    return replace(talk, people=people, others=others, turns=spans, decisions=[], labels=labels)


def _by_speaker(
    turns: Sequence[Turn], sources: int | None, seconds: float
) -> tuple[list[str], list[Array]]:
    for number, turn in enumerate(turns, start=1):
        if fault := turn_fault(turn, seconds):
            raise InputError(f"turn {number} {fault}. Give each as (speaker, start, end).")
    turns = [turn for turn in turns if turn.start < min(turn.end, seconds)]
    labels = sorted({turn.speaker for turn in turns})
    if not 1 <= len(labels) <= limits.SOURCES:
        raise InputError(
            f"the turns have {len(labels)} speakers. Give turns of 1 to {limits.SOURCES}."
        )
    if sources not in (None, len(labels)):
        raise InputError(
            f"the turns have {len(labels)} speakers, but {sources} sources were asked for. "
            "Leave out -n."
        )
    spans = [np.array([turn[1:] for turn in turns if turn.speaker == label]) for label in labels]
    return labels, [np.minimum(merged(own), seconds) for own in spans]

"""What to tell the user of a diarization: each person's positions, and where it is unsure."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bss_cli.diarization.diarize import Diarization
from bss_cli.diarization.people import BRIEF_FRAMES, SPEECH, Stretch
from bss_cli.diarization.points import HOP_SECONDS
from bss_cli.errors import Notice

_DOUBTFUL = 3.0
"""Log odds within this of zero leave one chance in twenty, or more."""
_NEARLY_SPEECH = SPEECH - 0.03


def position_fields(found: Diarization, person: int) -> list[dict[str, Any]]:
    """The stretches that were joined into a person, in time order."""
    fields = []
    for stretch in found.people[person]:
        frames = np.flatnonzero((found.activity.leaders == stretch.position) & stretch.when)
        if len(frames):
            start, end, seconds = np.round(np.r_[frames[[0, -1]], len(frames)] * HOP_SECONDS, 2)
            confidence = round(0.5 + 0.5 * float(np.tanh(stretch.odds / 2)), 3)
            times = {"start": float(start), "end": float(end), "seconds": float(seconds)}
            fields.append(times | {"confidence": confidence})
    return sorted(fields, key=lambda one: one["start"])


def doubt_notices(found: Diarization, names: Sequence[str]) -> Iterator[Notice]:
    """Warnings that name the people who have a file, and times to listen at."""
    files = [(name, one) for name, own in zip(names, found.people, strict=False) for one in own]
    told = set()
    for doubt in sorted(found.doubts, key=lambda doubt: abs(doubt.odds)):
        first, second = (_file_of(one, files) for one in doubt.stretches)
        if abs(doubt.odds) > _DOUBTFUL or not (first and second) or (first, second) in told:
            continue
        times = "Listen at {} and at {}.".format(*map(_clearest, doubt.stretches))
        if first != second:
            message = f"{first} and {second} may be one person. {times} If so, give a smaller -n."
            yield Notice("unsure-count", message)
        elif min(len(one.alone) for one in doubt.stretches) >= BRIEF_FRAMES:
            yield Notice(
                "unsure-join", f"{first} may hold two people. {times} If so, give a larger -n."
            )
        else:
            continue
        told.add((first, second))
    for stretch in found.others:
        frames = np.flatnonzero(found.activity.leaders == stretch.position)
        is_close = found.activity.speechiness([stretch.position]) > _NEARLY_SPEECH
        if is_close and len(frames) >= BRIEF_FRAMES:
            time = _clearest(Stretch(stretch.position, stretch.when, frames))
            message = f"the sound at {time} was not taken for speech, and is in the rest."
            yield Notice("unsure-speech", f"{message} If it is someone's, give --turns.")


def _file_of(stretch: Stretch, files: list[tuple[str, Stretch]]) -> str | None:
    """The name of the file that holds most of a stretch, if any does."""
    shared = [
        (np.count_nonzero(one.when[stretch.alone]), name)
        for name, one in files
        if one.position == stretch.position
    ]
    frames, name = max(shared, default=(0, None))
    return name if frames else None


def _clearest(stretch: Stretch) -> str:
    """The start of the three seconds that hold most of a stretch, as m:ss."""
    frames = stretch.alone if len(stretch.alone) else np.zeros(1)
    following = np.searchsorted(frames, frames + 3 / HOP_SECONDS) - np.arange(len(frames))
    return "{}:{:02}".format(*divmod(int(frames[following.argmax()] * HOP_SECONDS), 60))

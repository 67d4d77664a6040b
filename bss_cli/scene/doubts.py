"""What to tell the user of a diarization: each person's positions, and where it is unsure."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import REVISE, Notice
from bss_cli.scene.diarize import Diarization
from bss_cli.scene.people import BRIEF_FRAMES, SPEECH, Stretch
from bss_cli.scene.points import HOP_SECONDS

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


def doubt_notices(found: Diarization, numbers: Sequence[int]) -> Iterator[Notice]:
    """Warnings with times to listen at. `numbers` are those of the people's files."""
    files = [(n, one) for n, own in zip(numbers, found.people, strict=False) for one in own]
    told = set()
    for doubt in sorted(found.doubts, key=lambda doubt: abs(doubt.odds)):
        pair = tuple(sorted({_file_of(one, files) for one in doubt.stretches}))
        if abs(doubt.odds) > _DOUBTFUL or 0 in pair or pair in told:
            continue
        times = tuple(_clearest(one.alone) for one in doubt.stretches)
        listen = "Listen at {} and at {}.".format(*map(_clock, times))
        if len(pair) == 2:
            command = "{} --merge {},{}".format(REVISE, *pair)
            cause = "source{} and source{} may be one person.".format(*pair)
            code, message = "unsure-count", f"{cause} {listen} If so, run: {command}"
        elif min(len(one.alone) for one in doubt.stretches) >= BRIEF_FRAMES:
            cause, more = f"source{pair[0]} may hold two people.", len(numbers) + 1
            code, message = "unsure-join", f"{cause} {listen} If so, run again with -n {more}."
        else:
            continue
        told.add(pair)
        yield Notice(code, message, sources=pair, times=times)
    for stretch in found.others:
        frames = np.flatnonzero(found.activity.leaders == stretch.position)
        is_close = found.activity.speechiness([stretch.position]) > _NEARLY_SPEECH
        if is_close and len(frames) >= BRIEF_FRAMES:
            time = _clearest(frames)
            cause = f"the sound at {_clock(time)} was not taken for speech, and is in the rest."
            yield Notice(
                "unsure-speech", f"{cause} If it is someone's, give --turns.", times=(time,)
            )


def _file_of(stretch: Stretch, files: list[tuple[int, Stretch]]) -> int:
    """The number of the file that holds most of a stretch; zero if none does."""
    shared = [
        (np.count_nonzero(one.when[stretch.alone]), number)
        for number, one in files
        if one.position == stretch.position
    ]
    frames, number = max(shared, default=(0, 0))
    return number if frames else 0


def _clearest(frames: Array) -> float:
    """The start of the three seconds that hold most of some frames."""
    frames = frames if len(frames) else np.zeros(1)
    following = np.searchsorted(frames, frames + 3 / HOP_SECONDS) - np.arange(len(frames))
    return round(float(frames[following.argmax()]) * HOP_SECONDS, 2)


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(int(seconds), 60))

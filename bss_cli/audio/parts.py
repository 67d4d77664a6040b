"""The consecutive parts that a recorder splits a long recording into."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, permutations

from bss_cli.audio.reading import AudioFile, FileError
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import resized, silence
from bss_cli.errors import Notice

_FRAME_SECONDS = 1 / 23
"""The tolerance for timecodes, which may be rounded to a video frame."""
_LONGEST_PAUSE_SECONDS = 600


def pause_between(first: AudioFile, second: AudioFile) -> float | None:
    """The seconds from the end of `first` to the start of `second`, according to their timecodes.

    The result is negative if the files overlap, zero if the pause is within the timecodes'
    resolution, and None if a timecode is missing.
    """
    if not (first.timecode and second.timecode and second.timecode.samples):
        return None  # editors write zero when there is no timecode
    rate, day = first.timecode.stamp_rate or first.rate, first.timecode.day(first.rate)
    start, following = first.timecode.seconds(first.rate), second.timecode.seconds(second.rate)
    pause = following - start - first.length / rate
    pause = (pause + day / rate / 2) % (day / rate) - day / rate / 2  # allow for crossing midnight
    is_wall_clock = start % 1 == following % 1 == 0
    return 0.0 if abs(pause) < (0.999 if is_wall_clock else _FRAME_SECONDS) else pause


def are_simultaneous(first: AudioFile, second: AudioFile) -> bool:
    """Whether two files were recorded at the same time: their timecodes and lengths are equal."""
    is_timed = pause_between(first, second) is not None
    return is_timed and _start(first) == _start(second) and first.length == second.length


def joined(parts: Sequence[AudioFile]) -> AudioFile:
    """Concatenate consecutive files into one recording, which takes the first file's path."""
    if len(parts) == 1:
        return parts[0]
    for first, second in pairwise(parts):
        _check_order(first, second)
    notices, pauses = [notice for part in parts for notice in part.notices], [0]
    for first, second in pairwise(parts):
        pause = pause_between(first, second) or 0
        pauses.append(max(round(pause * first.rate), 0))
        notices += _pause_notices(first, second, pause)

    def blocks() -> Iterator[Array]:
        for pause, part in zip(pauses, parts, strict=True):
            yield from silence(pause, part.channels)
            yield from part.blocks()

    length = sum(pauses) + sum(part.length for part in parts)
    # Use a single file's block size, so that the output is identical to that of an unsplit file.
    return replace(parts[0], length=length, blocks=lambda: resized(blocks()), notices=(*notices,))


def check_not_parts(files: Sequence[AudioFile]) -> None:
    """Raise an error if files given as simultaneous microphones have consecutive timecodes."""
    for first, second in permutations(files, 2):
        is_alike = (first.rate, first.channels) == (second.rate, second.channels)
        if is_alike and first.length >= first.rate and pause_between(first, second) == 0:
            raise FileError(
                f"{second.path} starts where {first.path} ends, so they are parts of a recording "
                "and not its microphones. Use --join; with --stack too if there are both."
            )


def _start(file: AudioFile) -> float:
    return file.timecode.seconds(file.rate) if file.timecode else 0


def _check_order(first: AudioFile, second: AudioFile) -> None:
    """Raise an error if `second` cannot be the part that follows `first`."""
    if second.rate != first.rate:
        cause = f"is at {second.rate} Hz, but {first.path} is at {first.rate} Hz"
        remedy = "Resample it, or leave it out"
    elif second.channels != first.channels:
        cause = f"has {second.channels} channels, but {first.path} has {first.channels}"
        remedy = "Leave it out, or add --stack if it holds other microphones"
    elif are_simultaneous(first, second):
        cause = f"has the timecode and the length of {first.path}"
        remedy = "For the microphones of one recording, use --stack"
    elif (pause := pause_between(first, second) or 0) > _LONGEST_PAUSE_SECONDS:
        cause = f"starts {pause / 60:.0f} minutes after {first.path} ends, by their timecodes"
        remedy = "Add the part that fills the gap, or separate them one by one"
    elif pause < -first.length / first.rate - _FRAME_SECONDS:
        cause = f"was recorded before {first.path}, by their timecodes"
        remedy = "Give the parts in the order of their recording"
    else:
        return
    raise FileError(f"{second.path} {cause}, so it is not the next part. {remedy}.")


def _pause_notices(first: AudioFile, second: AudioFile, pause: float) -> list[Notice]:
    said = f"by their timecodes, {second.path.name} starts {abs(pause):.2f} s"
    if pause > 0:
        remedy = "The gap was filled with silence to keep the timing. Is a part missing?"
        return [Notice("timecode-gap", f"{said} after {first.path.name} ends. {remedy}")]
    if pause < 0:
        remedy = "They were joined end to end. If they are two microphones, use --stack."
        return [Notice("timecode-overlap", f"{said} before {first.path.name} ends. {remedy}")]
    return []

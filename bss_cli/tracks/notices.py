"""Warnings that name sources. They can be worded only once the sources have their numbers."""

from collections.abc import Sequence

from bss_cli.core.text import clock
from bss_cli.errors import REVISE, SEPARATE, Notice
from bss_cli.scene.facts import Doubt


def doubt_notice(doubt: Doubt, numbers: Sequence[int]) -> Notice:
    """The warning for an uncertain diarization decision. `numbers` maps people to file numbers."""
    files, times = tuple(sorted(numbers[person] for person in doubt.people)), doubt.times
    listen = f"Listen at {' and at '.join(map(clock, times))}."
    if len(files) == 2:
        cause = "source{} and source{} may be one person.".format(*files)
        command = "{} --merge {},{}".format(REVISE, *files)
        code, message = "unsure-count", f"{cause} {listen} If so, run: {command}"
    elif files:
        cause, more = f"source{files[0]} may hold two people.", len(numbers) + 1
        code, message = "unsure-join", f"{cause} {listen} If so, run: {SEPARATE} -n {more}"
    else:
        cause = (
            f"the sound at {clock(times[0])} was not taken for speech, and is in the rest track."
        )
        code, message = "unsure-speech", f"{cause} If it is speech, mark it with --turns."
    return Notice(code, message, sources=files, times=times)


def overlap_notice(numbers: list[int]) -> Notice:
    """The warning for sources, numbered from 1, that scored poorly on the validation mixtures."""
    files = " and ".join(f"source{number}" for number in numbers)
    return Notice(
        "poor-overlaps",
        f"where two people speak at once, much of the other voice stays in {files}. Check those "
        "moments by ear. Next time, put the microphones nearer to the people, or use more of them.",
        sources=tuple(numbers),
    )


def moved_notices(channels: list[int], reference: int) -> list[Notice]:
    """A warning for each source that is scaled to another channel than the reference."""
    return [
        Notice(
            "source-moved",
            f"source{n + 1} is faint at microphone {reference + 1}, and is given as microphone "
            f"{channel + 1} hears it. Set reference_microphone to use one for all sources.",
            sources=(n + 1,),
        )
        for n, channel in enumerate(channels)
        if channel != reference
    ]


def naming_notices(labels: list[str] | None, channels: Sequence[int]) -> list[Notice]:
    """Warnings for the user's names that could not be assigned to sources with certainty."""
    if labels is None:
        cause = "the sources are not at microphones of their own, so the names were not used"
        return [Notice("no-owners", f"{cause}. Listen, and name them: {REVISE} --name 1=NAME")]
    return [
        Notice(
            "shared-microphone",
            f"source{first + 1} and source{n + 1} share microphone {channel + 1}, and the "
            f"louder one has its owner's name. Listen, and name the other: {REVISE} "
            f"--name {n + 1}=NAME",
            sources=(first + 1, n + 1),
        )
        for n, channel in enumerate(channels)
        if labels[n] and (first := channels.index(channel)) < n
    ]

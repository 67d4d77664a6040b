"""The options of `bss revise`, and their conversion to edit operations."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from bss_cli.core import limits
from bss_cli.core.grouping import connected
from bss_cli.core.text import clock, parse_clock
from bss_cli.errors import UsageError
from bss_cli.result.records import AudioFormat
from bss_cli.result.report import Result
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.revisions.edits.match_speakers import sources_called
from bss_cli.revisions.edits.operations import Drop, Merge, Operation, Remove, Rename

Passage: TypeAlias = str | Sequence[float | str]
"""A text like "1:05-1:20.5", or a start and an end."""


@dataclass(frozen=True)
class RevisionRequest:
    """The requested edits. A source is given by its old number, from 1, or by its name."""

    merge: Sequence[Sequence[int | str]] = ()
    drop: Sequence[int | str] = ()
    names: Mapping[int, str] = field(default_factory=dict)
    turns: Path | None = None
    inputs: Sequence[Path] = ()  # the recording's files, if they have been moved
    audio_format: AudioFormat | None = None
    extras: Collection[str] = ()  # extra outputs: names of export formats, or "html"
    overrides: Sequence[str] = ()  # the --set options; only mixdown.* keys are allowed
    cuts: Sequence[Passage] = ()
    mutes: Sequence[Passage] = ()
    share: bool = False
    needs_edits: bool = False  # whether it is an error if the folder holds no edits


def requested_operations(
    old: Result, edited: EditedResult, request: RevisionRequest
) -> list[Operation]:
    """Convert the options to operations. `edited` must already include any edits from files."""
    return [
        *_people(old, edited, request),
        *(Remove(*_passage("--cut", one, old.duration), "cut") for one in request.cuts),
        *(Remove(*_passage("--mute", one, old.duration), "mute") for one in request.mutes),
    ]


def _people(old: Result, edited: EditedResult, request: RevisionRequest) -> Iterator[Operation]:
    names, count = request.names, len(edited.names)
    merges = [{_number(old.labels, who) for who in one} for one in request.merge]
    gone = {_number(old.labels, who) for who in request.drop}
    if unknown := sorted(gone.union(names, *merges) - set(range(1, count + 1))):
        raise UsageError(f"it has no source {unknown[0]}. Give numbers from 1 to {count}.")
    if any(len(one) < 2 for one in merges):
        raise UsageError("a merge needs two or more different sources, like --merge 1,3.")
    people = {edited.person_of(number - 1) for number in gone}
    if both := sorted(n for n in set(names).union(*merges) if edited.person_of(n - 1) in people):
        raise UsageError(f"source {both[0]} is dropped, and also merged or named. Choose one.")
    for first, *others in connected(merges):
        if len({names[number] for number in (first, *others) if number in names}) > 1:
            listed = " and ".join(map(str, (first, *others)))
            raise UsageError(
                f"sources {listed} are merged, but get different names. Give only one name."
            )
        yield from (Merge(number - 1, first - 1) for number in others)
    yield from (Drop(person) for person in people if person is not None)
    yield from (Rename(number - 1, name) for number, name in names.items())


def _number(labels: Sequence[str], who: int | str) -> int:
    """The number, from 1, of a source given as "2", "source2" or a speaker's name.

    Text that can be read as a number is never looked up as a name.
    """
    if not isinstance(who, str):
        return who
    if found := re.fullmatch(r"(?:source)?(\d{1,8})", who.strip()):
        return int(found[1])
    if len(alike := sources_called(who, labels)) != 1:
        known = ", ".join(f"{n} is {label}" for n, label in enumerate(labels, start=1) if label)
        raise UsageError(
            f"{len(alike) or 'no'} sources are called '{who}' ({known or 'none has a name'}). "
            "Give the numbers of sources, like 1,3."
        )
    return alike[0] + 1


def _passage(option: str, passage: Passage, seconds: float) -> tuple[float, float]:
    """Parse a passage into its start and end in seconds. It may end after the recording does."""
    times = re.split("[-\u2013\u2014]", passage) if isinstance(passage, str) else passage
    try:
        start, end = (parse_clock(x) if isinstance(x, str) else float(x) for x in times)
    except (ValueError, TypeError):
        start = end = math.nan
    if not 0 <= start < end:
        raise UsageError(f"{option} {passage}: give a start and a later end, like 1:05-1:20.5.")
    if start >= seconds:
        raise UsageError(f"{option} {passage}: it ends at {clock(seconds)}. Give an earlier time.")
    return start, min(end, seconds + limits.SHORTEST_SECONDS)

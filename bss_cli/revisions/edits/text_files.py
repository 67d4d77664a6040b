"""Reads an edited plain-text or subtitle transcript, and matches its text to the turns."""

import html
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.text import clock, one_line, parse_clock, read_text
from bss_cli.exports.subtitles import NAME_COLUMNS
from bss_cli.revisions.edits.match_words import tokens_of
from bss_cli.words.transcript import Transcript

_TIME = r"(\d+(?::\d+){1,2}(?:[.,]\d+)?)"
_PARAGRAPH = re.compile(rf"(?m)^[^\S\n]*\[{_TIME}\][^\S\n]*")
_CUE = re.compile(rf"(?m)^(?:[ \t]*\d+[ \t]*\n)?[ \t]*{_TIME}[ \t]*-->.*\n?")
_NAME = re.compile(r"([^:\n]{1,60}):\s")
_TAG = re.compile(r"</?(?:[A-Za-z]|\d+:)[^<>]*>|\{\\[^{}]*\}")
_NEAR_SECONDS, _ROUNDING_SECONDS = 8, 0.05
"""A paragraph or subtitle cue is matched only to turns within `_NEAR_SECONDS` of its start, since
no cue lasts longer than that. `_ROUNDING_SECONDS` is the tolerance for rounded timestamps."""


class Part(NamedTuple):
    """A paragraph of a text transcript, or one speaker's text in a subtitle cue."""

    start: float
    # None if the file names no speaker, or the speaker is unchanged
    speaker: str | None
    text: str


def read_parts(path: Path, transcript: Transcript, titles: Sequence[str]) -> dict[int, list[Part]]:
    """Read the paragraphs or cues of transcript.txt, .srt or .vtt, grouped by turn id.

    `titles` has the name that bss wrote into the file for each source.
    """
    text = re.sub(r"\r\n?", "\n", read_text(path, limits.TURNS_BYTES, "text", FileError))
    titles = [one_line(title) for title in titles]
    _, *fields = (_PARAGRAPH if path.suffix == ".txt" else _CUE).split(text)
    blocks = list(zip(map(parse_clock, fields[::2]), fields[1::2], strict=True))
    if path.suffix == ".vtt":
        parts = [part for block in blocks for part in _voices(*block)]
    else:
        parts = list(_named(blocks, titles, path.suffix == ".srt"))
    if not parts and any(transcript.words.values()):
        raise FileError(
            f"{path}: it has no timestamps, so its words cannot be matched to turns. "
            "Restore the timestamps."
        )
    return _by_turn(path, parts, transcript, titles)


def _voices(start: float, cue: str) -> Iterator[Part]:
    cue = re.split(r"\n[ \t]*\n", cue)[0]  # drop any NOTE block or cue identifier that follows
    first, *fields = re.split(r"<v(?:\.[^\s>]*)?\s+([^>]*)>", cue)
    for speaker, text in [(None, first), *zip(fields[::2], fields[1::2], strict=True)]:
        if speaker or text.strip():
            yield Part(start, speaker and html.unescape(speaker), html.unescape(_TAG.sub("", text)))


def _named(blocks: list[tuple[float, str]], titles: list[str], is_srt: bool) -> Iterator[Part]:
    """Split each block of text at its "Name:" prefixes. Text without one has no speaker."""
    if is_srt:  # bss inserts U+2060 (word joiner) into text that would be mistaken for markup
        blocks = [(start, _TAG.sub("", text).replace("\u2060", "")) for start, text in blocks]
    names = {title[:NAME_COLUMNS] if is_srt else title: title for title in titles}
    new = [found[1] for _, text in blocks if (found := _NAME.match(text))]
    if len(new) > len(blocks) / 2:
        starts = tuple(f"{name}:" for name in names)
        names |= {name: name for name in new if not f"{name}:".startswith(starts)}
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # In an SRT cue, any line may start with a speaker's name. In a .txt paragraph, only the first
    # may.
    pattern = re.compile(rf"^({choices}):(?:\s|$)", re.M if is_srt else 0)
    for start, block in blocks:
        first, *fields = pattern.split(block)
        if first.strip():
            yield Part(start, None, first)
        for name, text in zip(fields[::2], fields[1::2], strict=True):
            yield Part(start, names[name], text)


def _by_turn(
    path: Path, parts: list[Part], transcript: Transcript, titles: list[str]
) -> dict[int, list[Part]]:
    """Group the paragraphs or subtitle cues in `parts` by the id of the turn that they belong to.

    Each goes to the nearby turn that best matches its words, speaker and time.
    """
    turns, found, fitting = transcript.turns, dict[int, list[Part]](), 0
    spans = np.reshape([(turn.start, turn.end) for turn in turns], (-1, 2))
    said = {
        number: [(word.start, token) for word in words for token in tokens_of(word.word)]
        for number, words in transcript.words.items()
    }
    used = Counter[int]()  # by turn id, how many of the turn's tokens are already matched
    precision = 1 if path.suffix == ".txt" else _ROUNDING_SECONDS
    for part in parts:
        tokens, choices = Counter(tokens_of(part.text)), []
        distances = np.maximum(spans[:, 0] - part.start, part.start - spans[:, 1]).clip(0)
        for k in np.flatnonzero(distances < _NEAR_SECONDS).tolist():
            turn, own = turns[k], said[turns[k].id]
            first = bisect_left(own, part.start - _ROUNDING_SECONDS, key=lambda one: one[0])
            following = own[(first := max(first, used[turn.id])) :][: tokens.total() or 1]
            shared = (tokens & Counter(token for _, token in following)).total()
            likeness = shared / max(tokens.total(), 1)
            is_on_time = bool(following) and following[0][0] < part.start + precision
            is_theirs = _is_called(titles[turn.source], part.speaker)
            score = likeness + 0.5 * is_on_time + 0.7 * is_theirs - 0.1 * distances[k]
            choices.append((score, -k, first + shared, is_theirs, is_on_time or likeness > 0.5))
        if not choices:
            raise FileError(
                f"{path}: the text at {clock(part.start)} is far from any turn. "
                "Correct its time, or add a turn there first."
            )
        _, k, stop, is_theirs, fits = max(choices)
        used[turns[-k].id], fitting = stop, fitting + fits
        found.setdefault(turns[-k].id, []).append(
            part._replace(speaker=None) if is_theirs else part
        )
    if fitting < len(parts) / 2:
        raise FileError(
            f"{path}: its times no longer fit the recording, so its words cannot be placed. "
            "Restore the times, or move the file out of the folder."
        )
    return found


def _is_called(title: str, speaker: str | None) -> bool:
    """Whether `speaker`, as read from a file, equals the source's display name `title`.

    A long name also matches in the truncated form that SRT files use.
    """
    shown, speaker = title[:NAME_COLUMNS], speaker and speaker.replace("\xa0", " ")
    return speaker == title or (
        len(title) > NAME_COLUMNS and (speaker or "")[:NAME_COLUMNS] == shown
    )

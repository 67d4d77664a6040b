"""A transcript as subtitles, in SubRip and WebVTT.

Cues never overlap, since some players and video sites mishandle that. People who speak at once
share a cue, with a line for each.
"""

import html
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from bss_cli.core.text import one_line
from bss_cli.words.transcript import Segment, Word, text_of

NAME_COLUMNS = 24
_COLUMNS = 42
_SHORTEST_SECONDS, _LONGEST_SECONDS, _PAUSE_SECONDS = 1.0, 7.0, 1.0
_FLASH_SECONDS = 0.2
"""The minimum duration of a cue, which is enforced even if that delays the next cue."""
_UNSPACED_COLUMNS = 12
"""Extra columns allowed in a subtitle line, so that it can break at a space or punctuation."""


class _Cue(NamedTuple):
    start: float
    end: float
    parts: list[Segment]  # a single speaker's text, or one line per simultaneous speaker


def srt_text(segments: Sequence[Segment]) -> str:
    """The subtitles in SubRip format, with the speaker's name before each text."""
    blocks = []
    for number, cue in enumerate(_cues(segments, has_names=True), start=1):
        lines = (line for part in cue.parts for line in _lines(part.words, _prefix(part, True)))
        blocks.append(f"{number}\n{_times(cue, ',')}\n{_inert(chr(10).join(lines))}\n\n")
    return "".join(blocks)


def vtt_text(segments: Sequence[Segment]) -> str:
    """The subtitles in WebVTT format, with the speaker's name in a voice tag (`<v Name>`)."""

    def voice(part: Segment) -> str:
        texts = one_line(part.title), "\n".join(_lines(part.words, ""))
        return "<v {}>{}</v>\n".format(*(html.escape(text, quote=False) for text in texts))

    cues = _cues(segments, has_names=False)
    return "WEBVTT\n\n" + "".join(
        f"{_times(x, '.')}\n{''.join(map(voice, x.parts))}\n" for x in cues
    )


def _inert(text: str) -> str:
    """Insert an invisible word joiner into text that looks like markup. SubRip has no escapes."""
    return re.sub(r"(<(?=/?[A-Za-z\d])|\{(?=\\)|--(?=>))", "\\1\u2060", text)


def _times(cue: _Cue, point: str) -> str:
    def stamp(seconds: float) -> str:
        minutes, rest = divmod(round(seconds * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{rest // 1000:02}{point}{rest % 1000:03}"

    return f"{stamp(cue.start)} --> {stamp(cue.end)}"


def _prefix(segment: Segment, has_names: bool) -> str:
    return f"{one_line(segment.title)[:NAME_COLUMNS]}: " if has_names else ""


def _cues(segments: Sequence[Segment], has_names: bool) -> list[_Cue]:
    """The cues in time order. Short cues are extended for readability, up to the next cue."""
    phrases = (
        replace(segment, words=words)
        for segment in segments
        for words in _phrases(segment.words, _prefix(segment, has_names))
    )
    # Group the phrases that overlap in time. A phrase starts a new group only if it begins at least
    # `_FLASH_SECONDS` after the start of the current group's last word.
    groups: list[list[Segment]] = []
    latest = -1.0
    for phrase in sorted(phrases, key=lambda one: one.words[0].start):
        if phrase.words[0].start >= latest + _FLASH_SECONDS:
            groups.append([])
        groups[-1].append(phrase)
        latest = max(latest, phrase.words[-1].start)
    contents = [parts for group in groups for parts in _shared_cues(group, has_names)]
    starts = [min(part.words[0].start for part in parts) for parts in contents]
    for k in range(1, len(starts)):
        starts[k] = max(starts[k], starts[k - 1] + _FLASH_SECONDS)
    cues = []
    for (start, limit), parts in zip(pairwise([*starts, float("inf")]), contents, strict=True):
        end = max(start + _SHORTEST_SECONDS, *(part.words[-1].end for part in parts))
        cues.append(_Cue(start, min(end, limit), parts))
    return cues


def _shared_cues(phrases: list[Segment], has_names: bool) -> Iterator[list[Segment]]:
    """Arrange simultaneous phrases into subtitle cues, with one line of text per speaker turn."""
    if len({phrase.turn for phrase in phrases}) == 1:
        yield from ([phrase] for phrase in phrases)
        return
    lines: dict[int, Segment] = {}
    first = 0.0
    for word, phrase in sorted(
        ((x, y) for y in phrases for x in y.words), key=lambda x: x[0].start
    ):
        words = [*lines[phrase.turn].words, word] if phrase.turn in lines else [word]
        is_full = _width(_prefix(phrase, has_names) + text_of(words)) > _COLUMNS
        if lines and (is_full or word.end - first > _LONGEST_SECONDS):
            yield list(lines.values())
            lines, words = {}, [word]
        first = first if lines else word.start
        lines[phrase.turn] = replace(phrase, words=words)
    yield list(lines.values())


def _phrases(words: Sequence[Word], prefix: str) -> Iterator[Sequence[Word]]:
    """Split words into phrases that each fit in one cue.

    A long phrase is split recursively near its middle, preferably at punctuation or a pause.
    """
    pauses = [after.start - before.end for before, after in pairwise(words)]
    is_short = words[-1].end - words[0].start <= _LONGEST_SECONDS
    is_short = is_short and max(map(_width, _lines(words, prefix))) <= _COLUMNS
    if not pauses or (is_short and max(pauses) <= _PAUSE_SECONDS):
        yield words
        return

    def merit(k: int) -> float:
        last = words[k - 1]
        stop = 0.4 if last.ends_sentence else 0.2 * _ends_with_mark(last)
        return stop + 0.5 * pauses[k - 1] - 0.3 * _is_bound(words, k) - abs(k / len(words) - 0.5)

    best = max(range(1, len(words)), key=merit)
    yield from _phrases(words[:best], prefix)
    yield from _phrases(words[best:], prefix)


def _lines(words: Sequence[Word], prefix: str) -> list[str]:
    """Wrap the words into one line if they fit, or else into two lines of similar length."""
    if _width(whole := prefix + text_of(words)) <= _COLUMNS or len(words) == 1:
        return [whole]
    pairs = {k: [prefix + text_of(words[:k]), text_of(words[k:])] for k in range(1, len(words))}

    def cost(k: int) -> tuple[bool, int]:
        width = max(map(_width, pairs[k]))
        return width > _COLUMNS, width + _UNSPACED_COLUMNS * _is_bound(words, k)

    return pairs[min(pairs, key=cost)]


def _is_bound(words: Sequence[Word], k: int) -> bool:
    """Whether word k follows the previous word without a space or punctuation between them."""
    return words[k].attached and not _ends_with_mark(words[k - 1])


def _ends_with_mark(word: Word) -> bool:
    return unicodedata.category(word.word[-1:] or " ")[0] == "P"


def _width(text: str) -> int:
    """The display width in columns. A Chinese character takes two, and a combining mark none."""
    if text.isascii():
        return len(text)
    visible = (one for one in text if unicodedata.category(one) not in ("Mn", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(one) in "WF") for one in visible)

"""A transcript as subtitles, in SubRip and WebVTT. People who speak at once have a cue each."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from bss_cli.core.text import one_line
from bss_cli.words.transcript import Segment, Word, text_of

_COLUMNS = 42
_SHORTEST_SECONDS, _LONGEST_SECONDS, _PAUSE_SECONDS = 1.0, 7.0, 1.0
NAME_COLUMNS = 24


class _Cue(NamedTuple):
    start: float
    end: float
    title: str
    lines: list[str]


def srt_text(segments: Sequence[Segment]) -> str:
    """The speaker's name opens each cue."""
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{_inert(chr(10).join(cue.lines))}\n\n"
        for number, cue in enumerate(_cues(segments, has_prefix=True), start=1)
    )


def vtt_text(segments: Sequence[Segment]) -> str:
    """The speaker is each cue's voice."""
    cues = (
        (
            _times(cue, "."),
            *(html.escape(x, quote=False) for x in (cue.title, "\n".join(cue.lines))),
        )
        for cue in _cues(segments, has_prefix=False)
    )
    return "WEBVTT\n\n" + "".join(f"{times}\n<v {who}>{text}</v>\n\n" for times, who, text in cues)


def _inert(text: str) -> str:
    """SubRip has tags and no escapes. An invisible word joiner keeps text from passing for one."""
    return re.sub(r"(<(?=/?[A-Za-z])|\{(?=\\)|--(?=>))", "\\1\u2060", text)


def _times(cue: _Cue, point: str) -> str:
    def stamp(seconds: float) -> str:
        minutes, rest = divmod(round(seconds * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{rest // 1000:02}{point}{rest % 1000:03}"

    return f"{stamp(cue.start)} --> {stamp(cue.end)}"


def _cues(segments: Sequence[Segment], has_prefix: bool) -> list[_Cue]:
    """In time order. A brief one stays long enough to be read, unless its speaker goes on."""
    cues, following = list[_Cue](), dict[str, float]()
    for segment in reversed(segments):
        title = one_line(segment.title)
        prefix = f"{title[:NAME_COLUMNS]}: " if has_prefix else ""
        for words in reversed(list(_phrases(segment.words, prefix))):
            start, limit = words[0].start, following.get(segment.speaker, float("inf"))
            end = max(words[-1].end, min(start + _SHORTEST_SECONDS, limit))
            cues.append(_Cue(start, end, title, _lines(words, prefix)))
            following[segment.speaker] = start
    return sorted(cues)


def _phrases(words: Sequence[Word], prefix: str) -> Iterator[Sequence[Word]]:
    """Runs of words that fit a cue. A longer one is divided near its middle, at a stop or pause."""
    pauses = [after.start - before.end for before, after in pairwise(words)]
    is_short = words[-1].end - words[0].start <= _LONGEST_SECONDS
    is_short = is_short and max(map(len, _lines(words, prefix))) <= _COLUMNS
    if not pauses or (is_short and max(pauses) <= _PAUSE_SECONDS):
        yield words
        return

    def merit(k: int) -> float:
        last = words[k - 1]
        stop = 0.4 if last.ends_sentence else 0.2 * (not last.word[-1:].isalnum())
        return stop + 0.5 * pauses[k - 1] - abs(k / len(words) - 0.5)

    best = max(range(1, len(words)), key=merit)
    yield from _phrases(words[:best], prefix)
    yield from _phrases(words[best:], prefix)


def _lines(words: Sequence[Word], prefix: str) -> list[str]:
    """One line if that fits, or else the two that are most alike in length."""
    whole = prefix + text_of(words)
    pairs = ([prefix + text_of(words[:k]), text_of(words[k:])] for k in range(1, len(words)))
    best = min(pairs, key=lambda pair: max(map(len, pair)), default=[whole])
    return [whole] if len(whole) <= _COLUMNS else best

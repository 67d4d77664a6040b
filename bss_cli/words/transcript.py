"""A transcript: words with their times, in segments that each have one speaker."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array

_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]")
"""Thai, Lao, Burmese, Japanese and Chinese have no spaces between their words."""
_PARAGRAPH_SECONDS = 20


@dataclass(frozen=True)
class Word:
    """With its punctuation; the times are seconds in the recording."""

    word: str
    start: float
    end: float
    probability: float

    @property
    def middle(self) -> float:
        """The time by which it belongs to a turn."""
        return (self.start + self.end) / 2

    @property
    def ends_sentence(self) -> bool:
        """Whether it has a full stop or the like."""
        return bool(re.search(r"[.?!。？！]\W*$", self.word))


@dataclass(frozen=True)
class Transcript:
    """Each source's words in their order, and its language if it says anything."""

    model: str
    words: list[list[Word]]
    languages: list[str | None]

    def regrouped(self, groups: Sequence[Sequence[int]]) -> "Transcript":
        """The transcript whose sources are each some of this one's."""
        words = [
            sorted((x for n in own for x in self.words[n]), key=lambda x: x.start) for own in groups
        ]
        languages = [next(filter(None, (self.languages[n] for n in own)), None) for own in groups]
        return Transcript(self.model, words, languages)


@dataclass(frozen=True)
class Segment:
    """One person's turn, or a paragraph of it."""

    speaker: str  # source1, source2 and so on
    name: str | None
    words: Sequence[Word]

    @property
    def title(self) -> str:
        """What to call the speaker."""
        return self.name or self.speaker


def segments_of(
    transcript: Transcript, turns: Sequence[Array], names: Sequence[str | None]
) -> list[Segment]:
    """In time order, given each source's turns (turn, 2) and name."""
    segments = [
        Segment(f"source{k + 1}", names[k] or None, paragraph)
        for k, own in enumerate(transcript.words)
        for turn in by_turn(own, turns[k])
        for paragraph in _paragraphs(turn)
    ]
    return sorted(segments, key=lambda segment: segment.words[0].start)


def text_of(words: Sequence[Word]) -> str:
    """The words as running text."""
    text = ""
    for word in words:
        is_spaced = text and not (_UNSPACED.match(text[-1]) and _UNSPACED.match(word.word))
        text += f" {word.word}" if is_spaced else word.word
    return text


def by_turn(words: Sequence[Word], turns: Array) -> list[list[Word]]:
    """For each of one person's turns (turn, 2), which are apart, the words nearest to it."""
    borders = (turns[1:, 0] + turns[:-1, 1]) / 2
    groups: list[list[Word]] = [[] for _ in turns]
    for word in words if len(turns) else ():
        groups[int(np.searchsorted(borders, word.middle))].append(word)
    return groups


def _paragraphs(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """One turn's words, with a long turn divided after sentences."""
    first = 0
    for k, word in enumerate(words, start=1):
        seconds = word.end - words[first].start
        if k == len(words) or seconds > _PARAGRAPH_SECONDS * (1 if word.ends_sentence else 3):
            yield words[first:k]
            first = k

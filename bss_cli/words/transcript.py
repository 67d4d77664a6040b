"""A transcript: words with their times, in segments that each have one speaker."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.turns import NumberedTurn, spans_of

UNSPACED = "[\u0e00-\u0eff\u1000-\u109f\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]"
"""Thai, Lao, Burmese, Japanese and Chinese have no spaces between their words."""
GAP = "[…]"
"""A placeholder word for speech that the model could not transcribe."""
_PARAGRAPH_SECONDS = 20


@dataclass(frozen=True)
class Word:
    """One word, including its punctuation. Times are in seconds from the recording's start."""

    word: str
    start: float
    end: float
    probability: float
    attached: bool = False  # whether it follows the word before it without a space

    @property
    def middle(self) -> float:
        """The word's midpoint in time, which decides the turn that it belongs to."""
        return (self.start + self.end) / 2

    @property
    def ends_sentence(self) -> bool:
        """Whether the word ends with a full stop, a question mark or an exclamation mark."""
        return bool(re.search(r"[.?!。？！]\W*$", self.word))


@dataclass(frozen=True)
class Transcript:
    """The words of each turn, and each source's language (None for a source with no words)."""

    model: str
    turns: list[NumberedTurn]  # the separation's turns or, if it has none, detected spans of speech
    words: dict[int, list[Word]]  # by the id of their turn; every turn has an entry
    languages: list[str | None]


@dataclass(frozen=True)
class Segment:
    """One person's turn, or a paragraph of it."""

    turn: int
    speaker: str  # source1, source2 and so on
    name: str | None
    words: Sequence[Word]

    @property
    def title(self) -> str:
        """What to call the speaker."""
        return self.name or self.speaker


def segments_of(transcript: Transcript, names: Sequence[str | None]) -> list[Segment]:
    """The segments in time order, given each source's name."""
    segments = [
        Segment(turn.id, turn.speaker, names[turn.source] or None, paragraph)
        for turn in transcript.turns
        for paragraph in _paragraphs(transcript.words[turn.id])
    ]
    return sorted(segments, key=lambda segment: segment.words[0].start)


def text_of(words: Sequence[Word]) -> str:
    """The words as running text."""
    return "".join(x.word if x.attached else f" {x.word}" for x in words).removeprefix(" ")


def by_turn(
    words: Sequence[Sequence[Word]], turns: Sequence[NumberedTurn]
) -> dict[int, list[Word]]:
    """Assign each word to the nearest turn of its source. Return the words by turn id."""
    groups: dict[int, list[Word]] = {turn.id: [] for turn in turns}
    for source, said in enumerate(words):
        if not (own := [turn for turn in turns if turn.source == source]):
            continue
        # After sources are merged, one person's turns may overlap. Group such turns in one span.
        spans = spans_of((turn.start, turn.end) for turn in own)
        borders, members = (spans[1:, 0] + spans[:-1, 1]) / 2, [list[NumberedTurn]() for _ in spans]
        for turn in own:
            members[np.searchsorted(spans[:, 0], turn.start, "right") - 1].append(turn)
        for word in said:
            near = members[np.searchsorted(borders, word.middle)]
            groups[min(near, key=lambda x: seconds_apart(x, word.middle)).id].append(word)
    return groups


def seconds_apart(turn: NumberedTurn, time: float) -> float:
    """How far a time lies outside a turn."""
    return max(turn.start - time, time - turn.end, 0)


def _paragraphs(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """One turn's words, with a long turn divided after sentences."""
    first = 0
    for k, word in enumerate(words, start=1):
        seconds = word.end - words[first].start
        if k == len(words) or seconds > _PARAGRAPH_SECONDS * (1 if word.ends_sentence else 3):
            yield words[first:k]
            first = k

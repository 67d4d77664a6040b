"""Compares corrected texts with a turn's words, so that unchanged words keep their times."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bss_cli.words.transcript import UNSPACED, Word

_TOKEN = re.compile(rf"(\s*)({UNSPACED}|(?:(?!{UNSPACED})\S)+)")
_WORD_SECONDS, _SHORTEST_SECONDS = 0.3, 0.02
_UNSPACED_LETTERS = 4
"""New text in a script without spaces is divided into words of this length, for the subtitles."""


@dataclass(frozen=True)
class Token:
    """The unit for comparing texts: a word, or one character in a script without spaces."""

    text: str
    attached: bool = field(compare=False)


class Disagreement(Exception):
    """Two versions of a text change the same words differently. `args` has their file names."""


class _Change(NamedTuple):
    first: int
    stop: int
    tokens: tuple[Token, ...]


def tokens_of(text: str) -> list[Token]:
    """Split a text into words, or into single characters in scripts that have no spaces."""
    return [Token(token, not space) for space, token in _TOKEN.findall(f" {text.strip()}")]


def combined(original: str, versions: Mapping[str, str]) -> list[Token]:
    """Merge several edited versions of the `original` text, and return the merged tokens.

    `versions` maps each file's name to its text. Conflicting edits raise `Disagreement`.
    """
    tokens, changes = tokens_of(original), dict[_Change, str]()
    for origin, text in versions.items():
        changes = dict.fromkeys(_changes(tokens, tokens_of(text)), origin) | changes
    ordered = sorted(changes, key=lambda change: change[:2])
    for one, following in pairwise(ordered):
        if following.first < one.stop or one[:2] == following[:2]:
            raise Disagreement(changes[one], changes[following])
    for first, stop, new in reversed(ordered):
        tokens[first:stop] = new
    return tokens


def _changes(old: list[Token], new: list[Token]) -> Iterator[_Change]:
    if old == new:
        return
    for tag, first, stop, low, high in SequenceMatcher(None, old, new, False).get_opcodes():
        # Record each replaced token as a separate change. Another edited file may make only some of
        # the same replacements, and that must not count as a conflict.
        if tag == "replace" and stop - first == high - low:
            yield from (_Change(k, k + 1, (x,)) for k, x in enumerate(new[low:high], start=first))
        elif tag != "equal":
            yield _Change(first, stop, tuple(new[low:high]))


def corrected(words: Sequence[Word], tokens: list[Token], start: float, end: float) -> list[Word]:
    """Update a turn's words to match the corrected `tokens`. The turn lasts from `start` to `end`.

    Unchanged words keep their times. New words share the time of the words that they replace, or
    that of the pause in which they are inserted.
    """
    each = [tokens_of(word.word) for word in words]
    matcher = SequenceMatcher(None, [token for own in each for token in own], tokens, False)
    places = {a + k: b + k for a, b, size in matcher.get_matching_blocks() for k in range(size)}
    edges = pairwise(accumulate(map(len, each), initial=0))
    kept = [
        (number, places[first], places[first] + stop - first)
        for number, (first, stop) in enumerate(edges)
        if first < stop and first in places
        if all(places.get(k) == places[first] + k - first for k in range(first, stop))
    ]
    new: list[Word] = []
    next_word = next_token = 0
    for number, first, stop in [*kept, (len(words), len(tokens), len(tokens))]:
        texts, replaced = _as_words(tokens[next_token:first]), words[next_word:number]
        earliest = new[-1].end if new else None
        latest = words[number].start if number < len(words) else None
        times = _times(len(texts), replaced, earliest, latest, (start, end))
        new += [Word(x.text, a, b, 1.0, x.attached) for x, (a, b) in zip(texts, times, strict=True)]
        if number < len(words):
            word = words[number]
            new.append(
                replace(word, attached=tokens[first].attached) if texts or replaced else word
            )
        next_word, next_token = number + 1, stop
    return new


def _as_words(tokens: Sequence[Token]) -> list[Token]:
    words: list[Token] = []
    for token in tokens:
        is_full = words and len(words[-1].text) >= _UNSPACED_LETTERS and token.text.isalnum()
        if words and token.attached and not is_full:
            words[-1] = replace(words[-1], text=words[-1].text + token.text)
        else:
            words.append(token)
    return words


def _times(
    count: int,
    replaced: Sequence[Word],
    earliest: float | None,
    latest: float | None,
    turn: tuple[float, float],
) -> list[tuple[float, float]]:
    """Assign (start, end) times to `count` new words, which take the place of the `replaced` words.

    `earliest` is the end of the preceding word, and `latest` is the start of the following word.
    Either is None if there is no such word.
    """
    if count == len(replaced):
        return [(word.start, word.end) for word in replaced]
    if replaced:
        start, end = replaced[0].start, replaced[-1].end
    elif earliest is not None:
        start, end = earliest, min(earliest + count * _WORD_SECONDS, latest or turn[1])
    elif latest is not None:
        start, end = min(max(latest - count * _WORD_SECONDS, turn[0]), latest), latest
    else:
        start, end = turn
    edges = np.linspace(start, max(end, start + _SHORTEST_SECONDS), count + 1)
    return list(pairwise(edges.round(3).tolist()))

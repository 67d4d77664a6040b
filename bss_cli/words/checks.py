"""Words that the tracks do not bear out: those in silence, and those that leaked from another."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.turns import seconds_from_turns
from bss_cli.words.transcript import Word

_SILENT_DB = -30
"""Against a person's loud speech: what never rises above this holds no word."""
_LEAK_DB = -8
"""Two people may both say "yes" at once, but then each is about as loud as they usually are."""
_SLACK_SECONDS = 0.15
"""How far off a word's times may be."""


@dataclass(frozen=True)
class Loudness:
    """Each track's level (source, cell) in dB against its own loud speech."""

    levels: Array
    cell: float

    def peak(self, source: int, start: float, end: float) -> float:
        """The highest level between two times."""
        cells = slice(max(int(start / self.cell), 0), int(end / self.cell) + 1)
        return float(self.levels[source, cells].max(initial=-np.inf))

    def is_heard(self, source: int, start: float, end: float) -> bool:
        """Whether there is more than silence about then."""
        return self.peak(source, start - _SLACK_SECONDS, end + _SLACK_SECONDS) > _SILENT_DB


def relative_loudness(envelopes: Array, turns: Sequence[Array], cell: float) -> Loudness:
    """From the tracks' energies (source, cell) and each one's turns (turn, 2)."""
    in_turn = seconds_from_turns(turns, (np.arange(envelopes.shape[1]) + 0.5) * cell).T == 0
    pairs = zip(envelopes, in_turn, strict=True)
    loud = [np.quantile(own[speaks], 0.95) if speaks.any() else own.max() for own, speaks in pairs]
    return Loudness(10 * np.log10(envelopes / (np.array(loud)[:, None] + TINY) + TINY), cell)


def borne_out(words: list[list[Word]], loudness: Loudness) -> list[list[Word]]:
    """Each source's words, less those in silence and those that another track has too."""
    words = [
        [x for x in own if loudness.is_heard(k, x.start, x.end)] for k, own in enumerate(words)
    ]
    ends = [[word.end for word in own] for own in words]

    def is_leak(source: int, n: int) -> bool:
        word = words[source][n]
        level = loudness.peak(source, word.start, word.end)
        for other in set(range(len(words))) - {source}:
            m = bisect_left(ends[other], word.start - _SLACK_SECONDS)
            while m < len(words[other]) and words[other][m].start < word.end + _SLACK_SECONDS:
                if _are_alike(words[source], n, words[other], m):
                    theirs = loudness.peak(other, word.start, word.end)
                    is_phrase = any(
                        _are_alike(words[source], n + d, words[other], m + d) for d in (-1, 1)
                    )
                    if (level, other) < (theirs, source) and (is_phrase or level < _LEAK_DB):
                        return True
                m += 1
        return False

    return [[x for n, x in enumerate(own) if not is_leak(k, n)] for k, own in enumerate(words)]


def _are_alike(ours: list[Word], n: int, theirs: list[Word], m: int) -> bool:
    if not (0 <= n < len(ours) and 0 <= m < len(theirs)):
        return False
    return (
        re.sub(r"\W", "", ours[n].word).casefold() == re.sub(r"\W", "", theirs[m].word).casefold()
    )

"""Removes transcribed words that lie in silence, or that leaked in from another track."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces
from bss_cli.core.dsp.stft import Framing, moving_sum, power, transform_frames
from bss_cli.core.turns import seconds_from_turns
from bss_cli.words.transcript import Word

SILENT_DB = -30
"""Sound that stays below this level, relative to the person's loud speech, contains no words."""
_SLACK_SECONDS = 0.15
"""The tolerance for errors in Whisper's word timestamps."""
_LEAK_LIKENESS = 0.35
"""When two tracks have the same word at the same time, the quieter copy is crosstalk if their
spectral fine structures correlate above this value. Two people who really say the same word
correlate less, since their harmonics differ."""
# The analysis for the crosstalk test, at 16 kHz: the STFT, the samples read around a word, the
# frequency bins compared, and the half-width in bins of the spectral envelope's smoothing.
_FRAMING, _PIECE, _BINS, _ENVELOPE_BINS = Framing(1024, 256), 8192, slice(6, 200), 10


@dataclass(frozen=True)
class Loudness:
    """The level of each track over time, in dB relative to that track's loud speech.

    `levels` has the shape (source, time step), and `cell` is the length of a time step in seconds.
    """

    levels: Array
    cell: float

    def peak(self, source: int, start: float, end: float) -> float:
        """The highest level between two times."""
        cells = slice(max(int(start / self.cell), 0), int(end / self.cell) + 1)
        return float(self.levels[source, cells].max(initial=-np.inf))

    def is_heard(self, source: int, start: float, end: float) -> bool:
        """Whether the track rises above silence between these times, or just outside them."""
        return self.peak(source, start - _SLACK_SECONDS, end + _SLACK_SECONDS) > SILENT_DB


def relative_loudness(envelopes: Array, turns: Sequence[Array], cell: float) -> Loudness:
    """Convert each track's energy envelope to dB relative to its 95th percentile within its turns.

    `envelopes` has the shape (source, time step), and `cell` is the time step in seconds. `turns`
    has each source's start and end times, shaped (turn, 2).
    """
    in_turn = seconds_from_turns(turns, (np.arange(envelopes.shape[1]) + 0.5) * cell).T == 0
    pairs = zip(envelopes, in_turn, strict=True)
    loud = [np.quantile(own[speaks], 0.95) if speaks.any() else own.max() for own, speaks in pairs]
    return Loudness(10 * np.log10(envelopes / (np.array(loud)[:, None] + TINY) + TINY), cell)


def borne_out(words: list[list[Word]], loudness: Loudness, tracks: Recording) -> list[list[Word]]:
    """Return each source's words, without those in silence or leaked from another track."""
    words = [
        [x for x in own if loudness.is_heard(k, x.start, x.end)] for k, own in enumerate(words)
    ]
    if not (suspects := list(_said_louder_by_another(words, loudness))):
        return words
    starts = [round(word.middle * tracks.rate) - _PIECE // 2 for _, word, _ in suspects]
    channels = range(tracks.channels)
    pieces = read_pieces(tracks, channels, np.outer(starts, np.ones(len(channels), int)), _PIECE)
    leaks = {
        (source, word)
        for (source, word, other), piece in zip(suspects, pieces, strict=True)
        if _likeness(piece[[source, other]]) > _LEAK_LIKENESS
    }
    return [[word for word in own if (k, word) not in leaks] for k, own in enumerate(words)]


def _said_louder_by_another(
    words: list[list[Word]], loudness: Loudness
) -> Iterator[tuple[int, Word, int]]:
    """Find the words that also occur, louder and at the same time, in another source's track.

    Yields (the quieter source, its word, the louder source).
    """
    ends = [[word.end for word in own] for own in words]
    for source, own in enumerate(words):
        for other, theirs in enumerate(words):
            for word in own if other != source else ():
                first = bisect_left(ends[other], word.start - _SLACK_SECONDS)
                near = (x for x in theirs[first : first + 8] if x.start < word.end + _SLACK_SECONDS)
                if any(_letters(x) == _letters(word) for x in near):
                    ours, louder = (loudness.peak(k, word.start, word.end) for k in (source, other))
                    if (ours, other) < (louder, source):
                        yield source, word, other


def _letters(word: Word) -> str:
    return re.sub(r"\W", "", word.word).casefold()


def _likeness(pair: Array) -> float:
    """The correlation of the spectral fine structure of two signals (2, sample)."""
    powers = power(transform_frames(pair, _FRAMING))[_BINS]
    logs = np.log(powers + 1e-4 * powers.mean(axis=(0, 2), keepdims=True) + TINY)
    envelopes = moving_sum(logs, _ENVELOPE_BINS) / moving_sum(np.ones_like(logs), _ENVELOPE_BINS)
    one, other = (logs - envelopes).swapaxes(0, 1).reshape(2, -1)
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + TINY))

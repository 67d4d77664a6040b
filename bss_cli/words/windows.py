"""A person's turns, packed into Whisper's windows. It takes as long for 1 s as for 30."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, within
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.words.transcript import Word

RATE = 16_000
WINDOW_SECONDS = 29.5
_GAP_SECONDS = 0.3
"""The silence between two pieces, so that their words do not run together."""
_CUT_SECONDS, _PAUSE_SECONDS = 10, 0.15
"""A long turn is cut at the quietest pause in the last seconds that would fit."""
_SHORTEST_WORD_SECONDS = 0.02


@dataclass(frozen=True)
class Window:
    """Pieces of one source's track."""

    source: int
    spans: Array  # (piece, 2), in seconds of the recording
    language: str | None = None  # once it is known
    tries: int = 0  # how often these pieces have got no words

    @property
    def seconds(self) -> float:
        """The length of its pieces together."""
        return float(np.diff(self.spans).sum())

    def only(self, spans: Array) -> "Window":
        """The same window with other pieces."""
        return replace(self, spans=spans)

    def divided(self, time: float) -> tuple["Window", "Window"]:
        """Its parts before and after a time of the recording."""
        parts = np.minimum(self.spans, time), np.maximum(self.spans, time)
        before, after = (self.only(own[own[:, 0] < own[:, 1]]) for own in parts)
        return before, after

    def halves(self) -> tuple["Window", "Window"]:
        """Its first and its last pieces, or the two halves of its only piece."""
        count = len(self.spans)
        return self.divided(self.spans[count // 2, 0] if count > 1 else self.spans.mean())

    @property
    def starts(self) -> Array:
        """Where each piece starts in the window, and where the window ends."""
        return np.cumsum([0, *(np.diff(self.spans)[:, 0] + _GAP_SECONDS)])

    def audio(self, pieces: Sequence[Array]) -> Array:
        """The pieces' samples end to end, at one usual level."""
        gap = np.zeros(round(_GAP_SECONDS * RATE), np.float32)
        signal: Array = np.concatenate(
            [part for piece in pieces for part in (piece - piece.mean(), gap)]
        )
        return np.asarray(signal * np.float32(0.08 / (signal.std() + 1e-20)))

    def placed(self, words: Sequence[Word]) -> list[Word]:
        """Words in the window's time -> in the recording's, each within one piece."""
        starts, placed = self.starts[:-1], []
        lengths, latest = np.diff(self.spans)[:, 0], 0.0
        for word in words:
            # Whisper lets a word begin in the pause before it, so its end says more of its piece.
            middle = max(word.middle, word.end - _GAP_SECONDS)
            k = max(int(np.searchsorted(starts - _GAP_SECONDS / 2, middle)) - 1, 0)
            times = self.spans[k, 0] + np.clip(
                np.array([word.start, word.end]) - starts[k], 0, lengths[k]
            )
            start = max(min(times[0], self.spans[k, 1] - _SHORTEST_WORD_SECONDS), latest)
            latest = max(times[1], start + _SHORTEST_WORD_SECONDS)
            placed.append(replace(word, start=round(float(start), 3), end=round(float(latest), 3)))
        return placed


def window_signals(tracks: Recording, windows: Sequence[Window]) -> Iterator[tuple[Window, Array]]:
    """Each window with its audio, as soon as one pass over the tracks has read all of that."""
    if not windows:
        return
    owners = [(n, k) for n, window in enumerate(windows) for k in range(len(window.spans))]
    spans = np.concatenate([window.spans for window in windows])
    samples = np.minimum((spans * RATE).round().astype(int), tracks.length)
    parts: dict[int, dict[int, list[Array]]] = {}
    left = np.bincount([n for n, _ in owners], np.diff(samples)[:, 0])
    for piece, _, part in within(tracks.blocks(), samples):
        n, k = owners[piece]
        parts.setdefault(n, {}).setdefault(k, []).append(part[:, windows[n].source].copy())
        left[n] -= len(part)
        if not left[n]:
            pieces = [np.concatenate(own) for _, own in sorted(parts.pop(n).items())]
            yield windows[n], windows[n].audio(pieces)


def pack(source: int, spans: Array, envelope: Array, cell: float) -> list[Window]:
    """Spans (span, 2) in as few windows as their order allows. `envelope` is the track's."""
    windows: list[list[tuple[float, float]]] = []
    room = 0.0
    for start, end in _short_enough(spans, envelope, cell):
        if end - start > room:
            windows.append([])
            room = WINDOW_SECONDS
        windows[-1].append((start, end))
        room -= end - start + _GAP_SECONDS
    return [Window(source, np.array(own)) for own in windows]


def _short_enough(spans: Array, envelope: Array, cell: float) -> Iterator[tuple[float, float]]:
    quiet = moving_sum(envelope, round(_PAUSE_SECONDS / cell))
    for start, end in spans.tolist():
        while end - start > WINDOW_SECONDS:
            last = int((start + WINDOW_SECONDS) / cell)
            first = last - round(_CUT_SECONDS / cell)
            cut = (first + int(quiet[first:last].argmin()) + 0.5) * cell
            yield start, cut
            start = cut
        yield start, end

"""Packs a person's turns into Whisper's 30 s input windows.

Whisper takes as long for a short input as for a full window, so packing saves time.
"""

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
"""The silence put between the audio excerpts in a window, so that their words stay apart."""
_CUT_SECONDS, _PAUSE_SECONDS = 10, 0.15
"""A turn that is too long for one window is cut at the quietest pause within the window's last
`_CUT_SECONDS`."""
_SHORTEST_WORD_SECONDS = 0.02


@dataclass(frozen=True)
class Window:
    """Excerpts ("pieces") of one source's track, which are joined to form one input to Whisper."""

    source: int
    spans: Array  # each excerpt's start and end in seconds of the recording, shape (excerpt, 2)
    language: str | None = None  # None until the language is known
    tries: int = 0  # how many earlier attempts have failed to transcribe this audio

    @property
    def seconds(self) -> float:
        """The total duration of the window's audio, not counting the silences between excerpts."""
        return float(np.diff(self.spans).sum())

    def only(self, spans: Array) -> "Window":
        """A copy of the window that covers the given time spans instead."""
        return replace(self, spans=spans)

    def divided(self, time: float) -> tuple["Window", "Window"]:
        """Split the window at `time`, in seconds of the recording."""
        parts = np.minimum(self.spans, time), np.maximum(self.spans, time)
        before, after = (self.only(own[own[:, 0] < own[:, 1]]) for own in parts)
        return before, after

    def halves(self) -> tuple["Window", "Window"]:
        """Split into two windows with half of the spans each. A lone span is cut in the middle."""
        count = len(self.spans)
        return self.divided(self.spans[count // 2, 0] if count > 1 else self.spans.mean())

    @property
    def starts(self) -> Array:
        """Each excerpt's start in the window's joined audio, then the total length, in seconds."""
        return np.cumsum([0, *(np.diff(self.spans)[:, 0] + _GAP_SECONDS)])

    def audio(self, pieces: Sequence[Array]) -> Array:
        """Join the audio excerpts with short silences, and normalise the result's level."""
        gap = np.zeros(round(_GAP_SECONDS * RATE), np.float32)
        signal: Array = np.concatenate(
            [part for piece in pieces for part in (piece - piece.mean(), gap)]
        )
        return np.asarray(signal * np.float32(0.08 / (signal.std() + 1e-20)))

    def placed(self, words: Sequence[Word]) -> list[Word]:
        """Convert word times from seconds in the window to seconds in the recording.

        Each word is clipped to the one span of the recording that it belongs to.
        """
        starts, placed = self.starts[:-1], []
        lengths, latest = np.diff(self.spans)[:, 0], 0.0
        for word in words:
            # Whisper often starts a word too early, in the preceding pause. So rely mainly on the
            # word's end to decide which span it belongs to.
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
    """Read the tracks once, and yield each window with its audio as soon as that is complete."""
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
    """Pack spans (span, 2), in order, into as few windows as possible.

    `envelope` is the track's level every `cell` seconds. It is used to cut long spans at a pause.
    """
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

"""Buffers a stream's recent audio for learning filters. Pauses are left out to save room."""

from collections import deque

import numpy as np

from bss_cli.core.dsp import Array

_PAUSE_SHARE, _POP_SHARE = 10 ** (-25 / 10), 10 ** (20 / 10)
"""Power ratios of an audio block to the stream's typical level. A block below `_PAUSE_SHARE` is a
pause. A block above `_POP_SHARE` is a pop, such as a knock on the microphone."""
_LEVEL_PIECES, _RECENT_PIECES = 3, 20
"""The stream's typical level is the third highest power among the last 20 audio blocks, so that a
single loud bang cannot raise it."""
_HALF_LIFE_SECONDS = 10
"""The level decays with this half-life, so that a stream which has become quieter is not taken for
a pause for ever."""


class Memory:
    """A buffer of equally long pieces of audio, which drops the oldest when it is full."""

    def __init__(self, seconds: float, piece_seconds: float) -> None:
        self._pieces = deque[tuple[float, Array]](maxlen=round(seconds / piece_seconds))
        self._powers = deque([0.0] * _LEVEL_PIECES, _RECENT_PIECES)
        self._piece_seconds, self._level = piece_seconds, 0.0
        self.has_news = False
        """Whether sound was added since the last `recall`."""

    @property
    def seconds(self) -> float:
        """The duration of the buffered audio."""
        return len(self._pieces) * self._piece_seconds

    def add(self, piece: Array) -> None:
        """Store an audio block of shape (channel, sample), unless it is a pause."""
        power = float(piece.var(axis=1, dtype=float).sum())
        self._powers.append(power)
        decayed = self._level * 0.5 ** (self._piece_seconds / _HALF_LIFE_SECONDS)
        self._level = max(min(power, sorted(self._powers)[-_LEVEL_PIECES]), decayed)
        if power > _PAUSE_SHARE * self._level:
            self._pieces.append((power, piece.copy()))
            self.has_news = True

    def recall(self) -> Array:
        """Return the buffered audio, shaped (sample, channel).

        Blocks that are far louder than the others are left out, since they would dominate learning.
        """
        self.has_news = False
        level = sorted(power for power, _ in self._pieces)[-_LEVEL_PIECES:][0]
        return np.hstack([piece for power, piece in self._pieces if power <= _POP_SHARE * level]).T

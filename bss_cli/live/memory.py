"""The last seconds of a stream that had sound in them. A pause must not push out what is known."""

from collections import deque

import numpy as np

from bss_cli.core.dsp import Array

_PAUSE_SHARE = 10 ** (-25 / 10)
"""A piece with less than this share of the loudest one's power is a pause."""
_HALF_LIFE_SECONDS = 10
"""Of that loudest power, so that a stream which has become quieter is heard again."""


class Memory:
    """Pieces of one length, of which the oldest give way."""

    def __init__(self, seconds: float, piece_seconds: float) -> None:
        self._pieces = deque[Array](maxlen=round(seconds / piece_seconds))
        self._piece_seconds, self._loudest = piece_seconds, 0.0
        self.has_news = False
        """Whether sound was added since the last `recall`."""

    @property
    def seconds(self) -> float:
        """How much it holds."""
        return len(self._pieces) * self._piece_seconds

    def add(self, piece: Array) -> None:
        """Keep a piece (M, sample), unless it is a pause."""
        power = float(piece.var(axis=1, dtype=float).sum())
        self._loudest = max(
            power, self._loudest * 0.5 ** (self._piece_seconds / _HALF_LIFE_SECONDS)
        )
        if power > _PAUSE_SHARE * self._loudest:
            self._pieces.append(piece.copy())
            self.has_news = True

    def recall(self) -> Array:
        """All the pieces, as audio (sample, M)."""
        self.has_news = False
        return np.hstack(self._pieces).T

"""A recording as counting and turn finding see it: where each loud point of its STFT comes from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import Recording
from bss_cli.dsp.stft import frame_quantiles, moving_sum, power, short_framing, stft
from bss_cli.dsp.streaming_stft import stream_stft
from bss_cli.methods.spatial.covariances import inverse_root, scatter, unit_points

CELL = 16
"""Frames in a cell: half a second, which is about the shortest that anyone speaks alone."""
BIN_HZ = 15.625
"""The bins' spacing, to within the few percent by which a frame is rounded up."""
SMOOTH_BINS = 10
"""A room's response decorrelates within a few bins; a direct path's barely changes over these."""

_BINS = slice(6, 257)  # 100 to 4000 Hz
_WINDOW_CELLS = 120
_LOUD = 4
"""A loud point has this many times the power of its bin's noise floor."""
_TAIL, _TAIL_FRAMES = 0.01, 16
"""A point this far below its bin's peak of the last half second is taken for reverberation."""


@dataclass(frozen=True)
class Points:
    """About a minute of a recording, in frames of 64 ms."""

    directions: Array  # (bin, M, frame), whitened unit vectors
    powers: Array  # (bin, frame)

    @cached_property
    def levels(self) -> Array:
        """Each point's power against the lowest tenth of its bin, digital silence aside."""
        totals = self.powers.sum(axis=0)
        sounding = moving_sum(totals <= 1e-10 * totals.max(), 3) == 0
        if not sounding.any():
            return np.zeros_like(self.powers)
        floors = frame_quantiles(moving_sum(self.powers, 2, axis=1)[:, sounding] / 5, 0.1)
        return np.asarray(self.powers / (floors[:, None] + TINY))

    @cached_property
    def loud(self) -> Array:
        """Weights (bin, frame): one for points above the noise and the reverberation, else zero."""
        recent = np.zeros_like(self.levels)
        for shift in range(1, _TAIL_FRAMES):
            np.maximum(recent[:, shift:], self.levels[:, :-shift], out=recent[:, shift:])
        return np.asarray(self.levels > np.maximum(_TAIL * recent, _LOUD), np.float32)


def smooth_whitening(audio: Array, rate: int) -> Array:
    """Matrices (bin, M, M) that whiten the loud points of audio (sample, M), band by band.

    Whitening each bin by itself would erase the fine structure of a dominant talker's room
    response, which is what tells talkers apart best.
    """
    spectrogram = stft(audio, short_framing(rate))[_BINS]
    points = Points(unit_points(spectrogram), power(spectrogram).sum(axis=1))
    covariances = scatter(points.directions, points.loud + np.float32(1e-6))
    covariances /= points.loud.sum(axis=1)[:, None, None] + 1
    return inverse_root(moving_sum(covariances, SMOOTH_BINS))


def stream_points(recording: Recording, whitening: Array) -> Iterator[Points]:
    """The whole recording in windows of equal length, each a whole number of cells."""
    framing = short_framing(recording.rate)
    cells = recording.length // (framing.hop * CELL) + 1
    windows = -(-cells // _WINDOW_CELLS)
    # Short pieces, because most bins of a high rate are dropped at once.
    pieces = (piece[_BINS].copy() for piece in stream_stft(recording.blocks(), framing, 4 * CELL))
    for window in _joined(pieces, -(-cells // (4 * windows))):
        yield Points(unit_points(whitening @ unit_points(window)), power(window).sum(axis=1))


def _joined(pieces: Iterator[Array], count: int) -> Iterator[Array]:
    while some := list(islice(pieces, count)):
        yield np.concatenate(some, axis=2)

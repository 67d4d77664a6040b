"""Finds sound that repeats an earlier passage, such as a clip that is played again.

A repeat says nothing new about a voice, but would count as more evidence every time.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum

_CEPSTRA, _CONTEXT = 14, (-4, 0, 4)
"""A frame's feature vector is its first 14 MFCCs, taken at these three frame offsets."""
_REPEAT_DISTANCE = 0.18
"""The largest mean squared difference of standardised features that counts as a repeat. True
repeats reach 0.12, and the nearest other syllable of the same talker has 0.3 or more."""
_STRIDE, _BATCH, _MOST_EARLIER = 6, 256, 60_000
"""To keep the run time linear in the recording's length, only one frame in `_STRIDE` is checked,
and only against the previous `_MOST_EARLIER` frames (half an hour of sound). `_BATCH` frames are
checked at once."""
_APART_FRAMES = 30


def find_repeats(cepstra: Array, is_heard: Array) -> Array:
    """Mark the frames (frame,) that repeat earlier ones, among those where `is_heard` is true."""
    frames, is_repeat = np.flatnonzero(is_heard), np.zeros(len(cepstra), bool)
    if len(frames) < _STRIDE:
        return is_repeat
    smooth = moving_sum(cepstra[:, :_CEPSTRA], 1)
    smooth = (smooth - smooth[frames].mean(axis=0)) / (smooth[frames].std(axis=0) + TINY)
    points = np.hstack([smooth.take(frames + k, axis=0, mode="clip") for k in _CONTEXT])
    points = (points / np.sqrt(points.shape[1])).astype(np.float32)
    squares, nearest = np.vecdot(points, points), []
    for first in range(0, len(frames), _STRIDE * _BATCH):
        own = slice(first, first + _STRIDE * _BATCH, _STRIDE)
        earlier = slice(max(first - _MOST_EARLIER, 0), own.stop)
        distances = squares[earlier] - 2 * points[own] @ points[earlier].T
        distances[frames[earlier] > frames[own, None] - _APART_FRAMES] = np.inf
        nearest.append(distances.min(axis=1) + squares[own])
    is_near = np.concatenate(nearest) < _REPEAT_DISTANCE
    is_repeat[frames] = is_near.take(
        (np.arange(len(frames)) + _STRIDE // 2) // _STRIDE, mode="clip"
    )
    return is_repeat

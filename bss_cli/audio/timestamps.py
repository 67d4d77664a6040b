"""Finding the gaps in a track from its frames' timestamps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import Array

_WINDOW = 16
"""Frames on each side of a gap. A browser's timestamps jitter, but do not stay late this long."""
_SHORTEST_GAP_SECONDS = 0.002
"""The shortest gap that counts: above Matroska's rounding to 1 ms, and below the shortest packet of
Opus."""
_EDGE = 3
"""Frames at each end, whose timestamps a codec's padding moves by up to a frame."""


def find_gaps(times: Array, sizes: Array, rate: int, tick: float) -> dict[int, int]:
    """How many samples are missing before each frame that follows a gap.

    `times` (frame,) are in seconds, rounded to `tick`, or NaN; `sizes` (frame,) are in samples. A
    gap is a lasting step forwards. A step back, as between joined files, and a clock's slow drift
    are none.
    """
    timed = np.flatnonzero(np.isfinite(times))
    if len(timed) < 2:
        return {}
    lateness = (times * rate - (np.cumsum(sizes) - sizes))[timed]
    windows = sliding_window_view(np.pad(lateness, _WINDOW, "edge"), _WINDOW)
    steps = windows[_WINDOW:-1].min(axis=1) - windows[: len(timed)].max(axis=1)
    least = np.full(len(timed), _SHORTEST_GAP_SECONDS * rate)
    least[:_EDGE] = least[-_EDGE:] = max(least[0], 0.9 * sizes.max())
    edges = [0, *np.flatnonzero(steps > least).tolist(), len(timed)]
    gaps = {}
    for first, at, last in zip(edges, edges[1:], edges[2:], strict=False):
        before, after = lateness[first:at][-_WINDOW:], lateness[at:last][:_WINDOW]
        missing = float(np.median(after) - np.median(before))
        gaps[int(timed[at])] = _unrounded(missing, int(np.median(sizes)), tick * rate)
    return gaps


def _unrounded(missing: float, frame: int, tick: float) -> int:
    """What gets lost is whole frames or whole buffers, if that fits the timestamps' rounding."""
    for unit in frame, frame & -frame:  # a buffer is a power of two
        if unit > 2 * tick and abs((whole := round(missing / unit) * unit) - missing) < 0.9 * tick:
            return whole
    return round(missing)

"""Finding the gaps in a track from its frames' timestamps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import Array

_WINDOW = 16
"""A jump in the timestamps counts as a gap only if it persists over this many frames on each side.
Browsers write jittery timestamps, but their jitter does not last this long."""
_SHORTEST_GAP_SECONDS = 0.002
"""Timestamp jumps shorter than this are ignored. The value is above Matroska's 1 ms timestamp
resolution, and below the duration of the shortest Opus packet."""
_EDGE = 3
"""This many frames at each end of a track get a higher gap threshold, because codec padding can
shift their timestamps by up to one frame."""


def find_gaps(times: Array, sizes: Array, rate: int, tick: float) -> dict[int, int]:
    """How many samples are missing before each frame that follows a gap.

    `times` (frame,) are in seconds, rounded to `tick`, or NaN; `sizes` (frame,) are in samples. A
    gap is a lasting forward jump in the timestamps. Backward jumps, as between concatenated files,
    and slow clock drift are ignored.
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
    """Estimate a gap's exact length from `missing`, its length according to rounded timestamps.

    Audio is usually lost in whole codec frames or capture buffers. So the gap is snapped to a
    multiple of either size, if one lies within the timestamp resolution `tick`. All values are in
    samples.
    """
    for unit in frame, frame & -frame:  # buffer size: the largest power of two dividing `frame`
        if unit > 2 * tick and abs((whole := round(missing / unit) * unit) - missing) < 0.9 * tick:
            return whole
    return round(missing)

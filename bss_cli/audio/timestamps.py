"""Finding the gaps in a track from its frames' timestamps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import Array

_WINDOW = 16
"""The number of frames compared on each side of a gap. Timestamps from browsers jitter, but do not
stay late for this many frames."""
_SHORTEST_GAP_SECONDS = 0.002
"""The shortest gap that counts: above Matroska's rounding to 1 ms, and below the shortest packet of
Opus."""
_EDGE = 3
"""The number of frames at each end whose timestamps codec padding may shift by up to one frame."""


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
    """Round a gap to whole frames or buffers, if the timestamps' resolution `tick` allows it.

    Audio is usually lost in those units. All values are in samples.
    """
    for unit in frame, frame & -frame:  # a buffer is a power of two
        if unit > 2 * tick and abs((whole := round(missing / unit) * unit) - missing) < 0.9 * tick:
            return whole
    return round(missing)

"""Follows the lag between two channels through a recording, to find their speeds and dropouts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.dsp.correlation import peaks
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.grouping import best_path
from bss_cli.layout.clocks.onsets import at_frames

_WINDOW, _REACH = 32, 240
"""The lag is measured in windows of `_WINDOW` frames (1 s). It is searched within `_REACH` frames
(about 8 s) of the initial estimate."""
_SWITCH, _SLIDE = 1.0, 0.35
"""Penalties in the Viterbi search for the lag, in units of summed cosine similarity. `_SWITCH` is
the cost of a jump of any size, and `_SLIDE` is the cost of a change by one frame."""
_LEAST_TOTAL = 2.0
"""A segment of steady lag is trusted if the cosine similarities of its 1 s windows add up to at
least this. Unrelated audio reaches up to 1.5."""
_LEAST_JUMP = 2
"""Jumps of up to this many frames are left to `faults/slips.py`, which measures them finely."""


@dataclass(frozen=True)
class Track:
    """The lag between two channels over time, as linear segments with jumps between them.

    In segment k, frame t of the first channel (the anchor) is frame offsets[k] + slope · t of the
    other channel.
    """

    slope: float
    offsets: Array  # (segment,)
    breaks: Array  # (segment + 1,), in the anchor's frames; the outer two bound the common part
    clearest: int  # the index of the segment in which the two channels match best
    # The match score: the sum of the windows' cosine similarities, minus a penalty for each jump of
    # the lag.
    total: float
    cosine: float  # the windows' mean cosine similarity, weighted by the anchor's activity


def track_lag(anchor: Array, other: Array, offset: float, slope: float) -> Track:
    """Track the lag between two channels, near an `offset` and `slope` from `guess_lines`.

    Both channels are given as changes in band level (band, frame).
    """
    first = int(np.clip(-offset / slope - _REACH, 0, max(anchor.shape[1] - _WINDOW, 0)))
    last = min((other.shape[1] - offset) / slope + _REACH, anchor.shape[1])
    count = max(int(last - first) // _WINDOW, 1)
    frames = first + np.arange(-_REACH, count * _WINDOW + _REACH)
    ours = at_frames(anchor, frames[_REACH:-_REACH])
    theirs = at_frames(other, offset + slope * frames)
    cosines = _window_cosines(ours, theirs)
    path = best_path(cosines, _SWITCH, _SLIDE)
    path = _without_chance(path, cosines[range(count), path])
    segments = split_at_jumps(np.arange(count), path, _LEAST_JUMP)

    # Fit straight lines to the windows' interpolated lags. All segments share one slope, but each
    # has its own offset.
    near = np.clip(path[:, None] + np.arange(-2, 3), 0, 2 * _REACH)
    shifts, heights = peaks(np.arange(-2.0, 3), np.take_along_axis(cosines, near, axis=1))
    lags, weights = path - _REACH + shifts, np.maximum(heights, 0) ** 4 + TINY
    times = first + (np.arange(count) + 0.5) * _WINDOW
    means = np.array([np.average(np.c_[times, lags][own], 0, weights[own]) for own in segments])
    centred = np.c_[times, lags] - np.repeat(means, list(map(len, segments)), axis=0)
    tilt = weights @ centred.prod(axis=1) / (weights @ centred[:, 0] ** 2 + TINY)
    offsets = offset + slope * (means[:, 1] - tilt * means[:, 0])

    breaks = [
        _break(ours, theirs, after[0] * _WINDOW, path[before[-1]], path[after[0]])
        for before, after in pairwise(segments)
    ]
    energies = (ours**2).sum(axis=0).reshape(count, -1).sum(axis=1) * cosines.any(axis=1)
    on_path = cosines[range(count), path]
    return Track(
        slope * (1 + tilt),
        offsets,
        np.maximum.accumulate(first + np.r_[0, breaks, count * _WINDOW]),
        int(np.argmax([on_path[own].sum() for own in segments])),
        float(on_path.sum() - np.minimum(_SLIDE * np.abs(np.diff(path)), _SWITCH).sum()),
        float(on_path @ energies / (energies.sum() + TINY)),
    )


def _without_chance(path: Array, cosines: Array) -> Array:
    """Replace unreliable lags in `path` with the most recent reliable lag.

    A run of windows is unreliable if its `cosines` add up to little, as after a file's end.
    """
    segments = split_at_jumps(np.arange(len(path)), path, _LEAST_JUMP)
    totals = [cosines[own].sum() for own in segments]
    least = min(_LEAST_TOTAL, max(totals))
    kept = np.concatenate(
        [own for own, total in zip(segments, totals, strict=True) if total >= least]
    )
    return np.asarray(
        path[kept[np.maximum(np.searchsorted(kept, range(len(path)), "right") - 1, 0)]]
    )


def _window_cosines(ours: Array, theirs: Array) -> Array:
    """Return the cosine similarity (window, lag) of each window of `ours` with `theirs`.

    `theirs` has `_REACH` extra frames at each end.
    """
    size = _WINDOW + 2 * _REACH
    windows = ours.reshape(len(ours), -1, _WINDOW)
    around = sliding_window_view(theirs, size, axis=1)[:, ::_WINDOW]
    cross = sum(rfft(a, size).conj() * rfft(b, size) for a, b in zip(windows, around, strict=True))
    own, nearby = (windows**2).sum(axis=(0, 2)), moving_sum((theirs**2).sum(axis=0), _WINDOW // 2)
    nearby = sliding_window_view(nearby, size)[::_WINDOW, _WINDOW // 2 :][:, : 2 * _REACH + 1]
    norms = np.sqrt((own[:, None] + 0.1 * own.mean()) * (nearby + 0.1 * nearby.mean())) + TINY
    return np.asarray(irfft(np.asarray(cross), size)[:, : 2 * _REACH + 1] / norms * (nearby > 0))


def _break(ours: Array, theirs: Array, near: int, before: int, after: int) -> int:
    """Return the frame, close to `near`, at which the lag changes from `before` to `after`."""
    lost = max(before - after, 0)  # the number of frames that the other channel dropped, if any
    frames = np.arange(max(near - lost - 3 * _WINDOW, 0), min(near + 3 * _WINDOW, ours.shape[1]))
    old, new = (np.vecdot(ours[:, frames].T, theirs[:, frames + lag].T) for lag in (before, after))
    return int(frames[np.cumsum(old - np.r_[new, np.zeros(lost)][lost:]).argmax()]) + 1

"""Gaps: a microphone is muted or unplugged for a while, or its file is shorter than the others."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, runs
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.turns import merged
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair, as_spans, spans_in_words

_SHORTEST_SECONDS = 0.02
_FLAT_CELLS, _FLAT_DB = 4, 2
"""Silence and an open input's hiss keep their level within this."""
_HISS_CELLS, _SILENT_DB = 20, -100
"""A flat stretch counts if it lasts this many cells, or lies this far below the channel's mean."""
_WINDOW_CELLS, _LEAST_WINDOWS = 10, 3
_FOLLOWING_CORRELATION, _LEAST_SWING_DB = 0.9, 4
"""A channel hears another if their levels correlate this well, and both vary this much."""
_MISSING_DB = 15
"""A channel is dead where it lacks this much of what it usually hears of another."""


def find_gaps(
    mended: Recording, survey: Survey, channels: list[int], recorded: Array
) -> list[Repair]:
    """The gaps of some channels of a recording on one timeline, given its survey.

    `recorded` (channel, 2) has the first and the last sample of each channel's file.
    """
    levels = survey.levels[:, channels]
    levels = 10 * np.log10(levels / (levels.mean(axis=0) + TINY) + 1e-12)
    repairs = []
    for m, channel in enumerate(channels):
        first, last = recorded[channel]
        spans = _dead_cells(levels, m) * survey.cell
        # What lies beyond a file's end is known already.
        spans = spans[np.minimum(spans[:, 1], last) - np.maximum(spans[:, 0], first) > survey.cell]
        spans = _to_the_sample(mended, channel, spans, survey.cell) if len(spans) else spans
        spans = merged(np.r_[spans, [[0, first], [last, mended.length]]])
        spans = spans[spans[:, 1] - spans[:, 0] > _SHORTEST_SECONDS * mended.rate]
        if len(spans):
            seconds = round(float(np.diff(spans).sum()) / mended.rate, 6)
            repairs.append(Repair(channel + 1, "gap", seconds, as_spans(spans)))
    return repairs


def _dead_cells(levels: Array, channel: int) -> Array:
    """Spans (span, 2) in which a channel stays flat through sound that it would hear.

    `levels` (cell, M) are in dB. The parties of a call never hear each other, and so have none.
    """
    own, others = levels[:, channel], np.delete(levels, channel, axis=1)
    if len(own) < _WINDOW_CELLS:
        return np.empty((0, 2), int)
    is_flat = np.ptp(sliding_window_view(own, _FLAT_CELLS), axis=1) < _FLAT_DB
    spans = runs(is_flat) + np.array([0, _FLAT_CELLS - 1])
    is_long = spans[:, 1] - spans[:, 0] >= _HISS_CELLS
    spans = spans[is_long | (own[spans[:, 0]] < _SILENT_DB)]
    if not len(spans):
        return np.empty((0, 2), int)
    is_sound = others > np.quantile(others, 0.05, axis=0) + _MISSING_DB
    expected = np.where(is_sound, others + _usual_bleed(own, others), -np.inf).max(axis=1)
    is_dead = np.zeros(len(own), bool)
    for start, stop in spans:
        lacking = expected[start:stop] > own[start:stop] + _MISSING_DB
        is_dead[start:stop] |= lacking.sum() >= _FLAT_CELLS // 2
    return runs(is_dead)


def _to_the_sample(recording: Recording, channel: int, spans: Array, cell: int) -> Array:
    """Spans of whole cells, widened into the cells beside them for as long as it is as quiet."""
    edges = read_pieces(recording, [channel], spans.reshape(-1, 1) - cell, 2 * cell)[:, 0]
    edges[::2] = edges[::2, ::-1]  # from within the gap outwards
    deviations = np.abs(edges - edges[:, :cell].mean(axis=1, keepdims=True))
    is_sound = deviations[:, cell:] > 1.5 * deviations[:, :cell].max(axis=1, keepdims=True)
    more = np.where(is_sound.any(axis=1), is_sound.argmax(axis=1), cell).reshape(-1, 2)
    return np.asarray(np.clip(spans + more * [-1, 1], 0, recording.length))


def _usual_bleed(own: Array, others: Array) -> Array:
    """A channel's least level against each of the others (other,) while it follows them, in dB."""
    windows = sliding_window_view(np.c_[own, others], _WINDOW_CELLS, axis=0)[:: _WINDOW_CELLS // 2]
    shapes = unit_rows(windows - windows.mean(axis=2, keepdims=True))
    varies = windows.std(axis=2) > _LEAST_SWING_DB
    follows = (np.vecdot(shapes[:, :1], shapes[:, 1:]) > _FOLLOWING_CORRELATION) & varies[:, 1:]
    follows &= varies[:, :1]
    differences = windows[:, :1].max(axis=2) - windows[:, 1:].max(axis=2)
    ranked = np.sort(np.where(follows, differences, np.inf), axis=0)
    least = ranked[min(_LEAST_WINDOWS, len(ranked)) - 1]
    # If this channel is always the louder one, its source bleeds into the other, which proves
    # nothing of the reverse.
    return np.where(least < 6, least, -np.inf)


def describe(repair: Repair, rate: int) -> str:
    """What follows "channel N" in the warning."""
    return f"has no sound {spans_in_words(repair, rate)}; the other channels stand in for it"

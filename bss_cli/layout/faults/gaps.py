"""Finds gaps, where a microphone is muted or unplugged or its file is shorter than the others."""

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
"""The level of silence, or of an open input's hiss, varies by less than this over these cells."""
_HISS_CELLS, _SILENT_DB = 20, -100
"""A flat stretch counts if it lasts this many cells, or lies this far below the channel's mean."""
_WINDOW_CELLS, _LEAST_WINDOWS = 10, 3
_FOLLOWING_CORRELATION, _LEAST_SWING_DB = 0.9, 4
"""A channel picks up another's source if their levels correlate this well and both vary this
much."""
_MISSING_DB = 15
"""A channel is dead where it is this far below the bleed expected from another channel."""


def find_gaps(
    mended: Recording, survey: Survey, channels: list[int], recorded: Array
) -> list[Repair]:
    """Find the gaps in the given channels of a synchronised recording, using its survey.

    `recorded` (channel, 2) gives the samples at which each channel's file starts and ends.
    """
    levels = survey.levels[:, channels]
    levels = 10 * np.log10(levels / (levels.mean(axis=0) + TINY) + 1e-12)
    repairs = []
    for m, channel in enumerate(channels):
        first, last = recorded[channel]
        spans = _dead_cells(levels, m) * survey.cell
        # Gaps outside the file's own span are already known, and are added below.
        spans = spans[np.minimum(spans[:, 1], last) - np.maximum(spans[:, 0], first) > survey.cell]
        spans = _refine_edges(mended, channel, spans, survey.cell) if len(spans) else spans
        spans = merged(np.r_[spans, [[0, first], [last, mended.length]]])
        spans = spans[spans[:, 1] - spans[:, 0] > _SHORTEST_SECONDS * mended.rate]
        if len(spans):
            seconds = round(float(np.diff(spans).sum()) / mended.rate, 6)
            repairs.append(Repair(channel, "gap", seconds, as_spans(spans)))
    return repairs


def _dead_cells(levels: Array, channel: int) -> Array:
    """Find spans (span, 2) in which a channel stays flat during sound that it should pick up.

    `levels` (cell, M) are in dB. A call's channels have no bleed, so their silences are not gaps.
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


def _refine_edges(recording: Recording, channel: int, spans: Array, cell: int) -> Array:
    """Extend spans of whole cells into the adjacent cells, as far as the signal stays as quiet."""
    edges = read_pieces(recording, [channel], spans.reshape(-1, 1) - cell, 2 * cell)[:, 0]
    edges[::2] = edges[::2, ::-1]  # so that every edge runs outwards from the gap
    deviations = np.abs(edges - edges[:, :cell].mean(axis=1, keepdims=True))
    is_sound = deviations[:, cell:] > 1.5 * deviations[:, :cell].max(axis=1, keepdims=True)
    more = np.where(is_sound.any(axis=1), is_sound.argmax(axis=1), cell).reshape(-1, 2)
    return np.asarray(np.clip(spans + more * [-1, 1], 0, recording.length))


def _usual_bleed(own: Array, others: Array) -> Array:
    """Return a channel's lowest level in dB against each other (other,) while they correlate."""
    windows = sliding_window_view(np.c_[own, others], _WINDOW_CELLS, axis=0)[:: _WINDOW_CELLS // 2]
    shapes = unit_rows(windows - windows.mean(axis=2, keepdims=True))
    varies = windows.std(axis=2) > _LEAST_SWING_DB
    follows = (np.vecdot(shapes[:, :1], shapes[:, 1:]) > _FOLLOWING_CORRELATION) & varies[:, 1:]
    follows &= varies[:, :1]
    differences = windows[:, :1].max(axis=2) - windows[:, 1:].max(axis=2)
    ranked = np.sort(np.where(follows, differences, np.inf), axis=0)
    least = ranked[min(_LEAST_WINDOWS, len(ranked)) - 1]
    # If this channel is always the louder one, its source bleeds into the other channel. That
    # does not show that there is bleed in the opposite direction.
    return np.where(least < 6, least, -np.inf)


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return f"has no sound {spans_in_words(repair, rate)}; the other channels stand in for it"

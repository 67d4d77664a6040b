"""Finds gaps, where a microphone is muted or unplugged or its file is shorter than the others."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, runs
from bss_cli.core.turns import merged, without
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair, as_spans, spans_in_words

_SHORTEST_SECONDS = 0.02
_FLAT_CELLS, _FLAT_DB = 4, 2
"""The level of a dead channel (silence, or the hiss of an unplugged input) varies by less than
`_FLAT_DB` over `_FLAT_CELLS` cells of 0.1 s."""
_HISS_CELLS, _SILENT_DB = 20, -100
"""A period of constant level may be a gap if it lasts `_HISS_CELLS` cells of 0.1 s. A shorter
period must be digitally silent: below `_SILENT_DB`, relative to the channel's mean level."""
_BLEED_QUANTILE = 0.15
"""The bleed that a working microphone picks up from another channel's talker is estimated as this
quantile of the two channels' level difference. A noise gate is closed for more than this fraction
of the time, so a gated channel's silences are not mistaken for gaps."""
_MISSING_DB = 15
"""A channel is dead where it is this far below the bleed expected from another channel."""


def find_gaps(
    mended: Recording,
    survey: Survey,
    rooms: list[list[int]],
    recorded: Array,
    dropouts: list[Repair],
    muted: Array,
) -> list[Repair]:
    """Find the gaps in the channels of some rooms that are separated together.

    `recorded` (channel, 2) gives the samples at which each channel's file starts and ends. The
    spans `muted` (span, 2) were silenced for this analysis, and do not count as gaps.
    """
    levels = 10 * np.log10(survey.levels / (survey.levels.mean(axis=0) + TINY) + 1e-12)
    channels = {channel: room for room in rooms for channel in room}
    start, end, repairs = recorded[[*channels], 0].min(), recorded[[*channels], 1].max(), []
    for channel, room in channels.items():
        first, last = recorded[channel]
        spans = _dead_cells(levels[:, room], room.index(channel)) * survey.cell
        spans = without(spans, muted).astype(int)
        # Ignore silence before this channel's file starts or after it ends; it is added below.
        spans = spans[np.minimum(spans[:, 1], last) - np.maximum(spans[:, 0], first) > survey.cell]
        spans = _refine_edges(mended, channel, spans, survey.cell) if len(spans) else spans
        dropped = [span for one in dropouts if one.channel == channel for span in one.spans]
        spans = merged(np.clip([*spans, *dropped, (start, first), (last, end)], start, end))
        spans = spans[spans[:, 1] - spans[:, 0] > _SHORTEST_SECONDS * mended.rate]
        if len(spans):
            seconds = round(float(np.diff(spans).sum()) / mended.rate, 6)
            repairs.append(Repair(channel, "gap", seconds, as_spans(spans)))
    return repairs


def _dead_cells(levels: Array, channel: int) -> Array:
    """Find where a channel's level stays constant although other channels have sound.

    `levels` (cell, M) holds the level in dB of each channel of the room, in cells of 0.1 s. The
    result is rows of (start, stop), in cells.
    """
    own, others = levels[:, channel], np.delete(levels, channel, axis=1)
    if len(own) < _FLAT_CELLS or not others.size:
        return np.empty((0, 2), int)
    is_flat = np.ptp(sliding_window_view(own, _FLAT_CELLS), axis=1) < _FLAT_DB
    spans = runs(is_flat) + np.array([0, _FLAT_CELLS - 1])
    is_long = spans[:, 1] - spans[:, 0] >= _HISS_CELLS
    spans = spans[is_long | (own[spans[:, 0]] < _SILENT_DB)]
    if not len(spans):
        return np.empty((0, 2), int)
    floors, loud = np.quantile(others, [0.05, 0.75], axis=0)
    is_sound = others >= np.minimum(floors + _MISSING_DB, loud)
    is_dead = np.zeros(len(own), bool)
    for other, has_sound in zip(others.T, is_sound.T, strict=True):
        cells = np.flatnonzero((has_sound | (own < _SILENT_DB)) & (other > _SILENT_DB))
        differences = np.where(own < _SILENT_DB, 2 * _SILENT_DB, own - other)[cells]
        usual = np.quantile(differences, _BLEED_QUANTILE) if len(cells) else 0
        for (start, stop), (a, b) in zip(spans, np.searchsorted(cells, spans), strict=True):
            # A long gap would distort the usual level difference, so measure that outside the gap.
            is_long = 10 * (b - a) > len(cells) > b - a
            bleed = (
                np.quantile(np.delete(differences, slice(a, b)), _BLEED_QUANTILE)
                if is_long
                else usual
            )
            is_dead[start:stop] |= (
                np.sum(differences[a:b] < bleed - _MISSING_DB) >= _FLAT_CELLS // 2
            )
    return runs(is_dead)


def _refine_edges(recording: Recording, channel: int, spans: Array, cell: int) -> Array:
    """Refine the ends of gaps from whole cells (of `cell` samples) to single samples.

    Each gap is extended outwards until the signal gets louder than it is inside the gap.
    """
    edges = read_pieces(recording, [channel], spans.reshape(-1, 1) - cell, 2 * cell)[:, 0]
    edges[::2] = edges[::2, ::-1]  # so that every edge runs outwards from the gap
    deviations = np.abs(edges - edges[:, :cell].mean(axis=1, keepdims=True))
    is_sound = deviations[:, cell:] > 1.5 * deviations[:, :cell].max(axis=1, keepdims=True)
    more = np.where(is_sound.any(axis=1), is_sound.argmax(axis=1), cell).reshape(-1, 2)
    return np.asarray(np.clip(spans + more * [-1, 1], 0, recording.length))


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return f"has no sound {spans_in_words(repair, rate)}; it was filled in from other channels"

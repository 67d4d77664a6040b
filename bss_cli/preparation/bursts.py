"""Bursts of noise from a loose cable or a driver: brief, loud, and in one channel only.

Sound in a room never ends that abruptly, and the other microphones hear it too.
"""

from collections.abc import Iterator

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import Recording, runs, with_margins

_CELL_SECONDS = 0.002
_LONGEST_CELLS, _SIBILANT_CELLS, _FLANK_CELLS = 250, 12, 3
_LOUD = 2
"""Against the channel's usual power. White noise of that power has this much in its differences."""
_ABRUPT = 16
"""A burst's median against each flank. What is as long as a sibilant must stand out more."""
_LEAST_ENERGY = 60
"""In cells of the usual power. An uneven burst needs more, since tongues and lips click too."""
_HEARD = 0.05
"""Another channel that rises to this share of the burst's level heard it too."""


def find_bursts(recording: Recording, channels: list[int], usual: Array) -> dict[int, Array]:
    """Each spoiled channel's (start, stop) samples; `usual` (M,) are the channels' usual powers."""
    cell = max(4, round(_CELL_SECONDS * recording.rate))
    margin = _LONGEST_CELLS + _FLANK_CELLS + 2
    found: dict[int, list[tuple[int, int]]] = {}
    for first, audio in with_margins(recording, margin * cell, cell * 4096):
        cells = (len(audio) - 1) // cell
        signals = np.ascontiguousarray(audio.T[channels])
        changes = np.diff(signals)[:, : cells * cell].reshape(len(channels), cells, cell)
        levels = np.vecdot(changes, changes) / (cell * usual[:, None] + TINY)
        for m, channel in enumerate(channels):
            for start, stop in _peaks(levels[m]):
                is_ours = margin <= start <= cells - margin and stop - start <= _LONGEST_CELLS
                if is_ours and _is_burst(levels, m, start, stop):
                    span = first + (start - 1) * cell, first + (stop + 1) * cell + 1
                    found.setdefault(channel, []).append(span)
    return {channel: np.clip(spans, 0, recording.length) for channel, spans in found.items()}


def _peaks(levels: Array) -> Iterator[tuple[int, int]]:
    """The (start, stop) of the top of each loud stretch, without the speech that may touch it."""
    for start, stop in runs(levels > _LOUD):
        own = levels[start:stop]
        yield from start + runs(own > own.max() / _ABRUPT)


def _is_burst(levels: Array, channel: int, start: int, stop: int) -> bool:
    before = levels[:, start - 1 - _FLANK_CELLS : start - 1].max(axis=1)
    after = levels[:, stop + 1 : stop + 1 + _FLANK_CELLS].max(axis=1)
    during = levels[:, start - 1 : stop + 1].max(axis=1)
    own = levels[channel, start:stop]
    is_click, is_long = len(own) < 3 or own.max() > 2.5 * np.median(own), len(own) > _SIBILANT_CELLS
    if own.sum() < _LEAST_ENERGY * (5 if is_click else 1):
        return False
    if np.median(own) < _ABRUPT * (4 if is_long else 1) * max(before[channel], after[channel]):
        return False
    others = np.delete([np.maximum(during, after), before], channel, axis=1)
    return not np.any((others[0] > _HEARD * during[channel]) & (others[0] > 4 * others[1]))

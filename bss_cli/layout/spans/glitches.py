"""Finds glitches, such as a knock against a microphone or a damaged sample in a float file.

A glitch is brief, and so much louder than all else that it would dominate every mean.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, runs
from bss_cli.core.turns import merged
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair, as_spans, spans_in_words

_LOUD_CELLS, _LOUD_SHARE = 10, 0.005
"""A channel's "loud level" is its highest power in a cell of 0.1 s, once the very loudest cells are
ignored. These are `_LOUD_CELLS` cells, or the fraction `_LOUD_SHARE` of all cells if that is
more."""
_ABOVE = 10 ** (15 / 10)
"""A glitch has at least this many times the power of the channel's loud passages. Speech peaks are
at most 10 dB above that power."""
_LONGEST_CELLS, _LEAST_CELLS = 6, 50


def find_glitches(recording: Recording, survey: Survey, channels: list[int]) -> list[Repair]:
    """Return a repair for each channel that has glitches, with spans in its own samples."""
    levels, cell = survey.levels[:, channels], survey.cell
    if len(levels) < _LEAST_CELLS:
        return []
    ranks = np.argsort(-levels, axis=0)[max(_LOUD_CELLS, round(_LOUD_SHARE * len(levels)))]
    loud = levels[ranks, range(len(channels))]
    repairs = []
    for own, usual, rank, channel in zip(levels.T, loud, ranks, channels, strict=True):
        cells = [
            (start, stop)
            for start, stop in runs(own > 2 * usual)
            if stop - start <= _LONGEST_CELLS
            and own[start:stop].max() > _ABOVE * usual
            # If someone says just one word, it is far above their channel's usual level. Unlike a
            # glitch, it is no louder than the speech on the other channels.
            and own[start:stop].max() > _ABOVE / 10 * loud.max()
        ]
        if cells:
            spans = np.clip(merged(np.add(cells, [-1, 1])) * cell, 0, recording.length)
            ceiling = _peak(recording, channel, rank * cell, cell, loud.max())
            repairs.append(Repair(channel, "glitch", ceiling, as_spans(spans)))
    return repairs


def _peak(recording: Recording, channel: int, start: int, cell: int, loudest: float) -> float:
    """Return the amplitude to limit a glitch to: the peak of the `cell` samples from `start`.

    If those samples are silent, return the square root of the power `loudest` instead.
    """
    piece: Array = read_pieces(recording, [channel], np.array([[start]]), cell)
    return float(f"{np.abs(piece).max() or np.sqrt(loudest):.4g}")


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return f"is far too loud {spans_in_words(repair, rate)}, and was turned down there"

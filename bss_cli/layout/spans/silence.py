"""Finds digital silence, as left by an edit, by a noise gate, or by a gap between joined files.

Such silence carries no information and has no noise floor. It is therefore cut out before analysis
and separation, and afterwards restored in the tracks and in all reported times.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import runs
from bss_cli.layout.records import Span
from bss_cli.layout.survey import Survey

_SILENT_SHARE, _LEAST_CELLS = 1e-8, 5
"""Digital silence stays below `_SILENT_SHARE` times the recording's 90th-percentile power, for at
least `_LEAST_CELLS` cells of 0.1 s."""


def sounding_cells(survey: Survey, channels: list[int]) -> Array:
    """Return a mask (cell,) that is false where all the given channels are digitally silent."""
    levels = survey.levels[:, channels]
    loudness = (levels / (levels.mean(axis=0) + TINY)).mean(axis=1)
    sounding = np.sort(loudness[loudness > 0])  # np.quantile would import numpy.ma, which is slow
    is_sound = np.ones(len(loudness), bool)
    for start, stop in runs(loudness < _SILENT_SHARE * sounding[len(sounding) * 9 // 10]):
        is_sound[start:stop] = stop - start < _LEAST_CELLS
    return is_sound


def find_silences(survey: Survey, room: list[int], recorded: Array, rate: int) -> list[Span]:
    """Find the spans in which all channels of a room are digitally silent.

    Only the range `recorded`, given as (start, stop) in samples, is searched.
    """
    cells = runs(~(is_sound := sounding_cells(survey, room)))
    spans = np.clip(np.where(cells == len(is_sound), np.inf, cells * survey.cell), *recorded)
    return [Span("silence", a / rate, b / rate, tuple(room)) for a, b in spans.tolist() if b > a]

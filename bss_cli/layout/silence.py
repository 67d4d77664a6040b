"""Digital silence on all channels, as an edit or a gap between joined parts leaves it.

It is no evidence of anything, and has no noise floor. So it is cut out in front of the scene and
the engine, and put back into the tracks and into all times.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.layout.survey import Survey
from bss_cli.mend.cut import Cut

_SILENT_SHARE, _LEAST_CELLS = 1e-8, 5
"""Digital silence has less than this share of the loud cells' power, for half a second or more."""


def sounding_cells(survey: Survey, channels: list[int]) -> Array:
    """Which cells (cell,) are not digitally silent in all of some channels."""
    levels = survey.levels[:, channels]
    loudness = (levels / (levels.mean(axis=0) + TINY)).mean(axis=1)
    sounding = np.sort(loudness[loudness > 0])  # np.quantile would import numpy.ma, which is slow
    is_sound = np.ones(len(loudness), bool)
    for start, stop in runs(loudness < _SILENT_SHARE * sounding[len(sounding) * 9 // 10]):
        is_sound[start:stop] = stop - start < _LEAST_CELLS
    return is_sound


def find_cut(recording: Recording, survey: Survey, channels: list[int]) -> Cut:
    """The cut that leaves out the digital silence of some channels."""
    cells = runs(is_sound := sounding_cells(survey, channels))
    kept = np.where(cells == len(is_sound), recording.length, cells * survey.cell)
    return Cut(kept, recording.length, recording.rate)

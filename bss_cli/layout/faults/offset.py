"""A DC offset."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair, amounts

_LARGE_SHARE = 0.15
"""An offset of over this share of the channel's standard deviation is subtracted. The filters block
a smaller one at next to no cost."""


def find_offsets(survey: Survey, channels: list[int]) -> list[Repair]:
    """The large ones among some channels, counted from 0."""
    is_large = survey.offset_over(_LARGE_SHARE)
    return [Repair(c + 1, "offset", float(survey.means[c])) for c in channels if is_large[c]]


def without_offsets(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """The recording less its offsets."""
    offsets = amounts(repairs, "offset", recording.channels).astype(np.float32)
    ends = np.array([recording.channel_length(m) for m in range(recording.channels)])

    def subtracted(first: int, block: Array) -> Array:
        # The silence after a shorter file has no offset.
        return np.asarray(block - offsets * (first + np.arange(len(block))[:, None] < ends))

    return edited(recording, subtracted) if offsets.any() else recording


def describe(repair: Repair, rate: int) -> str:
    """What follows "channel N" in the warning."""
    return "has a DC offset, which was subtracted"

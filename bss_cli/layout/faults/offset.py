"""A DC offset."""

from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair

_LARGE_SHARE = 0.15
"""An offset of over this share of the channel's standard deviation is subtracted. The filters block
a smaller one at next to no cost."""


def find_offsets(survey: Survey, channels: list[int]) -> list[Repair]:
    """The large ones among some channels, counted from 0."""
    is_large = survey.offset_over(_LARGE_SHARE)
    return [Repair(c + 1, "offset", float(survey.means[c])) for c in channels if is_large[c]]


def describe(repair: Repair, rate: int) -> str:
    """What follows "channel N" in the warning."""
    return "has a DC offset, which was subtracted"

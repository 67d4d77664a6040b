"""Finds DC offsets."""

from bss_cli.layout.survey import Survey
from bss_cli.mend.repair import Repair

_LARGE_SHARE = 0.15
"""An offset above this fraction of the channel's standard deviation is subtracted. The separation
filters block a smaller one at almost no cost."""


def find_offsets(survey: Survey, channels: list[int]) -> list[Repair]:
    """Find the large offsets in the given channels, which are counted from 0."""
    is_large = survey.offset_over(_LARGE_SHARE)
    return [Repair(c, "offset", float(survey.means[c])) for c in channels if is_large[c]]


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    return "has a DC offset, which was subtracted"

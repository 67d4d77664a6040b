"""Places stacked files on one timeline where their audio does not determine the position."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.errors import Notice
from bss_cli.mend.repair import Repair, amounts, of_kind

_LEAD_SECONDS = 1
"""The timeline starts with the reference's file, unless another file starts this much earlier."""


def place_unrelated(
    recording: Recording, reference: int, unrelated: list[int]
) -> tuple[list[Repair], list[Notice]]:
    """Place files that share no sound with the reference by timecode, or else at its start."""
    if not (recording.lengths and unrelated):
        return [], []
    rate, starts = recording.rate, recording.timecodes
    delays = {c: starts[reference] - starts[c] for c in unrelated} if starts and all(starts) else {}
    # Timecode clocks that were never synchronised would put the files hours apart.
    overlap = all(-recording.length < late < recording.lengths[c] for c, late in delays.items())
    repairs = [Repair(c, "delay", late / rate) for c, late in delays.items() if late and overlap]
    how = "placed by their timecodes" if repairs else "taken to start together"
    cause = f"no sound was found in both channel {reference + 1} and channel {unrelated[0] + 1}"
    remedy = "" if repairs else " If the files are consecutive parts, use --join and not --stack."
    return repairs, [Notice("no-common-time", f"{cause}, so they are {how}.{remedy}")]


def from_earliest(
    recording: Recording, channels: list[int], clocks: Sequence[Repair]
) -> list[Repair]:
    """Rebase the clock repairs, so that the timeline starts with the earliest stacked file."""
    delays, ppms = (amounts(clocks, kind, recording.channels) for kind in ("delay", "drift"))
    lead = float(np.max(delays / (1 + ppms * 1e-6)))
    if not recording.lengths or lead < _LEAD_SECONDS:
        return list(clocks)
    delays = ((delays - lead * (1 + ppms * 1e-6)) * recording.rate).round() / recording.rate
    moved = [Repair(c, "delay", float(delays[c])) for c in sorted(channels) if delays[c]]
    return [*of_kind(clocks, "drift", "loopback"), *moved]

"""Runs the fault detectors in order, because each fault would hide or mimic the later ones.

The channels are already on one timeline, and each is compared with the first.
"""

from collections.abc import Iterator

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.errors import Notice
from bss_cli.layout import loopback
from bss_cli.layout.clocks import alignment
from bss_cli.layout.cross_spectra import Blocks, read_blocks
from bss_cli.layout.faults import bursts, gain_steps, gaps, offset, processed, slips, swaps
from bss_cli.layout.spans import glitches
from bss_cli.mend.repair import Repair
from bss_cli.mend.swaps import swapped_back

_WARNINGS = {
    "offset": ("dc-offset", offset.describe),
    "delay": ("repaired-delay", alignment.describe),
    "drift": ("repaired-drift", alignment.describe),
    "dropout": ("dropped-samples", alignment.describe),
    "loopback": ("repaired-loopback", loopback.describe),
    "swap": ("channels-swapped", swaps.describe),
    "gap": ("repaired-gap", gaps.describe),
    "slips": ("dropped-samples", slips.describe),
    "gain": ("gain-change", gain_steps.describe),
    "processed": ("repaired-processed", processed.describe),
    "bursts": ("repaired-bursts", bursts.describe),
    "glitch": ("repaired-glitch", glitches.describe),
}


def find_breaks(recording: Recording, channels: list[int], blocks: Blocks) -> list[Repair]:
    """Find swapped channels and slips, which change the phase between the channels."""
    if swap := swaps.find_swap(recording, channels, blocks):
        recording = swapped_back(recording, swap)
        blocks = read_blocks(recording, channels)
    return [*swap, *slips.find_slips(recording, channels, blocks)]


def find_gain_faults(
    recording: Recording, channels: list[int], blocks: Blocks, holes: list[Repair]
) -> list[Repair]:
    """Find gain steps or, failing those, processed channels. `holes` are the channels' gaps."""
    whole = blocks.only(_complete_blocks(blocks, holes, recording.rate))
    if not len(whole.times):
        return []
    steps = gain_steps.find_gain_steps(recording, channels, whole)
    return steps or processed.find_processed(whole, channels, recording.rate)


def _complete_blocks(blocks: Blocks, holes: list[Repair], rate: int) -> Array:
    """Mark the blocks in which every channel has sound and none has a gap, as a mask (block,)."""
    spans = np.reshape([span for one in holes for span in one.spans], (-1, 2))
    reach, middles = blocks.audio.shape[2] / 2, blocks.times[:, None] * rate
    in_gap = (spans[:, 0] < middles + reach) & (middles - reach < spans[:, 1])
    return np.asarray(blocks.sounding & ~in_gap.any(axis=1))


def repair_notices(repairs: list[Repair], rate: int) -> Iterator[Notice]:
    """Yield a warning for each repair, grouping the channels that had the same repair."""
    channels: dict[tuple[str, str], list[str]] = {}
    for repair in repairs:
        code, describe = _WARNINGS[repair.kind]
        channels.setdefault((code, describe(repair, rate)), []).append(str(repair.channel + 1))
    for (code, words), numbers in channels.items():
        yield Notice(code, f"channel {', '.join(numbers)} {words}.")

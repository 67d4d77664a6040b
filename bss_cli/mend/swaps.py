"""Restores the order of two channels that were swapped for part of a recording."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.mend.repair import Repair, of_kind


def swapped_back(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Swap the channels back into their original order."""
    swaps = of_kind(repairs, "swap")

    def swapped(first: int, block: Array) -> Array:
        block = np.array(block)
        for one in swaps:
            pair = [one.channel, int(one.amount) - 1]
            for start, stop in np.maximum(np.subtract(one.spans, first), 0):
                block[start:stop, pair] = block[start:stop, pair[::-1]]
        return block

    return edited(recording, swapped) if swaps else recording

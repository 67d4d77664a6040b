"""Subtracts DC offsets."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.mend.repair import Repair, amounts


def without_offsets(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Subtract the DC offsets from the recording."""
    offsets = amounts(repairs, "offset", recording.channels).astype(np.float32)
    ends = np.array([recording.channel_length(m) for m in range(recording.channels)])

    def subtracted(first: int, block: Array) -> Array:
        # The zeros that pad a shorter file have no offset.
        return np.asarray(block - offsets * (first + np.arange(len(block))[:, None] < ends))

    return edited(recording, subtracted) if offsets.any() else recording

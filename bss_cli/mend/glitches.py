"""Turns down glitches, which are moments that are far louder than the rest of a recording."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.mend.repair import Repair, of_kind

_HOLD_SECONDS = 0.01
"""The limiter's hold time. It covers one period of a low-frequency thump, to avoid distortion."""


def without_glitches(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Within each glitch, limit the channel to the peak value that the repair's `amount` gives."""
    if not (glitches := of_kind(repairs, "glitch")):
        return recording
    from scipy.ndimage import minimum_filter1d, uniform_filter1d  # slow to import

    reach = round(_HOLD_SECONDS * recording.rate)
    margin = 2 * reach

    def limited(first: int, audio: Array) -> Array:
        audio = audio.copy()
        for one in glitches:
            for start, stop in np.maximum(np.subtract(one.spans, first), 0):
                if len(own := audio[start:stop, one.channel]):
                    gains = np.minimum(one.amount / (np.abs(own, dtype=float) + TINY), 1)
                    # Smoothing a running minimum over the same width never lets a peak through.
                    own *= uniform_filter1d(minimum_filter1d(gains, 2 * reach + 1), 2 * reach + 1)
        return audio[margin:-margin]

    return edited(recording, limited, margin)

"""What a separation leaves over, so that nothing of the recording is lost."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side


def with_rest(
    sources: Recording, mixture: Recording, microphone: int | None, gain: float = 1.0
) -> Recording:
    """The sources, and as one more channel a microphone less their sum; None adds no channel."""
    if microphone is None:
        return sources

    def subtracted(block: Array) -> Array:
        own = block.T[:-1]
        block[:, -1] = block[:, -1] * np.float32(gain) - sum(own)
        return block

    both = side_by_side([sources, pick_channels(mixture, [microphone])])
    return remixed(both, both.channels, subtracted)

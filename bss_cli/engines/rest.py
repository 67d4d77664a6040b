"""The rest: the sound that is in none of the sources."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side
from bss_cli.core.filters import Filters
from bss_cli.core.separator import outputs
from bss_cli.engines.model import Varying


def remainder_channel(channels: list[int]) -> int | None:
    """The channel to which all sources are scaled, if there is one. Only then do they add up."""
    return channels[0] if len(set(channels)) == 1 else None


def sources_and_rest(
    separator: Filters | Varying, mixture: Recording, channel: int | None, gain: float = 1.0
) -> Recording:
    """The separator's outputs, followed by any rest.

    The rest is the `channel` minus the sources. Without a channel, it is the engine's output for
    sound that belongs to no one, if there is one. `gain` is one that the separator already has.
    """
    if channel is not None:
        return with_remainder(outputs(separator, mixture), mixture, channel, gain)
    whole = separator.with_rest if isinstance(separator, Varying) else None
    return outputs(whole or separator, mixture)


def with_remainder(
    sources: Recording, mixture: Recording, channel: int, gain: float = 1.0
) -> Recording:
    """The sources, followed by one channel of the mixture minus their sum."""

    def subtracted(block: Array) -> Array:
        block[:, -1] = block[:, -1] * np.float32(gain) - sum(block.T[:-1])
        return block

    both = side_by_side([sources, pick_channels(mixture, [channel])])
    return remixed(both, both.channels, subtracted)

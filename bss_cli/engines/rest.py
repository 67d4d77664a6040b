"""Computes the residual ("rest"): the sound that is in none of the separated sources."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side
from bss_cli.core.filters import Filters
from bss_cli.core.separator import outputs
from bss_cli.engines.model import Varying


def remainder_channel(channels: list[int]) -> int | None:
    """Return the channel to which all sources are scaled, or None if their channels differ.

    Only a common channel allows the residual to be computed as that channel minus the sources.
    """
    return channels[0] if len(set(channels)) == 1 else None


def sources_and_rest(
    separator: Filters | Varying, mixture: Recording, channel: int | None, gain: float = 1.0
) -> Recording:
    """Return the separated sources, followed by the residual if there is one.

    The residual is the mixture's `channel`, times `gain`, minus the sources. `gain` is the gain
    that the separator already applies to the sources. Without a `channel`, the residual is the
    engine's output for unassigned sound, if the engine has one.
    """
    if channel is not None:
        return with_remainder(outputs(separator, mixture), mixture, channel, gain)
    whole = separator.with_rest if isinstance(separator, Varying) else None
    return outputs(whole or separator, mixture)


def with_remainder(
    sources: Recording, mixture: Recording, channel: int, gain: float = 1.0
) -> Recording:
    """Append the residual to `sources`: the mixture's `channel` times `gain`, minus all sources."""

    def subtracted(block: Array) -> Array:
        block[:, -1] = block[:, -1] * np.float32(gain) - sum(block.T[:-1])
        return block

    both = side_by_side([sources, pick_channels(mixture, [channel])])
    return remixed(both, both.channels, subtracted)

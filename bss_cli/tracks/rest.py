"""What a separation leaves over, so that nothing of the recording is lost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_step, one_channel


def with_rest(
    sources: Recording, mixture: Recording, microphone: int | None, gain: float = 1.0
) -> Recording:
    """The sources, and as one more channel a microphone less their sum; None adds no channel."""
    if microphone is None:
        return sources

    def blocks() -> Iterator[Array]:
        for own, heard in in_step([sources.blocks(), one_channel(mixture, microphone).blocks()]):
            yield np.vstack([own.T, heard.T * np.float32(gain) - sum(own.T)]).T

    return replace(sources, channels=sources.channels + 1, blocks=blocks)

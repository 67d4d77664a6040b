"""What a separation leaves over, so that nothing of the recording is lost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, in_step, one_channel
from bss_cli.separators import Separator, outputs


def with_rest(
    sources: Recording, mixture: Recording, microphone: int | None, gain: float = 1.0
) -> Recording:
    """The sources, and as one more channel a microphone less their sum; None adds no channel."""
    if microphone is None:
        return sources

    def blocks() -> Iterator[Array]:
        for own, heard in in_step([sources.blocks(), one_channel(mixture, microphone).blocks()]):
            yield np.hstack([own, heard * np.float32(gain) - own.sum(axis=1, keepdims=True)])

    return replace(sources, channels=sources.channels + 1, blocks=blocks)


def all_tracks(
    separator: Separator,
    whole: Separator | None,
    mixture: Recording,
    microphone: int | None,
    gain: float = 1.0,
) -> Recording:
    """The sources and any rest: the last output of the `whole`, or what a `microphone` has left."""
    sources = outputs((whole or separator).scaled(gain), mixture)
    return with_rest(sources, mixture, microphone, gain)

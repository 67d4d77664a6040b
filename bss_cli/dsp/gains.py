"""Gains that vary with time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording


def with_gains(recording: Recording, samples: Array, gains: Array) -> Recording:
    """The recording times factors (knot, channel), in straight lines between the knots' samples."""

    def blocks() -> Iterator[Array]:
        position = 0
        for block in recording.blocks():
            here = np.arange(position, position + len(block))
            yield block * np.array([np.interp(here, samples, own) for own in gains.T], "f").T
            position += len(block)

    return replace(recording, blocks=blocks)
